package proxy

import (
	"cmp"
	"context"

	"github.com/aip-proxy/aip-proxy/audit"
	"github.com/aip-proxy/aip-proxy/dlp"
	"github.com/aip-proxy/aip-proxy/internal/ledger"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
	"github.com/aip-proxy/aip-proxy/internal/redact"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
	"github.com/aip-proxy/aip-proxy/policy"
)

// origin is what a transport knows of where a request came from.
type origin struct {
	*endpoint
	scope string
	// owner is who an unsigned message that is no tool call is from, or nil.
	owner *agent
	// folders are where the server might start a relative path.
	folders   []string
	overhears bool
}

// mayAnswer reports whether the sender can be the one whom the server asked.
func (o origin) mayAnswer() bool { return !o.isExclusive || o.owner != nil || o.scope != "" }

// hearing is a request on its way through the gate. Each step adds to it.
type hearing struct {
	*request
	origin
	ledger.Entry

	// tokens are those that came beside the message.
	tokens []rawjson.Value
	// tasksNamed are the tasks that the request could mean, and task is the one.
	tasksNamed namesakes
	task       *task

	agent   *agent // nil while nobody is identified
	policy  *policy.Policy
	verdict policy.Verdict
	// forward is the message as the server may have it.
	forward rawjson.Value
}

// judge is the way of every request, up to the commit. It changes nothing
// outside the hearing.
func (g *Gate) judge(ctx context.Context, h *hearing) (refused *refusal.Refusal) {
	defer g.refuseOnPanic(&refused)
	if refused = g.identify(ctx, h); refused != nil {
		return refused
	}
	if h.class < upkeep {
		if refused = g.checkStanding(ctx, h.agent); refused != nil {
			return refused
		}
	}
	h.task = h.tasksNamed.of(h.agent)
	if refused = h.task.admits(h.agent); refused != nil {
		return refused
	}
	if refused = g.applyPolicy(h); refused != nil {
		return refused
	}
	if refused = g.scanRequest(h); refused != nil {
		return refused
	}
	if h.isCall() {
		h.Call = &ledger.Call{Limits: h.verdict.Limits, Monitor: h.policy.Monitors()}
		h.askIfTold()
	}
	return nil
}

// isIntruder reports whether a refused request's sender has no say in its session.
func (h *hearing) isIntruder(outcome ledger.Outcome) bool {
	return h.isExclusive && outcome.Refusal != nil && (h.agent == nil || outcome.Refusal.Step != 0)
}

func (g *Gate) applyPolicy(h *hearing) *refusal.Refusal {
	h.policy = g.policies.of(h.agent)
	h.Record.PolicyName = h.policy.Name()
	switch {
	case h.class == handshake:
		return nil
	case h.isCall():
		h.verdict = h.policy.Evaluate(h.asCall(h.arguments))
	case h.class != action:
		h.verdict = h.policy.EvaluateRequest(policy.Request{Method: h.Method})
	case h.policy.Missing() != "":
		return refusal.New(refusal.Method, "only discovery is allowed: %s", h.policy.Missing())
	default:
		h.verdict = h.policy.EvaluateRequest(policy.Request{Method: h.Method, Params: h.paramsWithoutMeta(), Folders: h.folders})
	}

	for _, match := range h.verdict.Audits {
		h.Record.Packs = append(h.Record.Packs, audit.PackMatch{Pack: match.Pack, Rule: match.Rule, Action: "audit"})
	}
	refused := h.refusalFor(h.verdict.Violation)
	if h.verdict.Action == policy.Deny {
		return cmp.Or(refused, refusal.New(refusal.Internal, "the policy gave no verdict"))
	}
	noteWouldDeny(&h.Record, refused)
	return nil
}

func (h *hearing) asCall(arguments rawjson.Value) policy.Call {
	return policy.Call{Server: h.server, Tool: h.tool, Arguments: arguments, Folders: h.folders}
}

func (h *hearing) refusalFor(broken *policy.Violation) *refusal.Refusal {
	if broken == nil {
		return nil
	}
	if broken.Pack != "" {
		h.Record.Packs = append(h.Record.Packs, audit.PackMatch{Pack: broken.Pack, Rule: broken.Rule, Action: "deny"})
	}
	// The reason quotes names that the caller chose.
	reason := redact.Text(broken.Reason, h.policy.Scanner())
	return &refusal.Refusal{Code: broken.Code, Reason: reason, Data: refusal.Data{Pack: broken.Pack, Rule: broken.Rule}}
}

func noteWouldDeny(record *audit.Record, refused *refusal.Refusal) {
	if refused != nil && record.WouldDeny == "" {
		record.WouldDeny, record.Reason = refused.Code, refused.Reason
	}
}

func (g *Gate) scanRequest(h *hearing) *refusal.Refusal {
	options := redact.Options{Direction: dlp.Request, NamesTarget: h.isCall() || h.method == "prompts/get", URIs: h.uris}
	report, refused := g.scan(h.Raw, h.policy, options, &h.Record)
	if refused != nil {
		return refused
	}
	h.forward = h.Raw.Splice(append(h.tokenRemovals(), report.Edits...)...)
	if len(report.Edits) == 0 || h.class != action {
		return nil
	}
	params := h.forward.Get("params")
	if h.isCall() {
		return h.refusalFor(h.policy.Recheck(h.asCall(params.Get("arguments"))))
	}
	return h.refusalFor(h.policy.Recheck(h.asCall(params.Splice(params.Remove("_meta")))))
}

// scan applies a policy's DLP rules to a message, and notes the findings.
func (g *Gate) scan(message rawjson.Value, p *policy.Policy, options redact.Options, record *audit.Record) (redact.Report, *refusal.Refusal) {
	options.Scanner, options.Monitor, options.Timeout = p.Scanner(), p.Monitors(), g.limits.PatternTime()
	// Rules for one direction need the URIs that were listed in the other.
	if !options.Scanner.Applies(dlp.Both) {
		return redact.Report{}, nil
	}
	report, err := redact.Scan(message, options)
	record.DLP = append(record.DLP, report.Findings...)
	if err != nil {
		return report, refusal.New(refusal.Internal, "the message could not be scanned: %v", err)
	}
	if report.BlockedBy == "" {
		return report, nil
	}
	what := "the request holds text that DLP rule %q blocks; send it without that text"
	if options.Direction == dlp.Response {
		what = "the server's message was withheld, since it holds text that DLP rule %q blocks"
	}
	refused := refusal.New(refusal.DLP, what, report.BlockedBy).With(refusal.Data{Rule: report.BlockedBy})
	if options.Monitor {
		noteWouldDeny(record, refused)
		return report, nil
	}
	return report, refused
}

// label makes a name that the caller chose fit for a record or an error.
func label(name string, scanner *dlp.Scanner) string {
	return names.Shorten(redact.Text(name, scanner), 256)
}
