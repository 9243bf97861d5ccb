package token

import (
	"bytes"
	"crypto"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
)

// HeaderName is the HTTP header that carries a token.
const HeaderName = "AIP-Token"

// Transport is an [http.RoundTripper] that signs each MCP request it carries,
// and leaves others as they are. Give it to an MCP SDK as the transport of a
// client that talks to one proxy: whoever gets a token can spend it.
type Transport struct {
	Key     crypto.Signer
	AgentID string
	// Base sends the requests. The default is [http.DefaultTransport].
	Base http.RoundTripper
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	signed := r.Clone(r.Context())
	if err := t.sign(signed); err != nil {
		return nil, err
	}
	if t.Base == nil {
		return http.DefaultTransport.RoundTrip(signed)
	}
	return t.Base.RoundTrip(signed)
}

func (t *Transport) sign(r *http.Request) error {
	switch {
	case leavesOrigin(r):
	case r.Method == http.MethodGet && strings.Contains(r.Header.Get("Accept"), "text/event-stream"),
		r.Method == http.MethodDelete && r.Header.Get("Mcp-Session-Id") != "":
		return t.setHeader(r, "mcp:"+r.Method, nil)
	case r.Method == http.MethodPost && r.Body != nil && strings.HasPrefix(strings.ToLower(r.Header.Get("Content-Type")), "application/json"):
		body, err := io.ReadAll(r.Body)
		if err = errors.Join(err, r.Body.Close()); err != nil {
			return err
		}
		if m, ok := jsonrpc.ParseLoosely(body); ok {
			tool, arguments := subjectOf(m)
			err = t.setHeader(r, tool, arguments)
		} else if jsonrpc.IsBatch(body) {
			body, err = t.signBatch(body)
		}
		r.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
		return err
	}
	return nil
}

// leavesOrigin reports whether redirects have led a request away from where it was first sent.
func leavesOrigin(r *http.Request) bool {
	first := r
	for first.Response != nil && first.Response.Request != nil {
		first = first.Response.Request
	}
	return first.URL.Scheme != r.URL.Scheme || first.URL.Host != r.URL.Host
}

func (t *Transport) setHeader(r *http.Request, tool string, arguments []byte) error {
	signed, err := New(t.Key, t.AgentID, tool, arguments)
	if err == nil {
		r.Header.Set(HeaderName, signed.Header())
	}
	return err
}

// signBatch puts a token into each request, since one header cannot stand for several.
func (t *Transport) signBatch(batch rawjson.Value) ([]byte, error) {
	var edits []rawjson.Edit
	for _, member := range jsonrpc.Members(batch, len(batch)) {
		if m, ok := jsonrpc.ParseLoosely(member); ok && !m.IsResponse() {
			tool, arguments := subjectOf(m)
			signed, err := New(t.Key, t.AgentID, tool, arguments)
			if err != nil {
				return nil, err
			}
			edits = append(edits, m.Raw.Set(jsonrpc.TokenMember, rawjson.Quote(signed.Header())))
		}
	}
	return batch.Splice(edits...), nil
}

// subjectOf returns what a token for a message is made of.
func subjectOf(m jsonrpc.Message) (tool string, arguments []byte) {
	switch {
	case m.IsResponse():
		return "mcp:" + http.MethodPost, nil
	case m.Method == "tools/call":
		return m.Params.Get("name").Text(), m.Params.Get("arguments")
	}
	return "mcp:" + m.Method, m.Params.Splice(m.Params.Remove("_meta"))
}
