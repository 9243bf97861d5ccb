// Package registry has the rules of Agent Records and central policies. They
// are the same for a home's own agents and for those of a registry on the network.
package registry

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/aip-proxy/aip-proxy/internal/names"
)

// LocalHost is the host in the IDs of a home's own agents.
const LocalHost = "localhost"

// HostOf returns the registry that an ID names, or "" for what is no ID.
func HostOf(agentID string) string {
	if host, _, found := strings.Cut(agentID, "/"); found {
		return host
	}
	return ""
}

// IsLocal reports whether an ID is that of one of a home's own agents.
func IsLocal(agentID string) bool { return HostOf(agentID) == LocalHost }

// The kinds of refusal. Each error of a kind says the cause and the cure.
var (
	ErrInvalid  = errors.New("the request is not valid")
	ErrConflict = errors.New("the request conflicts with what is stored")
	ErrNotFound = errors.New("there is no such thing")
)

type refused struct {
	kind error
	text string
}

func (r refused) Error() string { return r.text }

func (r refused) Unwrap() error { return r.kind }

// Refuse returns an error of a kind.
func Refuse(kind error, format string, args ...any) error {
	return refused{kind, fmt.Sprintf(format, args...)}
}

const maxPrincipalBytes = 256

// CheckPrincipal refuses an ID that could be mistaken for another.
func CheckPrincipal(id string) error {
	if id == "" || !isLabel(id, maxPrincipalBytes) {
		return Refuse(ErrInvalid, "the principal must be 1 to %d bytes of visible text, such as an e-mail address", maxPrincipalBytes)
	}
	return nil
}

func isLabel(text string, maxBytes int) bool {
	return len(text) <= maxBytes && utf8.ValidString(text) && !strings.ContainsFunc(text, names.IsInvisible) && strings.TrimSpace(text) == text
}

// Label is an agent as a line of a list names it. A registry's agent has chosen
// its own name, so it must not pass for a local one, or for another of that name.
func Label(name, agentID string) string {
	host, id, _ := strings.Cut(agentID, "/")
	switch {
	case name == "":
		return agentID
	case host == LocalHost:
		return name
	}
	return fmt.Sprintf("%s (%s/%.8s)", names.Shorten(name, 40), host, id)
}
