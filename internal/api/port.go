package api

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/home"
	"github.com/aip-proxy/aip-proxy/internal/limits"
	"github.com/aip-proxy/aip-proxy/internal/listen"
	"github.com/aip-proxy/aip-proxy/internal/loopback"
	"github.com/aip-proxy/aip-proxy/internal/store"
)

const shutdownTime = 300 * time.Millisecond

// CheckAddress refuses an address on which tokens would cross a network in the clear.
func CheckAddress(address string, hasTLS bool) error {
	port, err := listen.Port(address)
	if err != nil {
		return fmt.Errorf("%w, or off", err)
	}
	if !hasTLS && !loopback.Is(address) {
		return fmt.Errorf("must be a loopback address, such as 127.0.0.1:%s, since the API has no TLS; reach it from elsewhere through a tunnel", port)
	}
	return nil
}

// Share serves a home's API whenever no other process has or claims the address,
// until stop is called. If the address is free, it is taken before Share returns.
func Share(h home.Home, address string, secure *tls.Config, logf func(format string, args ...any)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	listener, err := listen.Borrow(h, address)
	if errors.Is(err, syscall.EADDRINUSE) {
		logf("another process has %s; this one will serve the API there when it is free", address)
	} else if err != nil {
		logf("the API is not served for now; choose another address with --api: %v", err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			if listener != nil {
				if err := serve(ctx, listener, secure, h, logf); err != nil {
					logf("the API has stopped: %v", err)
					return
				}
			}
			select {
			case <-ctx.Done():
				return
			case <-time.After(listen.PollInterval):
				listener, _ = listen.Borrow(h, address)
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

// serve returns nil when ctx is done, or the address is claimed.
func serve(ctx context.Context, listener net.Listener, secure *tls.Config, h home.Home, logf func(string, ...any)) error {
	defer listener.Close()
	db, err := store.Open(h)
	if err != nil {
		return err
	}
	defer db.Close()
	server := newHTTPServer(Handler(db, h.Limits, logf), h.Limits)
	address := listener.Addr().String()
	if secure == nil {
		logf("the API is at http://%s", address)
	} else {
		logf("the API is at https://%s", address)
		listener = tls.NewListener(listener, secure)
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	for ctx.Err() == nil && !listen.IsClaimed(h, address) {
		select {
		case err := <-failed:
			return err
		case <-ctx.Done():
		case <-time.After(listen.PollInterval):
		}
	}
	// An approval may be what ended the session, and its sender is owed an answer.
	shutDown(server, shutdownTime)
	return nil
}

func newHTTPServer(handler http.Handler, l limits.Limits) *http.Server {
	return &http.Server{
		Handler: handler, ErrorLog: log.New(io.Discard, "", 0), MaxHeaderBytes: l.HeaderBytes,
		ReadTimeout: limits.Seconds(l.RequestSeconds), IdleTimeout: 2 * time.Minute,
	}
}

// shutDown gives the requests under way some time to be answered.
func shutDown(server *http.Server, patience time.Duration) {
	lastAnswers, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	_ = server.Shutdown(lastAnswers)
	_ = server.Close()
}
