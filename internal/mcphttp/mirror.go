package mcphttp

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

// From this revision on there are no sessions, and headers mirror the body.
const firstModern = "2026-07-28"

// IsModern reports whether a request's headers are of revision 2026-07-28 or later.
func IsModern(h http.Header) bool { return h.Get(Version) >= firstModern }

// VersionOf returns the revision that a message names, which is "" before 2026-07-28.
func VersionOf(m jsonrpc.Message) string {
	return m.Params.Get("_meta", "io.modelcontextprotocol/protocolVersion").Text()
}

// Bindings are the paths of a tool's arguments that travel in headers too, by header.
type Bindings map[string][]string

// BindingsOf reads the x-mcp-header marks of a tool's definition. It is nil if there are none.
func BindingsOf(tool rawjson.Value) Bindings {
	if !bytes.Contains(tool, []byte("x-mcp-header")) {
		return nil
	}
	b := Bindings{}
	b.collect(tool.Get("inputSchema"), nil)
	return b
}

func (b Bindings) collect(schema rawjson.Value, path []string) {
	for name, property := range schema.Get("properties").Members() {
		inner := append(slices.Clip(path), name.Text())
		if header := property.Get("x-mcp-header"); header.Kind() == rawjson.String && IsHeaderName(header.Text()) {
			b[http.CanonicalHeaderKey(paramPrefix+header.Text())] = inner
		}
		b.collect(property, inner)
	}
}

func isMirror(name string) bool {
	return name == methodHeader || name == nameHeader || strings.HasPrefix(name, paramPrefix)
}

// DropMirrors removes the headers that mirror a body.
func DropMirrors(h http.Header) {
	for name := range h {
		if isMirror(name) {
			delete(h, name)
		}
	}
}

// SetMirrors writes the headers that a request of 2026-07-28 or later needs.
func SetMirrors(h http.Header, m jsonrpc.Message, b Bindings) {
	h.Set(Version, VersionOf(m))
	h.Set(methodHeader, encode(m.Method))
	if name := nameOf(m.Method, m.Params); isScalar(name) {
		h.Set(nameHeader, encode(spell(name)))
	}
	for header, path := range b {
		if value := m.Params.Get("arguments").Get(path...); isScalar(value) {
			h.Set(header, encode(spell(value)))
		}
	}
}

// CheckMirrors refuses headers that say anything other than the body does:
// whatever routes by them would act on what was not judged.
func CheckMirrors(h http.Header, m jsonrpc.Message, b Bindings) *refusal.Refusal {
	for header, values := range h {
		if !isMirror(header) && header != Version {
			continue
		}
		text, isValid := decodeValue(values[0])
		switch name := nameOf(m.Method, m.Params); {
		case len(values) > 1 || !isValid:
			return mismatch("the %s header must appear once, as ASCII or as =?base64?...?=", header)
		case header == Version && VersionOf(m) != "" && VersionOf(m) != values[0],
			header == methodHeader && text != m.Method,
			header == nameHeader && name != nil && !says(name, text),
			strings.HasPrefix(header, paramPrefix) && len(sources(m.Params.Get("arguments"), b[header], text)) == 0:
			return mismatch("the %s header does not match the request's body", header)
		}
	}
	return nil
}

// RequireMirrors refuses a request of 2026-07-28 or later that lacks a header,
// as a server on HTTP would.
func RequireMirrors(h http.Header, m jsonrpc.Message, b Bindings) *refusal.Refusal {
	if !m.IsRequest() || !IsModern(h) && VersionOf(m) == "" {
		return nil
	}
	if VersionOf(m) == "" {
		return refusal.New(refusal.InvalidParams, `this revision needs "io.modelcontextprotocol/protocolVersion" in "params._meta"`)
	}
	needed := http.Header{}
	SetMirrors(needed, m, b)
	for header := range needed {
		if h[header] == nil {
			return mismatch("the %s header is missing", header)
		}
	}
	return nil
}

func mismatch(format, header string) *refusal.Refusal {
	return refusal.New(refusal.HeaderMismatch, format, names.Shorten(header, 32))
}

// Remirror makes the headers that passed [CheckMirrors] for a message say what
// its redacted form does. Else a secret would leave in a header.
func Remirror(h http.Header, m jsonrpc.Message, redacted rawjson.Value, b Bindings) {
	for header, values := range h {
		if !isMirror(header) || header == methodHeader {
			continue
		}
		text, _ := decodeValue(values[0])
		var now []rawjson.Value
		if params := redacted.Get("params"); header == nameHeader {
			now = append(now, nameOf(m.Method, params))
		} else {
			// A redaction can change a key, but not the order of the values.
			all := slices.Collect(scalars(params.Get("arguments")))
			for _, i := range sources(m.Params.Get("arguments"), b[header], text) {
				now = append(now, all[i])
			}
		}
		if i := slices.IndexFunc(now, func(value rawjson.Value) bool { return !says(value, text) }); i >= 0 && isScalar(now[i]) {
			h.Set(header, encode(spell(now[i])))
		} else if i >= 0 {
			delete(h, header)
		}
	}
}

// sources returns the places, among the scalars of the arguments, that a
// header's text can be from. With no path known, that is any of the same value.
func sources(arguments rawjson.Value, path []string, text string) (places []int) {
	bound, i := arguments.Get(path...), 0
	for value := range scalars(arguments) {
		if says(value, text) && (path == nil || bound != nil && &bound[0] == &value[0]) {
			places = append(places, i)
		}
		i++
	}
	return places
}

// scalars yields the values that a header could mirror: none is inside an array.
func scalars(object rawjson.Value) iter.Seq[rawjson.Value] {
	return func(yield func(rawjson.Value) bool) {
		if object.Kind() != rawjson.Object {
			return
		}
		c := rawjson.NewCursor(object)
		c.Enter()
		for depth := 1; depth > 0; {
			if !c.More() {
				depth--
				continue
			}
			if c.Take(); c.Peek().Kind() == rawjson.Object {
				c.Enter()
				depth++
			} else if value := c.Take(); isScalar(value) && !yield(value) {
				return
			}
		}
	}
}

func nameOf(method string, params rawjson.Value) rawjson.Value {
	switch {
	case method == "tools/call" || method == "prompts/get":
		return params.Get("name")
	case method == "resources/read":
		return params.Get("uri")
	case strings.HasPrefix(method, "tasks/"):
		return params.Get("taskId")
	}
	return nil
}

func isScalar(v rawjson.Value) bool {
	return v.IsSet() && v.Kind() != rawjson.Object && v.Kind() != rawjson.Array
}

// spell writes a scalar as a header does, so 42.0 as 42.
func spell(v rawjson.Value) string {
	if v.Kind() == rawjson.Number && bytes.ContainsAny(v, ".eE") {
		if number, err := strconv.ParseFloat(string(v), 64); err == nil {
			return strconv.FormatFloat(number, 'f', -1, 64)
		}
	}
	return v.Text()
}

func says(v rawjson.Value, text string) bool {
	if v.Kind() == rawjson.Number && rawjson.Value(text).Kind() == rawjson.Number {
		text = spell(rawjson.Value(text))
	}
	return isScalar(v) && spell(v) == text
}

func isPlain(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && r != '\t' || r > '~' })
}

func unwrap(value string) (encoded string, isWrapped bool) {
	encoded, opens := strings.CutPrefix(value, "=?base64?")
	encoded, closes := strings.CutSuffix(encoded, "?=")
	return encoded, opens && closes
}

func encode(text string) string {
	if _, looksWrapped := unwrap(text); looksWrapped || !isPlain(text) || strings.TrimSpace(text) != text {
		return fmt.Sprintf("=?base64?%s?=", base64.StdEncoding.EncodeToString([]byte(text)))
	}
	return text
}

func decodeValue(value string) (text string, isValid bool) {
	encoded, isWrapped := unwrap(value)
	if !isWrapped {
		return value, isPlain(value)
	}
	decoded, err := base64.StdEncoding.DecodeString(encoded)
	return string(decoded), err == nil
}
