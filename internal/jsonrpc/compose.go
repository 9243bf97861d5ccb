package jsonrpc

import (
	"cmp"
	"crypto/rand"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

// ErrorResponse is the error of AIP 7.2 for the request with the given id,
// which is nil if it could not be read.
func ErrorResponse(id rawjson.Value, r *refusal.Refusal) []byte {
	if id == nil {
		id = rawjson.Value("null")
	}
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"error":{"code":%d,"message":%s,"data":%s}}`,
		id, r.Number(), rawjson.Quote(r.Message()), data(r))
}

// ErrorResult is the same refusal as a failed tool result, which clients show
// to the model more reliably. Clients of revision 2026-07-28 need resultType,
// and older ones ignore it.
func ErrorResult(id rawjson.Value, r *refusal.Refusal) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"result":{"content":[{"type":"text","text":%s}],`+
		`"isError":true,"resultType":"complete","_meta":{%q:%s}}}`,
		id, rawjson.Quote(r.Message()), metaRefusal, data(r))
}

const metaRefusal = "io.agentidentityprotocol/refusal"

// RefusalCode returns the code of a refusal in either form, or "".
func RefusalCode(response rawjson.Value) string {
	return cmp.Or(response.Get("error", "data", "aipCode").Text(), response.Get("result", "_meta", metaRefusal, "aipCode").Text())
}

// TooLarge refuses a message past the limit.
func TooLarge(limit int) *refusal.Refusal {
	return refusal.New(refusal.Limit, "the message is larger than %d bytes (limits.message_bytes); use smaller parts", limit)
}

// Request is a request of our own making, or a notification if id is nil.
func Request(id rawjson.Value, method, params string) []byte {
	message := []byte(`{"jsonrpc":"2.0",`)
	if id != nil {
		message = fmt.Appendf(message, `"id":%s,`, id)
	}
	return fmt.Appendf(message, `"method":%s,"params":%s}`, rawjson.Quote(method), params)
}

// OwnID returns an id for a request, which no client has used or can guess.
func OwnID() rawjson.Value { return rawjson.Quote("aip-" + rand.Text()) }

// Cancellation is the notification that gives up the request with the given id.
func Cancellation(id rawjson.Value, reason string) []byte {
	return Request(nil, "notifications/cancelled", fmt.Sprintf(`{"requestId":%s,"reason":%s}`, id, rawjson.Quote(reason)))
}

func data(r *refusal.Refusal) []byte {
	// Strings and numbers always encode.
	encoded, _ := json.Marshal(struct {
		Code string `json:"aipCode"`
		refusal.Data
	}{r.Code, r.Data}, jsontext.AllowInvalidUTF8(true))
	return encoded
}
