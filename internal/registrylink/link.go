package registrylink

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/aip-proxy/aip-proxy/internal/version"
)

const (
	maxAnswerBytes = 16 << 20
	// A dial outlasts the request that started it.
	connectTime = 10 * time.Second
)

// Link is safe for concurrent use.
type Link struct {
	host      string
	transport *http.Transport
	// spelling is 1 more than the index of the one that has worked, or 0.
	spelling atomic.Int32
}

// New dials nothing. The certificate is the client's own, and may be nil.
func New(p Peer, certificate func() (*tls.Certificate, error)) (*Link, error) {
	config, err := p.tlsConfig()
	if err != nil {
		return nil, fmt.Errorf("registry %s: %w", p.Host, err)
	}
	if certificate != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return certificate() }
	}
	target := url.URL{Host: cmp.Or(p.Address, p.Host)}
	address := net.JoinHostPort(target.Hostname(), cmp.Or(target.Port(), "443"))
	// HTTP/1.1, where a request that times out takes its dead connection with it.
	// No redirect is followed, and HTTPS_PROXY is ignored.
	return &Link{host: p.Host, transport: &http.Transport{
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return (&net.Dialer{Timeout: connectTime}).DialContext(ctx, network, address)
		},
		TLSClientConfig: config, TLSHandshakeTimeout: connectTime, MaxResponseHeaderBytes: 64 << 10,
		DisableCompression: true, MaxIdleConnsPerHost: 16, IdleConnTimeout: 55 * time.Second,
	}}, nil
}

// Close ends the connections that are idle.
func (l *Link) Close() { l.transport.CloseIdleConnections() }

// Request is a request to a registry.
type Request struct {
	Method string // GET if empty
	Path   string // escaped, and with any query
	Header http.Header
	Body   any // sent as JSON unless nil
}

// Open returns a response of success, which must be closed, or an [*Error].
func (l *Link) Open(ctx context.Context, r Request) (*http.Response, error) {
	header := http.Header{"User-Agent": {"aip-proxy/" + version.Number}, "Accept": {"application/json"}}
	maps.Copy(header, r.Header)
	var body []byte
	if r.Body != nil {
		var err error
		if body, err = json.Marshal(r.Body); err != nil {
			return nil, errors.New("what was to be sent is not UTF-8")
		}
		header.Set("Content-Type", "application/json")
	}
	request, err := http.NewRequestWithContext(ctx, r.Method, "https://"+l.host+r.Path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = header
	response, err := l.transport.RoundTrip(request)
	if err != nil {
		return nil, l.unreachable(err)
	}
	if response.StatusCode/100 != 2 {
		defer response.Body.Close()
		return nil, l.refusal(response)
	}
	return response, nil
}

// Do is [Link.Open] for an answer in JSON. It returns the status.
func (l *Link) Do(ctx context.Context, r Request, answer any) (status int, err error) {
	response, err := l.Open(ctx, r)
	if err != nil {
		return StatusOf(err), err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return 0, l.unreachable(err)
	}
	if answer != nil {
		if err := json.Unmarshal(data, answer); err != nil {
			return 0, &Error{Host: l.host, Problem: "sent an answer that cannot be read", Detail: err.Error()}
		}
	}
	return response.StatusCode, nil
}

// The draft does not say how an ID, which has a slash, goes into a path.
var spellings = []func(host, uuid string) string{
	func(host, uuid string) string { return url.PathEscape(host + "/" + uuid) },
	func(host, uuid string) string { return url.PathEscape(host) + "/" + url.PathEscape(uuid) },
	func(_, uuid string) string { return url.PathEscape(uuid) },
}

// AgentPath returns an agent's path, spelled as the last look-up was.
func (l *Link) AgentPath(agentID string) string { return agentPath(agentID, max(l.spelling.Load(), 1)) }

func agentPath(agentID string, spelling int32) string {
	host, uuid, _ := strings.Cut(agentID, "/")
	return "/v1/agents/" + spellings[spelling-1](host, uuid)
}

// LookUp reads an Agent Record. Until one has been found, it tries each spelling.
func (l *Link) LookUp(ctx context.Context, agentID string, record any) (err error) {
	known := l.spelling.Load()
	for spelling := max(known, 1); ; spelling++ {
		status, tried := l.Do(ctx, Request{Path: agentPath(agentID, spelling)}, record)
		if tried == nil {
			l.spelling.Store(spelling)
			return nil
		}
		isMisspelled := status == http.StatusBadRequest || status == http.StatusNotFound
		if !isMisspelled || StatusOf(err) != http.StatusNotFound {
			err = tried
		}
		if !isMisspelled || known != 0 || int(spelling) == len(spellings) {
			return err
		}
	}
}
