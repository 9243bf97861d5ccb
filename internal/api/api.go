// Package api serves the HTTP routes by which operators reach a home.
package api

import (
	"errors"
	"net/http"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/limits"
	"github.com/aip-proxy/aip-proxy/internal/loopback"
	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
	"github.com/aip-proxy/aip-proxy/internal/operator"
)

// State is what the routes read and change.
type State interface {
	Check() error
	Authenticate(token string) (operator.Operator, error)
	holdQueue
}

type server struct {
	state  State
	limits limits.Limits
	logf   func(format string, args ...any)
}

// Handler returns every route. Failures of our own go to logf.
func Handler(state State, limits limits.Limits, logf func(format string, args ...any)) http.Handler {
	s := &server{state: state, limits: limits, logf: logf}
	mux := http.NewServeMux()
	mux.Handle("GET /healthz", s.public(s.health))
	mux.Handle("GET /readyz", s.public(s.health))
	s.routeHolds(mux)
	return guard(explainMisses(mux))
}

// explainMisses answers a request that fits no route in the form of every other error.
func explainMisses(mux *http.ServeMux) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, pattern := mux.Handler(r); pattern != "" {
			mux.ServeHTTP(w, r)
			return
		}
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			if _, pattern := mux.Handler(&http.Request{Method: method, Host: r.Host, URL: r.URL}); pattern != "" {
				w.Header().Set("Allow", method)
				fail(http.StatusMethodNotAllowed, "this route takes %s", method).write(w)
				return
			}
		}
		fail(http.StatusNotFound, "there is no such route; the holds are at /v1/hitl").write(w)
	})
}

// public makes a handler of a function that returns the body of its answer.
func (s *server) public(answer func(*http.Request) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, int64(s.limits.APIBodyBytes))
		body, err := answer(r)
		if err == nil {
			respond(w, http.StatusOK, body)
			return
		}
		known, isKnown := errors.AsType[*problem](err)
		if !isKnown {
			s.logf("%s failed: %v", r.Pattern, err)
			known = fail(http.StatusInternalServerError, "the request failed; the proxy's log has the cause")
		}
		known.write(w)
	}
}

// private is [server.public] for a route that needs an operator's token.
func (s *server) private(answer func(*http.Request, operator.Operator) (any, error)) http.HandlerFunc {
	return s.public(func(r *http.Request) (any, error) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if !strings.EqualFold(scheme, "Bearer") {
			return nil, fail(http.StatusUnauthorized, "send an operator's token in the header Authorization: Bearer TOKEN")
		}
		who, err := s.state.Authenticate(strings.TrimSpace(token))
		if errors.Is(err, operator.ErrUnknown) {
			return nil, fail(http.StatusUnauthorized, "no operator of this proxy's home has that token")
		}
		if err != nil {
			return nil, err
		}
		return answer(r, who)
	})
}

func (s *server) health(*http.Request) (any, error) {
	if err := s.state.Check(); err != nil {
		s.logf("the health check failed: %v", err)
		return nil, fail(http.StatusServiceUnavailable, "the database cannot be read; the proxy's log has the cause")
	}
	return map[string]string{"status": "ok"}, nil
}

// guard keeps tokens off a network in the clear, and keeps web pages out: those
// of another origin, and those that point a name of their own at loopback.
func guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		origins := r.Header.Values("Origin")
		switch {
		case r.TLS == nil && !loopback.Carried(r):
			fail(http.StatusForbidden, "the API needs TLS anywhere but on loopback; start the proxy with --tls-cert and --tls-key").write(w)
		case r.TLS == nil && !loopback.Is(r.Host):
			fail(http.StatusForbidden, "the Host header must be localhost or a loopback address").write(w)
		case len(origins) > 1 || len(origins) == 1 && !strings.EqualFold(origins[0], mcphttp.OwnOrigin(r)):
			fail(http.StatusForbidden, "pages of another origin may not use this API").write(w)
		default:
			next.ServeHTTP(w, r)
		}
	})
}
