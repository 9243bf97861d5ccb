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

	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/redact"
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

// created is the answer of a route that has made something.
type created struct {
	body     any
	location string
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
	if err == nil && len(data) > 0 {
		err = json.Unmarshal(data, into, json.RejectUnknownMembers(true))
	}
	if err != nil {
		return fail(http.StatusBadRequest, "the body %s; it must be JSON of the form %s", flawOf(err), form)
	}
	return nil
}

// flawOf names a field but never quotes a value, which may be a secret.
func flawOf(err error) string {
	field := func(at jsontext.Pointer) string { return names.Shorten(redact.Text(at.LastToken(), nil), 40) }
	wrong, isWrong := errors.AsType[*json.SemanticError](err)
	broken, isBroken := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case isBroken && errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Sprintf("has the field %q twice", field(broken.JSONPointer))
	case isBroken:
		return fmt.Sprintf("is not JSON in UTF-8 from byte %d on", broken.ByteOffset)
	case !isWrong:
		return "did not arrive whole"
	case errors.Is(err, json.ErrUnknownName):
		return fmt.Sprintf("has the unknown field %q", field(wrong.JSONPointer))
	case wrong.JSONPointer == "":
		return "is not an object"
	}
	return fmt.Sprintf("has a value of the wrong type in %q", field(wrong.JSONPointer))
}
