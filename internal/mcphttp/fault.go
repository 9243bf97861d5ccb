package mcphttp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/limits"
)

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

// IsQuick reports whether a request is one that no sound server takes long over.
func IsQuick(method string) bool {
	return strings.HasSuffix(method, "/list") || slices.Contains([]string{"initialize", "server/discover", "ping", "logging/setLevel"}, method)
}

// Silent is the fault of a server that takes too long over such a request.
func Silent(l limits.Limits) *Fault {
	return Faultf("gave no answer within %d s (limits.discovery_seconds)", l.DiscoverySeconds)
}

// Hurry returns a context that ends with [Silent].
func Hurry(ctx context.Context, l limits.Limits) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, limits.Seconds(l.DiscoverySeconds), Silent(l))
}

// Unreadable is the fault of a reply that is no JSON-RPC.
func Unreadable() *Fault { return Faultf("sent a reply that is not JSON-RPC, which was withheld") }

// NoAnswer is the fault of a response of success whose body does not answer the request.
func NoAnswer(status int, body []byte) *Fault {
	if len(body) == 0 {
		return Faultf("answered with HTTP status %d and no message", status)
	}
	return Faultf("sent a reply that is no JSON-RPC answer to the request, which was withheld")
}

// Rejection is the fault of a response that has a failing status and no JSON-RPC error.
func Rejection(status int, body []byte) *Fault {
	f := Faultf("answered with HTTP status %d %s", status, http.StatusText(status))
	switch status {
	case http.StatusUnauthorized:
		f.Problem += "; the client must log in, or the user must give the proxy credentials for it"
	case http.StatusNotFound, http.StatusMethodNotAllowed:
		f.Problem += "; the user can check the path in its URL, and that the client speaks its transport"
	}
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
