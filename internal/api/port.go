package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strconv"
	"syscall"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/home"
	"github.com/aip-proxy/aip-proxy/internal/store"
)

const (
	takeoverInterval = 500 * time.Millisecond
	shutdownTime     = 300 * time.Millisecond
)

// CheckAddress refuses an address on which tokens would cross a network in the clear.
func CheckAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return errors.New("must be HOST:PORT, such as 127.0.0.1:8787, or off")
	}
	if !isLoopback(host) {
		return fmt.Errorf("must be a loopback address, such as 127.0.0.1:%s, since the API has no TLS; reach it from elsewhere through a tunnel", port)
	}
	return nil
}

// Share serves a home's API whenever no other process has the address, until
// stop is called. If the address is free, it is taken before Share returns.
func Share(h home.Home, address string, logf func(format string, args ...any)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	listener, err := net.Listen("tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		logf("another process has %s; this one will serve the API there when it is free", address)
	} else if err != nil {
		logf("the API is not served for now; choose another address with --api: %v", err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for listener == nil {
			select {
			case <-ctx.Done():
				return
			case <-time.After(takeoverInterval):
				listener, _ = net.Listen("tcp", address)
			}
		}
		if err := serve(ctx, listener, h, logf); err != nil {
			logf("the API has stopped: %v", err)
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func serve(ctx context.Context, listener net.Listener, h home.Home, logf func(string, ...any)) error {
	defer listener.Close()
	db, err := store.Open(h)
	if err != nil {
		return err
	}
	defer db.Close()
	server := &http.Server{
		Handler: Handler(db, h.Limits, logf), ErrorLog: log.New(io.Discard, "", 0), MaxHeaderBytes: 64 << 10,
		ReadTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute,
	}
	logf("the API is at http://%s", listener.Addr())
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	// An approval may be what ended the session, and its sender is owed an answer.
	lastAnswers, cancel := context.WithTimeout(context.Background(), shutdownTime)
	defer cancel()
	_ = server.Shutdown(lastAnswers)
	return server.Close()
}
