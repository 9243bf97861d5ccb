package home

import (
	"net/url"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/conf"
)

// Serve is who may reach the MCP routes of `serve`.
type Serve struct {
	// ClosesDiscovery leaves nothing to a client that nobody has identified.
	ClosesDiscovery bool
	// RequiresTokens lets nothing pass on the strength of its session.
	RequiresTokens bool
	// Hosts are the names that clients dial, beside localhost. Origins are the
	// web pages that may call. Both are in lower case.
	Hosts, Origins []string
}

func readServe(node conf.Node) (s Serve) {
	field := node.Fields("discovery", "sign_everything", "hosts", "origins")
	s.ClosesDiscovery = field("discovery").ChoiceOr("open", "closed") == "closed"
	s.RequiresTokens = field("sign_everything").Bool()
	for _, item := range field("hosts").List() {
		host := strings.ToLower(item.Name())
		parsed, err := url.Parse("//" + host)
		if err != nil || parsed.Host != host || strings.Contains(host, "*") {
			item.Errorf("a host is one whole name, such as mcp.example.com, with no scheme, path or *")
			continue
		}
		s.Hosts = append(s.Hosts, parsed.Hostname())
	}
	for _, item := range field("origins").List() {
		origin := strings.TrimSuffix(strings.ToLower(item.Name()), "/")
		if parsed, err := url.Parse(origin); err != nil || parsed.Scheme+"://"+parsed.Host != origin || strings.Contains(origin, "*") {
			item.Errorf("an origin is a scheme, a host and perhaps a port, such as http://localhost:6274, with no path or *")
		}
		s.Origins = append(s.Origins, origin)
	}
	return s
}
