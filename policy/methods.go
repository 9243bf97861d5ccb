package policy

import (
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/conf"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

// methodRules is a `methods` block.
type methodRules struct {
	source    string
	allowlist bool
	allowed   nameIndex[struct{}]
	denied    nameIndex[struct{}] // by folded name
}

func compileMethods(node conf.Node) methodRules {
	field := node.Fields("allowed", "denied")
	m := methodRules{source: node.ShortPosition(), allowlist: field("allowed").Exists()}
	for _, name := range field("allowed").Names() {
		m.allowed.add(name, struct{}{})
	}
	for _, name := range field("denied").Names() {
		m.denied.add(names.Fold(name), struct{}{})
	}
	if m.checkAllowed(toolsCall) != nil || m.checkDenied(toolsCall) != nil {
		node.Warnf("these methods leave out %s, so no tool can be called", toolsCall)
	}
	return m
}

const toolsCall = "tools/call"

func (m methodRules) checkDenied(method string) *Violation {
	if !m.denied.has(names.Fold(method)) {
		return nil
	}
	return violation(refusal.Method, "method %s is denied (methods.denied at %s)", quoted(method), m.source)
}

// checkAllowed lets pings and notifications by, since nobody who lists the
// methods that an agent needs thinks of those.
func (m methodRules) checkAllowed(method string) *Violation {
	if !m.allowlist || m.allowed.has(method) || method == "ping" || strings.HasPrefix(method, "notifications/") {
		return nil
	}
	return violation(refusal.Method, "method %s is not allowed (methods.allowed at %s)", quoted(method), m.source)
}
