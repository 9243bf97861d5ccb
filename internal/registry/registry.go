// Package registry makes the records of local agents, which the embedded
// registry keeps.
package registry

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/registryclient"
	"github.com/aip-proxy/aip-proxy/token"
)

const (
	localPrefix       = "localhost/"
	maxPrincipalBytes = 256
)

// ErrNameTaken is the answer to registering a name that an active agent has.
var ErrNameTaken = errors.New("an active agent already has that name")

// IsLocal reports whether an ID is one of the embedded registry's.
func IsLocal(agentID string) bool { return strings.HasPrefix(agentID, localPrefix) }

// NewAgent returns the record of a new local agent. The key may be empty.
func NewAgent(name, principal, publicKey string) (registryclient.Record, error) {
	now := time.Now().UTC().Truncate(time.Second)
	record := registryclient.Record{
		AgentID: localPrefix + uuid.NewString(), Name: name, PrincipalID: principal,
		CreatedAt: now, Status: registryclient.StatusActive, KeyHistory: []registryclient.Key{},
	}
	if err := names.Check(name); err != nil {
		return record, fmt.Errorf("the agent's name %w", err)
	}
	if principal == "" || len(principal) > maxPrincipalBytes || !utf8.ValidString(principal) ||
		strings.ContainsFunc(principal, names.IsInvisible) || strings.TrimFunc(principal, unicode.IsSpace) != principal {
		return record, fmt.Errorf("the principal must be 1 to %d bytes of visible text, such as an e-mail address", maxPrincipalBytes)
	}
	if publicKey == "" {
		return record, nil
	}
	key, err := token.ParsePublicKey(publicKey)
	if err != nil {
		return record, err
	}
	record.PublicKey, err = token.EncodePublicKey(key)
	record.KeyHistory = append(record.KeyHistory, registryclient.Key{PublicKey: record.PublicKey, ActiveFrom: now})
	return record, err
}
