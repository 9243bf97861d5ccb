package rawjson

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

// Text returns a string's content, unescaped, and any other value as written.
func (v Value) Text() string {
	var scratch []byte
	return string(v.Decode(&scratch))
}

// Is reports whether the value is the string s.
func (v Value) Is(s string) bool {
	var scratch []byte
	return v.Kind() == String && string(v.Decode(&scratch)) == s
}

// Decode is [Value.Text] without the copy: the result is part of the value or
// of scratch. Half a surrogate pair, which JavaScript produces when it cuts a
// string, becomes the three bytes that UTF-8 would use for it, and [Quote]
// turns those back.
func (v Value) Decode(scratch *[]byte) []byte {
	if v.Kind() != String || len(v) < 2 {
		return v
	}
	rest := v[1 : len(v)-1]
	next := bytes.IndexByte(rest, '\\')
	if next < 0 {
		return rest
	}
	text := slices.Grow((*scratch)[:0], len(rest))
	for ; next >= 0; next = bytes.IndexByte(rest, '\\') {
		var size int
		text, size = appendUnescaped(append(text, rest[:next]...), rest[next:])
		rest = rest[next+size:]
	}
	text = append(text, rest...)
	*scratch = text
	return text
}

var shortEscapes = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

// appendUnescaped decodes the escape that opens src, and returns its length.
func appendUnescaped(dst, src []byte) (_ []byte, size int) {
	if len(src) > 1 && src[1] != 'u' {
		return append(dst, shortEscapes[src[1]]), 2
	}
	unit, ok := codeUnit(src)
	if !ok {
		return dst, len(src)
	}
	if !utf16.IsSurrogate(unit) {
		return utf8.AppendRune(dst, unit), 6
	}
	low, _ := codeUnit(src[6:])
	if r := utf16.DecodeRune(unit, low); r != utf8.RuneError {
		return utf8.AppendRune(dst, r), 12
	}
	return append(dst, 0xed, 0x80|byte(unit>>6&0x3f), 0x80|byte(unit&0x3f)), 6
}

func codeUnit(src []byte) (rune, bool) {
	if len(src) < 6 || src[0] != '\\' || src[1] != 'u' {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(src[2:6]), 16, 16)
	return rune(unit), err == nil
}

// Quote returns s as a JSON string in the shortest form, that of RFC 8785.
func Quote(s string) Value {
	out := append(make([]byte, 0, len(s)+2), '"')
	for i := 0; i < len(s); {
		r, size := utf8.DecodeRuneInString(s[i:])
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', s[i])
		case r == '\b' || r == '\t' || r == '\n' || r == '\f' || r == '\r':
			out = append(out, '\\', "btn fr"[r-'\b'])
		case r < ' ':
			out = fmt.Appendf(out, `\u%04x`, r)
		case size == 1 && s[i] == 0xed && i+2 < len(s) && s[i+1]&0xe0 == 0xa0:
			out = fmt.Appendf(out, `\u%04x`, 0xd000|rune(s[i+1]&0x3f)<<6|rune(s[i+2]&0x3f))
			size = 3
		default:
			out = utf8.AppendRune(out, r)
		}
		i += size
	}
	return append(out, '"')
}

// Locator finds where parts of a string's decoded text were written.
type Locator struct {
	rest    []byte
	decoded int
}

// Locate returns a locator for the string v.
func (v Value) Locate() Locator { return Locator{rest: v[1:]} }

// Span returns the bytes that decode to text[start:end]. Spans must be asked
// for in order, and must not overlap.
func (l *Locator) Span(start, end int) []byte {
	l.advance(start)
	from := l.rest
	l.advance(end)
	return from[:len(from)-len(l.rest)]
}

func (l *Locator) advance(offset int) {
	var buf [utf8.UTFMax]byte
	for l.decoded < offset {
		plain := bytes.IndexByte(l.rest[:offset-l.decoded], '\\')
		if plain < 0 {
			l.rest, l.decoded = l.rest[offset-l.decoded:], offset
			return
		}
		char, size := appendUnescaped(buf[:0], l.rest[plain:])
		l.rest, l.decoded = l.rest[plain+size:], l.decoded+plain+len(char)
	}
}
