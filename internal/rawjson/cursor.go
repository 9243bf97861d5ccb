package rawjson

import "bytes"

// Cursor moves forward through a document. Walking a whole tree with one is
// linear, where nested calls of [Value.Members] pass over each level again.
type Cursor struct{ rest []byte }

// NewCursor returns a cursor at the start of data.
func NewCursor(data []byte) Cursor { return Cursor{data} }

// Peek returns the document from the next value on.
func (c *Cursor) Peek() Value {
	i := 0
	for i < len(c.rest) && isSeparator(c.rest[i]) {
		i++
	}
	c.rest = c.rest[i:]
	return c.rest
}

// Take returns the next value and moves past it.
func (c *Cursor) Take() Value {
	next := c.Peek()
	end, _ := measure(next)
	c.rest = next[end:]
	return next[:end]
}

// Enter moves into the object or array that [Cursor.Peek] has just shown.
func (c *Cursor) Enter() { c.rest = c.rest[1:] }

// More reports whether the enclosing object or array has another value, and
// leaves it if not.
func (c *Cursor) More() bool {
	next := c.Peek()
	if len(next) == 0 {
		return false
	}
	if next[0] == '}' || next[0] == ']' {
		c.rest = next[1:]
		return false
	}
	return true
}

// measure returns the length and the nesting depth of the value that opens v.
func measure(v Value) (end, deepest int) {
	switch v.Kind() {
	case Absent:
		return 0, 0
	case String:
		return stringEnd(v, 0), 0
	case Object, Array:
		return measureNested(v)
	}
	end = 1
	for end < len(v) && !isSeparator(v[end]) && v[end] != '}' && v[end] != ']' {
		end++
	}
	return end, 0
}

func measureNested(v Value) (end, deepest int) {
	depth := 0
	for i := 0; i < len(v); i++ {
		switch v[i] {
		case '"':
			i = stringEnd(v, i) - 1
		case '{', '[':
			depth++
			deepest = max(deepest, depth)
		case '}', ']':
			if depth--; depth == 0 {
				return i + 1, deepest
			}
		}
	}
	return len(v), deepest
}

// stringEnd returns the index just past the string that opens at start.
func stringEnd(data []byte, start int) int {
	for i := start + 1; ; i++ {
		next := bytes.IndexByte(data[i:], '"')
		if next < 0 {
			return len(data)
		}
		i += next
		backslashes := 0
		for data[i-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return i + 1
		}
	}
}

func isSeparator(b byte) bool { return b <= ' ' || b == ',' || b == ':' }
