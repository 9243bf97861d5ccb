package audit

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/aip-proxy/aip-proxy/internal/version"
)

const (
	recordVersion = 1
	maxLineBytes  = 16 << 20
)

// Chain is the end of a log. The zero value is that of an empty one.
//
// Each record's prevHash is the SHA-256 of the line before it, without the
// newline. Nothing vouches for the last line but a Head that was kept elsewhere.
type Chain struct {
	Length int64
	Head   string // the hash of the last line, in hex
}

// Append completes a record, makes it the chain's last, and returns its line.
func (c *Chain) Append(r Record) ([]byte, error) {
	if r.Time.IsZero() {
		r.Time = time.Now()
	}
	r.Time = r.Time.UTC().Truncate(time.Microsecond)
	r.Version, r.ProxyVersion, r.EventID = recordVersion, version.Number, uuid.NewString()
	r.Seq, r.PrevHash = c.Length+1, c.Head
	line, err := r.MarshalJSON()
	if err != nil {
		return nil, err
	}
	c.advance(line)
	return line, nil
}

// Check makes line the chain's last if it follows what came before. If not,
// the error is a [*BrokenError].
func (c *Chain) Check(line []byte) error {
	var r struct {
		Version  int    `json:"v"`
		Seq      int64  `json:"seq"`
		PrevHash string `json:"prevHash"`
	}
	next := c.Length + 1
	switch {
	case json.Unmarshal(line, &r) != nil || r.Version == 0:
		return &BrokenError{next, "it is not a whole audit record"}
	case r.Seq != 0 && r.Seq != next:
		return &BrokenError{next, fmt.Sprintf("record %d stands in its place, so records were removed, added or moved", r.Seq)}
	case r.PrevHash != c.Head && c.Length == 0:
		return &BrokenError{next, "it has a prevHash, so the records before it are missing"}
	case r.PrevHash != c.Head:
		return &BrokenError{c.Length, fmt.Sprintf("its hash is not the prevHash of record %d, so one of the two was changed", next)}
	}
	c.advance(line)
	return nil
}

func (c *Chain) advance(line []byte) {
	sum := sha256.Sum256(line)
	c.Length, c.Head = c.Length+1, hex.EncodeToString(sum[:])
}

// BrokenError names the first record of a log that cannot be trusted.
type BrokenError struct {
	Record int64 // from 1
	Reason string
}

func (e *BrokenError) Error() string {
	return fmt.Sprintf("the chain is broken at record %d: %s", e.Record, e.Reason)
}

// Verify checks an exported log in constant memory, and returns its end. If
// visit is not nil, it sees the chain after each record. A byte-order mark,
// CRLF and blank lines are not changes.
func Verify(export io.Reader, visit func(Chain)) (Chain, error) {
	var chain Chain
	lines := bufio.NewScanner(transform.NewReader(export, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, maxLineBytes)
	for lines.Scan() {
		if len(bytes.TrimSpace(lines.Bytes())) == 0 {
			continue
		}
		if err := chain.Check(lines.Bytes()); err != nil {
			return chain, err
		}
		if visit != nil {
			visit(chain)
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return chain, &BrokenError{chain.Length + 1, "it is too long to be an audit record"}
	}
	return chain, lines.Err()
}
