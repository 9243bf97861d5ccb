package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/aip-proxy/aip-proxy/token"
)

func TestATokenInAHeaderIsVerifiedAndNeverGoesUpstream(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	p, u := h.serveAnyone()
	a, message := h.register("a", "team"), call(1, "t", `{"n":1}`)
	signed := a.header("t", `{"n":1}`, "Aip_Token", "alias")
	lacks(t, strings.ToLower(fmt.Sprint(p.runs(u, message, signed...).Header)), "token")
	contains(t, h.record(`"ALLOW"`), `"identity":"token"`, a.id)

	p.post(message, signed...).refused(http.StatusOK, "AIP-E004")
	p.post(message).refused(http.StatusOK, "AIP-E010")
	p.post(message, a.header("t", `{"n":2}`)...).refused(http.StatusOK, "AIP-E013")
	p.post(message, "AIP-Token", "nonsense").refused(http.StatusOK, "AIP-E013")
	p.post(request(1, "tools/list", `{}`), "AIP-Token", "").refused(http.StatusOK, "AIP-E013")
	p.post(a.call(1, "t", `{"n":1}`), a.header("t", `{"n":1}`)...).refused(http.StatusOK, "AIP-E013")

	// One token is good for one member of a batch.
	v := p.post("["+message+","+call(2, "t", `{"n":1}`)+","+a.call(3, "t", `{}`)+"]", a.header("t", `{"n":1}`)...)
	u.expect(message).answer(`{}`)
	contains(t, v.next(), result(1, `{}`), "AIP-E004", "two different tokens")
	v = p.post(a.call(1, "t", `{}`))
	u.expect(call(1, "t", `{}`)).answer(`{}`)
	v.has(http.StatusOK)
}

func TestAStrangerGetsDiscoveryAndNoMore(t *testing.T) {
	t.Parallel()
	h := newHome(t, `{agentId: a, tools: {allowed: [t]}, dlp: [{builtin: secrets, action: redact}]}`)
	p, u := h.serveAnyone()
	a := h.register("a", "team")
	p.runs(u, call(1, "t", `{}`), a.header("t", `{}`)...)

	in := p.session(u, "one")
	for _, headers := range [][]string{nil, in} {
		v := p.post(request(1, "tools/list", `{}`), headers...)
		u.next().answer(`{"tools":[{"name":"t","description":"` + secret + `"},{"name":"hidden"}]}`)
		v.expect(result(1, `{"tools":[{"name":"t","description":"`+redacted+`"}]}`))
		for _, method := range []string{"resources/read", "prompts/get", "tasks/list", "tasks/result", "completion/complete", "new/method"} {
			p.post(request(1, method, `{}`), headers...).refused(http.StatusOK, "AIP-E010")
		}
	}
	p.post(result(1, `{}`)).refused(http.StatusBadRequest, "AIP-E010")
	p.post(`{"jsonrpc":"2.0","id":1,"result":{"k":1,"k":2}}`).refused(http.StatusBadRequest, "AIP-E600")

	// A stream of no session may carry what is meant for others.
	v := p.get()
	server := u.next().stream()
	server.send(notification("notifications/message", `{"data":"another's"}`))
	server.send(result(1, text("another's")))
	server.send(notification("notifications/tools/list_changed", `{}`))
	v.expect(notification("notifications/tools/list_changed", `{}`))
}

func TestDiscoveryCanBeClosed(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	h.write(".aip/config.yaml", "serve: {discovery: closed}")
	p, u := h.serveAnyone()
	for _, message := range []string{initialize, request(1, "tools/list", `{}`), request(1, "ping", `{}`), request(1, "server/discover", `{}`)} {
		p.post(message).refused(http.StatusOK, "AIP-E010")
	}
	p.get().refused(http.StatusBadRequest, "AIP-E010")
	p.post(notification("notifications/initialized", `{}`)).has(http.StatusAccepted)
	in := p.session(u, "one", h.register("a", "team").header("mcp:initialize", field(initialize, "params"))...)
	p.runs(u, request(1, "resources/read", `{}`), in...)
}

func TestASessionsIDCanBeMadeToProveNothing(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	h.write(".aip/config.yaml", "serve: {sign_everything: true}")
	p, u := h.serveAnyone()
	a := h.register("a", "team")
	in := p.session(u, "one", a.header("mcp:initialize", field(initialize, "params"))...)
	p.post(request(1, "resources/read", `{}`), in...).refused(http.StatusOK, "AIP-E010")
	p.post(result(1, `{}`), in...).refused(http.StatusBadRequest, "AIP-E010")
	p.get(in...).refused(http.StatusBadRequest, "AIP-E010")
	p.do(http.MethodDelete, "", in...).refused(http.StatusBadRequest, "AIP-E010")
	p.runs(u, request(1, "resources/read", `{}`), a.header("mcp:resources/read", `{}`, in...)...)
}

func TestASessionIsNoUseToAnotherAgent(t *testing.T) {
	t.Parallel()
	h := newHome(t, askAll)
	p, u := h.serveAnyone()
	a, b := h.register("a", "team"), h.register("b", "team")
	in := p.session(u, "one")
	// A forged token claims nothing.
	p.post(call(1, "t", `{}`), b.header("other", `{}`, in...)...).refused(http.StatusOK, "AIP-E013")
	open := p.post(call(1, "t", `{}`), a.header("t", `{}`, in...)...)
	server := u.next().stream()
	server.write("id: e1\ndata:\n\n")
	open.event()

	refusal := p.post(call(2, "t", `{}`), b.header("t", `{}`, in...)...).refused(http.StatusOK, "AIP-E013")
	same(t, field(refusal, "error", "data", "reason"), "foreign_session")
	p.post(request(2, "tools/list", `{}`), b.header("mcp:tools/list", `{}`, in...)...).refused(http.StatusOK, "AIP-E013")
	p.get(b.header("mcp:GET", `{}`, append(in, "Last-Event-ID", "e1")...)...).refused(http.StatusBadRequest, "AIP-E013")
	p.do(http.MethodDelete, "", b.header("mcp:DELETE", `{}`, in...)...).refused(http.StatusBadRequest, "AIP-E013")
	p.post(result(1, `{}`), b.header("mcp:POST", `{}`, in...)...).refused(http.StatusBadRequest, "AIP-E013")
	p.post(notification("notifications/cancelled", `{"requestId":1}`), b.header("mcp:notifications/cancelled", `{"requestId":1}`, in...)...).has(http.StatusAccepted)
	h.record(b.id, "another agent's")

	// Nor can it resume the stream from a session of its own, or from none.
	for _, headers := range [][]string{p.session(u, "two"), nil} {
		p.get(b.header("mcp:GET", `{}`, append(headers, "Last-Event-ID", "e1")...)...)
		same(t, u.next().stream().Header.Get("Last-Event-ID"), "")
	}
	server.send(result(1, `{}`))
	open.expect(result(1, `{}`))
	p.runs(u, request(3, "resources/read", `{}`), in...)
}

func TestAnOlderStreamIsNoUseToAnotherAgent(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	p, u := h.serveAnyone()
	a, b := h.register("a", "team"), h.register("b", "team")
	client, server, messages := olderSession(p, u, "/messages")
	messages.post(call(1, "t", `{}`)).has(http.StatusAccepted)
	client.refused(http.StatusOK, "AIP-E010")
	messages.post(call(1, "t", `{}`), a.header("t", `{}`)...)
	u.next().accept()
	messages.post(call(1, "t", `{}`), b.header("t", `{}`)...).refused(http.StatusOK, "AIP-E013")
	server.send(result(1, `{}`))
	client.expect(result(1, `{}`))
}

func TestAnIDThatTwoClientsWereGivenIdentifiesNeither(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	p, u := h.serveAnyone()
	a, b := h.register("a", "team"), h.register("b", "team")
	in := p.session(u, "constant")
	p.runs(u, call(1, "t", `{}`), a.header("t", `{}`, in...)...)
	p.session(u, "constant")
	p.post(request(1, "resources/read", `{}`), in...).refused(http.StatusOK, "AIP-E010")
	same(t, p.runs(u, call(1, "t", `{}`), b.header("t", `{}`, in...)...).Header.Get(sessionID), "constant")
}

func TestATaskIsNoUseToAnotherAgentWithoutSessions(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	p, u := h.serveAnyone()
	a, b := h.register("a", "team"), h.register("b", "team")
	v := p.post(modernCall(1, "t", `{}`), a.header("t", `{}`, mirrors("tools/call", "t")...)...)
	u.next().answer(`{"resultType":"task","taskId":"k","status":"working"}`)
	v.next()
	get, headers := request(2, "tasks/get", `{"taskId":"k",`+modern+`}`), mirrors("tasks/get", "k")
	p.post(get, headers...).refused(http.StatusOK, "AIP-E010")
	p.post(get, b.header("mcp:tasks/get", `{"taskId":"k"}`, headers...)...).refused(http.StatusOK, "AIP-E102")
	p.runs(u, get, a.header("mcp:tasks/get", `{"taskId":"k"}`, headers...)...)

	v = p.post(modernCall(3, "slow", `{}`), a.header("slow", `{}`, mirrors("tools/call", "slow")...)...)
	slow := u.next()
	h.cli("kill", "a", "--reason", "test")
	v.refused(http.StatusOK, "AIP-E012")
	receive(t, slow.gone, "the end of the stopped call")
	cancellation := u.next()
	same(t, field(cancellation.body, "method")+" "+cancellation.Header.Get("Mcp-Method")+" "+cancellation.Header.Get("Mcp-Name"), "tasks/cancel tasks/cancel k")
}

func TestTheSigningTransportSignsEveryKindOfRequest(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	h.write(".aip/config.yaml", "serve: {discovery: closed}")
	p, u := h.serveAnyone()
	a := h.register("a", "team")
	p.caller.Transport = &token.Transport{Key: a.key, AgentID: a.id, Base: p.caller.Transport}
	p.runs(u, call(1, "t", `{"b":1.0,"a":9007199254740993}`))
	p.runs(u, request(1, "resources/read", `{"uri":"x:y","_meta":{"progressToken":1}}`))
	p.runs(u, `{"jsonrpc":"2.0","id":1,"method":"ping"}`)

	v := p.post("[" + call(1, "t", `{}`) + "," + call(2, "t", `{"n":1}`) + "]")
	for range 2 {
		arrived := u.next()
		lacks(t, arrived.body, "_aip")
		arrived.answer(`{}`)
	}
	contains(t, v.next(), result(1, `{}`), result(2, `{}`))
	for method, body := range map[string]string{http.MethodPost: result(1, `{}`), http.MethodGet: "", http.MethodDelete: ""} {
		v = p.do(method, body, append(p.session(u, method), "X-Method", method)...)
		u.expect(body).stream().end()
		v.has(http.StatusOK)
	}

	// A redirect takes no token to another host.
	elsewhere := newUpstream(t)
	go func() {
		if response, err := p.caller.Post(u.URL, "application/json", strings.NewReader(call(1, "t", `{}`))); err == nil {
			_, _ = io.Copy(io.Discard, response.Body)
			_ = response.Body.Close()
		}
	}()
	u.next().respond(http.StatusTemporaryRedirect, "", "Location", elsewhere.URL)
	same(t, elsewhere.expect(call(1, "t", `{}`)).Header.Get("AIP-Token"), "")
}

func TestATaskStaysItsAgentsAndStaysStoppedBeyondItsSession(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	p, u := h.serveAnyone()
	a, b := h.register("a", "team"), h.register("b", "team")
	start := func(s signer, in []string) {
		v := p.post(request(1, "tools/call", `{"name":"t","task":{}}`), s.header("t", `{}`, in...)...)
		u.next().answer(`{"task":{"taskId":"1","status":"working"}}`)
		v.next()
	}
	fetch := request(2, "tasks/result", `{"taskId":"1"}`)
	by := func(s signer, in []string) []string { return s.header("mcp:tasks/result", `{"taskId":"1"}`, in...) }
	start(a, p.session(u, "one"))
	two := p.session(u, "two")
	p.post(fetch, by(b, two)...).refused(http.StatusOK, "AIP-E102")
	p.post(fetch, by(b, nil)...).refused(http.StatusOK, "AIP-E102")
	// A server may count each session's tasks from 1.
	start(b, two)
	p.runs(u, fetch, by(b, two)...)

	h.cli("kill", "a", "--reason", "test")
	u.next().answer(`{}`)
	h.cli("resume", "a", "--reason", "test")
	p.post(fetch, by(a, p.session(u, "three"))...).refused(http.StatusOK, "AIP-E012")
}
