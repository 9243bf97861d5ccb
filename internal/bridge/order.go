package bridge

import (
	"context"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
)

// order is a client's request, from when it is taken until it has ended. It may take several calls.
type order struct {
	request jsonrpc.Message
	ctx     context.Context
	giveUp  context.CancelCauseFunc
	done    chan struct{}
	// sentIn is nil if the request never left. Read it after done.
	sentIn *session
}

func (b *Bridge) order(m jsonrpc.Message) {
	o, key := &order{request: m, done: make(chan struct{})}, jsonrpc.Key(m.ID)
	o.ctx, o.giveUp = context.WithCancelCause(b.life)
	b.mu.Lock()
	b.orders[key] = o
	b.mu.Unlock()
	b.enqueue(func() {
		s, err := b.liveSession()
		go func() {
			defer close(o.done)
			if err == nil && o.ctx.Err() == nil {
				o.sentIn = s
				err = b.request(o.ctx, s, m)
			}
			b.report(m.ID, err)
			time.AfterFunc(mcphttp.Linger, func() { o.giveUp(errGivenUp) })
			b.mu.Lock()
			defer b.mu.Unlock()
			if b.orders[key] == o { // The client may have used the id again.
				delete(b.orders, key)
			}
		}()
	})
}

// cancel acts at once, so that a request that has yet to leave never does.
func (b *Bridge) cancel(notice jsonrpc.Message) {
	b.mu.Lock()
	o := b.orders[jsonrpc.Key(notice.Params.Get("requestId"))]
	b.mu.Unlock()
	if o == nil {
		return
	}
	o.giveUp(errGivenUp)
	b.enqueue(func() {
		if <-o.done; o.sentIn != nil && !o.sentIn.endsWithStream(o.request) {
			b.tell(o.sentIn, notice)
		}
	})
}
