package store

import (
	"errors"

	"github.com/aip-proxy/aip-proxy/audit"
	"github.com/aip-proxy/aip-proxy/internal/operator"
)

// ErrOperatorExists is the answer to adding a name twice.
var ErrOperatorExists = errors.New("there is already an operator of that name")

func operatorFields(o *operator.Operator) []any {
	return []any{&o.Name, &o.Role, instant{&o.CreatedAt}}
}

// Operators returns every operator, by name.
func (s *Store) Operators() ([]operator.Operator, error) {
	return collect(s.readers, operatorFields, `SELECT name, role, created_at FROM operators ORDER BY name`)
}

// Authenticate returns the operator whose token this is, or [operator.ErrUnknown].
func (s *Store) Authenticate(token string) (operator.Operator, error) {
	if err := s.checkInPlace(); err != nil {
		return operator.Operator{}, err
	}
	return first(s.readers, operator.ErrUnknown, operatorFields,
		`SELECT name, role, created_at FROM operators WHERE token_hash = ?`, operator.Hash(token))
}

// AddOperator stores an operator, and the hash of their token.
func (s *Store) AddOperator(name string, role operator.Role, token, actor string) error {
	return s.act(func(t *tx) error {
		if !t.exec(`INSERT INTO operators VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING`, name, role, operator.Hash(token), micros(t.now)) {
			return ErrOperatorExists
		}
		t.append(audit.Record{Event: "operator.added", Actor: actor, Subject: name, Reason: "role " + string(role)})
		return nil
	})
}

// RemoveOperator ends an operator's token at once.
func (s *Store) RemoveOperator(name, actor string) error {
	return s.act(func(t *tx) error {
		if !t.exec(`DELETE FROM operators WHERE name = ?`, name) {
			return operator.ErrUnknown
		}
		t.append(audit.Record{Event: "operator.removed", Actor: actor, Subject: name})
		return nil
	})
}
