// Package registryclient looks up Agent Records through a cache.
package registryclient

import (
	"context"
	"crypto"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/aip-proxy/aip-proxy/token"
)

const (
	cacheSize     = 16_384
	cacheLifetime = 30 * time.Second
)

// Source is a registry. It reports an ID that it does not know with
// [token.ErrUnknownAgent].
type Source interface {
	Agent(ctx context.Context, agentID string) (Record, error)
}

// Client caches a source's records for 30 seconds. It is safe for concurrent
// use, and implements [token.Keys].
type Client struct {
	source Source

	mu    sync.Mutex
	cache *simplelru.LRU[string, entry]
	// generation keeps a look-up that raced an invalidation from putting the
	// old record back.
	generation uint64
}

type entry struct {
	record  Record
	key     crypto.PublicKey
	fetched time.Time
}

// New returns a client of source.
func New(source Source) *Client {
	cache, _ := simplelru.NewLRU[string, entry](cacheSize, nil) // Fails only on a size below 1.
	return &Client{source: source, cache: cache}
}

// Agent returns an agent's record, revoked or not.
func (c *Client) Agent(ctx context.Context, agentID string) (Record, error) {
	e, err := c.lookUp(ctx, agentID)
	return e.record, err
}

// PublicKey returns an active agent's key. Any other status is [token.ErrRevoked].
func (c *Client) PublicKey(ctx context.Context, agentID string) (crypto.PublicKey, error) {
	e, err := c.lookUp(ctx, agentID)
	if err != nil {
		return nil, err
	}
	if e.record.Status != StatusActive {
		return nil, token.ErrRevoked
	}
	return e.key, nil
}

// InvalidateAll forgets every cached record.
func (c *Client) InvalidateAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.generation++
	c.cache.Purge()
}

func (c *Client) lookUp(ctx context.Context, agentID string) (entry, error) {
	c.mu.Lock()
	e, cached := c.cache.Get(agentID)
	generation := c.generation
	c.mu.Unlock()
	if cached && time.Since(e.fetched) < cacheLifetime {
		return e, nil
	}

	e = entry{fetched: time.Now()}
	var err error
	if e.record, err = c.source.Agent(ctx, agentID); err != nil {
		return entry{}, err
	}
	if e.record.PublicKey != "" {
		if e.key, err = token.ParsePublicKey(e.record.PublicKey); err != nil {
			return entry{}, fmt.Errorf("the registry's record is unusable: %w", err)
		}
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.generation == generation {
		c.cache.Add(agentID, e)
	}
	return e, nil
}
