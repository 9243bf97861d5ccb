package e2e

import (
	"net/http"
	"strings"
	"testing"
)

// reach starts `run --upstream` for the agent "a", before an upstream that the test plays.
func (h *home) reach() (*conn, *upstream) {
	u := newUpstream(h.t)
	return h.spawn(h.command("run", "--api", "off", "--agent", "a", "--server", "s", "--upstream", u.URL)), u
}

var ready = notification("notifications/initialized", `{}`)

// handshake plays the server's side of one, and returns the GET that follows.
func (u *upstream) handshake(id string) *arrival {
	u.t.Helper()
	a := u.next()
	same(u.t, field(a.body, "method")+a.Header.Get(sessionID), "initialize")
	a.answer(initialized, sessionID, id)
	a = u.expect(ready)
	same(u.t, a.Header.Get(sessionID)+" "+a.Header.Get("MCP-Protocol-Version"), id+" 2025-11-25")
	a.accept()
	return u.next()
}

// greeted returns a connection in the session "one", and its standing stream.
func (h *home) greeted() (*conn, *upstream, *arrival) {
	c, u := h.reach()
	c.client.send(initialize + "\n" + ready)
	standing := u.handshake("one")
	c.client.expect(result(0, initialized))
	h.t.Cleanup(u.CloseClientConnections)
	return c, u, standing
}

func TestARemoteServerIsEnforcedForAClientOnStdio(t *testing.T) {
	t.Parallel()
	h := newHome(t, `{agentId: a, tools: {allowed: [t, held], rules: [{tool: held, action: ask}]}, dlp: [{builtin: secrets, action: redact}]}`)
	c, u, standing := h.greeted()
	standing.stream().send(notification("notifications/message", `{"data":"`+secret+`"}`))
	c.client.expect(notification("notifications/message", `{"data":"`+redacted+`"}`))

	c.client.send(call(1, "other", `{}`))
	c.client.expectRefusal("AIP-E001")
	c.client.send(call(2, "held", `{}`))
	c.client.send(call(3, "t", `{"key":"`+secret+`"}`))
	server := u.expect(call(3, "t", `{"key":"`+redacted+`"}`)).stream()
	server.send(request(3, "sampling/createMessage", `{}`))
	c.client.expect(request(3, "sampling/createMessage", `{}`))
	c.client.send(result(3, `{}`))
	u.expect(result(3, `{}`)).accept()

	h.approve(h.hold())
	u.expect(call(2, "held", `{}`)).respond(http.StatusCreated, zipped("{\n"+result(2, text(secret))[1:]), "Content-Encoding", "gzip")
	c.client.expect("{ " + result(2, text(redacted))[1:])

	h.cli("kill", "a", "--reason", "test")
	c.client.expectRefusal("AIP-E012")
	cancellation := u.next()
	contains(t, cancellation.body, "notifications/cancelled", `"requestId":3`)
	cancellation.accept()
	receive(t, server.gone, "the end of the stopped call")

	check(t, c.client.out.Close())
	last := u.next()
	same(t, last.Method+" "+last.Header.Get(sessionID), "DELETE one")
	last.accept()
	same(t, c.wait(), 0)
}

func TestARemoteServersFaultsFailOneCallEach(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	h.write(".aip/config.yaml", "limits: {message_bytes: 4096, discovery_seconds: 2}")
	c, u := h.reach()
	large := result(1, text(strings.Repeat(" ", 5000)))
	for id, fault := range []struct {
		code, says string
		reply      func(*arrival)
	}{
		{"AIP-E099", "status 500", func(a *arrival) { a.respond(500, secret) }},
		{"AIP-E101", "limits.message_bytes", func(a *arrival) { a.stream().send(large) }},
		{"AIP-E099", "status 404", func(a *arrival) { a.respond(404, secret) }},
		{"AIP-E099", "withheld", func(a *arrival) { a.respond(200, `{"`+secret) }},
		{"AIP-E099", "withheld", func(a *arrival) { a.stream().send(`{"` + secret) }},
		{"AIP-E099", "Content-Encoding", func(a *arrival) { a.answer(text(secret), "Content-Encoding", "br") }},
		{"AIP-E099", "no message", (*arrival).accept},
		{"AIP-E099", "without an answer", func(a *arrival) { a.stream().end() }},
		{"AIP-E099", "broke off", func(*arrival) { u.CloseClientConnections() }},
	} {
		c.client.send(call(id, "t", `{}`))
		fault.reply(u.next())
		refusal := c.client.expectRefusal(fault.code)
		contains(t, refusal, " s ", fault.says)
		lacks(t, refusal, secret)
	}
	c.client.send(request(20, "tools/list", `{}`))
	u.next()
	contains(t, c.client.expectRefusal("AIP-E099"), "limits.discovery_seconds")
	c.client.send(call(21, "t", `{}`))
	u.next().answer(`{}`)
	c.client.expect(result(21, `{}`))
	lacks(t, c.log.String(), secret)
}

func TestAForgottenSessionIsStartedAgain(t *testing.T) {
	t.Parallel()
	for status, body := range map[int]string{http.StatusNotFound: "", http.StatusBadRequest: "Bad Request: No valid session ID provided"} {
		c, u, standing := newHome(t, allowAll).greeted()
		standing.respond(http.StatusMethodNotAllowed, "")
		c.client.send(call(1, "t", `{}`))
		u.next().stream()
		c.client.send(call(2, "t", `{}`))
		u.next().respond(status, body)
		contains(t, c.client.expectRefusal("AIP-E099")+c.client.expectRefusal("AIP-E099"), `"id":1`, `"id":2`, "send the request again")

		c.client.send(call(3, "t", `{}`))
		for _, a := range []*arrival{u.handshake("two"), u.next()} {
			if same(t, a.Header.Get(sessionID), "two"); a.Method == http.MethodPost {
				a.answer(`{}`)
			}
		}
		c.client.expect(result(3, `{}`))
	}
}

func TestBrokenStreamsAreResumedForAClientOnStdio(t *testing.T) {
	t.Parallel()
	c, u, standing := newHome(t, redactAll).greeted()
	standing.stream().write("id: s1\nretry: 10\ndata:\n\n")
	standing.end()
	same(t, u.next().stream().Header.Get("Last-Event-ID"), "s1")

	c.client.send(call(1, "t", `{}`))
	for _, ids := range [][2]string{{"", "e1"}, {"e1", "e2"}} {
		a := u.next().stream()
		same(t, a.Header.Get("Last-Event-ID"), ids[0])
		a.write("id: " + ids[1] + "\nretry: 10\ndata:\n\n")
		a.end()
	}
	u.next().stream().send(result(1, text(secret)))
	c.client.expect(result(1, text(redacted)))
}

func TestTheBridgeWritesTheHeadersOf2026Itself(t *testing.T) {
	t.Parallel()
	c, u := newHome(t, redactAll).reach()
	mismatch := `{"jsonrpc":"2.0","id":1,"error":{"code":-32020,"message":"a header is missing"}}`
	c.client.send(modernCall(1, "t", `{"key":"é `+secret+`"}`))
	a := u.next()
	same(t, a.Header.Get("MCP-Protocol-Version")+" "+a.Header.Get("Mcp-Method")+" "+a.Header.Get("Mcp-Name"), "2026-07-28 tools/call t")
	a.respond(http.StatusBadRequest, mismatch)
	u.next().answer(`{"tools":[],"nextCursor":"more"}`)
	a = u.next()
	same(t, field(a.body, "params", "cursor"), "more")
	a.answer(boundTool)
	a = u.next()
	same(t, a.Header.Get("Mcp-Param-Key"), wrapped64("é "+redacted))
	a.answer(`{}`)
	c.client.expect(result(1, `{}`))

	// With nothing new to learn, the call is not repeated.
	c.client.send(modernCall(1, "t", `{}`))
	u.next().respond(http.StatusBadRequest, mismatch)
	u.next().answer(boundTool)
	c.client.expect(mismatch)

	c.client.send(modernCall(2, "t", `{}`))
	a = u.next()
	c.client.send(notification("notifications/cancelled", `{"requestId":2}`))
	receive(t, a.gone, "the end of the cancelled call")
	same(t, len(u.arrivals), 0)
}

func TestTheBridgeFallsBackToHTTPWithSSE(t *testing.T) {
	t.Parallel()
	c, u := newHome(t, redactAll).reach()
	c.client.send(initialize)
	u.expect(initialize).respond(http.StatusMethodNotAllowed, "")
	stream := u.next().stream()
	stream.write("event: endpoint\ndata: /messages?s=1\n\n")
	a := u.expect(initialize)
	same(t, a.URL.String(), "/messages?s=1")
	a.accept()
	stream.send(result(0, text(secret)))
	c.client.expect(result(0, text(redacted)))

	c.client.send(call(1, "t", `{}`))
	u.next().accept()
	stream.end()
	contains(t, c.client.expectRefusal("AIP-E099"), "upstream s")
}

func TestAQueuedCallNeverLeavesAfterAKill(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	c, u := h.reach()
	c.client.send(notification("notifications/roots/list_changed", `{}`) + "\n" + call(1, "pay", `{}`) + "\n" + call(2, "", `{}`))
	slow := u.next()
	c.client.expectRefusal("AIP-E602")
	h.cli("kill", "a", "--reason", "test")
	c.client.expectRefusal("AIP-E012")
	h.record(`"tool":"pay"`, `"withheld"`)
	slow.accept()
	c.client.send(request(3, "ping", `{}`))
	u.expect(request(3, "ping", `{}`)).answer(`{}`)
	c.client.expect(result(3, `{}`))
	same(t, len(u.arrivals), 0)
}
