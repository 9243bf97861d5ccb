package e2e

import (
	"cmp"
	"fmt"
	"testing"
	"time"

	"github.com/aip-proxy/aip-proxy/token"
)

func dated(offset time.Duration) func(*token.Token) {
	return func(t *token.Token) { t.Timestamp = time.Now().Add(offset).UTC().Format(time.RFC3339) }
}

func TestEveryCodeOfTheDraftReachesNoServerAndIsRecorded(t *testing.T) {
	t.Parallel()
	const policy = `
agentId: "*"
tools:
  allowed: [read, delete, write]
  rules:
    - {tool: read, args: {path: {pattern: '^/data/', optional: true}}}
    - {tool: delete, action: block}
    - {tool: write, action: ask}
dlp:
  - {builtin: secrets, action: block}
hitl: {timeout_seconds: %d}`

	type scene struct {
		*home
		*conn
		agent signer
	}
	for _, test := range []struct {
		code, number, step string
		timeout            int
		provoke            func(scene)
	}{
		{"AIP-E001", "-32001", "", 300, func(s scene) { s.client.send(s.agent.call(9, "exec", `{}`)) }},
		{"AIP-E002", "-32002", "", 300, func(s scene) { s.client.send(s.agent.call(9, "read", `{"path":"/etc/passwd"}`)) }},
		{"AIP-E003", "-32003", "", 300, func(s scene) { s.client.send(s.agent.call(9, "delete", `{}`)) }},
		{"AIP-E004", "-32004", "4", 300, func(s scene) {
			signed := s.agent.call(9, "read", `{}`)
			s.runs(signed)
			s.client.send(signed)
		}},
		{"AIP-E005", "-32005", "5", 300, func(s scene) {
			s.client.send(withToken(call(9, "read", `{}`), s.agent.token("read", `{}`, dated(-301*time.Second))))
		}},
		{"AIP-E008", "-32008", "", 300, func(s scene) { s.client.send(s.agent.call(9, "read", `{"key":"`+secret+`"}`)) }},
		{"AIP-E010", "-32010", "1", 300, func(s scene) { s.client.send(call(9, "read", `{}`)) }},
		{"AIP-E011", "-32011", "2", 300, func(s scene) {
			s.agent.id = "localhost/00000000-0000-4000-8000-000000000000"
			s.client.send(s.agent.call(9, "read", `{}`))
		}},
		{"AIP-E012", "-32012", "2", 300, func(s scene) {
			s.cli("agent", "revoke", "a")
			s.client.send(s.agent.call(9, "read", `{}`))
		}},
		{"AIP-E013", "-32013", "3", 300, func(s scene) {
			s.agent.key = s.register("b", "team").key
			s.client.send(s.agent.call(9, "read", `{}`))
		}},
		{"AIP-E015", "-32015", "", 300, func(s scene) {
			s.client.send(s.agent.call(9, "write", `{}`))
			s.cli("holds", "deny", s.hold())
		}},
		{"AIP-E016", "-32016", "", 1, func(s scene) { s.client.send(s.agent.call(9, "write", `{}`)) }},
		{"AIP-E099", "-32099", "", 300, func(s scene) {
			s.sql(`CREATE TRIGGER fault BEFORE INSERT ON flights BEGIN SELECT RAISE(ABORT, 'disk full'); END`)
			s.client.send(s.agent.call(9, "read", `{}`))
		}},
	} {
		t.Run(test.code, func(t *testing.T) {
			t.Parallel()
			h := newHome(t, fmt.Sprintf(policy, test.timeout))
			s := scene{h, h.start(), h.register("a", "team")}
			s.runs(s.agent.call(1, "read", `{"path":"/data/a"}`))

			test.provoke(s)
			answer := s.refused(test.code)
			same(t, field(answer, "id"), "9")
			same(t, field(answer, "error", "code"), test.number)
			record := h.record(`"decision":"DENY"`, `"errorCode":"`+test.code+`"`)
			same(t, field(record, "tool"), field(answer, "error", "data", "tool"))
			same(t, field(record, "agentId"), cmp.Or(field(answer, "error", "data", "agentId"), "null"))
			same(t, field(record, "verificationStep"), cmp.Or(test.step, "null"))
			lacks(t, answer+record+s.log.String(), secret, "/etc/passwd")
		})
	}
}

func TestARefusalCanBeAToolResult(t *testing.T) {
	t.Parallel()
	c := newHome(t, `{agentId: a, tools: {allowed: [read]}, methods: {denied: [prompts/*]}}`).launch("--deny-as", "result")
	c.client.send(call(1, "exec", `{}`))
	answer := c.client.next()
	c.quiet()
	same(t, field(answer, "result", "isError"), "true")
	same(t, field(answer, "result", "resultType"), "complete")
	contains(t, field(answer, "result", "content", 0, "text"), "AIP-E001: ", `"exec"`, "tools.allowed")

	// Only a plain tool call has a result of that shape.
	c.refuses(request(2, "prompts/get", `{"name":"p"}`), "AIP-E102")
	c.refuses(request(3, "tools/call", `{"name":"exec","task":{"ttl":1000}}`), "AIP-E001")
}
