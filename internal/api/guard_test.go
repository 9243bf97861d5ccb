package api

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"
)

func TestOffLoopbackTheAPINeedsTLS(t *testing.T) {
	for _, c := range []struct {
		local, url string
		status     int
	}{
		{"127.0.0.1:8787", "http://localhost/", http.StatusOK},
		{"192.0.2.1:8787", "http://localhost/", http.StatusForbidden},
		{"192.0.2.1:8787", "https://aip.example/", http.StatusOK},
	} {
		ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, net.TCPAddrFromAddrPort(netip.MustParseAddrPort(c.local)))
		response := httptest.NewRecorder()
		guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(response, httptest.NewRequestWithContext(ctx, http.MethodGet, c.url, nil))
		if response.Code != c.status {
			t.Errorf("%s on %s got %d, and should get %d", c.url, c.local, response.Code, c.status)
		}
	}
}
