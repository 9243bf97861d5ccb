package store

import (
	"context"
	"errors"

	"github.com/aip-proxy/aip-proxy/audit"
	"github.com/aip-proxy/aip-proxy/internal/killswitch"
	"github.com/aip-proxy/aip-proxy/internal/operator"
	"github.com/aip-proxy/aip-proxy/internal/registry"
	"github.com/aip-proxy/aip-proxy/registryclient"
	"github.com/aip-proxy/aip-proxy/token"
)

// Agent implements [registryclient.Source].
func (s *Store) Agent(_ context.Context, agentID string) (registryclient.Record, error) {
	return first(s.readers, token.ErrUnknownAgent, oneDocument[registryclient.Record], `SELECT record FROM agents WHERE id = ?`, agentID)
}

// FindAgent returns the agent with an ID or a name. Of those that have had the
// name, it is the latest.
func (s *Store) FindAgent(nameOrID string) (registryclient.Record, error) {
	return findAgent(s.readers, nameOrID)
}

func findAgent(db querier, nameOrID string) (registryclient.Record, error) {
	return first(db, token.ErrUnknownAgent, oneDocument[registryclient.Record],
		`SELECT record FROM agents WHERE id = ?1 OR name = ?1 ORDER BY rowid DESC LIMIT 1`, nameOrID)
}

// Agents returns every agent, revoked ones too, oldest first.
func (s *Store) Agents() ([]registryclient.Record, error) {
	return collect(s.readers, oneDocument[registryclient.Record], `SELECT record FROM agents ORDER BY rowid`)
}

// Register adds an agent. It fails with [registry.ErrNameTaken].
func (s *Store) Register(agent registryclient.Record, actor string) error {
	return s.act(func(t *tx) error { return t.register(agent, actor) })
}

// Adopt returns the agent of that name, and registers it if there never was
// one. A revoked agent does not come back by being launched again.
func (s *Store) Adopt(agent registryclient.Record, actor string) (registryclient.Record, error) {
	err := s.write(func(t *tx) error {
		known, err := findAgent(t.writer, agent.Name)
		if errors.Is(err, token.ErrUnknownAgent) {
			return t.register(agent, actor)
		}
		agent = known
		return err
	})
	return agent, err
}

func (t *tx) register(agent registryclient.Record, actor string) error {
	if !t.exec(`INSERT INTO agents VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING`, agent.AgentID, agent.Name, agent.Status, document{agent}) {
		return registry.ErrNameTaken
	}
	record := agentRecord(agent)
	record.Event, record.Actor = "agent.registered", actor
	t.append(record)
	return nil
}

// Revoke ends an agent for good, with its holds and approvals. It fails with
// [token.ErrRevoked] if that has been done.
func (s *Store) Revoke(agentID, actor, reason string) error {
	return s.act(func(t *tx) error {
		agent, err := findAgent(t.writer, agentID)
		if err != nil {
			return err
		}
		if agent.Status == registryclient.StatusRevoked {
			return token.ErrRevoked
		}
		agent.Status = registryclient.StatusRevoked
		for i, key := range agent.KeyHistory {
			if key.RevokedAt == nil {
				agent.KeyHistory[i].RevokedAt = &t.now
			}
		}
		t.exec(`UPDATE agents SET status = ?, record = ? WHERE id = ?`, agent.Status, document{agent}, agent.AgentID)
		record := agentRecord(agent)
		record.Event, record.Actor, record.Reason = "agent.revoked", actor, operator.Remark(reason)
		t.append(record)
		t.stopHolds(killswitch.Stop{Scope: killswitch.Agent, Target: agent.AgentID, By: actor})
		return nil
	})
}

func agentRecord(agent registryclient.Record) audit.Record {
	return audit.Record{AgentID: agent.AgentID, AgentName: agent.Name, PrincipalID: agent.PrincipalID}
}
