// Package dlp finds secrets and personal data in text (AIP 6.6).
//
// A [Scanner] makes one cheap pass to find the places where a rule could
// match, and runs the rule's regular expression only there.
package dlp

import (
	"sync"
	"time"

	"github.com/dlclark/regexp2/v2"

	"github.com/aip-proxy/aip-proxy/internal/pattern"
)

// Action is what a match leads to.
type Action uint8

// The actions. The zero value blocks.
const (
	Block Action = iota
	Redact
)

// Scope is the direction of travel in which a rule applies.
type Scope uint8

// The scopes. The zero value covers both directions.
const (
	Both Scope = iota
	Request
	Response
)

func (s Scope) covers(other Scope) bool { return s == Both || other == Both || s == other }

// Rule is one kind of sensitive text and what to do about it. Make one with
// [NewRule] or [Builtin], then set its action and scope.
type Rule struct {
	Name   string
	Action Action
	Scope  Scope

	detector *detector
}

// detector is the part of a rule that finds text.
type detector struct {
	prefilter
	regexp func() *regexp2.Regexp
	// group is the capture group that holds the secret, where the pattern also
	// matches the words that announce it. Otherwise it is 0.
	group int
	// plausible, if set, has the last word on a match: a checksum, say.
	plausible func(secret []byte) bool
}

// NewRule returns a rule for a PCRE-style expression. A search that takes
// longer than timeout fails the scan.
func NewRule(name, expr string, timeout time.Duration) (Rule, error) {
	re, err := pattern.Compile(expr, timeout)
	if err != nil {
		return Rule{}, err
	}
	tree, err := pattern.Parse(expr)
	if err != nil {
		return Rule{}, err
	}
	return Rule{Name: name, detector: &detector{
		prefilter: analyze(tree),
		regexp:    func() *regexp2.Regexp { return re },
	}}, nil
}

var runeBuffers = sync.Pool{New: func() any { return new([]rune) }}

// find reports each match within text[start:end]. The characters on either
// side are there for the pattern's anchors and boundaries to look at.
func (d *detector) find(text []byte, start, end int, found func(start, end int)) error {
	buffer := runeBuffers.Get().(*[]rune)
	defer runeBuffers.Put(buffer)
	w := newWindow(text, start, end, buffer)
	err := d.regexp().FindRunesMatches(w.runes, w.first, func(m regexp2.MatchView) bool {
		index, length, _ := m.GroupRange(d.group)
		if length > 0 {
			from, to := w.offset(index), w.offset(index+length)
			if d.plausible == nil || d.plausible(text[from:to]) {
				found(from, to)
			}
		}
		return true
	})
	if err != nil {
		return pattern.ErrGaveUp
	}
	return nil
}
