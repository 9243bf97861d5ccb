package connect

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"slices"

	"github.com/aip-proxy/aip-proxy/internal/identity"
	"github.com/aip-proxy/aip-proxy/internal/jsonrpc"
	"github.com/aip-proxy/aip-proxy/internal/keystore"
	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
	"github.com/aip-proxy/aip-proxy/token"
)

// No refusal of a signature is longer.
const maxRefusalBytes = 4 << 10

// signing signs each request. While a rotation is under way, or after one was
// interrupted, only the proxy can say which key is the agent's, so a request
// whose signature it refuses is sent again with the other. It has not run.
type signing struct {
	signer *identity.Signer
	next   http.RoundTripper
}

func (s signing) RoundTrip(r *http.Request) (*http.Response, error) {
	var tried []keystore.Key
	var refused *http.Response
	key, failure := s.untried(nil)
	for key.ID != "" {
		response, wasSent, err := s.send(r, key)
		if tried = append(tried, key); wasSent && err != nil {
			return nil, err
		}
		used := key
		key, _ = s.untried(tried)
		switch {
		case !wasSent:
			failure = cmp.Or(failure, err)
		case key.ID == "" || !refusesSignature(response):
			return response, nil
		default:
			s.signer.Doubt(used)
			refused = response
		}
	}
	if refused != nil {
		return refused, nil
	}
	return nil, &mcphttp.Fault{Problem: "was sent nothing, because the agent's key cannot be used; the log of `connect` has the cause", Detail: failure.Error(), Unsent: true}
}

// untried returns the zero key if there is none.
func (s signing) untried(tried []keystore.Key) (keystore.Key, error) {
	keys, err := s.signer.Keys()
	for _, key := range keys {
		if !slices.Contains(tried, key) {
			return key, nil
		}
	}
	return keystore.Key{}, err
}

func (s signing) send(r *http.Request, key keystore.Key) (_ *http.Response, wasSent bool, _ error) {
	signer, err := s.signer.Open(key)
	if err != nil {
		return nil, false, err
	}
	if r = r.Clone(r.Context()); r.GetBody != nil {
		if r.Body, err = r.GetBody(); err != nil {
			return nil, false, err
		}
	}
	onward := roundTripper(func(r *http.Request) (*http.Response, error) {
		wasSent = true
		return s.next.RoundTrip(r)
	})
	response, err := (&token.Transport{Key: signer, AgentID: s.signer.AgentID, Base: onward}).RoundTrip(r)
	return response, wasSent, err
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// refusesSignature leaves the response to be read. If it is true, that is from memory.
func refusesSignature(response *http.Response) bool {
	if mcphttp.MediaType(response.Header) != mcphttp.JSON {
		return false
	}
	body := response.Body
	start, err := io.ReadAll(io.LimitReader(body, maxRefusalBytes))
	if err == nil && isBadSignature(start) {
		_ = body.Close()
		response.Body = io.NopCloser(bytes.NewReader(start))
		return true
	}
	response.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(start), body), body}
	return false
}

func isBadSignature(message []byte) bool {
	if len(message) > maxRefusalBytes {
		return false
	}
	valid, err := rawjson.Check(message, rawjson.Rules{MaxDepth: 8})
	return err == nil && jsonrpc.RefusalCode(valid) == refusal.BadSignature
}
