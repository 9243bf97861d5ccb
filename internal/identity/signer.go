package identity

import (
	"crypto"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/aip-proxy/aip-proxy/internal/keystore"
)

// Signer has an agent's keys as they are now, through any rotation. It is safe
// for concurrent use.
type Signer struct {
	AgentID string

	wallet *Wallet
	name   string

	mu     sync.Mutex
	opened map[keystore.Key]crypto.Signer
	// doubted is the key that was last refused.
	doubted keystore.Key
}

// Signer fails unless a key of the agent can be opened.
func (w *Wallet) Signer(i Identity) (*Signer, error) {
	s := &Signer{AgentID: i.AgentID, wallet: w, name: i.Name, opened: map[keystore.Key]crypto.Signer{}}
	var first error
	for _, key := range i.Keys() {
		if _, err := s.Open(key); err == nil {
			return s, nil
		} else if first == nil {
			first = err
		}
	}
	return nil, first
}

// Keys returns those that the registry may have, the likeliest first.
func (s *Signer) Keys() ([]keystore.Key, error) {
	i, err := s.wallet.Find(s.name)
	if err != nil {
		return nil, err
	}
	if i.AgentID != s.AgentID {
		return nil, fmt.Errorf("the name is now that of another agent, %s; start again to sign as that one", i.AgentID)
	}
	keys := i.Keys()
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.opened, func(key keystore.Key, _ crypto.Signer) bool { return !slices.Contains(keys, key) })
	if keys[0] == s.doubted {
		slices.Reverse(keys)
	}
	return keys, nil
}

// Doubt puts a key that was refused last.
func (s *Signer) Doubt(key keystore.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.doubted = key
}

// Open opens a key once.
func (s *Signer) Open(key keystore.Key) (signer crypto.Signer, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if signer = s.opened[key]; signer == nil {
		if signer, err = s.wallet.Stores.Signer(key); err == nil {
			s.opened[key] = signer
		}
	}
	return signer, err
}
