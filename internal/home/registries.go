package home

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/conf"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/registrylink"
	"github.com/aip-proxy/aip-proxy/internal/secret"
)

// Registry is one whose agents the home trusts (AIP 9.5).
type Registry struct {
	registrylink.Peer
	// Token, or the files Cert and Key, make the home one of the registry's operators.
	Token     secret.Template
	Cert, Key string
}

// Trusts reports whether a host is that of a listed registry.
func (h Home) Trusts(host string) bool {
	return slices.ContainsFunc(h.Registries, func(r Registry) bool { return r.Host == host })
}

// Registry returns the listed registry with a host, which may be left out if
// there is only one.
func (h Home) Registry(written string) (Registry, error) {
	var hosts []string
	host, _ := registrylink.ParseHost(written)
	for _, r := range h.Registries {
		if hosts = append(hosts, r.Host); r.Host == host || written == "" && len(h.Registries) == 1 {
			return r, nil
		}
	}
	switch {
	case len(hosts) == 0:
		return Registry{}, fmt.Errorf("%s lists no registry; add the lines that `aip-proxy registry serve` prints when it starts", h.Config())
	case written == "":
		return Registry{}, errors.New("there are several registries; say which: " + strings.Join(hosts, ", "))
	}
	return Registry{}, fmt.Errorf("%s does not list registry %s; did you mean %s? If not, add it under `registries`",
		h.Config(), names.Shorten(written, 256), names.Nearest(written, hosts))
}

// CentralPolicy reads registry:NAME or registry:HOST/NAME.
func (h Home) CentralPolicy(written string) (_ Registry, name string, err error) {
	var host string
	name = strings.TrimPrefix(strings.TrimPrefix(written, CentralPrefix), "//")
	if slash := strings.LastIndexByte(name, '/'); slash >= 0 {
		host, name = name[:slash], name[slash+1:]
	}
	r, err := h.Registry(host)
	if err != nil {
		err = fmt.Errorf("a central policy is registry:NAME or registry:HOST/NAME, and %w", err)
	}
	return r, name, err
}

func readRegistries(node conf.Node) (all []Registry) {
	for _, item := range node.List() {
		field := item.Fields("host", "ca", "fingerprint", "address", "token", "cert", "key")
		r := Registry{Peer: readPeer(field), Token: readSecret(field("token")), Cert: readPath(field("cert")), Key: readPath(field("key"))}
		switch {
		case !field("ca").Exists() && len(field("fingerprint").List()) == 0:
			item.Errorf(`a registry needs "fingerprint", as it prints at its start, or "ca": a PEM file, or system`)
		case field("cert").Exists() != field("key").Exists():
			item.Errorf(`"cert" and "key" go together; give both`)
		case slices.ContainsFunc(all, func(other Registry) bool { return other.Host == r.Host && r.Host != "" }):
			item.Errorf("registry %s is listed twice; merge the two", r.Host)
		}
		all = append(all, r)
	}
	return all
}

func readPeer(field func(string) conf.Node) (p registrylink.Peer) {
	var err error
	if written := field("host").Word(); written != "" {
		if p.Host, err = registrylink.ParseHost(written); err != nil {
			field("host").Errorf(`"host" %w`, err)
		}
	}
	if address := field("address"); address.Exists() {
		p.Address = address.Word()
		if _, _, err := net.SplitHostPort(p.Address); err != nil || strings.Contains(p.Address, "/") {
			address.Errorf(`"address" must be HOST:PORT, such as 10.0.0.7:8443`)
		}
	}
	if p.CA = readPath(field("ca")); strings.EqualFold(field("ca").Remark(), registrylink.SystemCA) {
		p.CA = registrylink.SystemCA
	}
	for _, item := range field("fingerprint").List() {
		pin, err := registrylink.ParseFingerprint(item.Word())
		if err != nil {
			item.Errorf("a fingerprint %w", err)
		}
		p.Fingerprints = append(p.Fingerprints, pin)
	}
	return p
}

func readPath(node conf.Node) string {
	if !node.Exists() {
		return ""
	}
	return secret.Locate(node.Word(), filepath.Dir(node.Path()))
}

// readSecret reads a value that must not stand in the file itself.
func readSecret(node conf.Node) secret.Template {
	template := readTemplate(node)
	if variables, files := template.Sources(); template.String() != "" && len(variables)+len(files) == 0 {
		node.Errorf("a secret does not belong in this file; write ${VARIABLE} or ${file:PATH} in its place")
	}
	return template
}
