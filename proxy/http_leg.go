package proxy

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
)

// leg is one request to the server on a trip, and the reading of its response.
type leg struct {
	trip    *trip
	visit   *visit
	x       *exchange // the one that it must end, or nil
	channel channel

	ctx   context.Context
	abort context.CancelCauseFunc
	done  chan struct{}
	// release is set when the leg has started a session.
	release func()
}

// depart starts a leg, for the trip's present visit.
func (t *trip) depart(request mcphttp.Request) {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := &leg{trip: t, visit: t.visit, x: t.x, done: make(chan struct{})}
	l.channel = channel{toClient: cmp.Or(t.stream, t.visit.out).Send, toServer: t.toServer, only: cmp.Or(t.x, t.replayed)}
	l.ctx, l.abort = context.WithCancelCause(t.session.life)
	if t.leg = l; t.isFinished {
		l.linger()
	}
	go l.travel(t.addressed(request))
}

func (t *trip) abort(cause error) (done <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.leg == nil {
		return t.finished
	}
	t.leg.abort(cause)
	return t.leg.done
}

// linger gives the server a moment to end its response.
func (l *leg) linger() {
	if l.ctx.Err() == nil {
		timer := time.AfterFunc(mcphttp.Linger, func() { l.abort(errDone) })
		context.AfterFunc(l.ctx, func() { timer.Stop() })
	}
}

func (l *leg) travel(request mcphttp.Request) {
	defer close(l.done)
	defer l.abort(errDone)
	err := l.exchange(request)
	if l.release != nil {
		l.release()
	}
	if err != nil && !errors.Is(context.Cause(l.ctx), errDone) {
		l.trip.fail(mcphttp.FaultOf(l.ctx, err))
	}
}

// exchange returns why the trip must fail, if it has not ended by then.
func (l *leg) exchange(request mcphttp.Request) (err error) {
	t, out := l.trip, l.visit.out
	defer t.mount.gate.failOnPanic(&err)
	response, err := l.do(request)
	if err != nil {
		return err
	}
	defer response.Close()
	header, err := l.headerForClient(response)
	switch {
	case err != nil:
		return err
	case !response.OK():
		return l.rejected(response, header)
	case l.visit.method == http.MethodGet && !response.IsStream:
		return mcphttp.Faultf("answered a GET with no event stream")
	case l.visit.method != http.MethodGet && (l.x == nil || request.Endpoint != nil):
		l.accepted(response, header)
		return nil
	case response.IsStream:
		out.Head(response.Status, header)
		out.Open()
		return l.streamEnded(l.relay(response))
	}
	body, err := response.First()
	if body = bytes.TrimSpace(body); err != nil || len(body) == 0 {
		return cmp.Or[error](err, mcphttp.NoAnswer(response.Status, nil))
	}
	out.Head(response.Status, header)
	t.session.fromServer(context.Background(), mcphttp.Addressed(body, l.x.wireID), l.channel)
	return mcphttp.NoAnswer(response.Status, body)
}

// do allows for a server that has yet to notice that we dropped the stream which is being resumed.
func (l *leg) do(request mcphttp.Request) (*mcphttp.Response, error) {
	for pause := 10 * time.Millisecond; ; pause *= 2 {
		response, err := l.trip.mount.upstream.Do(l.ctx, request)
		if err != nil || response.Status != http.StatusConflict || request.Header.Get(mcphttp.LastEventID) == "" || pause > time.Second {
			return response, err
		}
		response.Close()
		sleep(l.ctx, pause)
	}
}

// accepted acts on a response that is meant to have no message.
func (l *leg) accepted(response *mcphttp.Response, header http.Header) {
	t := l.trip
	if l.visit.out.Head(response.Status, header); l.visit.method == http.MethodDelete {
		// The session's end would cut this leg short, and so comes after the answer.
		defer t.mount.forget(t.session)
	}
	if l.x == nil {
		t.reply(nil)
	} else {
		t.accept(l.visit)
		l.linger()
	}
	_, _ = response.First() // The connection is then free for another request.
}

// rejected keeps a status that tells the client what to do: to log in, to slow
// down, to start a new session or to try another revision.
func (l *leg) rejected(response *mcphttp.Response, header http.Header) error {
	t, out := l.trip, l.visit.out
	body, _ := response.First()
	fault := mcphttp.Rejection(response.Status, body)
	if response.Status/100 == 4 && (l.x == nil || l.visit.method == http.MethodPost) {
		t.setStatus(response.Status)
	}
	out.Head(0, header)
	switch isInSession := t.session.listed().key != ""; {
	case isInSession && l.visit.method != http.MethodGet && mcphttp.IsSessionGone(response.Status, body):
		out.Explain(response.Status, "Upstream "+t.mount.server+" has no such session. Start a new one.")
		t.fail(fault)
		t.mount.forget(t.session)
	case l.x == nil && response.Status == http.StatusMethodNotAllowed:
		t.refuseWith(response.Status, nil)
	case l.x != nil:
		if body = mcphttp.Addressed(body, l.x.wireID); mcphttp.IsErrorFor(body, l.x.wireID) && l.visit.method == http.MethodPost {
			out.Head(response.Status, nil)
			t.session.fromServer(context.Background(), body, l.channel)
		}
	}
	return fault
}

// relay passes on a stream event by event, and returns why it ended.
func (l *leg) relay(response *mcphttp.Response) error {
	s, out := l.trip.session, l.visit.out
	for {
		event, err := response.Next()
		if tooLong, ok := errors.AsType[*jsonrpc.TooLongError](err); ok {
			s.tooLong(tooLong.Outline, l.channel)
			continue
		} else if err != nil {
			return err
		}
		switch mark := l.markOf(event); {
		case event.IsMessage():
			if l.x != nil {
				event.Data = mcphttp.Addressed(event.Data, l.x.wireID)
			}
			out.Mark(mark)
			stray := s.fromServer(context.Background(), event.Data, l.channel)
			out.Mark(mcphttp.Event{})
			if l.x != nil && slices.ContainsFunc(stray, mcphttp.IsGarbled) {
				return mcphttp.Unreadable()
			} else if len(stray) > 0 {
				s.blame(mcphttp.Unreadable())
			}
		case event.Name == mcphttp.EndpointEvent && l.x == nil:
			if err := l.startOlderSession(event); err != nil {
				return err
			}
		case mark.ID != "" || mark.Retry != "":
			out.SendEvent(mark)
		default:
			out.KeepAlive()
		}
	}
}

// markOf returns what the client may have of an event to resume from.
func (l *leg) markOf(event mcphttp.Event) mcphttp.Event {
	t := l.trip
	if l.visit.isBatch || t.session.listed().stream != nil {
		return mcphttp.Event{}
	}
	if event.ID != "" {
		t.sent(eventOf(t.session, event.ID))
	}
	return mcphttp.Event{ID: event.ID, Retry: event.Retry}
}

// startOlderSession points a client of HTTP+SSE at us, where the server has pointed it at itself.
func (l *leg) startOlderSession(event mcphttp.Event) error {
	m, s, id := l.trip.mount, l.trip.session, rand.Text()
	endpoint, err := url.Parse(string(event.Data))
	if err != nil || s.listed().key != "" {
		return nil //nolint:nilerr // Such an event is dropped.
	}
	release, fault := m.enlist(s, listing{key: streamKey(id), endpoint: endpoint, stream: l.visit.out})
	if fault != nil {
		return fault
	}
	l.release = func() {
		release()
		m.forget(s)
	}
	l.visit.out.SendEvent(mcphttp.Event{Name: mcphttp.EndpointEvent, Data: []byte(m.path + "?" + streamParameter + "=" + id)})
	return nil
}

// streamEnded returns the cause again, unless the client can go on from here.
func (l *leg) streamEnded(cause error) error {
	t, out := l.trip, l.visit.out
	fault, isFault := errors.AsType[*mcphttp.Fault](cause)
	switch {
	case l.x == nil:
		if isFault {
			t.mount.blame(fault)
		}
		// On HTTP+SSE, this stream is the only way to tell those who wait.
		if t.session.listed().stream == out {
			t.session.failAll("upstream " + t.mount.server + " ended its stream")
		}
		t.reply(nil)
	case (out.GaveID() || l.visit.method == http.MethodGet) && !t.isModern && !isFault && l.ctx.Err() == nil:
		out.Close()
	default:
		return cause
	}
	return nil
}
