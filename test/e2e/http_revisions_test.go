package e2e

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"
)

// olderSession opens a stream of HTTP+SSE, and returns both its ends and where the client is told to post.
func olderSession(p *web, u *upstream, endpoint string) (*visit, *arrival, *web) {
	p.t.Helper()
	client := p.at("/sse").get()
	server := u.next().stream()
	server.write("event: endpoint\ndata: " + endpoint + "\n\n")
	path := client.has(http.StatusOK).next()
	contains(p.t, path, "/mcp?sessionId=")
	return client, server, p.at(path)
}

func TestHTTPWithSSEGoesThroughTheProxyBothWays(t *testing.T) {
	t.Parallel()
	h := newHome(t, `{agentId: a, tools: {allowed: [t, held], rules: [{tool: held, action: ask}]}, dlp: [{builtin: secrets, action: redact}]}`)
	p, u := h.serve()
	client, server, messages := olderSession(p, u, u.URL+"/messages?session=theirs")
	lacks(t, messages.url, "theirs", u.URL)

	v := messages.post(call(1, "t", `{}`))
	a := u.expect(call(1, "t", `{}`))
	same(t, a.URL.String(), "/messages?session=theirs")
	a.accept()
	v.has(http.StatusAccepted).expect("")
	server.send(result(1, text(secret)))
	client.expect(result(1, text(redacted)))

	messages.post(call(2, "other", `{}`)).has(http.StatusAccepted)
	client.refused(http.StatusOK, "AIP-E001")

	messages.post(call(3, "held", `{}`)).has(http.StatusAccepted)
	h.approve(h.hold())
	u.expect(call(3, "held", `{}`)).accept()
	server.end()
	contains(t, client.refused(http.StatusOK, "AIP-E099"), `"id":3`, "upstream s")
	client.expect("")
	eventually(t, "the session is gone", func() bool {
		v := messages.post(call(4, "other", `{}`))
		<-v.headed
		return v.StatusCode == http.StatusNotFound
	})
}

func TestAnEndpointOnAnotherHostIsNeverDialled(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, allowAll).serve()
	other := newUpstream(t)
	client, _, messages := olderSession(p, u, other.URL+"/messages")
	messages.post(call(1, "t", `{}`))
	contains(t, client.refused(http.StatusOK, "AIP-E099"), "another host")
	same(t, len(other.arrivals), 0)
}

func TestASessionIsRelayedFromStartToEnd(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, redactAll).serve()
	in := p.session(u, "one")
	v := p.post(notification("notifications/initialized", `{}`), in...)
	u.next().accept()
	v.has(http.StatusAccepted).expect("")
	a := p.runs(u, call(1, "t", `{}`), append(in, "MCP-Protocol-Version", "2025-06-18")...)
	same(t, a.Header.Get(sessionID)+" "+a.Header.Get("MCP-Protocol-Version")+" "+a.URL.String(), "one 2025-06-18 /rpc")

	standing := p.get(in...)
	server := u.next().stream()
	same(t, server.Method+" "+server.Header.Get(sessionID), "GET one")
	standing.has(http.StatusOK)
	server.send(notification("notifications/message", `{"data":"`+secret+`"}`))
	standing.expect(notification("notifications/message", `{"data":"`+redacted+`"}`))

	v = p.do(http.MethodDelete, "", in...)
	a = u.next()
	same(t, a.Method+" "+a.Header.Get(sessionID), "DELETE one")
	a.respond(http.StatusNoContent, "")
	v.has(http.StatusNoContent)
	standing.expect("")
	p.post(call(2, "t", `{}`), in...).has(http.StatusNotFound)
	p.quiet(u)
}

func TestTheServersStatusesForSessionsAreKept(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	p, u := h.serve()
	in := p.session(u, "one")
	for _, method := range []string{http.MethodGet, http.MethodDelete} {
		v := p.do(method, "", in...)
		u.next().respond(http.StatusMethodNotAllowed, "no", "Allow", "POST")
		same(t, v.has(http.StatusMethodNotAllowed).Header.Get("Allow"), "POST")
	}
	v := p.post(call(1, "t", `{}`), in...)
	u.next().respond(http.StatusNotFound, `{"jsonrpc":"2.0","id":null,"error":{"code":-32001,"message":"gone"}}`)
	contains(t, v.has(http.StatusNotFound).next(), "Start a new one")
	h.record(`"tool":"t"`, `"result":"error"`)
	p.post(call(1, "t", `{}`), sessionID, "never given out").has(http.StatusNotFound)
	p.quiet(u)
}

func TestEveryMemberOfABatchIsJudgedOverHTTP(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, `{agentId: a, tools: {allowed: [t]}, dlp: [{builtin: secrets, action: redact}]}`).serve()
	note := notification("notifications/roots/list_changed", `{}`)
	// Batches are gone from this revision, and servers run them all the same.
	v := p.post("["+call(1, "denied", `{}`)+","+note+","+call(2, "t", `{}`)+",7]", "MCP-Protocol-Version", "2025-06-18")
	u.expect(note).accept()
	u.expect(call(2, "t", `{}`)).answer(text(secret))
	answers := v.has(http.StatusOK).next()
	contains(t, answers, "AIP-E001", result(2, text(redacted)), "AIP-E600")
	same(t, field(answers, 2) != "" && field(answers, 3) == "", true)

	v = p.post("[" + call(1, "denied", `{}`) + "," + call(2, "t", `{}`) + "]")
	u.next().stream().send(result(2, `{}`))
	v.refused(http.StatusOK, "AIP-E001")
	v.expect(result(2, `{}`))
	v.expect("")

	v = p.post("[" + note + "]")
	u.expect(note).accept()
	v.has(http.StatusAccepted)
	p.post("[]").refused(http.StatusBadRequest, "AIP-E600")
}

func TestTheServersRequestsAndTheClientsAnswersPassOverHTTP(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, redactAll).serve()
	in := p.session(u, "one")
	v := p.post(call(1, "t", `{}`), in...)
	server := u.next().stream()
	for _, method := range []string{"sampling/createMessage", "elicitation/create"} {
		// The server's id is that of the open call.
		server.send(request(1, method, `{"message":"`+secret+`"}`))
		v.has(http.StatusOK).expect(request(1, method, `{"message":"`+redacted+`"}`))
		answer := p.post(result(1, `{"content":"`+secret+`"}`), in...)
		u.expect(result(1, `{"content":"`+redacted+`"}`)).accept()
		answer.has(http.StatusAccepted)
	}
	server.send(result(1, `{"content":[],"structuredContent":{"key":"`+secret+`"}}`))
	v.expect(result(1, `{"content":[],"structuredContent":{"key":"`+redacted+`"}}`))
	v.expect("")
}

func TestATasksOutputIsScannedOverHTTP(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, redactAll).serve()
	in := p.session(u, "one")
	v := p.post(request(1, "tools/call", `{"name":"t","task":{}}`), in...)
	u.next().answer(`{"task":{"taskId":"k","status":"working"}}`)
	contains(t, v.next(), `"taskId":"k"`)
	v = p.post(request(2, "tasks/result", `{"taskId":"k"}`), in...)
	u.next().answer(text(secret))
	v.expect(result(2, text(redacted)))

	v = p.post(request(3, "tasks/get", `{"taskId":"m",`+modern+`}`), mirrors("tasks/get", "m")...)
	server := u.next().stream()
	server.send(notification("notifications/tasks", `{"taskId":"m","result":`+text(secret)+`}`))
	server.send(result(3, `{"taskId":"m","result":`+text(secret)+`}`))
	contains(t, v.next(), "notifications/tasks", redacted)
	contains(t, v.next(), `"id":3`, redacted)
}

func TestAResultThatIsReplayedOnAGetIsScanned(t *testing.T) {
	t.Parallel()
	h := newHome(t, redactAll)
	p, u := h.serve()
	in := p.session(u, "one")
	v := p.post(call(1, "t", `{}`), in...)
	server := u.next().stream()
	server.write("id: e1\nretry: 500\ndata:\n\n")
	same(t, v.event(), "id: e1\nretry: 500\ndata: ")
	server.end()
	v.expect("")

	// The second time, the client has missed the answer.
	for range 2 {
		v = p.get(append(in, "Last-Event-ID", "e1")...)
		server = u.next().stream()
		same(t, server.Header.Get("Last-Event-ID"), "e1")
		server.write("id: e2\ndata: " + result(1, text(secret)) + "\n\n")
		same(t, v.event(), "event: message\nid: e2\ndata: "+result(1, text(redacted)))
		server.end()
		v.expect("")
	}
	h.record(`"tool":"t"`, `"result":"ok"`, "aws-access-key")
}

func TestAClientThatLostItsStreamTakesOverTheCall(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, allowAll).serve()
	in := p.session(u, "one")
	v := p.post(call(1, "t", `{}`), in...)
	first := u.next().stream()
	first.write("id: e1\ndata:\n\n")
	v.event()
	v.hangUp()

	v = p.get(append(in, "Last-Event-ID", "e1")...)
	u.next().respond(http.StatusConflict, "that stream is still connected")
	receive(t, first.gone, "the first stream's end")
	u.next().stream().send(result(1, `{}`))
	v.has(http.StatusOK).expect(result(1, `{}`))
}

func TestAWithheldResultIsNotReplayedAfterAResume(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	p, u := h.serve()
	in := p.session(u, "one")
	v := p.post(call(1, "t", `{}`), in...)
	u.next().stream().write("id: e1\ndata:\n\n")
	v.event()
	h.cli("kill", "a", "--reason", "test")
	v.refused(http.StatusOK, "AIP-E012")
	cancellation := u.next()
	contains(t, cancellation.body+cancellation.Header.Get(sessionID), "notifications/cancelled", `"requestId":1`, "one")
	cancellation.accept()
	h.cli("resume", "a", "--reason", "test")
	p.get(append(in, "Last-Event-ID", "e1")...).refused(http.StatusOK, "AIP-E012")
	p.quiet(u, in...)
}

func TestACallMayComeFirstAndDiscoveryPassesUnchanged(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, `{agentId: a, tools: {allowed: [t]}}`).serve("--deny-as", "result")
	a := p.runs(u, modernCall(1, "t", `{}`), mirrors("tools/call", "t", sessionID, "ignored")...)
	same(t, a.Header.Get("Mcp-Method")+" "+a.Header.Get("Mcp-Name")+" "+a.Header.Get(sessionID), "tools/call t ")

	for status, code := range map[int]int{http.StatusBadRequest: -32022, http.StatusNotFound: -32601} {
		failure := fmt.Sprintf(`{"jsonrpc":"2.0","id":2,"error":{"code":%d,"message":"no","data":{"supported":["2025-11-25"]}}}`, code)
		v := p.post(request(2, "server/discover", `{`+modern+`}`), mirrors("server/discover", "")...)
		u.next().respond(status, failure)
		v.has(status).expect(failure)
	}
	refusal := p.post(modernCall(3, "other", `{}`), mirrors("tools/call", "other")...).has(http.StatusOK).next()
	same(t, field(refusal, "result", "resultType")+" "+field(refusal, "result", "isError"), "complete true")

	v := p.post(request(4, "tools/list", `{`+modern+`}`), mirrors("tools/list", "")...)
	u.next().answer(`{"tools":[{"name":"z"},{"name":"t"}],"nextCursor":"c","cacheScope":"public"}`)
	v.expect(result(4, `{"tools":[{"name":"t"}],"nextCursor":"c","cacheScope":"private"}`))
}

func wrapped64(text string) string {
	return "=?base64?" + base64.StdEncoding.EncodeToString([]byte(text)) + "?="
}

const boundTool = `{"tools":[{"name":"t","inputSchema":{"properties":{"key":{"type":"string","x-mcp-header":"Key"}}}}]}`

func TestHeadersMustMirrorTheBody(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, allowAll).serve()
	v := p.post(request(1, "tools/list", `{}`))
	u.next().answer(boundTool)
	v.next()
	message := modernCall(1, "t", `{"key":"é","other":"x"}`)
	many := mirrors("tools/call", "t")
	for i := range 100 {
		many = append(many, fmt.Sprint("Mcp-Param-", i), "x")
	}
	for _, headers := range [][]string{
		many, mirrors("tools/list", "t"), mirrors("tools/call", "other"), mirrors("tools/call", wrapped64("other")), mirrors("tools/call", "=?base64?!?="),
		mirrors("tools/call", "t", "Mcp-Param-Key", "x"), mirrors("tools/call", "t", "Mcp-Param-Unknown", secret),
		{"MCP-Protocol-Version", "2025-11-25"},
	} {
		refusal := p.post(message, headers...).refused(http.StatusBadRequest, "AIP-E620")
		same(t, field(refusal, "error", "code")+" "+field(refusal, "id"), "-32020 1")
		lacks(t, refusal, secret)
	}
	a := p.runs(u, message, mirrors("tools/call", wrapped64("t"), "Mcp-Param-Key", wrapped64("é"), "Mcp_Name", "other")...)
	same(t, a.Header.Get("Mcp-Param-Key")+a.Header.Get("Mcp_Name"), wrapped64("é"))
}

func TestAMirroredArgumentIsRedactedInHeaderAndBody(t *testing.T) {
	t.Parallel()
	h := newHome(t, askAll)
	p, u := h.serve()
	for tool, spelled := range map[string]string{"t": secret, "held": wrapped64(secret)} {
		v := p.post(modernCall(1, tool, `{"key":"`+secret+`"}`), mirrors("tools/call", tool, "Mcp-Param-Key", spelled)...)
		if tool == "held" {
			h.approve(h.hold())
		}
		a := u.expect(modernCall(1, tool, `{"key":"`+redacted+`"}`))
		same(t, a.Header.Get("Mcp-Param-Key"), redacted)
		a.answer(`{}`)
		v.expect(result(1, `{}`))
	}
}

func TestEachRoundIsJudgedAndApprovalIsAskedOnceOverHTTP(t *testing.T) {
	t.Parallel()
	h := newHome(t, askAll)
	p, u := h.serve()
	round := func(id int, key, more string) string {
		return request(id, "tools/call", fmt.Sprintf(`{"name":"held","arguments":{"key":%q},%s%s}`, key, more, modern))
	}
	v := p.post(round(1, secret, ""), mirrors("tools/call", "held")...)
	h.approve(h.hold())
	u.expect(round(1, redacted, "")).answer(`{"resultType":"input_required","requestState":"r"}`)
	contains(t, v.next(), "input_required")

	v = p.post(round(2, secret, `"requestState":"r",`), mirrors("tools/call", "held")...)
	u.expect(round(2, redacted, `"requestState":"r",`)).answer(`{}`)
	v.expect(result(2, `{}`))
	p.post(round(3, "another", `"requestState":"r",`), mirrors("tools/call", "held")...)
	h.hold()
}

func TestADroppedConnectionCancelsOnlyFrom2026On(t *testing.T) {
	t.Parallel()
	h := newHome(t, askAll)
	p, u := h.serve()
	older := p.post(call(1, "older", `{}`))
	survivor := u.next()
	older.hangUp()
	newer := p.post(modernCall(1, "newer", `{}`), mirrors("tools/call", "newer")...)
	victim := u.next()
	newer.hangUp()
	receive(t, victim.gone, "the end of the cancelled call")
	h.record(`"tool":"newer"`, `"result":"cancelled"`)
	survivor.answer(`{}`)
	h.record(`"tool":"older"`, `"result":"ok"`)

	newer = p.post(modernCall(1, "held", `{}`), mirrors("tools/call", "held")...)
	id := h.hold()
	newer.hangUp()
	eventually(t, "the hold is void", func() bool { return strings.Contains(h.cli("holds", "show", id, "--json"), `"cancelled"`) })

	// The hold lives on, and nothing runs until the call is sent again.
	older = p.post(call(1, "held", `{}`))
	id = h.hold()
	older.has(http.StatusOK).hangUp()
	p.quiet(u)
	h.approve(id)
	p.quiet(u)
	p.runs(u, call(2, "held", `{}`))
}

func TestACancellationEndsACallOrVoidsItsHoldOverHTTP(t *testing.T) {
	t.Parallel()
	h := newHome(t, askAll)
	p, u := h.serve()
	cancel := notification("notifications/cancelled", `{"requestId":1}`)
	in := p.session(u, "one")
	v := p.post(call(1, "t", `{}`), in...)
	u.next().stream()
	v.has(http.StatusOK)
	p.post(cancel, in...).has(http.StatusAccepted)
	u.expect(cancel).accept()
	v.expect("")
	h.record(`"tool":"t"`, `"result":"cancelled"`)

	for _, headers := range [][]string{in, nil} {
		v = p.post(call(1, "held", `{}`), headers...)
		id := h.hold()
		p.post(cancel, headers...).has(http.StatusAccepted)
		v.expect("")
		contains(t, h.cli("holds", "show", id, "--json"), `"cancelled"`)
	}
	p.quiet(u)
}

func TestStreamsOutliveEveryTimeLimitAndHearOfANewPolicy(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	h.write(".aip/config.yaml", "limits: {request_seconds: 1, discovery_seconds: 1, connect_seconds: 1, idle_seconds: 1}")
	p, u := h.serve()
	in := p.session(u, "one")
	listen := p.post(request(7, "subscriptions/listen", `{"notifications":{"toolsListChanged":true},`+modern+`}`), mirrors("subscriptions/listen", "")...)
	subscription := u.next().stream()
	standing := p.get(in...)
	u.next().stream()
	slow := p.post(call(1, "t", `{}`))
	tool := u.next()

	// Two of these see every limit pass.
	for range 2 {
		v := p.post(request(2, "tools/list", `{}`))
		u.next()
		contains(t, v.refused(http.StatusOK, "AIP-E099"), "upstream s", "limits.discovery_seconds")
	}
	subscription.send(notification("notifications/prompts/list_changed", `{}`))
	listen.expect(notification("notifications/prompts/list_changed", `{}`))
	tool.answer(`{}`)
	slow.expect(result(1, `{}`))

	h.write(".aip/policy.yaml", redactAll)
	contains(t, listen.next(), "notifications/tools/list_changed", `subscriptionId":7`)
	contains(t, standing.next(), "notifications/tools/list_changed")
}

func TestAHeldCallOpensItsStreamAtOnceAndKeepsItAlive(t *testing.T) {
	t.Parallel()
	h := newHome(t, askAll)
	p, u := h.serve()
	r, err := http.NewRequestWithContext(t.Context(), http.MethodPost, p.url, strings.NewReader(call(1, "held", `{}`)))
	check(t, err)
	setHeaders(r.Header, []string{"Content-Type", "application/json", "Accept", "text/event-stream"})
	response, err := p.caller.Do(r)
	check(t, err)
	defer response.Body.Close()
	id := h.hold()
	p.runs(u, call(1, "other", `{}`))
	stream := newPeer(t, "client", response.Body, nil)
	stream.expect(": keep-alive")

	h.approve(id)
	u.next().answer(`{}`)
	for _, line := range []string{"", "event: message", "data: " + result(1, `{}`)} {
		stream.expect(line)
	}
}

func TestACallInASessionIsCancelledWhateverRevisionItNames(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	p, u := h.serve()
	p.post(modernCall(1, "t", `{}`), p.session(u, "one")...)
	u.next()
	c, remote, _ := h.greeted()
	c.client.send(modernCall(1, "t", `{}`))
	remote.next()
	h.cli("kill", "a", "--reason", "test")
	same(t, field(u.next().body, "method")+field(remote.next().body, "method"), strings.Repeat("notifications/cancelled", 2))
}

func TestAHeldCallHearsThatItsSessionIsGone(t *testing.T) {
	t.Parallel()
	h := newHome(t, askAll)
	p, u := h.serve()
	v := p.post(call(1, "held", `{}`), p.session(u, "one")...)
	h.approve(h.hold())
	u.next().respond(http.StatusNotFound, "")
	contains(t, v.refused(http.StatusOK, "AIP-E099"), "upstream s", "404")
}

func TestAnOpenCallCanBeResumedHoweverBusyTheProxy(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, allowAll).serve()
	in := p.session(u, "one")
	v := p.post(call(1, "t", `{}`), in...)
	u.next().stream().write("id: e1\ndata:\n\n", "id: e2\ndata:\n\n")
	_, _ = v.event(), v.event()

	other := p.post(call(1, "t", `{}`))
	chatty := u.next().stream()
	for i := range 5000 {
		chatty.write(fmt.Sprintf("id: %d\ndata:\n\n", i))
		other.event()
	}
	p.get(append(in, "Last-Event-ID", "e1")...)
	same(t, u.next().Header.Get("Last-Event-ID"), "e1")
}

func TestACallThatCannotBeResumedMayHaveRun(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	h.write(".aip/config.yaml", "limits: {drain_seconds: 3600}")
	p, u := h.serve()
	in := p.session(u, "one")
	for _, id := range []string{"resumed", "never resumed"} {
		v := p.post(call(quote(id), id, `{}`), in...)
		u.next().respond(http.StatusOK, "id: "+id+"\ndata:\n\n", "Content-Type", "text/event-stream")
		_, _ = v.event(), v.event()
	}
	v := p.get(append(in, "Last-Event-ID", "resumed")...)
	u.next().respond(http.StatusMethodNotAllowed, "")
	contains(t, v.refused(http.StatusOK, "AIP-E099"), "may have acted")

	// The other is not worth the whole drain.
	check(t, p.process.Signal(syscall.SIGTERM))
	same(t, p.wait(), 0)
	same(t, len(h.records(`"result":"unknown"`)), 2)
}
