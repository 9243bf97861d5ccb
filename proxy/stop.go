package proxy

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

// watchForStops has the kill switch looked at for as long as anything is in
// flight. An idle session costs nothing.
func (s *session) watchForStops() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.watching {
		s.watching = true
		time.AfterFunc(watchInterval, s.enforceStops)
	}
}

// enforceStops cancels what the stopped and the revoked have in flight.
func (s *session) enforceStops() {
	s.mu.Lock()
	s.watching = false
	tasks := slices.Collect(maps.Keys(s.running))
	s.mu.Unlock()
	open := s.exchanges.where(func(x *exchange) bool { return x.class == action })

	standings := map[string]*refusal.Refusal{}
	stopOf := func(a *agent) *refusal.Refusal {
		refused, known := standings[a.id]
		if !known {
			// A failure to look is no reason to cancel. It withholds the answer.
			if refused = s.gate.checkStanding(context.Background(), a); refused != nil && refused.Code != refusal.Revoked {
				refused = nil
			}
			standings[a.id] = refused
		}
		return refused
	}

	var cancellations [][]byte
	for _, x := range open {
		if refused := stopOf(x.agent); refused != nil && s.exchanges.abandon(x, false) {
			s.withhold(x, resultWithheld, refused)
			cancellations = append(cancellations, cancellation(x, "the agent has been stopped"))
		}
	}
	for _, t := range tasks {
		if refused := stopOf(t.agent); refused != nil {
			cancellations = append(cancellations, s.stopTask(t, refused))
		}
	}
	if len(cancellations) > 0 {
		s.forwarding.Lock()
		defer s.forwarding.Unlock()
	}
	for _, message := range cancellations {
		s.toServer(message)
	}
	if len(open)+len(tasks) > len(cancellations) {
		s.watchForStops()
	}
}

func cancellation(x *exchange, reason string) []byte {
	return jsonrpc.Request(nil, methodCancelled, fmt.Sprintf(`{"requestId":%s,"reason":%s}`, x.wireID, rawjson.Quote(reason)))
}

// stopTask returns the request that cancels a task. Its answer matches no open
// request, and so goes nowhere.
func (s *session) stopTask(t *task, refused *refusal.Refusal) []byte {
	withheld := *refused
	withheld.Reason = "suspended: the agent was stopped while this task ran, so its output is withheld"
	t.stopped.Store(&withheld)
	s.taskEnded(t)

	record := t.record
	record.Method, record.Result, record.ErrorCode, record.Reason = "tasks/cancel", resultWithheld, withheld.Code, withheld.Reason
	s.gate.books.Land(0, record)

	params := rawjson.Value(fmt.Appendf(nil, `{"taskId":%s}`, t.id))
	if t.protocol != nil {
		params = params.Splice(params.Set("_meta", t.protocol))
	}
	return jsonrpc.Request(rawjson.Quote("aip-"+rand.Text()), "tasks/cancel", string(params))
}
