package jsonrpc

import "github.com/aip-proxy/aip-proxy/internal/rawjson"

// Outline is what can still be told of a message that cannot be read: enough
// to send an error to whoever waits for it.
type Outline struct {
	ID         rawjson.Value // nil if there is none, or it is in doubt
	IsResponse bool
}

// AnswerTo returns the id of the request that the message answers, or nil.
func (o Outline) AnswerTo() rawjson.Value {
	if o.IsResponse {
		return o.ID
	}
	return nil
}

// OutlineOf outlines a message that [Parse] refused.
func OutlineOf(data []byte) Outline {
	var s Skeleton
	s.Add(data)
	return s.Outline()
}

const maxSkeleton = 16 << 10

// Skeleton keeps the top level of a JSON object that streams by, with every
// nested value emptied. Some SDKs write the id last, after megabytes of params.
type Skeleton struct {
	kept              []byte
	depth             int
	inString, escaped bool
}

// Add takes the next part of the object.
func (s *Skeleton) Add(data []byte) {
	for _, b := range data {
		before := s.depth
		switch {
		case s.escaped:
			s.escaped = false
		case s.inString:
			s.escaped, s.inString = b == '\\', b != '"'
		case b == '"':
			s.inString = true
		case b == '{' || b == '[':
			s.depth++
		case b == '}' || b == ']':
			s.depth--
		}
		if min(before, s.depth) <= 1 && len(s.kept) < maxSkeleton {
			s.kept = append(s.kept, b)
		}
	}
}

// Outline reads members up to the point where the skeleton stops making sense.
func (s *Skeleton) Outline() Outline {
	var o Outline
	ids, hasMethod := 0, false
	start := rawjson.NewCursor(s.kept)
	for key, value := range start.Peek().Members() {
		switch key.Text() {
		case "id":
			o.ID = value
			ids++
		case "method":
			hasMethod = true
		case "result", "error":
			o.IsResponse = true
		}
	}
	o.IsResponse = o.IsResponse && !hasMethod
	if _, err := rawjson.Check(o.ID, rawjson.Rules{}); err != nil || ids != 1 || !isID(o.ID) {
		o.ID = nil
	}
	return o
}
