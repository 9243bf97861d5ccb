package login

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/gofrs/flock"
	"github.com/mark3labs/mcp-go/client/transport"

	"github.com/aip-proxy/aip-proxy/internal/durable"
	"github.com/aip-proxy/aip-proxy/internal/home"
	"github.com/aip-proxy/aip-proxy/internal/upstream"
)

const formatVersion = 1

// saved is a login as it is stored. It is the [transport.TokenStore] of its own token.
type saved struct {
	Version     int      `json:"version"`
	Resource    string   `json:"resource"`
	MetadataURL string   `json:"metadataUrl,omitempty"`
	Issuer      string   `json:"issuer"`
	RedirectURI string   `json:"redirectUri"`
	Scopes      []string `json:"scopes,omitempty"`
	// The client is here only if it registered itself.
	ClientID     string `json:"clientId,omitempty"`
	ClientSecret string `json:"clientSecret,omitempty"`
	AuthMethod   string `json:"authMethod,omitempty"`

	Token *token `json:"token"`
}

// token is ours and not the library's, whose form may change.
type token struct {
	AccessToken  string    `json:"access"`
	RefreshToken string    `json:"refresh,omitempty"`
	RefreshAt    time.Time `json:"refreshAt,omitzero"`
}

func (s *saved) accessToken() string {
	if s.Token == nil {
		return ""
	}
	return s.Token.AccessToken
}

func (s *saved) isDue() bool {
	return s.Token != nil && !s.Token.RefreshAt.IsZero() && time.Now().After(s.Token.RefreshAt)
}

func (s *saved) GetToken(context.Context) (*transport.Token, error) {
	if s.Token == nil {
		return nil, transport.ErrNoToken
	}
	return &transport.Token{Issuer: s.Issuer, AccessToken: s.Token.AccessToken, RefreshToken: s.Token.RefreshToken}, nil
}

func (s *saved) SaveToken(_ context.Context, t *transport.Token) error {
	s.Issuer, s.Token = t.Issuer, &token{AccessToken: t.AccessToken, RefreshToken: t.RefreshToken}
	if !t.ExpiresAt.IsZero() {
		s.Token.RefreshAt = upstream.Early(t.ExpiresAt).UTC()
	}
	return nil
}

// file is where one login is stored.
type file struct {
	home home.Home
	path string
}

// fileFor binds a login to the server's whole URL, so that no other is sent its tokens.
func fileFor(h home.Home, server url.URL, clientID string) file {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q", server.String(), clientID))
	return file{home: h, path: filepath.Join(h.Logins(), fmt.Sprintf("%x.json", sum[:16]))}
}

// read returns an empty login if none is stored.
func (f file) read() (*saved, error) {
	s := new(saved)
	data, err := os.ReadFile(f.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return nil, err
	case json.Unmarshal(data, s) != nil || s.Version < 1: // Its error could quote a token.
		return nil, fmt.Errorf("%s is damaged; replace it with `aip-proxy login`", f.path)
	case s.Version > formatVersion:
		return nil, fmt.Errorf("%s is from a newer aip-proxy; upgrade this one", f.path)
	}
	return s, nil
}

func (f file) write(s *saved) error {
	s.Version = formatVersion
	data, err := json.Marshal(s)
	if err = errors.Join(err, f.makeFolder()); err != nil {
		return err
	}
	return durable.WriteFile(f.path, append(data, '\n'))
}

func (f file) remove() (bool, error) {
	err := os.Remove(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

func (f file) makeFolder() error {
	if err := f.home.Create(); err != nil {
		return err
	}
	return os.MkdirAll(filepath.Dir(f.path), 0o700)
}

// lock keeps other processes from the same step.
func (f file) lock(ctx context.Context, step string) (unlock func(), err error) {
	if err := f.makeFolder(); err != nil {
		return nil, err
	}
	lock := flock.New(f.path + "." + step + ".lock")
	if _, err := lock.TryLockContext(ctx, 50*time.Millisecond); err != nil {
		return nil, fmt.Errorf("another process is busy with this login: %w", err)
	}
	return func() { _ = lock.Unlock() }, nil
}
