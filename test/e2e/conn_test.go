package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// peer is one end of a connection through the proxy.
type peer struct {
	t     testing.TB
	name  string
	out   io.WriteCloser
	lines chan string
}

func newPeer(t testing.TB, name string, in io.Reader, out io.WriteCloser) *peer {
	p := &peer{t: t, name: name, out: out, lines: make(chan string, 4096)}
	go func() {
		defer close(p.lines)
		for reader := bufio.NewReader(in); ; {
			line, err := reader.ReadString('\n')
			if err != nil {
				return
			}
			if !strings.Contains(line, `"requestId":`+probePrefix) {
				p.lines <- strings.TrimSuffix(line, "\n")
			}
		}
	}()
	return p
}

func (p *peer) write(data string) {
	p.t.Helper()
	_, err := io.WriteString(p.out, data)
	check(p.t, err)
}

func (p *peer) send(line string) {
	p.t.Helper()
	p.write(line + "\n")
}

func (p *peer) next() string {
	p.t.Helper()
	select {
	case line, ok := <-p.lines:
		if !ok {
			p.t.Fatalf("the %s's input ended", p.name)
		}
		return line
	case <-time.After(patience):
		p.t.Fatalf("the %s got nothing", p.name)
		return ""
	}
}

func (p *peer) expect(line string) {
	p.t.Helper()
	same(p.t, p.next(), line)
}

// expectRefusal returns the next line, which must be an error with that code.
func (p *peer) expectRefusal(code string) string {
	p.t.Helper()
	line := p.next()
	if field(line, "error", "data", "aipCode") != code || !strings.HasPrefix(field(line, "error", "message"), code+": ") {
		p.t.Fatalf("the %s should have got %s, and got %.1000s", p.name, code, line)
	}
	return line
}

// conn is a running proxy.
type conn struct {
	t              testing.TB
	client, server *peer
	process        *os.Process
	log            logBuffer
	exited         chan struct{}
	exitCode       int
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(data)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// launch starts a proxy for the agent "a", whose server the test plays.
func (h *home) launch(flags ...string) *conn {
	return h.start(append([]string{"--agent", "a"}, flags...)...)
}

// start is launch with no agent.
func (h *home) start(flags ...string) *conn {
	h.t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(h.t, err)
	defer listener.Close()
	c := h.spawn(h.command(slices.Concat(
		[]string{"run", "--api", "off", "--server", "s"}, flags, []string{"--", self, "bridge", listener.Addr().String()})...))
	check(h.t, listener.SetDeadline(time.Now().Add(patience)))
	server, err := listener.Accept()
	check(h.t, err)
	c.server = newPeer(h.t, "server", server, server)
	return c
}

// wrap starts a proxy for the agent "a" around a real command.
func (h *home) wrap(command ...string) *conn { return h.spawn(h.wrapped(command...)) }

func (h *home) wrapped(command ...string) *exec.Cmd {
	return h.command(append([]string{"run", "--api", "off", "--agent", "a", "--"}, command...)...)
}

func (h *home) spawn(cmd *exec.Cmd) *conn {
	h.t.Helper()
	c := &conn{t: h.t, exited: make(chan struct{})}
	stdin, err := cmd.StdinPipe()
	check(h.t, err)
	stdout, theirs, err := os.Pipe()
	check(h.t, err)
	defer theirs.Close()
	if cmd.Stdout = theirs; cmd.Stderr == nil {
		cmd.Stderr = &c.log
	}
	check(h.t, cmd.Start())
	c.client, c.process = newPeer(h.t, "client", stdout, stdin), cmd.Process
	go func() {
		defer close(c.exited)
		_ = cmd.Wait()
		c.exitCode = cmd.ProcessState.ExitCode()
	}()
	h.t.Cleanup(func() {
		defer stdout.Close()
		defer func() { _ = c.process.Kill() }()
		c.close()
		if log := c.log.String(); h.t.Failed() || strings.Contains(log, "DATA RACE") || strings.Contains(log, "goroutine ") {
			h.t.Errorf("the proxy's log:\n%.2000s", log)
		}
	})
	return c
}

// close ends the client's side, and returns the proxy's exit code.
func (c *conn) close() int {
	_ = c.client.out.Close()
	return c.wait()
}

func (c *conn) wait() int {
	c.t.Helper()
	select {
	case <-c.exited:
	case <-time.After(patience):
		c.t.Fatal("the proxy did not exit")
	}
	return c.exitCode
}

// logged waits for a match in the proxy's log, and returns its last group.
func (c *conn) logged(pattern string) string {
	c.t.Helper()
	var match []string
	eventually(c.t, "the log has "+pattern, func() bool {
		match = regexp.MustCompile(pattern).FindStringSubmatch(c.log.String())
		return match != nil
	})
	return match[len(match)-1]
}

// up sends a client's message, which must arrive byte for byte.
func (c *conn) up(message string) {
	c.t.Helper()
	c.client.send(message)
	c.server.expect(message)
}

// down sends a server's message, which must arrive byte for byte.
func (c *conn) down(message string) {
	c.t.Helper()
	c.server.send(message)
	c.client.expect(message)
}

// runs checks that a request reaches the server, less its token, and that the
// answer comes back.
func (c *conn) runs(message string) {
	c.t.Helper()
	c.client.send(message)
	c.completes(message)
}

// completes is runs for a request that has been sent.
func (c *conn) completes(message string) {
	c.t.Helper()
	if bare, _, signed := strings.Cut(message, `,"_aip":`); signed {
		message = bare + "}"
	}
	c.server.expect(message)
	c.down(result(field(message, "id"), `{}`))
}

// refuses checks that a message gets an error and that the server gets nothing.
func (c *conn) refuses(message, code string) string {
	c.t.Helper()
	c.client.send(message)
	return c.refused(code)
}

// refused is refuses for a message that has been sent.
func (c *conn) refused(code string) string {
	c.t.Helper()
	answer := c.client.expectRefusal(code)
	c.quiet()
	return answer
}

// quiet checks that neither side has got anything more, and that the connection
// works. Messages keep their order, so any would come before this ping.
func (c *conn) quiet() {
	c.t.Helper()
	c.up(`{"jsonrpc":"2.0","id":"quiet","method":"ping"}`)
	c.down(result(`"quiet"`, `{}`))
}

// answer has the server answer a call with a result, and returns what the client gets.
func (c *conn) answer(tool, body string) string {
	c.t.Helper()
	c.up(call(1, tool, `{}`))
	c.server.send(result(1, body))
	return c.client.next()
}

func request(id any, method, params string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%v,"method":%q,"params":%s}`, id, method, params)
}

func notification(method, params string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","method":%q,"params":%s}`, method, params)
}

func call(id any, tool, arguments string) string {
	return request(id, "tools/call", fmt.Sprintf(`{"name":%s,"arguments":%s}`, quote(tool), arguments))
}

func result(id any, body string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%v,"result":%s}`, id, body)
}

func text(content string) string {
	return fmt.Sprintf(`{"content":[{"type":"text","text":%s}]}`, quote(content))
}

// The secret is in two parts so that scanners leave this file alone.
const (
	secret   = "AKIA" + "IOSFODNN7EXAMPLE"
	redacted = "[REDACTED:aws-access-key]"

	allowAll  = `{agentId: "*", tools: {allowed: ["*"]}}`
	redactAll = `{agentId: "*", tools: {allowed: ["*"]}, dlp: [{builtin: [secrets, pii], action: redact}]}`
	// modern is the _meta of a request in revision 2026-07-28.
	modern = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}}`
)
