package e2e

import (
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/mcp"
)

func TestAStockClientSignsThroughRegisterRotateAndRevoke(t *testing.T) {
	t.Parallel()
	r := newHome(t, "").asRegistry()
	laptop, gateway := r.laptop(r.listing()), newHome(t, allowAll)
	gateway.write(".aip/config.yaml", "serve: {sign_everything: true}\nregistries: "+r.listing())
	gateway.certificate("tls")
	p := gateway.listen("--tls-cert", "tls.pem", "--tls-key", "tls.key", "--", binary, "demo", "server")
	id := field(laptop.cli("agent", "register", "builder", "--principal", "acme", "--registry", r.host, "--json"), "agentId")

	stock, err := client.NewStdioMCPClient(binary, []string{"HOME=" + laptop.user, "AIP_KEY_PASSPHRASE=" + passphrase},
		"connect", p.url, "--agent", "builder", "--ca", gateway.path("tls.pem"))
	check(t, err)
	defer stock.Close()
	_, err = stock.Initialize(t.Context(), mcp.InitializeRequest{})
	check(t, err)
	read := func() string {
		result, err := stock.CallTool(t.Context(), mcp.CallToolRequest{Params: mcp.CallToolParams{Name: "read_file", Arguments: map[string]any{"path": "notes.txt"}}})
		if err != nil {
			return err.Error()
		}
		return mcp.GetTextFromContent(result.Content[0])
	}
	same(t, read(), "Ship on Thursday.")
	before := field(laptop.cli("agent", "show", "builder", "--json"), "publicKey")
	lacks(t, laptop.cli("agent", "rotate", "builder"), before)
	same(t, read(), "Ship on Thursday.")
	laptop.cli("agent", "revoke", "builder")
	eventually(t, "the call is refused", func() bool { return strings.Contains(read(), "AIP-E012") })
	gateway.record(`"ALLOW"`, id, `"identity":"token"`)
	gateway.record(`"AIP-E012"`, id)

	// Of the two keys one is left, and nothing anywhere opens it.
	keys, _ := filepath.Glob(laptop.path(".aip/keys/*.key"))
	same(t, len(keys), 1)
	check(t, filepath.WalkDir(laptop.path(".aip"), func(path string, entry fs.DirEntry, _ error) error {
		content, _ := os.ReadFile(path)
		lacks(t, string(content), passphrase, r.admin)
		info, err := entry.Info()
		same(t, info.Mode().Perm()&0o077, 0)
		return err
	}))
}

// signsFor starts `connect` for the agent "bot", before a proxy whose upstream the test plays.
func (h *home) signsFor(p *web) *conn { return h.spawn(h.command("connect", p.url, "--agent", "bot")) }

func (c *conn) reaches(u *upstream, message string) {
	c.t.Helper()
	c.client.send(message)
	u.expect(message).answer(`{}`)
	c.client.expect(result(idOf(message), `{}`))
}

func TestARotationThatIsKilledLeavesAKeyThatWorks(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		name, denyAs string
		arrives      bool
	}{{"before the registry has it", "error", false}, {"after the registry has it", "error", true}, {"with refusals as results", "result", true}} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			r := newHome(t, "").asRegistry()
			m := r.behindMiddleman()
			laptop := r.laptop(m.listing)
			laptop.cli("agent", "register", "bot", "--principal", "acme", "--registry", r.host)
			p, u := r.client(allowAll, r.listing()).serveAnyone("--deny-as", test.denyAs)
			running := laptop.signsFor(p)
			running.reaches(u, call(1, "read", `{}`))

			caught := make(chan struct{})
			m.now(func(_ http.ResponseWriter, request *http.Request) bool {
				if request.Method != http.MethodPut {
					return false
				}
				if test.arrives {
					m.onward.ServeHTTP(httptest.NewRecorder(), request)
				}
				_, _ = io.Copy(io.Discard, request.Body)
				close(caught)
				<-request.Context().Done()
				return true
			})
			rotation := laptop.spawn(laptop.command("agent", "rotate", "bot"))
			receive(t, caught, "the rotation")
			check(t, rotation.process.Kill())
			m.meddle.Store(nil)

			contains(t, laptop.cli("agent", "show", "bot"), "rotation was interrupted")
			running.reaches(u, call(2, "read", `{}`))
			laptop.signsFor(p).reaches(u, call(3, "read", `{}`))
			same(t, field(laptop.cli("agent", "rotate", "bot", "--json"), "keyHistory", 2, "revokedAt"), "null")
			running.reaches(u, call(4, "read", `{}`))
			keys, _ := filepath.Glob(laptop.path(".aip/keys/*.key"))
			same(t, len(keys), 1)
		})
	}
}

// keyed returns a home with the local agent "bot", whose key it has.
func keyed(t *testing.T, config string) *home {
	h := newHome(t, allowAll)
	h.write("passphrase", passphrase+"\r\n")
	h.write(".aip/config.yaml", "keys: {passphrase: '${file:~/passphrase}'}\n"+config)
	h.cli("agent", "register", "bot", "--principal", "acme")
	return h
}

func TestConnectSignsEverythingAndChangesNothing(t *testing.T) {
	t.Parallel()
	h := keyed(t, "serve: {sign_everything: true}\nlimits: {message_bytes: 4096}")
	p, u := h.serveAnyone()
	c := h.signsFor(p)
	c.client.send(initialize)
	u.expect(initialize).answer(initialized, sessionID, "s1")
	c.client.expect(result(0, initialized))
	c.client.send(notification("notifications/initialized", `{}`))
	u.next().accept()
	stream := u.next().stream()
	stream.send(request(`"s"`, "roots/list", `{}`))
	c.client.expect(request(`"s"`, "roots/list", `{}`))
	c.client.send(result(`"s"`, `{"roots":[]}`))
	u.expect(result(`"s"`, `{"roots":[]}`)).accept()
	c.reaches(u, call(`"x"`, "read", `{"z":12345678901234567890,"a":1.50,"é":"\ud83d"}`))
	c.reaches(u, request(2, "resources/read", `{"uri":"a://b","_meta":{"progressToken":1}}`))

	c.client.send("[" + call(3, "read", `{}`) + "," + `{"id":4}` + "]")
	u.expect(call(3, "read", `{}`)).answer(`{}`)
	contains(t, c.client.next(), "AIP-E600", ","+result(3, `{}`)+"]")
	for message, code := range map[string]string{
		"{": "AIP-E700", call(5, "read", `{"a":1,"a":2}`): "AIP-E600", call(5, "read", quote(map[string]string{"a": strings.Repeat("x", 5000)})): "AIP-E101",
	} {
		c.client.send(message)
		c.client.expectRefusal(code)
	}
	c.client.send(call(6, "read", `{"path":"~/passphrase"}`))
	c.client.expectRefusal("AIP-E103")

	c.client.send(call(7, "read", `{}`))
	u.next()
	c.client.send(call(7, "read", `{}`))
	contains(t, c.client.expectRefusal("AIP-E600"), "still open")
	c.client.send(notification("notifications/cancelled", `{"requestId":7}`))
	u.expect(notification("notifications/cancelled", `{"requestId":7}`)).accept()

	c.client.send(call(8, "read", `{}`))
	check(t, c.client.out.Close())
	u.expect(call(8, "read", `{}`)).answer(`{}`)
	c.client.expect(result(8, `{}`))
	ending := u.next()
	same(t, ending.Method, http.MethodDelete)
	ending.accept()
	same(t, c.wait(), 0)
	same(t, len(h.records("AIP-E01")), 0)
}

func TestConnectSaysWhyItCannotSignOrSend(t *testing.T) {
	t.Parallel()
	h := keyed(t, "")
	nowhere := &web{url: "http://" + freeAddress(t) + "/mcp"}
	c := h.signsFor(nowhere)
	c.client.send(call(1, "read", `{}`))
	answer := c.client.expectRefusal("AIP-E099")
	contains(t, answer, "the proxy at 127.0.0.1:", "connection was refused")
	lacks(t, answer, "may have acted")

	h.env = []string{"AIP_KEY_PASSPHRASE=incorrect horse"}
	for _, command := range [][]string{{"connect", nowhere.url, "--agent", "bot"}, {"agent", "rotate", "bot"}} {
		output := h.cliFails(command...)
		contains(t, output, "passphrase is wrong")
		lacks(t, output, "horse")
	}
	same(t, len(h.records("agent.rotated")), 0)

	public, _ := newKeyPair()
	h.cli("agent", "rotate", "bot", "--public-key", public)
	c.client.send(call(2, "read", `{}`))
	contains(t, c.client.expectRefusal("AIP-E099"), "key cannot be used")
	keys, _ := filepath.Glob(h.path(".aip/keys/*.[kj]*"))
	same(t, fmt.Sprint(keys), "[]")
}
