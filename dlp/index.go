package dlp

import (
	"bytes"
	"encoding/binary"
)

const (
	gramLength = 3
	slotBits   = 15
)

// literalIndex finds any number of literals in one pass, ignoring ASCII case.
//
// It hashes the three bytes at each position into a table. Unlike the steps
// of an automaton, these look-ups do not wait for each other.
type literalIndex struct {
	occupied [1 << slotBits]bool
	slots    map[uint32][]literal
}

type literal struct {
	text []byte
	rule int
}

// slot hashes the low three bytes of word. Setting 0x20 folds letter case.
func slot(word uint32) uint32 {
	return (word | 0x202020) * (0x9e3779 << 8) >> (32 - slotBits)
}

func slotAt(text []byte) uint32 {
	return slot(uint32(text[0]) | uint32(text[1])<<8 | uint32(text[2])<<16)
}

func (x *literalIndex) add(text string, rule int) {
	if x.slots == nil {
		x.slots = map[uint32][]literal{}
	}
	s := slotAt([]byte(text))
	x.occupied[s] = true
	x.slots[s] = append(x.slots[s], literal{[]byte(text), rule})
}

// search reports each occurrence of each literal, from left to right.
func (x *literalIndex) search(text []byte, found func(rule, at int)) {
	for at := x.skip(text, 0); at+gramLength <= len(text); at = x.skip(text, at+1) {
		s := slotAt(text[at:])
		if !x.occupied[s] {
			continue
		}
		for _, l := range x.slots[s] {
			if len(text)-at >= len(l.text) && bytes.EqualFold(text[at:at+len(l.text)], l.text) {
				found(l.rule, at)
			}
		}
	}
}

// skip returns the first position from at on where a literal may start, or
// one of the last few, which it leaves to the caller.
func (x *literalIndex) skip(text []byte, at int) int {
	for ; at+8 <= len(text); at += 4 {
		word := binary.LittleEndian.Uint64(text[at:])
		switch {
		case x.occupied[slot(uint32(word))]:
			return at
		case x.occupied[slot(uint32(word>>8))]:
			return at + 1
		case x.occupied[slot(uint32(word>>16))]:
			return at + 2
		case x.occupied[slot(uint32(word>>24))]:
			return at + 3
		}
	}
	return at
}
