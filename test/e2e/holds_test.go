package e2e

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
)

func asking(hitl string) string {
	return `
agentId: "*"
tools:
  allowed: [read, write, send]
  rules:
    - {tool: [write, send], action: ask, args: {size: {max: 10, optional: true}}}
dlp:
  - {name: codeword, regex: swordfish, action: block}
  - {builtin: secrets, action: redact}
hitl: {` + hitl + `}`
}

// pending sends a call that must be held, and returns the hold's ID.
func (c *conn) pending(message string) string {
	c.t.Helper()
	return field(c.refuses(message, "AIP-E105"), "error", "data", "holdId")
}

func TestAHeldCallWaitsWhileOthersGoOnAndRunsAsItWasShown(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking(""))
	c := h.launch()
	c.client.send(call(1, "write", `{"key":"`+secret+`"}`))
	id := h.hold()
	c.runs(call(2, "read", `{"overwrites":"the buffer that the held call came in"}`))

	shown := h.cli("holds", "show", id[:8])
	contains(t, shown, id, "a (localhost/", "write", redacted, "policy.yaml:6", "pending")
	lacks(t, shown, secret)
	c.logged("held as " + id)

	h.approve(id)
	c.completes(call(1, "write", `{"key":"`+redacted+`"}`))
	h.record(`"ALLOW"`, id)
	var story []string
	for _, record := range h.records(id) {
		story = append(story, cmp.Or(field(record, "event"), field(record, "decision")))
	}
	same(t, strings.Join(story, " "), "HOLD hold.approved ALLOW")
	same(t, field(h.record("hold.approved"), "actor"), "approver")
}

func TestNobodyIsAskedAboutACallThatBreaksARule(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking(""))
	c := h.launch()
	c.refuses(call(1, "write", `{"size":11}`), "AIP-E002")
	c.refuses(call(2, "write", `{"text":"swordfish"}`), "AIP-E008")
	contains(t, h.cli("holds", "list", "--all"), "No call is waiting")
}

func TestTheIdenticalCallJoinsAHoldAndUsesItsOutcomeOnce(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking("wait_seconds: 0"))
	c := h.launch()
	answer := c.refuses(call(1, "write", `{"a":1,"b":2}`), "AIP-E105")
	lacks(t, answer, "aip-proxy", "holds approve", "/v1/")
	id := field(answer, "error", "data", "holdId")
	same(t, c.pending(call(2, "write", `{"b":2, "a":1}`)), id)

	h.approve(id)
	c.quiet() // Nothing runs unless a request is waiting.
	for _, other := range []string{
		c.pending(call(3, "write", `{"a":1,"b":3}`)),
		c.pending(call(3, "send", `{"a":1,"b":2}`)),
		h.launch("--server", "other").pending(call(3, "write", `{"a":1,"b":2}`)),
		h.start("--agent", "b").pending(call(3, "write", `{"a":1,"b":2}`)),
	} {
		lacks(t, other, id)
	}

	h.launch().runs(call(4, "write", `{"a":1,"b":2}`))
	again := c.pending(call(5, "write", `{"a":1,"b":2}`))
	lacks(t, again, id)
	h.cli("holds", "deny", again, "--reason", "use drafts/")
	contains(t, c.refuses(call(6, "write", `{"a":1,"b":2}`), "AIP-E015"), "use drafts/")
}

func TestOneApprovalRunsOneOfTwoWaitingCalls(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking(""))
	c := h.launch()
	c.client.send(call(1, "write", `{}`))
	c.client.send(call(2, "write", `{}`))
	c.quiet()
	first := h.hold()
	h.approve(first)
	c.down(result(field(c.server.next(), "id"), `{}`))
	second := h.hold()
	lacks(t, second, first)
	h.cli("holds", "deny", second)
	c.refused("AIP-E015")
}

func TestAnApprovalForATimeCoversOneToolUntilItIsWithdrawn(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking("wait_seconds: 0"))
	c := h.launch()
	id := c.pending(call(1, "write", `{"n":1}`))
	h.approve(id, "--for", "1h")
	for n := range 3 {
		c.runs(call(2, "write", fmt.Sprintf(`{"n":%d}`, n)))
	}
	c.refuses(call(3, "write", `{"size":11}`), "AIP-E002")
	c.pending(call(3, "send", `{"n":1}`))
	h.launch("--server", "other").pending(call(3, "write", `{"n":1}`))
	h.record("hold.approved", "every call until")
	contains(t, h.cli("holds", "list"), id[:8])

	h.cli("holds", "withdraw", id)
	lacks(t, h.cli("holds", "list"), id[:8])
	c.pending(call(4, "write", `{"n":1}`))
	h.record("hold.withdrawn", id)
}

func TestACancelledCallVoidsItsHold(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking(""))
	c := h.launch()
	c.client.send(call(1, "write", `{}`))
	id := h.hold()
	c.client.send(notification("notifications/cancelled", `{"requestId":1}`))
	h.record("hold.cancelled", id)
	contains(t, h.cliFails("holds", "deny", id), "already cancelled")
	c.quiet()
}

func TestAHoldOutlivesItsProxy(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking(""))
	c := h.launch()
	c.client.send(call(1, "write", `{}`))
	id := h.hold()
	same(t, c.close(), 0)
	h.approve(id)
	h.launch().runs(call(1, "write", `{}`))
}

func TestTimeouts(t *testing.T) {
	t.Parallel()
	t.Run("allow", func(t *testing.T) {
		t.Parallel()
		h := newHome(t, asking("timeout_seconds: 1, on_timeout: allow"))
		h.launch().runs(call(1, "write", `{}`))
		h.record("hold.expired", "on_timeout: allow")
	})
	t.Run("with no request waiting", func(t *testing.T) {
		t.Parallel()
		h := newHome(t, asking("timeout_seconds: 1, wait_seconds: 0, on_timeout: allow"))
		c := h.launch()
		id := c.pending(call(1, "write", `{}`))
		h.record("hold.expired", id)
		c.quiet()
		contains(t, h.cliFails("holds", "deny", id), "already expired")
	})
}

func TestAnApprovedCallIsJudgedAgainUnderTheNewPolicy(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking(""))
	c := h.launch()
	c.client.send(call(1, "write", `{}`))
	id := h.hold()
	h.write(".aip/policy.yaml", `{agentId: a, tools: {allowed: [read]}}`)
	c.logged("is in force")
	h.approve(id)
	c.refused("AIP-E001")
}

func TestACallThatNeedsMoreInputIsApprovedOnce(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking("wait_seconds: 0"))
	c := h.launch()
	round := func(id int, key, state string) string {
		return request(id, "tools/call", `{"name":"write","arguments":{"key":"`+key+`"},`+state+modern+`}`)
	}
	const state = `"requestState":"s1","inputResponses":{"q":{"action":"accept"}},`
	h.approve(c.pending(round(1, secret, "")))
	c.client.send(round(2, secret, ""))
	c.server.expect(round(2, redacted, ""))
	c.down(result(2, `{"resultType":"input_required","requestState":"s1","inputRequests":{"q":{"method":"elicitation/create"}}}`))

	// Neither a made-up state nor other arguments ride on that approval.
	c.pending(round(3, secret, `"requestState":"made up",`))
	c.pending(round(3, "other", state))
	c.client.send(round(4, secret, state))
	c.completes(round(4, redacted, state))
	c.pending(round(5, secret, state))
}

func TestAnAgentCannotHaveEndlessHolds(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking("wait_seconds: 0"))
	h.write(".aip/config.yaml", "limits: {holds_per_agent: 2}")
	c := h.launch()
	c.pending(call(1, "write", `{"n":1}`))
	c.pending(call(2, "write", `{"n":2}`))
	contains(t, c.refuses(call(3, "write", `{"n":3}`), "AIP-E101"), "limits.holds_per_agent")
}

func TestApprovingFromAScriptNeedsAnOperatorWhoMay(t *testing.T) {
	t.Parallel()
	h := newHome(t, asking("wait_seconds: 0, approvers: [ann]"))
	c := h.launch()
	id := c.pending(call(1, "write", `{}`))
	contains(t, h.cliFails("holds", "approve", id), "needs a terminal")
	for token, why := range map[string]string{
		"aipop_wrong": "no operator", h.operator("viv", "viewer"): "is a viewer", h.operator("bob", "admin"): "other approvers",
	} {
		h.write("token", token)
		contains(t, h.cliFails("holds", "approve", id, "--token-file", "token"), why)
	}
	same(t, c.pending(call(2, "write", `{}`)), id)

	cmd := h.command("holds", "approve", id)
	cmd.Env = append(cmd.Env, "AIP_OPERATOR_TOKEN="+h.operator("ann", "approver"))
	check(t, cmd.Run())
	c.runs(call(3, "write", `{}`))
}

func TestAnAgentsTextCannotDriveTheApproversTerminal(t *testing.T) {
	t.Parallel()
	h := newHome(t, `{agentId: a, tools: {allowed: ["*"], rules: [{tool: "*", action: ask}]}, hitl: {wait_seconds: 0}}`)
	c := h.launch()
	id := c.pending(call(1, "w\x1b[2J\nforged", "{\"a\":\"\u202e\u009b\\u001b\\ud83d\",\r\"big\":9007199254740993}"))
	c.close()
	for _, output := range []string{
		h.cli("holds", "list"), h.cli("holds", "list", "--json"), h.cli("holds", "show", id), h.cli("audit", "tail"), c.log.String(),
	} {
		contains(t, output, "forged")
		lacks(t, output, "\x1b", "\u202e", "\u009b", "\r", "\nforged")
	}
	contains(t, h.cli("holds", "show", id), "9007199254740993", `\u202e`)
}
