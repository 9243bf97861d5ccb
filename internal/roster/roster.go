// Package roster keeps a bounded number of things that clients open and seldom close.
package roster

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// Member is what a roster keeps.
type Member interface {
	comparable
	// IsOwned reports whether an identified agent has used it.
	IsOwned() bool
	// End is called once, when it has left the roster. It must not wait.
	End()
}

// Roster is safe for concurrent use.
type Roster[M Member] struct {
	capacity int
	maxIdle  time.Duration

	mu      sync.Mutex
	entries map[string]*entry[M]
}

type entry[M Member] struct {
	member M
	users  int
	used   time.Time
	expiry *time.Timer
}

// New returns a roster whose members end when they have not been in use for
// maxIdle or, if that is 0, only to make room.
func New[M Member](capacity int, maxIdle time.Duration) *Roster[M] {
	return &Roster[M]{capacity: capacity, maxIdle: maxIdle, entries: map[string]*entry[M]{}}
}

// Find returns a member, which is in use until release is called, once.
// Release is nil if there is no such member.
func (r *Roster[M]) Find(key string) (member M, release func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.use(key)
}

// Add is Find, with the newcomer put in first if there is no such member and
// room can be made.
func (r *Roster[M]) Add(key string, newcomer M) (member M, release func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.entries[key] == nil && (len(r.entries) < r.capacity || r.makeRoom(newcomer.IsOwned())) {
		r.entries[key] = &entry[M]{member: newcomer}
	}
	return r.use(key)
}

func (r *Roster[M]) use(key string) (member M, release func()) {
	e := r.entries[key]
	if e == nil {
		return member, nil
	}
	if e.users++; e.expiry != nil {
		e.expiry.Stop()
	}
	return e.member, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		e.users, e.used = e.users-1, time.Now()
		if e.users == 0 && r.maxIdle > 0 && r.entries[key] == e {
			e.expiry = time.AfterFunc(r.maxIdle, func() { r.expire(key, e) })
		}
	}
}

func (r *Roster[M]) expire(key string, e *entry[M]) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.entries[key] == e && e.users == 0 && time.Since(e.used) >= r.maxIdle {
		r.remove(key)
	}
}

// makeRoom ends the member that has been idle longest. Once strangers have half
// the places, only theirs are ended for a stranger, and theirs go first for anyone.
func (r *Roster[M]) makeRoom(forOwned bool) bool {
	oldest, strangers := map[bool]string{}, 0
	for key, e := range r.entries {
		isOwned := e.member.IsOwned()
		if !isOwned {
			strangers++
		}
		if other, found := oldest[isOwned]; e.users == 0 && (!found || e.used.Before(r.entries[other].used)) {
			oldest[isOwned] = key
		}
	}
	if _, found := oldest[false]; 2*strangers >= r.capacity && (found || !forOwned) {
		delete(oldest, true)
	}
	if len(oldest) == 0 {
		return false
	}
	r.remove(slices.MinFunc(slices.Collect(maps.Values(oldest)), func(a, b string) int { return r.entries[a].used.Compare(r.entries[b].used) }))
	return true
}

// Remove ends a member, if it is still there under that key.
func (r *Roster[M]) Remove(key string, member M) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e := r.entries[key]; e != nil && e.member == member {
		r.remove(key)
	}
}

func (r *Roster[M]) remove(key string) {
	e := r.entries[key]
	if delete(r.entries, key); e.expiry != nil {
		e.expiry.Stop()
	}
	e.member.End()
}

// Close ends every member, and lets no more in.
func (r *Roster[M]) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.capacity = 0
	for key := range r.entries {
		r.remove(key)
	}
}
