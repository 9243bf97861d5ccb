package api

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// problem is an error that the caller may see.
type problem struct {
	status  int
	Code    string `json:"error"`
	Message string `json:"message"`
}

func fail(status int, format string, args ...any) *problem {
	code := strings.ReplaceAll(strings.ToLower(http.StatusText(status)), " ", "_")
	return &problem{status: status, Code: code, Message: fmt.Sprintf(format, args...)}
}

func (p *problem) Error() string { return p.Message }

func (p *problem) write(w http.ResponseWriter) {
	if p.status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="aip-proxy"`)
	}
	respond(w, p.status, p)
}

func respond(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	// An agent's odd arguments must not hide its hold, or the others. A failure
	// here is a caller who has gone.
	_ = json.MarshalWrite(w, body, jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true), jsontext.EscapeForHTML(true))
	_, _ = io.WriteString(w, "\n")
}

// readBody decodes an optional JSON object, whose form is shown if it is wrong.
func readBody(r *http.Request, into any, form string) error {
	data, err := io.ReadAll(r.Body)
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return fail(http.StatusRequestEntityTooLarge, "the body is larger than %d bytes (limits.api_body_bytes)", tooLarge.Limit)
	}
	data = bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\ufeff")))
	if err != nil || len(data) > 0 && json.Unmarshal(data, into, json.RejectUnknownMembers(true)) != nil {
		return fail(http.StatusBadRequest, "the body must be empty, or JSON of the form %s", form)
	}
	return nil
}
