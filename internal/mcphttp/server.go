// Package mcphttp is the wire of MCP over HTTP: its headers, bodies and event
// streams. It judges no message.
package mcphttp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
)

// Server is a tool server that answers as one on HTTP does.
type Server interface {
	// Do returns once the response's head is known. The response ends with ctx.
	Do(ctx context.Context, r Request) (*Response, error)
	Close()
}

// Request is a request to a [Server].
type Request struct {
	Method string
	// Endpoint is where a server on HTTP+SSE takes its messages, or else nil.
	Endpoint *url.URL
	Header   http.Header
	Body     []byte
	// Agent is the ID of who asks, or "" if nobody is identified.
	Agent string
}

// Response is a [Server]'s response, which must be closed.
type Response struct {
	Status int
	Header http.Header
	// IsStream tells an event stream from a plain body, which reads as one event.
	IsStream bool
	Events
}

// OK reports whether the status is one of success.
func (r *Response) OK() bool { return r.Status/100 == 2 }

// Events is a response's body.
type Events interface {
	// Next returns an event that is valid until the next call, or io.EOF. After
	// a [*jsonrpc.TooLongError] it can be called again.
	Next() (Event, error)
	Close()
}

// Event is a server-sent event. A comment is the zero event.
type Event struct {
	Name, ID, Retry string
	Data            []byte
}

// EndpointEvent is the name of the first event in HTTP+SSE.
const EndpointEvent = "endpoint"

// IsMessage reports whether clients read the event's data as JSON-RPC.
func (e Event) IsMessage() bool { return len(e.Data) > 0 && (e.Name == "" || e.Name == "message") }

// Fault is why a server gave no answer that can be used.
type Fault struct {
	// Problem completes a sentence about the server, and holds nothing that it sent.
	Problem string
	// Detail is for the log.
	Detail string
	// Unsent says that the server cannot have acted on the request.
	Unsent bool
	// IsLimit says that one of our limits is the cause.
	IsLimit bool
}

func (f *Fault) Error() string { return f.Problem }

// Faultf returns a fault with a formatted problem.
func Faultf(format string, args ...any) *Fault { return &Fault{Problem: fmt.Sprintf(format, args...)} }

// TooLarge is the fault of a message past the limit.
func TooLarge(limit int) *Fault {
	return &Fault{IsLimit: true, Problem: fmt.Sprintf("sent a message larger than %d bytes (limits.message_bytes), which was withheld", limit)}
}

// Silent is the fault of a server that does not answer what should take no time.
func Silent(seconds int) *Fault {
	return Faultf("gave no answer within %d s (limits.discovery_seconds)", seconds)
}

// Unreadable is the fault of a reply that is no JSON-RPC.
func Unreadable() *Fault { return Faultf("sent a reply that is not JSON-RPC, which was withheld") }

// Rejection is the fault of a response that has a failing status and no JSON-RPC error.
func Rejection(status int, body []byte) *Fault {
	f := Faultf("answered with HTTP status %d %s", status, http.StatusText(status))
	f.Detail, f.Unsent = string(body[:min(len(body), 4<<10)]), status/100 == 4
	return f
}

// FaultOf explains the error that ended a request under ctx.
func FaultOf(ctx context.Context, err error) *Fault {
	if fault, ok := errors.AsType[*Fault](errors.Join(err, context.Cause(ctx))); ok {
		return fault
	}
	f := Faultf("ended its response without an answer")
	if !IsEnd(err) {
		f.Problem, f.Detail = "broke off without an answer", fmt.Sprint(err)
	}
	return f
}

// Addressed returns a reply to the request with the given id, with that id in
// it if it is an error that has none. A client matches answers by id alone.
func Addressed(reply, id []byte) []byte {
	// Such errors are short, and a large result is not worth a second reading.
	if len(reply) > 64<<10 || !bytes.Contains(reply, []byte(`"error"`)) {
		return reply
	}
	m, ok := jsonrpc.ParseLoosely(reply)
	if !ok || m.Error == nil || m.ID.IsSet() {
		return reply
	}
	return m.Raw.Splice(m.Raw.Set("id", id))
}
