package store

import (
	"cmp"
	"time"

	"github.com/aip-proxy/aip-proxy/audit"
	"github.com/aip-proxy/aip-proxy/hitl"
	"github.com/aip-proxy/aip-proxy/internal/ledger"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

// Commit settles a message in one transaction. If it fails, the message must
// not go on.
func (s *Store) Commit(entry ledger.Entry) (outcome ledger.Outcome, err error) {
	if err = s.share(func(t *tx) { outcome = t.settle(entry) }); err != nil {
		return ledger.Outcome{}, err
	}
	return outcome, nil
}

func (t *tx) settle(entry ledger.Entry) ledger.Outcome {
	t.sweep()
	record := entry.Record
	// A replay outranks the rest, as it comes first in AIP 5.7.
	if refused := cmp.Or(t.spendNonce(entry.Nonce), entry.Refusal); refused != nil {
		return t.deny(record, refused)
	}
	if entry.Call != nil {
		return t.settleCall(record, entry.Call)
	}
	if record.Decision = audit.Allow; len(record.DLP) > 0 || record.WouldDeny != "" {
		t.append(record)
	}
	return ledger.Outcome{Passes: true, Record: record}
}

func (t *tx) settleCall(record audit.Record, call *ledger.Call) ledger.Outcome {
	if refused := t.checkStanding(record.AgentID, record.PrincipalID); refused != nil {
		return t.deny(record, refused)
	}
	// Limits come before the hold: nobody is asked about a call that cannot run.
	spend, over := t.checkLimits(record.AgentID, call.Limits)
	if over != nil && !call.Monitor {
		return t.deny(record, over)
	}
	if over != nil && record.WouldDeny == "" {
		record.WouldDeny, record.Reason = over.Code, over.Reason
	}

	hold, refused := t.consultHolds(record, call)
	if record.HoldID = hold.ID; refused != nil {
		return t.deny(record, refused)
	}
	if hold.Status == hitl.Pending {
		if record.Decision = audit.Hold; hold.ID != call.WaitedFor {
			t.append(record)
		}
		return ledger.Outcome{Held: &hold, Record: record}
	}

	spend()
	record.Decision = audit.Allow
	return ledger.Outcome{Passes: true, Flight: t.noteFlight(record), Record: record}
}

func (t *tx) deny(record audit.Record, refused *refusal.Refusal) ledger.Outcome {
	record = ledger.Denial(record, refused)
	t.append(record)
	return ledger.Outcome{Refusal: refused, Record: record}
}

const (
	sweepInterval = time.Minute
	// An ended hold can be looked at for this long. Its records stay in the chain.
	holdRetention = 24 * time.Hour
)

// sweep deletes what has expired. It rides on traffic, so an idle proxy does nothing.
func (t *tx) sweep() {
	if t.now.Sub(t.swept).Abs() < sweepInterval {
		return
	}
	t.swept = t.now
	t.forgetNonces()
	t.exec(`DELETE FROM spends WHERE expires <= ?`, micros(t.now))
	t.exec(`DELETE FROM holds WHERE status <> 'pending' AND max(expires_at, usable_until, granted_until) < ?`,
		micros(t.now.Add(-holdRetention)))
}
