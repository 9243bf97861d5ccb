# Go and a C compiler are all that build, demo, test and bench need.
# test-integration and lint also need Node.js 20 or later.

export CGO_ENABLED := 1

GOLANGCI_VERSION := v2.15.0
GOLANGCI := bin/tools/$(GOLANGCI_VERSION)/golangci-lint
NODE_MODULES := test/integration/node_modules/.package-lock.json

.PHONY: build demo test test-integration lint bench clean

build:
	go build -ldflags='-s -w' -o bin/aip-proxy ./cmd/aip-proxy

demo: build
	@bin/aip-proxy demo

# The end-to-end tests build the binary themselves, which Go's test cache cannot see.
test:
	go test -race -count=1 -parallel 6 ./...

test-integration: build $(NODE_MODULES)
	cd test/integration && npm test

lint: $(GOLANGCI) $(NODE_MODULES)
	go mod tidy -diff
	go vet ./...
	$(GOLANGCI) run
	cd test/integration && npm run lint

bench:
	go test ./test/e2e -run '^$$' -bench . -benchtime 10s

clean:
	rm -rf bin test/integration/node_modules

$(GOLANGCI):
	GOBIN=$(abspath $(@D)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)

$(NODE_MODULES): test/integration/package-lock.json
	cd test/integration && npm ci --ignore-scripts --no-audit --no-fund
