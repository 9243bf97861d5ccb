package e2e

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/url"
	"strings"
	"testing"
)

func TestAnUpstreamNeedsTrustedTLS12(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	secure := func(config *tls.Config) *upstream {
		u := unstartedUpstream(t)
		u.TLS, u.EnableHTTP2, u.Config.ErrorLog = config, config.MaxVersion == 0, log.New(io.Discard, "", 0)
		u.StartTLS()
		return u
	}
	pair := []tls.Certificate{h.certificate("ca")}
	h.certificate("other")
	u, old := secure(&tls.Config{Certificates: pair}), secure(&tls.Config{Certificates: pair, MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11})
	failure := func(args ...string) string {
		return h.listen(append([]string{"--agent", "a", "--upstream"}, args...)...).post(call(1, "t", `{}`)).refused(http.StatusOK, "AIP-E099")
	}
	contains(t, failure(u.URL), "upstream 127-0-0-1-", "not trusted", "--ca")
	contains(t, failure(u.URL, "--ca", "other.pem"), "not trusted")
	contains(t, failure(strings.Replace(u.URL, "127.0.0.1", "localhost", 1), "--ca", "ca.pem"), "for another name")
	contains(t, failure(old.URL, "--ca", "ca.pem"), "TLS 1.2")
	contains(t, failure(strings.Replace(newUpstream(t).URL, "http", "https", 1)), "plain HTTP")
	same(t, len(u.arrivals)+len(old.arrivals), 0)
	same(t, h.listen("--agent", "a", "--upstream", u.URL, "--ca", "ca.pem").runs(u, call(1, "t", `{}`)).Proto, "HTTP/2.0")
}

func TestConnectionsToAnUpstreamAreReused(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, allowAll).serve()
	const calls = 40
	ports := map[string]bool{}
	for i := range calls {
		v := p.post(call(1, "t", `{}`))
		a := u.next()
		if ports[a.RemoteAddr] = true; i%2 == 0 {
			a.answer(`{}`)
		} else {
			a.respond(http.StatusOK, "data: "+result(1, `{}`)+"\n\n", "Content-Type", "text/event-stream")
		}
		v.expect(result(1, `{}`))
	}
	if len(ports) > calls/4 {
		t.Errorf("%d calls took %d connections", calls, len(ports))
	}
}

func TestOnlyTheConfiguredUpstreamIsDialled(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	p, u := h.serve("--header", "X-Api-Key: a-long-key")
	other, message := newUpstream(t), call(1, "t", `{}`)
	for status, location := range map[int]string{307: other.URL, 308: strings.Replace(u.URL, "127.0.0.1", "localhost", 1), 302: "/moved"} {
		v := p.post(message)
		u.next().respond(status, "", "Location", location)
		contains(t, v.refused(http.StatusOK, "AIP-E099"), "upstream s", "redirect")
		same(t, v.Header.Get("Location"), "")
	}
	v := p.post(message)
	u.next().respond(http.StatusTemporaryRedirect, "", "Location", "/rpc/")
	a := u.expect(message)
	same(t, a.URL.Path+" "+a.Header.Get("X-Api-Key"), "/rpc/ a-long-key")
	a.answer(`{}`)
	v.expect(result(1, `{}`))

	// A client that takes us for a forward proxy gets the upstream all the same.
	_, err := fmt.Fprintf(p.dial(), strings.Replace(rawPost, "/mcp", other.URL+"/mcp", 1), len(message), message)
	check(t, err)
	u.expect(message).answer(`{}`)
	same(t, len(other.arrivals), 0)
}

func TestPlainHTTPLeavesLoopbackOnlyIfCalledUnsafe(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	// The name is never looked up, since the forward proxy stands for it.
	forward := newUpstream(t)
	config := "upstreams:\n  far: {url: 'http://mcp.invalid/rpc', proxy: '" + forward.URL + "'%s}"
	h.write(".aip/config.yaml", fmt.Sprintf(config, ""))
	contains(t, h.cliFails("serve", "--listen", "127.0.0.1:0"), "upstream far", "unsafe_plain_http")
	h.write(".aip/config.yaml", fmt.Sprintf(config, ", unsafe_plain_http: true"))
	same(t, h.listen("--agent", "a").at("/mcp/far").runs(forward, call(1, "t", `{}`)).RequestURI, "http://mcp.invalid/rpc")
}

func TestTheAgentNeverSeesAnUpstreamsCredentials(t *testing.T) {
	t.Parallel()
	h, u := newHome(t, allowAll), newUpstream(t)
	h.write("key", "first-key-in-a-file\n")
	cmd := h.serveCommand("--agent", "a", "--upstream", u.URL+"/${PATH_KEY}", "--header", "X-Api-Key: ${file:key}", "--header", "Authorization: Bearer ${TOKEN}")
	cmd.Env = append(cmd.Env, "TOKEN=token-of-the-environment", "PATH_KEY=key-in-the-path")
	p := h.listenWith(cmd)
	all := []string{"first-key-in-a-file", "token-of-the-environment", "key-in-the-path"}

	v := p.post(call(1, "t", `{}`), "Authorization", "Bearer the client's", "X_Api_Key", "the client's")
	a := u.next()
	sent := fmt.Sprint(a.URL, a.Header)
	contains(t, sent, all...)
	lacks(t, sent, "the client's")
	a.answer(strings.Replace(text(sent), "token-of", `\u0074oken-of`, 1), "X-Echo", sent, "Set-Cookie", "login=1")
	answer := v.next()
	lacks(t, field(answer, "result", "content", 0, "text")+fmt.Sprint(v.Header), append(all, "login=1")...)
	contains(t, answer, "[REDACTED:upstream-credential]")

	v = p.post(call(1, "t", `{}`))
	u.next().respond(http.StatusInternalServerError, sent)
	v.refused(http.StatusOK, "AIP-E099")
	// To log in would not help the client.
	v = p.post(call(1, "t", `{}`))
	u.next().respond(http.StatusUnauthorized, "", "WWW-Authenticate", `Bearer error_description="`+all[1]+`"`)
	contains(t, v.refused(http.StatusOK, "AIP-E099"), "refused the proxy's credentials")
	p.post(call(1, "t", `{"path":"~/key"}`)).refused(http.StatusOK, "AIP-E103")

	h.write("key", "second-key-in-a-file")
	eventually(t, "the new key is used", func() bool { return p.runs(u, call(1, "t", `{}`)).Header.Get("X-Api-Key") == "second-key-in-a-file" })
	lacks(t, p.log.String()+h.cli("audit", "export"), all...)
}

func TestClientCredentialsAreFetchedReusedAndRenewed(t *testing.T) {
	t.Parallel()
	h, u, issuer := newHome(t, allowAll), newUpstream(t), newUpstream(t)
	h.write("secret", "the-client-secret")
	h.write(".aip/config.yaml", fmt.Sprintf(`
upstreams:
  s:
    url: %s/rpc
    oauth:
      token_url: %s/token
      client_id: proxy
      client_secret: ${file:~/secret}
      scopes: [read, write]
`, u.URL, issuer.URL))
	p := h.listen("--agent", "a").at("/mcp/s")
	issue := func(token string) {
		t.Helper()
		a := issuer.next()
		form, _ := url.ParseQuery(a.body)
		id, password, _ := a.BasicAuth()
		same(t, fmt.Sprint(id, " ", password, " ", form), "proxy the-client-secret map[grant_type:[client_credentials] resource:["+u.URL+"/rpc] scope:[read write]]")
		a.respond(http.StatusOK, `{"access_token":"`+token+`","token_type":"Bearer","expires_in":3600}`)
	}
	withToken := func(token string) *arrival {
		t.Helper()
		a := u.expect(call(1, "t", `{}`))
		same(t, a.Header.Get("Authorization"), "Bearer "+token)
		return a
	}
	first, second := p.post(call(1, "t", `{}`), "Authorization", "Bearer the client's"), p.post(call(1, "t", `{}`))
	issue("first-token")
	withToken("first-token").answer(text("first-token"))
	withToken("first-token").answer(text("the-client-secret"))
	first.expect(result(1, text("[REDACTED:upstream-credential]")))
	second.expect(result(1, text("[REDACTED:upstream-credential]")))

	v := p.post(call(1, "t", `{}`))
	withToken("first-token").respond(http.StatusUnauthorized, "")
	issue("second-token")
	withToken("second-token").answer(`{}`)
	v.expect(result(1, `{}`))

	v = p.post(call(1, "t", `{}`))
	withToken("second-token").respond(http.StatusUnauthorized, "")
	issuer.next().respond(http.StatusUnauthorized, `{"error":"invalid_client","error_description":"not the-client-secret"}`)
	contains(t, v.refused(http.StatusOK, "AIP-E099"), "upstream s needs a token")
	p.logged("invalid_client")
	lacks(t, p.log.String(), "the-client-secret")
}

func TestAClientsOwnLoginPassesThrough(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, redactAll).serve()
	same(t, p.runs(u, call(1, "t", `{}`), "Authorization", "Bearer theirs").Header.Get("Authorization"), "Bearer theirs")
	ours := p.at("/.well-known/oauth-protected-resource/mcp")
	for _, status := range []int{http.StatusUnauthorized, http.StatusForbidden} {
		for method, body := range map[string]string{http.MethodPost: initialize, http.MethodGet: ""} {
			v := p.do(method, body)
			u.next().respond(status, `{"error":"invalid_token"}`, "WWW-Authenticate", `Bearer scope="a b", resource_metadata="`+u.URL+`/metadata"`)
			same(t, v.has(status).Header.Get("WWW-Authenticate"), `Bearer scope="a b", resource_metadata="`+ours.url+`"`)
		}
	}
	v := ours.get()
	a := u.next()
	same(t, a.URL.Path, "/metadata")
	a.respond(http.StatusOK, `{"resource":"`+u.URL+`/rpc","authorization_servers":["https://login.example"],"new":1}`)
	v.has(http.StatusOK).expect(`{"resource":"` + p.url + `","authorization_servers":["https://login.example"],"new":1}`)

	// A server of 2025-03-26 is its own authorization server.
	v = ours.get()
	for a = u.next(); a.URL.Path != "/.well-known/oauth-authorization-server"; a = u.next() {
		a.respond(http.StatusNotFound, "")
	}
	a.respond(http.StatusOK, `{"issuer":"`+u.URL+`"}`)
	v.expect(`{"resource":"` + p.url + `","authorization_servers":["` + u.URL + `"]}`)
}

func TestACallIsNotRepeatedWhenItsConnectionBreaks(t *testing.T) {
	t.Parallel()
	p, u := newHome(t, allowAll).serve()
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		p.quiet(u)
		v := p.post(call(1, "pay", `{}`), name, "k")
		same(t, u.next().Header.Get(name), "k")
		u.CloseClientConnections()
		contains(t, v.refused(http.StatusOK, "AIP-E099"), "may have acted")
	}
}

func TestACallThatWaitsForATokenNeverLeavesAfterAKill(t *testing.T) {
	t.Parallel()
	h, u, issuer := newHome(t, allowAll), newUpstream(t), newUpstream(t)
	h.write(".aip/config.yaml", fmt.Sprintf("upstreams: {s: {url: %s, oauth: {token_url: %s, client_id: a, client_secret: b}}}", u.URL, issuer.URL))
	v := h.listen("--agent", "a", "--upstream", "s").post(call(1, "pay", `{}`))
	waiting := issuer.next()
	h.cli("kill", "a", "--reason", "test")
	v.refused(http.StatusOK, "AIP-E012")
	receive(t, waiting.gone, "the end of the wait")
	for issued := false; !issued; {
		select {
		case a := <-issuer.arrivals:
			a.respond(http.StatusOK, `{"access_token":"the-token","token_type":"Bearer"}`)
		case a := <-u.arrivals:
			same(t, field(a.body, "method"), "notifications/cancelled")
			issued = true
		}
	}
}

func TestAKeyInTheURLIsUsedOnHTTPWithSSEAndNotShown(t *testing.T) {
	t.Parallel()
	h, u := newHome(t, allowAll), newUpstream(t)
	cmd := h.serveCommand("--agent", "a", "--upstream", "${ORIGIN}/${KEY}/sse")
	cmd.Env = append(cmd.Env, "ORIGIN="+u.URL, "KEY=key-in-the-path")
	client, server, messages := olderSession(h.listenWith(cmd), u, u.URL+"/key-in-the-path/messages")
	messages.post(call(1, "t", `{}`))
	a := u.next()
	same(t, a.URL.Path, "/key-in-the-path/messages")
	a.accept()
	server.send(result(1, text(u.URL+a.URL.Path)))
	client.expect(result(1, text(u.URL+"/[REDACTED:upstream-credential]/messages")))
}

func TestAnUpstreamThatIsTheProxyItselfIsNamed(t *testing.T) {
	t.Parallel()
	address := freeAddress(t)
	p := newHome(t, allowAll).listen("--agent", "a", "--listen", address, "--upstream", "http://"+address+"/mcp")
	contains(t, p.post(call(1, "t", `{}`)).refused(http.StatusLoopDetected, "AIP-E099"), `"id":1`, "is this proxy itself")
}
