package dlp

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/pattern"
)

// Scanner applies a list of rules. It is safe for concurrent use.
type Scanner struct {
	rules    []Rule
	index    literalIndex
	indexed  []int // the rules that the index finds
	separate []int // the rules that need a pass of their own
}

// NewScanner returns a scanner for the rules. Where matches overlap, the rule
// that comes first here decides.
func NewScanner(rules ...Rule) *Scanner {
	s := &Scanner{rules: slices.Clone(rules)}
	for i, rule := range rules {
		if rule.detector.literals == nil {
			s.separate = append(s.separate, i)
			continue
		}
		s.indexed = append(s.indexed, i)
		for _, text := range rule.detector.literals {
			s.index.add(text, i)
		}
	}
	return s
}

// Applies reports whether any rule covers the direction.
func (s *Scanner) Applies(direction Scope) bool {
	return slices.ContainsFunc(s.rules, func(r Rule) bool { return r.Scope.covers(direction) })
}

// Scan returns the sensitive stretches of text, in order and not overlapping.
// After an error, which names a rule and quotes no text, the text must be
// taken as sensitive.
func (s *Scanner) Scan(text []byte, direction Scope) ([]Match, error) {
	return s.ScanField(nil, text, direction)
}

// maxFieldLength bounds the names and values that are read together.
const maxFieldLength = 4096

// ScanField is [Scanner.Scan] for a value that has a name, such as a member
// of a JSON object. Some secrets can be told only by what they are called.
func (s *Scanner) ScanField(name, value []byte, direction Scope) ([]Match, error) {
	p := pass{Scanner: s, direction: direction}
	p.scan(value)
	if len(name) > 0 && len(value) >= shortestNamedSecret && len(name)+len(value) <= maxFieldLength {
		p.shift = len(name) + len("=")
		p.scan(slices.Concat(name, []byte("="), value))
	}
	if p.err != nil {
		return nil, p.err
	}
	return s.resolve(p.hits), nil
}

// Redact returns text with a placeholder for every match of every rule,
// whatever its action and scope. It is for text on its way to a log.
func (s *Scanner) Redact(text []byte) []byte {
	matches, err := s.Scan(text, Both)
	if err != nil {
		return []byte(Match{Rule: "unscannable"}.Placeholder())
	}
	if len(matches) == 0 {
		return text
	}
	var out []byte
	copied := 0
	for _, m := range matches {
		out = append(append(out, text[copied:m.Start]...), m.Placeholder()...)
		copied = m.End
	}
	return append(out, text[copied:]...)
}

// pass is the state of one scan.
type pass struct {
	*Scanner
	direction Scope
	// shift is the length of the name put before the value. If it is not 0,
	// only the rules that look for a name run.
	shift    int
	searched []int // for each rule, how far into the text it has been run
	started  time.Time
	hits     []hit
	err      error
}

func (p *pass) scan(text []byte) {
	clear(p.searched)
	switch {
	case len(p.indexed) == 0:
	case bytes.ContainsRune(text, kelvinSign) || bytes.ContainsRune(text, longS):
		for _, rule := range p.indexed {
			p.search(rule, text, 0, len(text))
		}
	default:
		p.index.search(text, func(rule, at int) {
			if p.searched == nil {
				p.searched = make([]int, len(p.rules))
			}
			if at >= p.searched[rule] {
				p.searched[rule] = p.searchAround(rule, text, at)
			}
		})
	}
	for _, rule := range p.separate {
		p.scanByRun(rule, text)
	}
}

func (p *pass) scanByRun(rule int, text []byte) {
	required := &p.rules[rule].detector.run
	if required.length == 0 {
		p.search(rule, text, 0, len(text))
		return
	}
	for from := 0; p.wants(rule); {
		at := required.index(text[from:])
		if at < 0 {
			return
		}
		from = p.searchAround(rule, text, from+at)
	}
}

func (p *pass) wants(rule int) bool {
	r := &p.rules[rule]
	return p.err == nil && r.Scope.covers(p.direction) && (p.shift == 0 || r.detector.group > 0)
}

// searchAround runs a rule on the stretch around text[at], and returns where
// that stretch ends.
func (p *pass) searchAround(rule int, text []byte, at int) int {
	start, end := p.rules[rule].detector.stretch(text, at)
	p.search(rule, text, start, end)
	return end
}

func (p *pass) search(rule int, text []byte, start, end int) {
	if !p.wants(rule) || start == end {
		return
	}
	if p.started.IsZero() {
		p.started = time.Now()
	}
	d := p.rules[rule].detector
	err := d.find(text, start, end, func(start, end int) {
		if start >= p.shift {
			p.hits = append(p.hits, hit{start - p.shift, end - p.shift, rule})
		}
	})
	// Many searches that each end just in time must not add up without bound.
	if err == nil && time.Since(p.started) > d.regexp().MatchTimeout+time.Duration(len(text))*time.Microsecond {
		err = pattern.ErrGaveUp
	}
	if err != nil {
		p.err = fmt.Errorf("DLP rule %q %w", p.rules[rule].Name, err)
	}
}
