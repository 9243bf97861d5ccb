package mcphttp

import (
	"bytes"
	"net/http"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
)

// The JSON-RPC error codes that a transport acts on.
const (
	codeMethodNotFound = "-32601"
	CodeHeaderMismatch = "-32020"
)

// parseError reads a reply if it is a JSON-RPC error. Those that matter here are
// short, and a large result is not worth a second reading.
func parseError(reply []byte) (m jsonrpc.Message, ok bool) {
	if len(reply) <= 1<<20 && bytes.Contains(reply, []byte(`"error"`)) {
		m, ok = jsonrpc.ParseLoosely(reply)
	}
	return m, ok && m.Error.IsSet()
}

// ErrorCode returns the code of a reply that is a JSON-RPC error, or "".
func ErrorCode(reply []byte) string {
	m, _ := parseError(reply)
	return string(m.Error.Get("code"))
}

// IsErrorFor reports whether a reply is a JSON-RPC error for the request with the given id.
func IsErrorFor(reply []byte, id rawjson.Value) bool {
	m, ok := parseError(reply)
	return ok && jsonrpc.Answers(m.ID, id)
}

// Addressed returns a reply to the request with the given id, with that id in
// it if it is an error that has none. A client matches answers by id alone.
func Addressed(reply, id []byte) []byte {
	if m, ok := parseError(reply); ok && !m.ID.IsSet() {
		return m.Raw.Splice(m.Raw.Set("id", id))
	}
	return reply
}

// IsGarbled reports whether data starts as a message does, and is none. Other
// text on a stream is noise, but this may have been the answer.
func IsGarbled(data []byte) bool {
	_, ok := jsonrpc.ParseLoosely(data)
	return !ok && bytes.IndexAny(data, "{[") == 0
}

// IsSessionGone reports whether a response to a request in a session says that there is no such session.
func IsSessionGone(status int, body []byte) bool {
	return status == http.StatusNotFound && ErrorCode(body) != codeMethodNotFound
}

// StatusOf returns the status that goes with an answer from 2026-07-28 on.
func StatusOf(answer []byte) int {
	switch ErrorCode(answer) {
	case codeMethodNotFound:
		return http.StatusNotFound
	case CodeHeaderMismatch, "-32021", "-32022": // A capability or the version is missing.
		return http.StatusBadRequest
	}
	return http.StatusOK
}
