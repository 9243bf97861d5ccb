package mcphttp

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"net/http"
	"strings"
)

// The media types of MCP.
const (
	JSON        = "application/json"
	EventStream = "text/event-stream"
)

// Why a body cannot be read.
var (
	ErrEncoding = errors.New("a Content-Encoding other than gzip or deflate")
	ErrTooLarge = errors.New("the body is too large")
)

// MediaType returns a message's Content-Type in lower case, without parameters.
func MediaType(h http.Header) string {
	mediaType, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

// Accepting returns the headers of a client that takes either media type.
func Accepting() http.Header { return http.Header{"Accept": {JSON + ", " + EventStream}} }

// AcceptsStream reports whether a request's sender has asked for event streams by name.
func AcceptsStream(h http.Header) bool {
	return strings.Contains(strings.ToLower(strings.Join(h.Values("Accept"), ",")), EventStream)
}

// IsEnd reports whether err is the clean end of a body.
func IsEnd(err error) bool { return errors.Is(err, io.EOF) }

func decode(h http.Header, body io.Reader) (io.Reader, error) {
	switch strings.ToLower(strings.Join(h.Values("Content-Encoding"), ",")) {
	case "", "identity":
		return body, nil
	case "gzip", "x-gzip":
		return gzip.NewReader(body)
	case "deflate":
		return zlib.NewReader(body)
	}
	return nil, ErrEncoding
}

// ReadBody returns a whole body, decoded and without a byte-order mark. The
// limit holds for what it decodes to.
func ReadBody(h http.Header, body io.Reader, declared int64, limit int) ([]byte, error) {
	if declared > int64(limit) {
		return nil, ErrTooLarge
	}
	decoded, err := decode(h, body)
	if err != nil {
		return nil, err
	}
	// A length that is only declared gets little memory.
	data := bytes.NewBuffer(make([]byte, 0, min(max(declared, 0), 64<<10)+bytes.MinRead))
	if _, err := data.ReadFrom(io.LimitReader(decoded, int64(limit)+1)); err != nil {
		return nil, err
	}
	if data.Len() > limit {
		return nil, ErrTooLarge
	}
	return bytes.TrimPrefix(data.Bytes(), []byte("\ufeff")), nil
}

// NewResponse wraps a response from the network, whose messages are at most limit bytes each.
func NewResponse(r *http.Response, limit int) *Response {
	isStream := MediaType(r.Header) == EventStream
	return &Response{Status: r.StatusCode, Header: r.Header, IsStream: isStream, Events: &body{response: r, isStream: isStream, limit: limit}}
}

// body decodes on the first read, since a decoder waits for input.
type body struct {
	response *http.Response
	isStream bool
	limit    int
	events   *eventReader
	isRead   bool
}

func (b *body) Next() (Event, error) {
	event, err := b.next()
	switch {
	case errors.Is(err, ErrEncoding):
		err = Faultf("sent a reply with %v, which was withheld", err)
	case errors.Is(err, ErrTooLarge):
		err = TooLarge(b.limit)
	}
	return event, err
}

func (b *body) next() (Event, error) {
	r := b.response
	switch {
	case b.isRead:
		return Event{}, io.EOF
	case !b.isStream:
		b.isRead = true
		data, err := ReadBody(r.Header, r.Body, r.ContentLength, b.limit)
		return Event{Data: data}, err
	case b.events == nil:
		decoded, err := decode(r.Header, r.Body)
		if err != nil {
			return Event{}, err
		}
		b.events = newEventReader(decoded, b.limit)
	}
	return b.events.next()
}

func (b *body) Close() { _ = b.response.Body.Close() }
