package proxy

import (
	"context"
	"slices"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/aip-proxy/aip-proxy/internal/paths"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/redact"
)

// A session remembers this many tasks, tools, URIs and abandoned requests.
const remembered = 16_384

// session is one client's conversation with one server, whatever carries it.
// Each side's messages must come from one goroutine at a time.
type session struct {
	gate   *Gate
	server string
	// These send one whole message, and do not keep it.
	toClient, toServer func([]byte)
	// serverLog redacts what the server prints in place of a message.
	serverLog redact.Log

	// forwarding keeps a cancellation from overtaking the request that it is about.
	forwarding sync.Mutex
	exchanges  exchanges
	holding    sync.WaitGroup

	uris    uriMemory
	schemas *lru.Cache[string, rawjson.Value] // each tool's outputSchema
	tasks   *lru.Cache[string, *task]

	mu sync.Mutex
	// owner is the first agent to be verified, and shared says that there have been others.
	owner   *agent
	shared  bool
	folders []string
	// announcesTools says that the client expects to hear when the tools change.
	announcesTools bool
	running        map[*task]struct{}
	watching       bool
}

func newSession(g *Gate, server string, folders []string, toClient, toServer func([]byte)) *session {
	return &session{
		gate: g, server: server, toClient: toClient, toServer: toServer, owner: g.launched, folders: folders,
		exchanges: newExchanges(), uris: uriMemory{newCache[string, struct{}]()},
		schemas: newCache[string, rawjson.Value](), tasks: newCache[string, *task](), running: map[*task]struct{}{},
	}
}

func newCache[K comparable, V any]() *lru.Cache[K, V] {
	cache, _ := lru.New[K, V](remembered) // Fails only on a size below 1.
	return cache
}

func (s *session) origin() origin {
	s.mu.Lock()
	defer s.mu.Unlock()
	return origin{server: s.server, owner: s.owner, folders: s.folders, uris: s.uris}
}

// welcome notes an agent whose token has held.
func (s *session) welcome(a *agent) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.owner == nil {
		s.owner = a
	}
	s.shared = s.shared || !a.is(s.owner)
}

// maxFolders bounds the work for each relative path.
const maxFolders = 64

// learnRoots takes note of a roots/list result, since servers start relative
// paths from their client's roots.
func (s *session) learnRoots(result rawjson.Value) {
	for root := range result.Get("roots").Items() {
		folders := paths.Folders("/", root.Get("uri").Text())
		s.mu.Lock()
		for _, folder := range folders {
			if !slices.Contains(s.folders, folder) && len(s.folders) < maxFolders {
				s.folders = append(slices.Clip(s.folders), folder)
			}
		}
		s.mu.Unlock()
	}
}

// followPolicy tells the client whenever a new policy may have changed its tools.
func (s *session) followPolicy(ctx context.Context) {
	for current := s.gate.policies.current.Load(); ; {
		select {
		case <-ctx.Done():
			return
		case <-current.replaced.Done():
			current = s.gate.policies.current.Load()
			s.announceTools()
		}
	}
}

// uriMemory implements [redact.URIs].
type uriMemory struct{ cache *lru.Cache[string, struct{}] }

func (m uriMemory) Add(uri string) { m.cache.Add(digest(uri), struct{}{}) }

func (m uriMemory) Has(uri string) bool { return m.cache.Contains(digest(uri)) }
