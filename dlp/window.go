package dlp

import (
	"slices"
	"unicode/utf8"
)

// window is part of a text as the runes that the regexp engine works on, with
// one more on either side where the text has one.
type window struct {
	runes []rune
	first int // index of the first rune of the part itself

	text            []byte
	index, position int // runes[index] starts at text[position]
}

func newWindow(text []byte, start, end int, buffer *[]rune) window {
	_, before := utf8.DecodeLastRune(text[:start])
	_, after := utf8.DecodeRune(text[end:])
	w := window{text: text, position: start - before, first: min(before, 1)}
	part := text[w.position : end+after]
	w.runes = slices.Grow((*buffer)[:0], len(part))
	for _, r := range string(part) {
		w.runes = append(w.runes, r)
	}
	*buffer = w.runes
	return w
}

// offset returns where a rune starts in the text. Indexes must not go back.
func (w *window) offset(index int) int {
	for ; w.index < index; w.index++ {
		_, size := utf8.DecodeRune(w.text[w.position:])
		w.position += size
	}
	return w.position
}
