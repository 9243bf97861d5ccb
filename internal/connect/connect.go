// Package connect gives a client on stdio an identity, by signing what it sends
// to a proxy on HTTP. It judges nothing: the proxy does.
package connect

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/bridge"
	"github.com/aip-proxy/aip-proxy/internal/identity"
	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/limits"
	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/redact"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
	"github.com/aip-proxy/aip-proxy/internal/upstream"
	"github.com/aip-proxy/aip-proxy/internal/wait"
)

// A client that has closed its side may still be reading its answers. This
// outlasts a proxy's wait for its registry, whose refusal names the cause.
const grace = 8 * time.Second

// Connection describes the two sides.
type Connection struct {
	In     io.Reader
	Out    io.Writer
	Proxy  *upstream.Remote
	Signer *identity.Signer
	Limits limits.Limits
	Logf   func(format string, args ...any)
}

// relay is a running connection, and the [bridge.Client] of its proxy.
type relay struct {
	Connection
	bridge   *bridge.Bridge
	open     *openRequests
	toClient func(message []byte)
}

// Run returns when the client has gone, or ctx is done. A read of In may outlast it.
func (c Connection) Run(ctx context.Context) {
	connected, disconnect := context.WithCancel(ctx)
	defer disconnect()
	lines := jsonrpc.NewLineWriter(c.Out)
	r := &relay{Connection: c, open: newOpenRequests(), toClient: func(message []byte) {
		if lines.Send(message) != nil {
			disconnect()
		}
	}}
	c.Proxy.Wrap(func(next http.RoundTripper) http.RoundTripper { return signing{c.Signer, next} })
	r.bridge = bridge.New(c.Proxy, c.Limits, r)
	go func() {
		defer disconnect()
		jsonrpc.EachLine(c.In, c.Limits.MessageBytes, r.fromClient, func(outline jsonrpc.Outline) {
			r.turnAway(outline, jsonrpc.TooLarge(c.Limits.MessageBytes), r.toClient)
		})
	}()
	<-connected.Done()

	patience, stop := context.WithTimeout(ctx, grace)
	defer stop()
	wait.While(patience, r.open.awaitsAnswers)
	wait.UpTo(time.Second, wait.Go(r.bridge.Close))
	wait.UpTo(time.Second, wait.Go(func() {
		for _, id := range r.open.ids() {
			r.Failed(id, mcphttp.Faultf("had not answered when the connection was closed"))
		}
	}))
}

func (r *relay) fromClient(line []byte) {
	answerAlone := func(answer []byte) {
		if answer != nil {
			r.toClient(answer)
		}
	}
	if len(bytes.TrimSpace(line)) == 0 {
		return
	} else if !jsonrpc.IsBatch(line) {
		r.take(line, answerAlone)
		return
	}
	members, refused := jsonrpc.SplitBatch(line, r.Limits.MessageDepth+1, r.Limits.BatchMembers)
	if refused != nil {
		r.turnAway(jsonrpc.Outline{}, refused, answerAlone)
		return
	}
	gather := jsonrpc.NewBatch(len(members), r.toClient).Add
	for _, member := range members {
		r.take(member, gather)
	}
}

// take sends one message on. Reply is called once, with nil if there is no answer.
func (r *relay) take(data []byte, reply func(answer []byte)) {
	// What has two readings has no one signature.
	m, refused := jsonrpc.Parse(data, rawjson.Rules{MaxDepth: r.Limits.MessageDepth})
	if refused == nil && m.IsRequest() {
		refused = r.open.add(m, reply, r.Limits.OpenRequests)
	}
	if refused != nil {
		r.turnAway(jsonrpc.OutlineOf(data), refused, reply)
		return
	}
	if !m.IsRequest() {
		reply(nil)
	}
	if m.Method == "notifications/cancelled" {
		r.open.answer(m.Params.Get("requestId"), nil)
	}
	r.bridge.Send(m.Raw)
}

// turnAway tells whoever waits on a message of the client that cannot be sent.
func (r *relay) turnAway(outline jsonrpc.Outline, refused *refusal.Refusal, reply func([]byte)) {
	if outline.IsResponse && outline.ID != nil {
		r.bridge.Send(jsonrpc.ErrorResponse(outline.ID, refused))
		reply(nil)
		return
	}
	reply(jsonrpc.ErrorResponse(outline.ID, refused))
}

func (r *relay) Receive(message []byte) {
	m, isMessage := jsonrpc.ParseLoosely(message)
	switch {
	case !isMessage:
		r.Failed(jsonrpc.OutlineOf(message).AnswerTo(), mcphttp.Unreadable())
	case m.IsResponse():
		// On HTTP+SSE a refusal comes too late to send the request again, but the next can do better.
		if isBadSignature(m.Raw) {
			if keys, err := r.Signer.Keys(); err == nil {
				r.Signer.Doubt(keys[0])
			}
		}
		r.open.answer(m.ID, m.Raw)
	default:
		r.toClient(m.Raw)
	}
}

func (r *relay) Skipped(outline jsonrpc.Outline) {
	r.Failed(outline.AnswerTo(), mcphttp.TooLarge(r.Limits.MessageBytes))
	if !outline.IsResponse && outline.ID != nil {
		go r.bridge.Send(jsonrpc.ErrorResponse(outline.ID, jsonrpc.TooLarge(r.Limits.MessageBytes)))
	}
}

func (r *relay) Failed(id rawjson.Value, fault *mcphttp.Fault) {
	address := r.Proxy.URL()
	refused := refusal.New(refusal.Internal, "the proxy at %s %s", address.Host, fault.Problem)
	if fault.IsLimit {
		refused.Code = refusal.Limit
	}
	if fault.Detail == "" {
		r.Logf("%s", refused.Reason)
	} else {
		r.Logf("%s: %s", refused.Reason, strconv.Quote(names.Shorten(redact.Text(fault.Detail, nil), 512)))
	}
	if !fault.Unsent {
		refused.Reason += ". It may have acted on the request"
	}
	r.open.answer(id, jsonrpc.ErrorResponse(id, refused))
}
