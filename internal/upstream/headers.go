package upstream

import (
	"fmt"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/aip-proxy/aip-proxy/internal/mcphttp"
	"github.com/aip-proxy/aip-proxy/internal/secret"
)

// A mounted secret is replaced while we run.
const rereadInterval = time.Second

// headers are the configured ones.
type headers struct {
	templates   map[string]secret.Template
	credentials *secret.Set

	mu     sync.Mutex
	values map[string]*header // by the name with hyphens; never changed in place
	read   time.Time
}

type header struct{ name, value string }

func (h *headers) current() (map[string]*header, error) {
	if len(h.templates) == 0 {
		return nil, nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if time.Since(h.read) < rereadInterval {
		return h.values, nil
	}
	values := map[string]*header{}
	for name, template := range h.templates {
		value, err := template.Expand(h.credentials.Add)
		if err != nil {
			return nil, fmt.Errorf("the header %s: %w", name, err)
		}
		if strings.ContainsFunc(value, unicode.IsControl) {
			return nil, fmt.Errorf("the header %s must be one line", name)
		}
		if secret.IsNameOfOne(name) {
			h.credentials.Add(value)
		}
		values[mcphttp.Dashed(name)] = &header{name, value}
	}
	h.values, h.read = values, time.Now()
	return values, nil
}
