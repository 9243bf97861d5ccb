package home

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/secret"
)

// Remote is an upstream as a command line gives it.
type Remote struct {
	// URL is the server's, or the name of an upstream in config.yaml.
	URL             string
	CA              string
	Headers         []string
	UnsafePlainHTTP bool
}

// Upstream returns the upstream that r describes. One that is not from
// config.yaml has no name.
func (h Home) Upstream(r Remote) (u Upstream, err error) {
	if !strings.Contains(r.URL, "://") && !strings.Contains(r.URL, "${") {
		return h.configured(r)
	}
	workingDir, _ := os.Getwd()
	if u.URL, err = secret.Parse(r.URL, workingDir); err != nil {
		return u, fmt.Errorf("the upstream's URL %w", err)
	}
	if u.UnsafePlainHTTP = r.UnsafePlainHTTP; r.CA != "" {
		u.CA = secret.Locate(r.CA, workingDir)
	}
	for _, header := range r.Headers {
		name, value, _ := strings.Cut(header, ":")
		if value = strings.TrimSpace(value); value == "" {
			return u, errors.New("a header needs a name, a colon and a value, such as 'Authorization: Bearer ${TOKEN}'; " +
				"in single quotes, since a shell would expand it")
		}
		if err := u.setHeader(strings.TrimSpace(name), value, workingDir); err != nil {
			return u, fmt.Errorf("a header %w", err)
		}
	}
	return u, nil
}

func (h Home) configured(r Remote) (Upstream, error) {
	var known []string
	for _, u := range h.Upstreams {
		switch {
		case u.Name != r.URL:
			known = append(known, u.Name)
		case r.CA != "" || len(r.Headers) > 0 || r.UnsafePlainHTTP:
			return u, fmt.Errorf("upstream %s has its settings in %s; make the change there, and not with flags", u.Name, h.Config())
		default:
			return u, nil
		}
	}
	if len(known) > 0 && upstreamName.MatchString(r.URL) {
		return Upstream{}, fmt.Errorf("%s has no upstream of that name; did you mean %q? A URL starts with https://", h.Config(), names.Nearest(r.URL, known))
	}
	return Upstream{}, fmt.Errorf("an upstream is a URL that starts with https:// or http://, or a name under `upstreams` in %s", h.Config())
}
