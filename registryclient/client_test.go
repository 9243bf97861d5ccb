package registryclient

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aip-proxy/aip-proxy/token"
)

type sourceFunc func() (Record, error)

func (f sourceFunc) Agent(context.Context, string) (Record, error) { return f() }

func TestARecordIsCachedUntilItIsOldOrInvalidated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fetches := 0
		c := New(sourceFunc(func() (Record, error) { fetches++; return Record{Status: StatusActive}, nil }))
		for _, step := range []struct {
			before  func()
			fetches int
		}{
			{func() {}, 1},
			{func() { time.Sleep(29 * time.Second) }, 1},
			{func() { time.Sleep(time.Second) }, 2},
			{c.InvalidateAll, 3},
		} {
			step.before()
			if _, err := c.Agent(t.Context(), "r/a"); err != nil || fetches != step.fetches {
				t.Fatalf("%d fetches, want %d (%v)", fetches, step.fetches, err)
			}
		}
	})
}

func TestALookUpThatRacesARevocationDoesNotPutTheOldRecordBack(t *testing.T) {
	var c *Client
	status := StatusActive
	c = New(sourceFunc(func() (Record, error) {
		read := Record{Status: status}
		if status == StatusActive {
			status = StatusRevoked
			c.InvalidateAll()
		}
		return read, nil
	}))
	if _, err := c.PublicKey(t.Context(), "r/a"); err != nil {
		t.Fatal(err)
	}
	if _, err := c.PublicKey(t.Context(), "r/a"); !errors.Is(err, token.ErrRevoked) {
		t.Fatalf("got %v", err)
	}
}
