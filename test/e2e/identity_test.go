package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/aip-proxy/aip-proxy/token"
)

func TestATokenIsTakenFromEitherPlaceAndNeverForwarded(t *testing.T) {
	t.Parallel()
	h := newHome(t, redactAll)
	c, a := h.start(), h.register("a", "team")
	inMeta := func(members string) string { return request(1, "tools/call", `{"name":"t","_meta":{`+members+`}}`) }
	asHeader := quote(base64.RawURLEncoding.EncodeToString([]byte(a.token("t", ""))))
	for sent, forwarded := range map[string]string{
		a.call(1, "t", `{ "b":1.0, "a":[] }`):                                         call(1, "t", `{ "b":1.0, "a":[] }`),
		`{"_aip":` + a.token("t", `{}`) + `,` + call(1, "t", `{}`)[1:]:                call(1, "t", `{}`),
		inMeta(fmt.Sprintf(`%q:%s`, token.MetaKey, a.token("t", ""))):                 inMeta(``),
		inMeta(fmt.Sprintf(`"progressToken":1,%q:%s,"x":2`, token.MetaKey, asHeader)): inMeta(`"progressToken":1,"x":2`),
	} {
		c.client.send(sent)
		c.completes(forwarded)
	}
	both := withToken(inMeta(fmt.Sprintf(`%q:%s`, token.MetaKey, a.token("t", ""))), a.token("t", ""))
	contains(t, c.refuses(both, "AIP-E013"), "two different tokens")
	contains(t, h.record(`"ALLOW"`), `"identity":"token"`, `"agentName":"a"`, `"principalId":"team"`, a.id)
}

func TestP256(t *testing.T) {
	t.Parallel()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	h := newHome(t, allowAll)
	h.start().runs(h.registerKey("a", "team", key).call(1, "t", `{"n":1}`))
}

func TestATokenIsGoodForItsOwnCallOnly(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	c, a := h.start(), h.register("a", "team")
	signed := a.token("read", `{"id":9007199254740993}`)
	c.refuses(withToken(call(1, "write", `{"id":9007199254740993}`), signed), "AIP-E013")
	c.refuses(withToken(call(1, "read", `{"id":9007199254740992}`), signed), "AIP-E013")
	c.refuses(withToken(request(1, "resources/read", `{"id":9007199254740993}`), signed), "AIP-E013")
	// Whoever saw the token could not spend its nonce with those.
	c.runs(withToken(call(1, "read", `{"id":9007199254740993}`), signed))

	for _, malformed := range []string{`{}`, `7`, `"not base64!"`, `[]`, quote(strings.Repeat("A", 5000))} {
		c.refuses(withToken(call(1, "read", `{}`), malformed), "AIP-E013")
	}
	c.refuses(withToken(call(1, "read", `{}`), a.token("read", `{}`, dated(2*time.Minute))), "AIP-E005")
}

func TestANonceHoldsAcrossProcessesAndRestarts(t *testing.T) {
	t.Parallel()
	h := newHome(t, `{agentId: "*", tools: {allowed: [read]}}`)
	first, second, a := h.start(), h.start(), h.register("a", "team")
	allowed, denied := a.call(1, "read", `{}`), a.call(2, "write", `{}`)
	first.runs(allowed)
	first.refuses(denied, "AIP-E001")
	second.refuses(allowed, "AIP-E004")
	check(t, first.process.Kill())
	second.close()

	h.write(".aip/policy.yaml", allowAll)
	third := h.start()
	third.refuses(allowed, "AIP-E004")
	third.refuses(denied, "AIP-E004")
}

func TestOneTokenSentToFourProxiesAtOnceRunsOnce(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	a := h.register("a", "team")
	var proxies []*conn
	for range 4 {
		proxies = append(proxies, h.spawn(h.command("run", "--api", "off", "--", self, "responder")))
	}
	for id := range 25 {
		signed, ran := a.call(id, "t", `{}`), 0
		for _, c := range proxies {
			c.client.send(signed)
		}
		for _, c := range proxies {
			if answer := c.client.next(); field(answer, "result") != "" {
				ran++
			} else {
				contains(t, answer, "AIP-E004")
			}
		}
		same(t, ran, 1)
	}
}

func TestAFullNonceMemoryRefusesAndForgetsNothing(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	h.write(".aip/config.yaml", "limits: {nonces: 2}")
	c, a := h.start(), h.register("a", "team")
	oldest := a.call(1, "t", `{}`)
	c.runs(oldest)
	c.runs(a.call(2, "t", `{}`))
	contains(t, c.refuses(a.call(3, "t", `{}`), "AIP-E101"), "limits.nonces", "retry in")
	c.refuses(oldest, "AIP-E004")
}

func TestALaunchedAgent(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	a, b := h.register("a", "team"), h.register("b", "team")
	c := h.launch()
	c.runs(call(1, "unsigned", `{}`))
	c.runs(a.call(2, "signed", `{}`))
	contains(t, h.record(`"unsigned"`), `"identity":"launch"`, a.id)
	contains(t, h.record(`"signed"`), `"identity":"token"`, a.id)

	c.refuses(b.call(3, "t", `{}`), "AIP-E013")
	c.refuses(withToken(call(4, "t", `{}`), a.token("other", `{}`)), "AIP-E013")

	h.cli("agent", "revoke", "a")
	c.refuses(call(5, "t", `{}`), "AIP-E012")
	h.launch().refuses(call(6, "t", `{}`), "AIP-E012")
}

func TestProxiesThatStartTogetherShareOneNewAgent(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	var proxies []*conn
	for range 6 {
		proxies = append(proxies, h.wrap(self, "responder"))
	}
	for _, c := range proxies {
		c.client.send(call(1, "t", `{}`))
		contains(t, c.client.next(), `"result"`)
	}
	agents := h.cli("agent", "list", "--json")
	contains(t, field(agents, "agents", 0, "agentId"), "localhost/")
	same(t, field(agents, "agents", 1), "")
}

func TestAStrangerGetsOnlyDiscovery(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	c, a := h.start(), h.register("a", "team")
	for _, method := range []string{"initialize", "server/discover", "tools/list", "resources/list", "prompts/list"} {
		c.runs(request(1, method, `{}`))
	}
	read := request(2, "resources/read", `{"uri":"memo://1"}`)
	for _, message := range []string{read, request(2, "prompts/get", `{"name":"p"}`), request(2, "tasks/list", `{}`), request(2, "vendor/exec", `{}`)} {
		contains(t, c.refuses(message, "AIP-E010"), "signs each call", "--agent")
	}

	// The first agent to be verified owns the connection, but still signs each call.
	c.runs(withToken(read, a.token("mcp:resources/read", `{"uri":"memo://1"}`)))
	c.runs(read)
	c.refuses(call(3, "t", `{}`), "AIP-E010")
	h.cli("kill", "a", "--reason", "test")
	c.refuses(read, "AIP-E012")
}

func TestStrangersCannotFillTheLog(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	h.write(".aip/config.yaml", "limits: {unidentified_records_per_minute: 3}")
	c := h.start()
	for id := range 20 {
		c.refuses(call(id, "t", `{}`), "AIP-E010")
	}
	c.close()
	same(t, len(h.records(`"AIP-E010"`)), 3)
	same(t, field(h.record(`"count"`), "count"), "17")
}
