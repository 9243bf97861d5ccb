package proxy

import (
	"cmp"
	"context"
	"math"

	"github.com/aip-proxy/aip-proxy/audit"
	"github.com/aip-proxy/aip-proxy/dlp"
	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/ledger"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/redact"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
	"github.com/aip-proxy/aip-proxy/policy"
)

// fromServer takes a message, a batch or a stray line of the server's log.
func (s *session) fromServer(ctx context.Context, data []byte) {
	if jsonrpc.IsBatch(data) {
		members, refused := jsonrpc.SplitBatch(data, s.gate.limits.MessageDepth+1, math.MaxInt)
		if refused == nil && members[0].Get("jsonrpc") != nil {
			for _, member := range members {
				s.serverMessage(ctx, member)
			}
			return
		}
	}
	s.serverMessage(ctx, data)
}

func (s *session) serverMessage(ctx context.Context, data []byte) {
	// Duplicate keys are all scanned, so they need not be refused here.
	m, refused := jsonrpc.Parse(data, rawjson.Rules{MaxDepth: s.gate.limits.MessageDepth, Lenient: true})
	switch {
	case refused != nil:
		if !s.unreadableAnswer(jsonrpc.OutlineOf(data), refused) {
			if line, ok := s.serverLog.Line(data, s.gate.policies.of(nil).Scanner()); ok {
				s.gate.log.Offer(line)
			}
		}
	case m.IsResponse() && m.ID.IsSet():
		s.answer(ctx, m)
	default:
		s.unsolicited(ctx, m)
	}
}

// unreadableAnswer fails the request that a message was meant to answer, and
// reports whether there was one.
func (s *session) unreadableAnswer(outline jsonrpc.Outline, cause *refusal.Refusal) bool {
	if !outline.IsResponse || outline.ID == nil {
		return false
	}
	x, isLate := s.exchanges.answered(outline.ID)
	if x != nil && !isLate {
		code := refusal.Internal
		if cause.Code == refusal.Limit {
			code = refusal.Limit
		}
		s.withhold(x, resultWithheld, refusal.New(code, "the server's answer was withheld: %s", cause.Reason))
	}
	return x != nil || isLate
}

// passesStop are the server's messages that carry nothing, and that keep a
// stopped agent's client in working order.
var passesStop = map[string]bool{
	"ping": true, "roots/list": true, methodCancelled: true, "notifications/subscriptions/acknowledged": true,
	methodToolsChanged: true, "notifications/prompts/list_changed": true, "notifications/resources/list_changed": true,
}

// unsolicited passes on a request or notification of the server.
func (s *session) unsolicited(ctx context.Context, m jsonrpc.Message) {
	from, rules := s.origin(), s.commonPolicy()
	about, _ := s.tasks.Get(taskKey(m.Params))
	if about != nil {
		from.owner, rules = about.agent, s.gate.currentOr(about.agent, about.policy)
	}
	recipient, record := s.gate.presume(from)
	record.Method, record.PolicyName = label(m.Method, nil), rules.Name()

	if !passesStop[m.Method] {
		// A stopped server may go on for long, and the kill itself has a record.
		if refused := cmp.Or(s.gate.checkStanding(ctx, recipient), about.admits(recipient)); refused != nil {
			s.refuseServer(m, refused)
			return
		}
	}
	out, refused := s.screenUnsolicited(m, rules, about, &record)
	if refused != nil {
		s.gate.books.Land(0, ledger.Denial(record, refused))
		s.refuseServer(m, refused)
		return
	}
	if record.Decision = audit.Allow; len(record.DLP) > 0 {
		s.gate.books.Land(0, record)
	}
	s.toClient(out)
}

func (s *session) screenUnsolicited(m jsonrpc.Message, rules *policy.Policy, about *task, record *audit.Record) (_ rawjson.Value, refused *refusal.Refusal) {
	defer s.gate.refuseOnPanic(&refused)
	if refused := checkServerMethod(rules, m.Method); refused != nil {
		return nil, refused
	}
	report, refused := s.gate.scan(m.Raw, rules, redact.Options{Direction: dlp.Response, URIs: s.uris}, record)
	out := m.Raw.Splice(report.Edits...)
	if about != nil {
		s.followTask(about, m.Params)
		if report.Restructured {
			out = s.conform(out, about.tool, "params", "result")
		}
	}
	return out, refused
}

func checkServerMethod(rules *policy.Policy, method string) *refusal.Refusal {
	if method == "" || method == methodCancelled {
		return nil
	}
	if verdict := rules.EvaluateRequest(policy.Request{Method: method, FromServer: true}); verdict.Action == policy.Deny {
		return refusal.New(verdict.Violation.Code, "the server's %s", redact.Text(verdict.Violation.Reason, rules.Scanner()))
	}
	return nil
}

func (s *session) refuseServer(m jsonrpc.Message, refused *refusal.Refusal) {
	if m.IsRequest() {
		s.toServer(jsonrpc.ErrorResponse(m.ID, refused))
	}
}

// commonPolicy is the one for messages that belong to no call: the owner's or,
// if they could be meant for another agent, that of anyone.
func (s *session) commonPolicy() *policy.Policy {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.shared {
		return s.gate.policies.of(nil)
	}
	return s.gate.policies.of(s.owner)
}

// currentOr returns an agent's policy or, if it has lost it, the one that let
// its call through.
func (g *Gate) currentOr(a *agent, former *policy.Policy) *policy.Policy {
	if current := g.policies.of(a); current.Name() != "" || former.Name() == "" {
		return current
	}
	return former
}
