package dlp

import (
	"bytes"
	"math"
	"unicode"
	"unicode/utf8"

	"github.com/dlclark/regexp2/v2/syntax"
)

// prefilter is what a pattern's syntax says about every match of it. It only
// ever errs towards running the pattern.
type prefilter struct {
	// alphabet has each byte that the pattern can consume or look ahead or
	// behind at. A match therefore lies in one unbroken stretch of such bytes.
	alphabet byteSet
	// literals, if there are any, are in lower case, and a match contains one.
	literals []string
	// run is what a match contains otherwise. Its length is 0 if nothing is known.
	run run
}

func analyze(tree *syntax.RegexNode) prefilter {
	var p prefilter
	p.alphabet.addAll(tree)
	if literals := literalsOf(tree).best(); shortest(literals) >= gramLength {
		p.literals = literals
	} else {
		p.run = requiredRun(tree)
	}
	return p
}

// stretch returns the unbroken stretch of the alphabet around text[at].
func (p *prefilter) stretch(text []byte, at int) (start, end int) {
	start, end = at, at
	for start > 0 && p.alphabet[text[start-1]] {
		start--
	}
	for end < len(text) && p.alphabet[text[end]] {
		end++
	}
	return start, end
}

// byteSet treats all bytes beyond ASCII alike, so a stretch of its bytes
// never ends inside a character.
type byteSet [256]bool

func (s *byteSet) addRange(from, to int) {
	for b := from; b <= to; b++ {
		s[b] = true
	}
}

func (s *byteSet) addRune(r rune, options syntax.RegexOptions) {
	for variant := r; ; {
		if variant < utf8.RuneSelf {
			s[variant] = true
		} else {
			s.addRange(utf8.RuneSelf, 255)
		}
		if variant = unicode.SimpleFold(variant); variant == r || options&syntax.IgnoreCase == 0 {
			return
		}
	}
}

// addAll adds whatever a node and those below it can read.
func (s *byteSet) addAll(n *syntax.RegexNode) {
	switch classify(n) {
	case oneChar:
		s.addRune(n.Ch, n.Options)
	case text:
		for _, r := range n.Str {
			s.addRune(r, n.Options)
		}
	case charClass:
		for r := range rune(utf8.RuneSelf) {
			if n.Set.Contains(r) {
				s.addRune(r, n.Options)
			}
		}
		if !n.Set.Analyze().ContainsOnlyAscii {
			s.addRange(utf8.RuneSelf, 255)
		}
	case unknown:
		s.addRange(0, 255)
	default:
		for _, child := range n.Children {
			s.addAll(child)
		}
	}
}

// run is a number of bytes in a row, all from one set.
type run struct {
	of     byteSet
	length int
	only   []byte // the set's byte, if it has just one
}

// requiredRun returns the rarest run that every match of n contains.
func requiredRun(n *syntax.RegexNode) (best run) {
	if minRepeats(n) == 0 {
		return run{}
	}
	switch classify(n) {
	case oneChar, charClass, text:
		best.of.addAll(n)
		best.length = max(minRepeats(n), len(n.Str))
		if n.T == syntax.NtOne && n.Ch < utf8.RuneSelf && !unicode.IsLetter(n.Ch) {
			best.only = []byte{byte(n.Ch)}
		}
	case sequence, repeat:
		for _, child := range n.Children {
			if candidate := requiredRun(child); candidate.rarity() > best.rarity() {
				best = candidate
			}
		}
	case choice:
		best.length = math.MaxInt
		for _, child := range n.Children {
			branch := requiredRun(child)
			best.length = min(best.length, branch.length)
			for b, in := range branch.of {
				best.of[b] = best.of[b] || in
			}
		}
	}
	return best
}

// rarity estimates, in bits, how unlikely the run is in ordinary text.
func (r *run) rarity() float64 {
	if r.length == 0 {
		return 0
	}
	share := 0.0
	for b, in := range r.of[:utf8.RuneSelf] {
		switch {
		case !in:
		case b == ' ':
			share += 0.15
		case 'a' <= b && b <= 'z', b == '.', b == '\n', b == '\t':
			share += 0.02
		default:
			share += 0.002
		}
	}
	return float64(r.length) * -math.Log2(min(share+0.001, 0.99))
}

// index returns where the run first occurs in text, or -1. It tests each
// place from the far end, so most bytes are never looked at.
func (r *run) index(text []byte) int {
	if r.only != nil {
		return bytes.Index(text, r.only)
	}
	for start := 0; start+r.length <= len(text); {
		i := start + r.length - 1
		for i >= start && r.of[text[i]] {
			i--
		}
		if i < start {
			return start
		}
		start = i + 1
	}
	return -1
}
