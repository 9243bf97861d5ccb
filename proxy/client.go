package proxy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/aip-proxy/aip-proxy/dlp"
	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/ledger"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/redact"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

// fromClient takes a message or a batch. When it returns, data is free to be
// reused. Held calls wait until ctx is done, at the longest.
func (s *session) fromClient(ctx context.Context, data []byte) {
	if !jsonrpc.IsBatch(data) {
		s.clientMessage(ctx, data, s.replyToClient)
		return
	}
	// Members go to the server one by one: some servers drop a batch in silence.
	members, refused := jsonrpc.SplitBatch(data, s.gate.limits.MessageDepth+1, s.gate.limits.BatchMembers)
	if refused != nil {
		s.unreadable(jsonrpc.Outline{}, refused, s.replyToClient)
		return
	}
	answers := &batch{due: len(members), send: s.toClient}
	for _, member := range members {
		s.clientMessage(ctx, member, answers.add)
	}
}

func (s *session) replyToClient(answer []byte) {
	if answer != nil {
		s.toClient(answer)
	}
}

// clientMessage sees to it that reply is called exactly once, with nil if
// there is no answer.
func (s *session) clientMessage(ctx context.Context, data []byte, reply func([]byte)) {
	m, refused := jsonrpc.Parse(data, rawjson.Rules{MaxDepth: s.gate.limits.MessageDepth})
	if refused != nil {
		s.unreadable(jsonrpc.OutlineOf(data), refused, reply)
		return
	}
	if m.IsResponse() {
		s.clientAnswer(ctx, m)
		reply(nil)
		return
	}
	r, refused := readRequest(m)
	if refused == nil && m.ID != nil && s.exchanges.count() >= s.gate.limits.OpenRequests {
		refused = ledger.OverLimit("too many requests are open on this connection (limits.open_requests)", time.Second)
	}
	if refused != nil {
		s.unreadable(jsonrpc.Outline{ID: m.ID}, refused, reply)
		return
	}

	for _, answer := range r.inputResponses.Members() {
		s.learnRoots(answer)
	}
	from, about := s.origin(), s.taskOf(r)
	if about != nil {
		from.owner = about.agent
	}
	h := newHearing(r, from)
	h.task = about
	outcome := s.gate.decide(ctx, h, "")
	if h.Nonce != "" && h.agent != nil && (outcome.Refusal == nil || outcome.Refusal.Step == 0) {
		s.welcome(h.agent)
	}
	switch {
	case r.method == methodCancelled && m.ID == nil:
		s.cancel(h, outcome)
		reply(nil)
	case outcome.Held != nil:
		s.hold(ctx, h, outcome, reply)
	default:
		s.act(ctx, h, outcome, reply)
	}
}

// unreadable refuses a message that cannot be judged, and tells whoever waits on it.
func (s *session) unreadable(outline jsonrpc.Outline, refused *refusal.Refusal, reply func([]byte)) {
	outcome := s.gate.reject(s.origin(), refused)
	if outline.IsResponse && outline.ID != nil {
		// That id is the server's, and could be that of an open call of the client too.
		s.toServer(jsonrpc.ErrorResponse(outline.ID, refused))
		outline.ID = nil
	}
	reply(s.gate.refusalReply(outline.ID, false, outcome.Record, refused))
}

// hold lets the call wait on a goroutine of its own, so that others go on.
func (s *session) hold(ctx context.Context, h *hearing, outcome ledger.Outcome, reply func([]byte)) {
	// The copy parses, as the original has.
	m, _ := jsonrpc.Parse(bytes.Clone(h.Raw), rawjson.Rules{MaxDepth: len(h.Raw)})
	h.request, _ = readRequest(m)
	h.forward = nil

	ctx, cancel := context.WithCancelCause(ctx)
	w := &waiter{key: jsonrpc.Key(m.ID), cancel: cancel}
	s.exchanges.addWaiter(w)
	s.holding.Go(func() {
		defer cancel(nil)
		defer s.exchanges.removeWaiter(w)
		h, outcome := s.gate.await(ctx, h, outcome)
		s.act(ctx, h, outcome, reply)
	})
}

// act forwards or refuses a request, as its outcome says.
func (s *session) act(ctx context.Context, h *hearing, outcome ledger.Outcome, reply func([]byte)) {
	isPlainCall := h.isCall() && !h.asksForTask()
	switch {
	case outcome.Refusal != nil && h.ID != nil:
		reply(s.gate.refusalReply(h.ID, isPlainCall, outcome.Record, outcome.Refusal))
	case !outcome.Passes:
		reply(nil)
	case h.ID == nil:
		s.toServer(h.forward)
		reply(nil)
	default:
		x := &exchange{
			id: bytes.Clone(h.ID), reply: reply, method: h.method, tool: h.tool, class: h.class, task: h.task,
			isPlainCall: isPlainCall, protocol: h.protocolMeta(),
			followsTools: h.method == methodListen && h.Params.Get("notifications", "toolsListChanged").IsTrue(),
			agent:        h.agent, policy: h.policy, flight: outcome.Flight, record: outcome.Record,
			wasAsked: h.Call != nil && h.Call.Ask != nil,
		}
		if !h.isCall() {
			x.record.DLP, x.record.WouldDeny, x.record.Reason = nil, "", "" // These are in the chain already.
		}
		s.send(ctx, x, h.forward)
	}
}

func (s *session) send(ctx context.Context, x *exchange, message rawjson.Value) {
	s.forwarding.Lock()
	defer s.forwarding.Unlock()
	if errors.Is(context.Cause(ctx), errCancelled) {
		s.end(x, resultCancelled, nil)
		return
	}
	if !s.exchanges.add(x) {
		s.withhold(x, resultCancelled, refusal.New(refusal.Internal, "the server has ended, and did not get this request"))
		return
	}
	if !bytes.Equal(x.id, x.wireID) {
		message = message.Splice(message.Set("id", x.wireID))
	}
	s.toServer(message)
	if x.class == action {
		s.watchForStops()
	}
}

// cancel acts on a client's notifications/cancelled. The call ends even if the
// notification itself may not go on.
func (s *session) cancel(h *hearing, outcome ledger.Outcome) {
	s.forwarding.Lock()
	defer s.forwarding.Unlock()
	key := jsonrpc.Key(h.target)
	wasHeld := s.exchanges.cancelWaiters(key)
	open := s.exchanges.where(func(x *exchange) bool { return jsonrpc.Key(x.id) == key })
	if len(open) == 0 && !wasHeld && outcome.Passes {
		s.toServer(h.forward)
	}
	for _, x := range open {
		if s.exchanges.abandon(x, true) {
			s.end(x, resultCancelled, nil)
		}
		if !outcome.Passes {
			s.toServer(cancellation(x, "cancelled by the client"))
			continue
		}
		if id := h.forward.Get("params", "requestId"); bytes.Equal(x.id, x.wireID) {
			s.toServer(h.forward)
		} else {
			s.toServer(h.forward.Splice(rawjson.Edit{Old: id, New: x.wireID}))
		}
	}
}

// clientAnswer passes on the client's response to a request of the server.
func (s *session) clientAnswer(ctx context.Context, m jsonrpc.Message) {
	s.learnRoots(m.Result)
	sender, record := s.gate.presume(s.origin())
	record.Method = "(response)"
	report, refused := s.gate.scan(m.Raw, s.commonPolicy(), redact.Options{Direction: dlp.Request, URIs: s.uris}, &record)
	if !isUpkeepAnswer(m) {
		refused = cmp.Or(s.gate.checkStanding(ctx, sender), refused)
	}
	if outcome := s.gate.commit(ledger.Entry{Record: record, Refusal: refused}, sender); !outcome.Passes {
		s.toServer(jsonrpc.ErrorResponse(m.ID, outcome.Refusal))
		return
	}
	if m.Token != nil {
		report.Edits = append(report.Edits, m.Raw.Remove(jsonrpc.TokenMember))
	}
	s.toServer(m.Raw.Splice(report.Edits...))
}

// isUpkeepAnswer reports whether a response is one to ping or roots/list, which
// a stopped agent's client may still give.
func isUpkeepAnswer(m jsonrpc.Message) bool {
	for key := range m.Result.Members() {
		if !key.Is("roots") && !key.Is("_meta") && !key.Is("resultType") {
			return false
		}
	}
	return m.Result.Kind() == rawjson.Object && m.Error == nil
}
