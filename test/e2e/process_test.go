package e2e

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

// isRunning is false for a zombie, which a container may have nobody to reap.
func isRunning(pid string) bool {
	if stat, err := os.ReadFile("/proc/" + pid + "/stat"); err == nil {
		return !strings.Contains(string(stat), ") Z ")
	}
	state, err := exec.Command("ps", "-o", "stat=", "-p", pid).Output()
	return err == nil && !strings.HasPrefix(strings.TrimSpace(string(state)), "Z")
}

func TestNoProcessOfTheServerIsLeft(t *testing.T) {
	t.Parallel()
	const stubborn = `trap '' TERM HUP INT; sleep 120 & echo "pids $$ $!" >&2; wait`
	for name, end := range map[string]func(*conn) error{
		"EOF":     func(c *conn) error { return c.client.out.Close() },
		"SIGTERM": func(c *conn) error { return c.process.Signal(syscall.SIGTERM) },
		"SIGINT":  func(c *conn) error { return c.process.Signal(syscall.SIGINT) },
		"SIGKILL": func(c *conn) error { return c.process.Kill() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newHome(t, allowAll).wrap("sh", "-c", stubborn)
			pids := strings.Fields(c.logged(`pids (\d+ \d+)\n`))
			same(t, isRunning(pids[0]) && isRunning(pids[1]), true)
			check(t, end(c))
			c.wait()
			eventually(t, "the server's processes are gone", func() bool { return !isRunning(pids[0]) && !isRunning(pids[1]) })
		})
	}
}

func TestAGrandchildEndsWithTheServer(t *testing.T) {
	t.Parallel()
	c := newHome(t, allowAll).wrap("sh", "-c", `sleep 120 & echo "pid $!" >&2; exit 3`)
	same(t, c.wait(), 3)
	pid := c.logged(`pid (\d+)\n`)
	eventually(t, "the grandchild is gone", func() bool { return !isRunning(pid) })
}

func TestAServerThatDiesFailsItsOpenCallsAndPassesOnItsExitCode(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	c := h.launch()
	c.up(call(1, "t", `{}`))
	c.up(request(2, "resources/list", `{}`))
	check(t, c.server.out.Close())
	answers := c.client.expectRefusal("AIP-E099") + c.client.expectRefusal("AIP-E099")
	contains(t, answers, `"id":1,`, `"id":2,`, "exit code 7")
	same(t, c.wait(), 7)
	contains(t, h.record(`"tool":"t"`), `"decision":"ALLOW"`, `"result":"unknown"`)

	same(t, h.wrap("sh", "-c", "kill -SEGV $$").wait(), 128+int(syscall.SIGSEGV))
}

func TestAServerThatNeverReadsDoesNotHangShutdown(t *testing.T) {
	t.Parallel()
	c := newHome(t, allowAll).wrap("sleep", "120")
	c.client.send(call(1, "t", `{"a":"`+strings.Repeat("x", 1<<20)+`"}`))
	c.close()
	c.client.expectRefusal("AIP-E099")
}

func TestTheServersChatterReachesOurLogRedacted(t *testing.T) {
	t.Parallel()
	const line = "0123456789 0123456789 0123456789 0123456789 0123456789 01234567"
	h := newHome(t, allowAll)
	h.write("noise", strings.Repeat(line+"\n", 4096)+"stderr "+secret+"\n"+privateKey+"\nafter the key\n")
	c := h.wrap("sh", "-c", `cat noise >&2; echo "stdout $1"; echo '{"level":"info"}'; exec "$0" responder`, self, secret)
	c.client.send(call(1, "t", `{}`))
	same(t, field(c.client.next(), "id"), "1")
	c.close()
	log := c.log.String()
	same(t, strings.Count(log, line), 4096)
	contains(t, log, "stderr "+redacted, "stdout "+redacted, `{"level":"info"}`, "[REDACTED:private-key]", "after the key")
	lacks(t, log, secret, keyBody)
	_, more := <-c.client.lines
	same(t, more, false)
}

func TestAClientThatNeverReadsOurLogStillGetsAnswers(t *testing.T) {
	t.Parallel()
	unread, stderr, err := os.Pipe()
	check(t, err)
	defer unread.Close()
	defer stderr.Close()
	h := newHome(t, allowAll)
	h.write("noise", strings.Repeat(strings.Repeat("stray line ", 10)+"\n", 5000))
	cmd := h.wrapped("sh", "-c", `cat noise; exec "$0" responder`, self)
	cmd.Stderr = stderr
	c := h.spawn(cmd)
	c.client.send(call(1, "t", `{}`))
	c.client.expect(result(1, `{}`))
	same(t, c.close(), 0)
}

func TestTheServerInheritsAllButOurOwnVariables(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	cmd := h.wrapped("sh", "-c", `echo "[$SERVICE_TOKEN][$AIP_HOME][$AIP_OPERATOR_TOKEN][$1]" >&2`, "sh", "--two words")
	cmd.Env = append(cmd.Env, "SERVICE_TOKEN=kept", "AIP_HOME="+h.path(".aip"), "AIP_OPERATOR_TOKEN=dropped")
	c := h.spawn(cmd)
	same(t, c.wait(), 0)
	contains(t, c.log.String(), "[kept][][][--two words]")
}

func TestServersWithoutANameGetOneEach(t *testing.T) {
	t.Parallel()
	h := newHome(t, allowAll)
	nameOf := func(argument string) string {
		return h.wrap("sh", "-c", "cat", argument).logged(`guarding server (\S+) `)
	}
	first := nameOf(secret)
	same(t, nameOf(secret), first)
	lacks(t, first, secret, nameOf("other"))
}
