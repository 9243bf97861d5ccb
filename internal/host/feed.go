package host

import (
	"context"
	"io"
	"sync"

	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
)

// A process's output waits when a client is this many messages behind.
const feedLength = 16

// feed is the body of a response, as it comes from a process.
type feed struct {
	ctx     context.Context
	process *process
	items   chan item
	// ahead are to be read before items.
	ahead   []item
	isOver  bool
	closed  chan struct{}
	onClose func()
	closing sync.Once
}

type item struct {
	mcphttp.Event
	err    error
	isLast bool
}

func newFeed(ctx context.Context, p *process) *feed {
	return &feed{ctx: ctx, process: p, items: make(chan item, feedLength), closed: make(chan struct{})}
}

func (f *feed) push(next item) {
	select {
	case f.items <- next:
	case <-f.closed:
	}
}

func (f *feed) Next() (mcphttp.Event, error) {
	if f.isOver {
		return mcphttp.Event{}, io.EOF
	}
	if len(f.ahead) == 0 {
		f.fetch(nil)
	}
	next := f.ahead[0]
	// A client that has its answer must find the process idle, so that is not left to the reader.
	if f.ahead, f.isOver = f.ahead[1:], next.isLast; f.isOver {
		f.Close()
	}
	return next.Event, next.err
}

// fetch waits for an item to put ahead, unless giveUp comes first.
func (f *feed) fetch(giveUp <-chan struct{}) {
	next := item{isLast: true}
	select {
	case next = <-f.items:
	case <-f.ctx.Done():
		next.err = context.Cause(f.ctx)
	case <-f.process.ended:
		select {
		case next = <-f.items:
		default:
			next.err = f.process.fault
		}
	case <-giveUp:
		return
	}
	f.ahead = append(f.ahead, next)
}

func (f *feed) Close() {
	f.closing.Do(func() {
		close(f.closed)
		f.onClose()
	})
}

// noBody is the body of a response that has only a status.
type noBody struct{}

func (noBody) Next() (mcphttp.Event, error) { return mcphttp.Event{}, io.EOF }

func (noBody) Close() {}
