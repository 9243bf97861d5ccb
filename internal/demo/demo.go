// Package demo shows the proxy at work, between a real client and a real
// server. It prints what they get, and fails if that is not what it should be.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
)

const policy = `agentId: demo
tools:
  allowed: [read_file, write_file, delete_file]
  rules:
    - {tool: write_file, action: ask}
    - {tool: delete_file, action: block}
dlp:
  - {builtin: secrets, action: redact}`

const timeLimit = time.Minute

// Run plays the demo with the running binary, in a home that it then removes.
func Run(ctx context.Context, out io.Writer) (err error) {
	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	s := &stage{out: out}
	defer func() { err = errors.Join(err, s.strike()) }()
	fmt.Fprintln(out, "An MCP client talks to an MCP server through aip-proxy, under this policy:")
	s.show(policy)
	if err := s.build(ctx); err != nil {
		return fmt.Errorf("the demo could not start: %w", err)
	}
	for i, scene := range []struct {
		title string
		play  func(context.Context) error
	}{
		{"A signed call is allowed", s.signedCall},
		{"The same token again is refused", s.replay},
		{"A blocked tool never reaches the server", s.blockedTool},
		{"A secret in a result is redacted", s.redaction},
		{"A write waits until a person approves it", s.approval},
		{"The kill switch stops the agent", s.kill},
		{"All of it is in a hash chain", s.chain},
	} {
		fmt.Fprintf(out, "\n%d. %s\n", i+1, scene.title)
		if err := scene.play(ctx); err != nil {
			return fmt.Errorf("the demo failed at step %d: %w", i+1, err)
		}
	}
	fmt.Fprintln(out, "\nTo guard a server of your own: aip-proxy run --agent NAME -- COMMAND...")
	return nil
}

func (s *stage) signedCall(ctx context.Context) error {
	s.first = s.sign("read_file", `{"path":"notes.txt"}`)
	return s.expect(ctx, s.first, "Ship on Thursday.")
}

func (s *stage) replay(ctx context.Context) error { return s.expect(ctx, s.first, "AIP-E004") }

func (s *stage) blockedTool(ctx context.Context) error {
	return s.expect(ctx, s.sign("delete_file", `{"path":"notes.txt"}`), "AIP-E003")
}

func (s *stage) redaction(ctx context.Context) error {
	return s.expect(ctx, s.sign("read_file", `{"path":"deploy.env"}`), "AWS_ACCESS_KEY_ID=[REDACTED:aws-access-key]")
}

func (s *stage) approval(ctx context.Context) error {
	call := s.sign("write_file", `{"path":"notes.txt","content":"Ship on Friday."}`)
	s.show("→ " + call.String())
	answer := make(chan string, 1)
	go func() { answer <- s.send(ctx, call) }()

	hold, err := s.nextHold(ctx)
	if err != nil {
		return err
	}
	s.show(fmt.Sprintf("GET /v1/hitl: %s is %s, by the rule %s", hold.Tool, hold.Status, hold.Rule))
	route := "/v1/hitl/" + hold.ID + "/approve"
	if err := s.callAPI(ctx, "POST", route, &hold); err != nil {
		return err
	}
	s.show(fmt.Sprintf("POST %s: %s by %s", route, hold.Status, hold.DecidedBy))
	return s.check(<-answer, "Wrote 15 bytes")
}

func (s *stage) kill(ctx context.Context) error {
	if err := s.showCommand(ctx, "kill", agentName, "--reason", "drill"); err != nil {
		return err
	}
	return s.expect(ctx, s.sign("read_file", `{"path":"notes.txt"}`), "AIP-E012")
}

func (s *stage) chain(ctx context.Context) error {
	if err := s.hangUp(); err != nil {
		return err
	}
	if err := s.showCommand(ctx, "audit", "tail", "-n", "9"); err != nil {
		return err
	}
	return s.showCommand(ctx, "audit", "verify")
}

func (s *stage) expect(ctx context.Context, c call, want string) error {
	s.show("→ " + c.String())
	return s.check(s.send(ctx, c), want)
}

func (s *stage) check(answer, want string) error {
	s.show("← " + answer)
	if !strings.Contains(answer, want) {
		return fmt.Errorf("the answer should have had %q", want)
	}
	return nil
}

func (s *stage) showCommand(ctx context.Context, args ...string) error {
	s.show("$ aip-proxy " + strings.Join(args, " "))
	output, err := s.command(ctx, args...)
	s.show(string(output))
	return err
}

func (s *stage) show(text string) {
	for line := range strings.Lines(text) {
		fmt.Fprintln(s.out, "   "+strings.TrimSuffix(line, "\n"))
	}
}
