package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/child"
	"github.com/aip-proxy/aip-proxy/internal/home"
	"github.com/aip-proxy/aip-proxy/internal/login"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/paths"
	"github.com/aip-proxy/aip-proxy/internal/upstream"
)

// Remote describes a server on HTTP.
type Remote struct {
	// URL is the server's, or else the name of an upstream in config.yaml.
	URL string
	// CA is a PEM file of the certificates to trust in place of the system's.
	CA string
	// Headers go with every request. Each is "Name: value", where ${VARIABLE}
	// and ${file:PATH} stand for what they hold. Put such files in
	// [Config.Protected] too.
	Headers []string
	// UnsafePlainHTTP allows http:// to a host that is not loopback.
	UnsafePlainHTTP bool
}

// chooseUpstream returns the one server that a caller has described, with its name.
func (g *Gate) chooseUpstream(command []string, remote *Remote, name string) (u home.Upstream, err error) {
	if err := names.Check(cmp.Or(name, "derived")); err != nil {
		return u, fmt.Errorf("the server's name %w", err)
	}
	switch {
	case remote != nil && len(command) > 0:
		return u, errors.New("the server has both a command and a URL; give one")
	case remote != nil:
		if u, err = g.home.Upstream(home.Remote(*remote)); err == nil && u.Name == "" {
			var address string
			address, err = u.URL.Expand(nil)
			u.Name = remoteName(address)
		}
	case len(command) == 0:
		return u, errors.New("the server's command is missing")
	default:
		u = home.Upstream{Name: serverName(command), Command: command}
	}
	u.Name = cmp.Or(name, u.Name)
	return u, err
}

func (g *Gate) endpointOf(u home.Upstream) (*endpoint, error) {
	if u.Command == nil {
		// It may well run on this machine, but where is not known.
		return newEndpoint(g, u.Name, paths.Folders("/", "/", "~")), nil
	}
	workingDir, err := os.Getwd()
	if err != nil {
		return nil, fmt.Errorf("the working folder is gone; start in another: %w", err)
	}
	return newEndpoint(g, u.Name, paths.Folders(workingDir, append([]string{"."}, u.Command[1:]...)...)), nil
}

// serversEnvironment is ours, less what holds the credentials of any upstream.
func (g *Gate) serversEnvironment() []string {
	variables, _ := g.home.Credentials()
	return child.Environment(variables...)
}

// dial prepares the way to an upstream on HTTP. With a person at hand, a server
// that asks for a login gets one.
func (g *Gate) dial(u home.Upstream, isAttended bool) (*upstream.Remote, error) {
	remote, err := upstream.New(u, g.limits)
	if err != nil {
		return nil, fmt.Errorf("upstream %s: %w", u.Name, err)
	}
	if u.Login != nil || isAttended && !remote.IsAuthorized() {
		account := login.Open(g.home, u, remote, g.log.Printf)
		account.MayAsk = isAttended
		remote.AuthorizeBy(account)
	}
	return remote, nil
}

// greet tells the user what this proxy does, and what would keep it from being of use.
func (e *endpoint) greet(ctx context.Context, where string) {
	g := e.gate
	if g.launched == nil {
		g.log.Printf("guarding server %s%s under %s; every call needs a token, since --agent is not given", e.server, where, g.policies.name)
	} else {
		g.log.Printf("guarding server %s%s for agent %s under %s", e.server, where, g.launched.name, g.policies.name)
	}
	if missing := g.policies.of(g.launched).Missing(); g.launched != nil && missing != "" {
		g.log.Printf("no tool is allowed: %s", missing)
	}
	isConfigured := slices.ContainsFunc(g.home.Upstreams, func(u home.Upstream) bool { return u.Name == e.server })
	if ruled := g.policies.of(g.launched).Servers(); len(ruled) > 0 && !slices.Contains(ruled, e.server) && !isConfigured {
		g.log.Printf("the policy's `servers` has %s, and not %s; if this is one of those, say so with --server", strings.Join(ruled, ", "), e.server)
	}
	if refused := g.checkStanding(ctx, g.launched); refused != nil {
		g.log.Printf("calls are refused for now: %s", refused.Message())
	}
}
