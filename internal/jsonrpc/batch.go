package jsonrpc

import (
	"bytes"
	"sync"

	"github.com/aip-proxy/aip-proxy/internal/rawjson"
)

// Batch gathers the answers to a batch into the one array that JSON-RPC asks for.
type Batch struct {
	send func([]byte)

	mu      sync.Mutex
	due     int
	answers [][]byte
}

// NewBatch returns a batch that sends its answers, if any, once all its members have ended.
func NewBatch(members int, send func([]byte)) *Batch { return &Batch{send: send, due: members} }

// Add takes one member's answer, which is nil if it has none.
func (b *Batch) Add(answer []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if answer != nil {
		b.answers = append(b.answers, bytes.Clone(answer))
	}
	if b.due--; b.due == 0 && len(b.answers) > 0 {
		b.send(rawjson.Join(b.answers))
	}
}
