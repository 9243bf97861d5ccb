package proxy

import (
	"context"
	"time"
)

// run returns a channel that is closed when f has returned.
func run(f func()) <-chan struct{} {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	return done
}

// waitUpTo waits for all the channels, but no longer than limit in all.
func waitUpTo(limit time.Duration, channels ...<-chan struct{}) {
	timeout := time.After(limit)
	for _, done := range channels {
		select {
		case <-done:
		case <-timeout:
			return
		}
	}
}

// waitWhile returns when isBusy says no, or ctx is done.
func waitWhile(ctx context.Context, isBusy func() bool) {
	for isBusy() {
		if !sleep(ctx, watchInterval) {
			return
		}
	}
}

// sleep reports whether the time passed before ctx was done.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
