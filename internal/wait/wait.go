// Package wait has the waits that must not be for ever.
package wait

import (
	"context"
	"time"
)

const pollInterval = 20 * time.Millisecond

// Go returns a channel that is closed when f has returned.
func Go(f func()) <-chan struct{} {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	return done
}

// UpTo waits for all the channels, but no longer than limit in all.
func UpTo(limit time.Duration, channels ...<-chan struct{}) {
	timeout := time.After(limit)
	for _, done := range channels {
		select {
		case <-done:
		case <-timeout:
			return
		}
	}
}

// While returns when isBusy says no, or ctx is done.
func While(ctx context.Context, isBusy func() bool) {
	for isBusy() {
		if !Sleep(ctx, pollInterval) {
			return
		}
	}
}

// Sleep reports whether the time passed before ctx was done.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
