// Package sidelog writes to standard error without letting it hold up the
// protocol: some clients never read it.
package sidelog

import (
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/names"
)

const (
	queueLength = 1024
	// A reader who takes nothing for this long is taken to be absent.
	patience = 300 * time.Millisecond
)

// Log is a queue of lines. It is safe for concurrent use.
type Log struct {
	lines         chan string
	closing, done chan struct{}
	unread        atomic.Bool
}

// New returns a log that writes to out until it is closed.
func New(out io.Writer) *Log {
	l := &Log{lines: make(chan string, queueLength), closing: make(chan struct{}), done: make(chan struct{})}
	go func() {
		defer close(l.done)
		for {
			select {
			case line := <-l.lines:
				fmt.Fprintln(out, line)
				l.unread.Store(false)
			case <-l.closing:
				for len(l.lines) > 0 {
					fmt.Fprintln(out, <-l.lines)
				}
				return
			}
		}
	}()
	return l
}

// Printf logs a message of the proxy's own. It is dropped if nobody is reading.
func (l *Log) Printf(format string, args ...any) {
	for line := range strings.SplitSeq(fmt.Sprintf(format, args...), "\n") {
		l.Offer("aip-proxy: " + names.Printable(line))
	}
}

// Offer logs a line unless nobody is reading.
func (l *Log) Offer(line string) {
	if l.unread.Load() {
		return
	}
	select {
	case l.lines <- line:
	case <-l.closing:
	case <-time.After(patience):
		l.unread.Store(true)
	}
}

// Relay logs a line of a server's, and waits for room as the server would.
func (l *Log) Relay(line string) {
	select {
	case l.lines <- line:
	case <-l.closing:
	}
}

// Close writes what is queued, if somebody is reading. Call it once.
func (l *Log) Close() {
	close(l.closing)
	select {
	case <-l.done:
	case <-time.After(patience):
	}
}
