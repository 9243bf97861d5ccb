package proxy

import (
	"sync"
	"time"

	"github.com/aip-proxy/aip-proxy/audit"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

// strangers keeps callers who are not identified from filling the disk. Past
// a number each minute, their refusals fold into one counted record.
type strangers struct {
	perMinute int
	books     books

	mu       sync.Mutex
	minute   *time.Timer // nil while there have been none
	refusals int
}

// fold counts a refusal, and reports whether it gets no record of its own.
func (s *strangers) fold() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.minute == nil {
		s.minute = time.AfterFunc(time.Minute, s.flush)
	}
	s.refusals++
	return s.refusals > s.perMinute
}

// flush ends the minute.
func (s *strangers) flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if folded := s.refusals - s.perMinute; folded > 0 {
		s.books.Land(0, audit.Record{
			Decision: audit.Deny, ErrorCode: refusal.Limit, Count: folded,
			Reason: "further refusals of unidentified callers (limits.unidentified_records_per_minute)",
		})
	}
	if s.minute != nil {
		s.minute.Stop()
	}
	s.minute, s.refusals = nil, 0
}
