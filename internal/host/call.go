package host

import (
	"bytes"
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
)

// A call that has been quiet for this long gets a stream, which can be kept alive.
const quietTime = 5 * time.Second

// call is a request that a process has.
type call struct {
	*feed
	// id and progress are the client's. A shared process knows the call by
	// its number instead, as either.
	id, progress rawjson.Value
	number       int
	wireID       rawjson.Value
	takesStream  bool
	unheard      <-chan struct{}
	wantsLogs    bool
}

// isHeard reports whether what is put on the call's stream reaches its client.
func (c *call) isHeard() bool {
	select {
	case <-c.unheard:
		return false
	default:
		return c.takesStream
	}
}

// call sends a request. The process is released when the response has been read, or is closed.
func (p *process) call(ctx context.Context, r mcphttp.Request, m jsonrpc.Message, release func()) (*mcphttp.Response, error) {
	meta := m.Params.Get("_meta")
	progress := meta.Get("progressToken")
	c := &call{
		feed: newFeed(ctx, p), id: bytes.Clone(m.ID), progress: bytes.Clone(progress),
		takesStream: mcphttp.AcceptsStream(r.Header), unheard: r.Unheard,
		wantsLogs: meta.Get("io.modelcontextprotocol/logLevel").IsSet(),
	}
	c.onClose = func() {
		if p.hangUp(c) && p.isShared {
			_ = p.send(jsonrpc.Cancellation(c.wireID, "the client has gone")) // Fails only if the process has too.
		}
		release()
	}
	p.connect(c)
	message := m.Raw
	if p.isShared && progress.IsSet() {
		message = message.Splice(rawjson.Edit{Old: m.ID, New: c.wireID}, rawjson.Edit{Old: progress, New: c.wireID})
	} else if p.isShared {
		message = message.Splice(rawjson.Edit{Old: m.ID, New: c.wireID})
	}
	if err := p.sendUnless(ctx, message); err != nil {
		c.Close()
		return nil, err
	}
	response, err := c.respond(mcphttp.VersionOf(m) != "")
	if m.Method == "initialize" && p.isOf(ofSession) && c.number == 1 {
		if err != nil || !response.IsStream && mcphttp.ErrorCode(c.ahead[0].Data) != "" {
			p.leave()
		} else {
			response.Header.Set(mcphttp.SessionID, strings.TrimPrefix(p.key, ofSession))
		}
	}
	return response, err
}

// respond waits to see whether the answer is all that there is to send.
func (c *call) respond(isModern bool) (*mcphttp.Response, error) {
	quiet := context.Background()
	if c.takesStream {
		var stop context.CancelFunc
		quiet, stop = context.WithTimeout(quiet, quietTime)
		defer stop()
	}
	if len(c.ahead) == 0 {
		c.fetch(quiet.Done())
	}
	response := &mcphttp.Response{Status: http.StatusOK, Header: http.Header{}, Events: c.feed}
	switch {
	case len(c.ahead) == 0 || !c.ahead[0].isLast:
		response.IsStream = true
	case c.ahead[0].err != nil:
		c.Close()
		return nil, c.ahead[0].err
	case isModern:
		response.Status = mcphttp.StatusOf(c.ahead[0].Data)
	}
	return response, nil
}

// listen opens the stream for what belongs to no call. On HTTP+SSE that is
// everything, and the process lasts as long as the stream.
func (p *process) listen(ctx context.Context, release func()) *mcphttp.Response {
	f := newFeed(ctx, p)
	f.onClose = func() {
		if p.stopListening(f); p.isOf(ofStream) {
			p.leave()
		}
		release()
	}
	if id, isOlder := strings.CutPrefix(p.key, ofStream); isOlder {
		f.ahead = []item{{Event: mcphttp.Event{Name: mcphttp.EndpointEvent, Data: []byte("?" + id)}}}
	}
	p.startListening(f)
	return &mcphttp.Response{Status: http.StatusOK, Header: http.Header{}, IsStream: true, Events: f}
}

func numberID(n int) rawjson.Value { return rawjson.Value(strconv.Itoa(n)) }
