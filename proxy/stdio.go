package proxy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/child"
	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/paths"
	"github.com/aip-proxy/aip-proxy/internal/redact"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

// Clients close our input, send SIGTERM 2 s later and SIGKILL 2 s after that.
// These times see the server's processes ended before then.
const (
	graceAfterEOF       = 2 * time.Second
	graceWithOpenCalls  = 5 * time.Second
	graceAfterTerminate = 1200 * time.Millisecond
	drainTime           = 300 * time.Millisecond
)

// Stdio describes a connection on which both sides speak MCP over standard streams.
type Stdio struct {
	// Command is the server's program and its arguments.
	Command []string
	// Server names the server in policies, holds and records. By default it is
	// derived from the whole command.
	Server string
	// In and Out are the client's side. Out gets nothing but protocol.
	In  io.Reader
	Out io.Writer
}

// RunStdio starts the server and stands between it and the client, until
// either ends or ctx is done. It returns the server's exit code, and leaves
// none of the server's process group running. A read of In may outlast it.
func (g *Gate) RunStdio(ctx context.Context, conn Stdio) (exitCode int, err error) {
	if len(conn.Command) == 0 {
		return 0, errors.New("the server's command is missing")
	}
	if err := names.Check(cmp.Or(conn.Server, "derived")); err != nil {
		return 0, fmt.Errorf("the server's name %w", err)
	}
	workingDir, err := os.Getwd()
	if err != nil {
		return 0, fmt.Errorf("the working folder is gone; start in another: %w", err)
	}
	server, err := child.Start(conn.Command, child.Environment(), 2*g.limits.MessageBytes)
	if err != nil {
		return 0, err
	}

	// While this lasts, the client can be answered and calls can wait.
	connected, disconnect := context.WithCancel(ctx)
	defer disconnect()
	toClient, toServer := jsonrpc.NewLineWriter(conn.Out), jsonrpc.NewLineWriter(server.Stdin)
	s := newSession(g, cmp.Or(conn.Server, serverName(conn.Command)), paths.Folders(workingDir, append([]string{"."}, conn.Command[1:]...)...),
		func(message []byte) {
			if toClient.Send(message) != nil {
				disconnect()
			}
		},
		// A server that takes no input has ended, and that fails its open calls.
		func(message []byte) { _ = toServer.Send(message) })
	g.greet(ctx, s.server)

	go s.followPolicy(connected)
	go func() {
		defer disconnect()
		s.readClient(connected, conn.In)
	}()
	output := run(func() { s.readServer(context.WithoutCancel(ctx), server.Stdout) })
	logs := run(func() { g.relayLog(server.Stderr) })

	select {
	case <-connected.Done():
	case <-server.Exited():
	case <-output:
	}
	disconnect()
	return s.shutDown(ctx, server, output, logs), nil
}

// shutDown ends the server gently if it can. No step waits without a bound:
// either side may have stopped reading.
func (s *session) shutDown(ctx context.Context, server *child.Process, output, logs <-chan struct{}) (exitCode int) {
	waitUpTo(drainTime, run(s.holding.Wait))
	grace := graceAfterEOF
	if len(s.exchanges.where(func(x *exchange) bool { return x.method != methodListen })) > 0 {
		grace = graceWithOpenCalls
	}
	_ = server.Stdin.Close()
	select {
	case <-server.Exited():
	case <-ctx.Done():
	case <-output:
		waitUpTo(drainTime, server.Exited())
	case <-time.After(grace):
	}
	server.Terminate()
	waitUpTo(graceAfterTerminate, server.Exited(), output, logs)
	server.Kill()

	// A client may be slow to take the server's last words.
	select {
	case <-output:
	case <-ctx.Done():
	case <-time.After(graceWithOpenCalls):
	}
	waitUpTo(drainTime, output, logs)
	_, _ = server.Stdout.Close(), server.Stderr.Close()
	waitUpTo(drainTime, run(func() { s.serverEnded(server.ExitCode()) }))
	return server.ExitCode()
}

func (s *session) readClient(ctx context.Context, in io.Reader) {
	s.gate.eachLine(in, func(line []byte) {
		if len(bytes.TrimSpace(line)) > 0 {
			s.fromClient(ctx, line)
		}
	}, func(outline jsonrpc.Outline, refused *refusal.Refusal) {
		s.unreadable(outline, refused, s.replyToClient)
	})
}

func (s *session) readServer(ctx context.Context, output io.Reader) {
	s.gate.eachLine(output, func(line []byte) {
		if len(bytes.TrimSpace(line)) > 0 {
			s.fromServer(ctx, line)
		}
	}, func(outline jsonrpc.Outline, refused *refusal.Refusal) {
		s.gate.log.Printf("a message of the server was dropped: %s", refused.Reason)
		if !s.unreadableAnswer(outline, refused) && outline.ID != nil && !outline.IsResponse {
			s.toServer(jsonrpc.ErrorResponse(outline.ID, refused))
		}
	})
}

func (g *Gate) relayLog(stderr io.Reader) {
	var redactor redact.Log
	g.eachLine(stderr, func(line []byte) {
		if text, ok := redactor.Line(line, g.policies.of(nil).Scanner()); ok {
			g.log.Relay(text)
		}
	}, func(jsonrpc.Outline, *refusal.Refusal) {
		g.log.Printf("a line of the server's log was dropped for its length")
	})
}

// eachLine reads to the end of a stream.
func (g *Gate) eachLine(in io.Reader, onLine func([]byte), onTooLong func(jsonrpc.Outline, *refusal.Refusal)) {
	for lines := jsonrpc.NewLineReader(in, g.limits.MessageBytes); ; {
		line, err := lines.Next()
		if tooLong, ok := errors.AsType[*jsonrpc.TooLongError](err); ok {
			onTooLong(tooLong.Outline, refusal.New(refusal.Limit,
				"the message is larger than %d bytes (limits.message_bytes); use smaller parts", g.limits.MessageBytes))
			continue
		}
		if err != nil {
			return
		}
		onLine(line)
	}
}

// greet tells the user what this proxy does, and what would keep it from being of use.
func (g *Gate) greet(ctx context.Context, server string) {
	if g.launched == nil {
		g.log.Printf("guarding server %s under %s; every call needs a token, since --agent is not given", server, g.policies.path)
	} else {
		g.log.Printf("guarding server %s for agent %s under %s", server, g.launched.name, g.policies.path)
	}
	if missing := g.policies.of(g.launched).Missing(); g.launched != nil && missing != "" {
		g.log.Printf("no tool is allowed: %s", missing)
	}
	if ruled := g.policies.of(g.launched).Servers(); len(ruled) > 0 && !slices.Contains(ruled, server) {
		g.log.Printf("the policy's `servers` has %s, and not %s; if this is one of those, say so with --server", strings.Join(ruled, ", "), server)
	}
	if refused := g.checkStanding(ctx, g.launched); refused != nil {
		g.log.Printf("calls are refused for now: %s", refused.Message())
	}
}

// run returns a channel that is closed when f has returned.
func run(f func()) <-chan struct{} {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	return done
}

// waitUpTo waits for all the channels, but no longer than limit in all.
func waitUpTo(limit time.Duration, channels ...<-chan struct{}) {
	timeout := time.After(limit)
	for _, done := range channels {
		select {
		case <-done:
		case <-timeout:
			return
		}
	}
}
