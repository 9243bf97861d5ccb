package host

import (
	"bytes"
	"slices"
	"strings"
	"sync"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

const (
	// This many messages, of at most this size, wait for a session to open a stream.
	maxWaiting      = 64
	maxWaitingBytes = 64 << 10
)

// switchboard knows which response each message of a process belongs on.
type switchboard struct {
	// isShared says that the calls are of clients who know nothing of each other.
	isShared bool

	mu       sync.Mutex
	calls    map[string]*call // by the key of wireID
	numbered int
	standing *feed // or nil
	waiting  []item
}

func (s *switchboard) connect(c *call) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.numbered++
	if c.number, c.wireID = s.numbered, c.id; s.isShared {
		c.wireID = numberID(c.number)
	}
	if s.calls[jsonrpc.Key(c.wireID)] = c; c.takesStream {
		c.ahead, s.waiting = s.waiting, nil
	}
}

// hangUp reports whether the call was still open.
func (s *switchboard) hangUp(c *call) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := jsonrpc.Key(c.wireID)
	if s.calls[key] != c {
		return false
	}
	delete(s.calls, key)
	return true
}

// startListening lets a new stream take the place of one whose client may have gone unnoticed.
func (s *switchboard) startListening(f *feed) {
	s.mu.Lock()
	former := s.standing
	s.standing, f.ahead, s.waiting = f, append(f.ahead, s.waiting...), nil
	s.mu.Unlock()
	if former != nil {
		go former.push(item{isLast: true})
	}
}

func (s *switchboard) stopListening(f *feed) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.standing == f {
		s.standing = nil
	}
}

// open returns the calls that match, oldest first.
func (s *switchboard) open(matches func(*call) bool) (found []*call) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.calls {
		if matches(c) {
			found = append(found, c)
		}
	}
	slices.SortFunc(found, func(a, b *call) int { return a.number - b.number })
	return found
}

func (s *switchboard) find(wireID rawjson.Value) *call {
	s.mu.Lock()
	c := s.calls[jsonrpc.Key(wireID)]
	s.mu.Unlock()
	if c == nil && wireID.Kind() == rawjson.Number {
		if near := s.open(func(c *call) bool { return jsonrpc.Answers(wireID, c.wireID) }); len(near) > 0 {
			return near[0]
		}
	}
	return c
}

func (p *process) route(m jsonrpc.Message) {
	next := item{Event: mcphttp.Event{Data: m.Raw}}
	switch {
	case m.IsResponse() && !p.isOf(ofStream):
		if c := p.find(m.ID); c != nil && p.hangUp(c) {
			next.Data, next.isLast = p.inClientsTerms(c, m, m.ID, m.Result.Get("_meta", jsonrpc.MetaSubscription)), true
			c.push(next)
		}
	case !p.isShared:
		if f := p.feedInSession(m, next); f != nil {
			f.push(next)
		}
	case m.IsRequest():
		_ = p.send(jsonrpc.ErrorResponse(m.ID, refusal.New(refusal.Method, "no client can be asked outside a session")))
	default:
		p.notifyShared(m)
	}
}

// inClientsTerms puts the client's id where the process has used ours.
func (s *switchboard) inClientsTerms(c *call, m jsonrpc.Message, places ...rawjson.Value) []byte {
	var edits []rawjson.Edit
	for _, place := range places {
		if s.isShared && place != nil {
			edits = append(edits, rawjson.Edit{Old: place, New: c.id})
		}
	}
	return m.Raw.Splice(edits...)
}

// notifyShared drops what cannot be told to be for one call.
func (s *switchboard) notifyShared(m jsonrpc.Message) {
	var c *call
	data := []byte(m.Raw)
	subscription, progress := m.Params.Get("_meta", jsonrpc.MetaSubscription), m.Params.Get("progressToken")
	switch {
	case m.Method == "notifications/cancelled":
		if c = s.find(m.Params.Get("requestId")); c != nil {
			data = s.inClientsTerms(c, m, m.Params.Get("requestId"), subscription)
		}
	case subscription != nil:
		if c = s.find(subscription); c != nil {
			data = s.inClientsTerms(c, m, subscription)
		}
	case progress != nil:
		if c = s.find(progress); c == nil || !c.progress.IsSet() {
			return
		}
		data = m.Raw.Splice(rawjson.Edit{Old: progress, New: c.progress})
	case m.Method == "notifications/message":
		if asking := s.open(func(c *call) bool { return c.wantsLogs }); len(asking) == 1 {
			c = asking[0]
		}
	}
	if c != nil && c.takesStream {
		c.push(item{Event: mcphttp.Event{Data: data}})
	}
}

// feedInSession chooses among the streams of one client. If there is none, the message waits.
func (s *switchboard) feedInSession(m jsonrpc.Message, next item) *feed {
	progress := m.Params.Get("progressToken")
	isNews := strings.HasSuffix(m.Method, "/list_changed") || m.Method == "notifications/resources/updated"
	s.mu.Lock()
	defer s.mu.Unlock()
	var latest *call
	for _, c := range s.calls {
		switch {
		case !c.isHeard():
		case progress != nil && jsonrpc.Key(progress) == jsonrpc.Key(c.progress):
			return c.feed
		case latest == nil || c.number > latest.number:
			latest = c
		}
	}
	switch {
	case s.standing != nil && (latest == nil || isNews):
		return s.standing
	case latest != nil:
		return latest.feed
	case len(s.waiting) < maxWaiting && len(next.Data) <= maxWaitingBytes:
		s.waiting = append(s.waiting, next)
	}
	return nil
}

// spoil ends the call that an unusable message was meant to answer, and reports
// whether it was an answer.
func (p *process) spoil(outline jsonrpc.Outline, data []byte, fault *mcphttp.Fault) bool {
	switch {
	case outline.ID == nil:
		return false
	case !outline.IsResponse && fault.IsLimit:
		_ = p.send(jsonrpc.ErrorResponse(outline.ID, refusal.New(refusal.Limit, "the server %s", fault.Problem)))
	case !outline.IsResponse:
	case p.isOf(ofStream):
		next := item{Event: mcphttp.Event{Data: bytes.Clone(data)}}
		if fault.IsLimit {
			next.err = &jsonrpc.TooLongError{Outline: outline}
		}
		if f := p.feedInSession(jsonrpc.Message{}, next); f != nil {
			f.push(next)
		}
	default:
		if c := p.find(outline.ID); c != nil && p.hangUp(c) {
			c.push(item{err: fault, isLast: true})
		}
	}
	return outline.IsResponse
}
