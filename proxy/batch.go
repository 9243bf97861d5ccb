package proxy

import (
	"bytes"
	"sync"

	"github.com/aip-proxy/aip-proxy/internal/rawjson"
)

// batch gathers the answers to a batch into the one array that JSON-RPC asks for.
type batch struct {
	send func([]byte)

	mu      sync.Mutex
	due     int
	answers [][]byte
}

// add takes one member's answer, which is nil if it has none.
func (b *batch) add(answer []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if answer != nil {
		b.answers = append(b.answers, bytes.Clone(answer))
	}
	if b.due--; b.due == 0 && len(b.answers) > 0 {
		b.send(rawjson.Join(b.answers))
	}
}
