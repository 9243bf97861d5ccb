// Package ledger is the contract between the gate and storage: what must be
// checked and written in one transaction before a message may go on.
package ledger

import (
	"cmp"
	"math"
	"time"

	"github.com/aip-proxy/aip-proxy/audit"
	"github.com/aip-proxy/aip-proxy/hitl"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
	"github.com/aip-proxy/aip-proxy/policy"
)

// Entry is a judged message, ready to be committed.
type Entry struct {
	// Record is complete but for the decision.
	Record audit.Record
	// Nonce is spent whatever the outcome. It is empty if no signature holds.
	Nonce string
	// Refusal is set if the message has been refused already.
	Refusal *refusal.Refusal
	// Call is nil if the message is not a tool call.
	Call *Call
}

// Call is the part of an entry that only a tool call has.
type Call struct {
	Limits []policy.RateLimit
	// Monitor lets the call past a limit, and records that.
	Monitor bool
	// Ask is the hold to open if the call needs one and has none yet.
	Ask *hitl.Hold
	// Fingerprint is the same for identical calls, which share a hold.
	Fingerprint string
	// Round is set if the call claims to continue one that asked for input.
	Round string
	// WaitedFor is the hold that this very request has been waiting on.
	WaitedFor string
}

// Outcome is what the transaction decided. A message goes on only if Passes.
type Outcome struct {
	Passes  bool
	Refusal *refusal.Refusal
	// Held is the pending hold that the call must wait for.
	Held *hitl.Hold
	// Flight is the note of a call that passes. Until the call lands, the note
	// stands in for its record.
	Flight Flight
	Record audit.Record
}

// Flight identifies a note among those of one process. 0 is none.
type Flight int64

// Denial returns the record of a refused message.
func Denial(record audit.Record, r *refusal.Refusal) audit.Record {
	record.Decision, record.ErrorCode, record.Reason, record.VerificationStep = audit.Deny, r.Code, r.Reason, r.Step
	record.HoldID, record.WouldDeny = cmp.Or(r.Data.HoldID, record.HoldID), ""
	return record
}

// Replayed refuses a token whose nonce another request has just spent.
func Replayed() *refusal.Refusal {
	return &refusal.Refusal{Code: refusal.Replay, Step: 4, Reason: "the token's nonce has been used before; sign each call afresh"}
}

// Revoked refuses an agent whose record is revoked.
func Revoked() *refusal.Refusal {
	return &refusal.Refusal{Code: refusal.Revoked, Step: 2, Reason: "the agent has been revoked", Data: refusal.Data{Reason: "revoked"}}
}

// OverLimit refuses what would pass a limit, and says when to try again.
func OverLimit(what string, wait time.Duration) *refusal.Refusal {
	seconds := max(int(math.Ceil(wait.Seconds())), 1)
	return refusal.New(refusal.Limit, "%s; retry in %d s", what, seconds).With(refusal.Data{RetryAfterSeconds: seconds})
}

// Ended returns the refusal that follows from a hold's outcome, or nil if the
// hold stands in nobody's way.
func Ended(h hitl.Hold) *refusal.Refusal {
	data := refusal.Data{HoldID: h.ID}
	switch {
	case h.Status == hitl.Denied && h.Note != "":
		return refusal.New(refusal.HoldDenied, "an approver denied this call, and wrote: %s", h.Note).With(data)
	case h.Status == hitl.Denied:
		return refusal.New(refusal.HoldDenied, "an approver denied this call").With(data)
	case h.Status == hitl.Expired && !h.Allows():
		return refusal.New(refusal.HoldTimedOut, "nobody approved this call within %d s (hitl.timeout_seconds)",
			int(h.ExpiresAt.Sub(h.CreatedAt).Seconds())).With(data)
	case h.Status == hitl.Stopped:
		data.Reason, data.ATTPCode = "suspended", refusal.KillSwitchActive
		return refusal.New(refusal.Revoked, "suspended: an operator stopped the agent while this call was held").With(data)
	}
	return nil
}
