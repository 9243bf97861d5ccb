// Package bridge carries the messages of a client on stdio to a server on HTTP,
// in whichever revision the two speak. It judges none of them.
package bridge

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/limits"
	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
)

const (
	queueLength     = 1024
	rememberedTools = 4096
)

// Client takes what comes back, from any goroutine. It keeps no bytes that it is given.
type Client interface {
	Receive(message []byte)
	// Skipped stands for a message that was too long.
	Skipped(jsonrpc.Outline)
	// Failed ends the request with that id. The id is nil for any other message.
	Failed(id rawjson.Value, fault *mcphttp.Fault)
}

// Bridge is safe for concurrent use.
type Bridge struct {
	server mcphttp.Server
	limits limits.Limits
	client Client

	life     context.Context
	end      context.CancelFunc
	queue    chan func()
	bindings *lru.Cache[string, mcphttp.Bindings]

	// greeting is the client's initialize. Only the queue's goroutine uses it.
	greeting jsonrpc.Message

	mu      sync.Mutex
	session *session
	orders  map[string]*order
	calls   map[string]*call
}

// errGivenUp ends a request of which nothing more is wanted.
var errGivenUp = errors.New("the request was given up")

// New returns a bridge, which must be closed.
func New(server mcphttp.Server, l limits.Limits, client Client) *Bridge {
	b := &Bridge{
		server: server, limits: l, client: client,
		queue: make(chan func(), queueLength), orders: map[string]*order{}, calls: map[string]*call{},
	}
	b.bindings, _ = lru.New[string, mcphttp.Bindings](rememberedTools) // Fails only on a size below 1.
	b.life, b.end = context.WithCancel(context.Background())
	b.session = b.newSession()
	go func() {
		for {
			select {
			case next := <-b.queue:
				next()
			case <-b.life.Done():
				return
			}
		}
	}()
	return b
}

// Send takes one valid message. Nothing overtakes the handshake or a
// notification, and no request waits for another.
func (b *Bridge) Send(message []byte) {
	m, _ := jsonrpc.ParseLoosely(bytes.Clone(message))
	switch {
	case m.IsResponse():
		// The server may be waiting for it before it answers what the queue waits for.
		go b.tell(b.current(), m)
	case m.Method == "initialize" && m.IsRequest():
		b.enqueue(func() {
			b.greeting = m
			b.report(m.ID, b.initialize(m, b.client.Receive))
		})
	case m.IsRequest():
		b.order(m)
	case m.Method == "notifications/cancelled":
		b.cancel(m)
	default:
		b.enqueue(func() {
			s := b.current()
			if b.tell(s, m); m.Method == methodInitialized {
				b.listen(s)
			}
		})
	}
}

func (b *Bridge) enqueue(step func()) {
	select {
	case b.queue <- step:
	case <-b.life.Done():
	}
}

// tell sends a notification or a response.
func (b *Bridge) tell(s *session, m jsonrpc.Message) {
	ctx, cancel := mcphttp.Hurry(b.life, b.limits)
	defer cancel()
	response, err := b.post(ctx, s, m)
	if err != nil {
		b.report(nil, err)
		return
	}
	defer response.Close()
	if !response.OK() {
		body, _ := response.First()
		b.report(nil, mcphttp.Rejection(response.Status, body))
	} else if !response.IsStream {
		_, _ = response.Next() // The connection is then free for another request.
	}
}

func (b *Bridge) report(id rawjson.Value, err error) {
	if err != nil && !errors.Is(err, errGivenUp) && b.life.Err() == nil {
		b.client.Failed(id, mcphttp.FaultOf(b.life, err))
	}
}

// Close sends what is queued, ends the session, and gives up every open
// request without a word to the client. It may wait long for the server.
func (b *Bridge) Close() {
	defer b.end()
	flushed := make(chan struct{})
	b.enqueue(func() { close(flushed) })
	<-flushed
	if s := b.current(); s.header().Get(mcphttp.SessionID) != "" && s.life.Err() == nil {
		b.end()
		ctx, cancel := mcphttp.Hurry(context.Background(), b.limits)
		defer cancel()
		if response, err := b.server.Do(ctx, mcphttp.Request{Method: http.MethodDelete, Header: s.header()}); err == nil {
			response.Close()
		}
	}
}
