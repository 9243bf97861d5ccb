package connect

import (
	"bytes"
	"sync"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/ledger"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

// openRequests sees to it that each request of the client ends once.
type openRequests struct {
	mu   sync.Mutex
	byID map[string]openRequest
	// answering counts those that are out of the table, and not yet written.
	answering int
}

type openRequest struct {
	id    rawjson.Value
	reply func(answer []byte)
	// isEndless is a subscription, which only the client ends.
	isEndless bool
}

func newOpenRequests() *openRequests { return &openRequests{byID: map[string]openRequest{}} }

func (o *openRequests) add(m jsonrpc.Message, reply func([]byte), limit int) *refusal.Refusal {
	o.mu.Lock()
	defer o.mu.Unlock()
	if _, isOpen := o.byID[jsonrpc.Key(m.ID)]; isOpen {
		return refusal.New(refusal.InvalidRequest, "a request with this id is still open; give each its own")
	}
	if len(o.byID) >= limit {
		return ledger.OverLimit("too many requests are open (limits.open_requests)", time.Second)
	}
	o.byID[jsonrpc.Key(m.ID)] = openRequest{bytes.Clone(m.ID), reply, m.Method == "subscriptions/listen"}
	return nil
}

// answer ends the request with an id, if that is open.
func (o *openRequests) answer(id rawjson.Value, answer []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	request, isOpen := o.byID[jsonrpc.Key(id)]
	if !isOpen || id == nil {
		return
	}
	delete(o.byID, jsonrpc.Key(id))
	o.answering++
	o.mu.Unlock() // A client that does not read must not keep us from ending.
	request.reply(answer)
	o.mu.Lock()
	o.answering--
}

func (o *openRequests) ids() (all []rawjson.Value) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, request := range o.byID {
		all = append(all, request.id)
	}
	return all
}

func (o *openRequests) awaitsAnswers() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, request := range o.byID {
		if !request.isEndless {
			return true
		}
	}
	return o.answering > 0
}
