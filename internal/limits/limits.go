// Package limits names every bound on what a caller can make the proxy do.
package limits

import "time"

// Limits are the bounds in force. Each is set under `limits` in config.yaml,
// by the name that its comment gives.
type Limits struct {
	MessageBytes       int // message_bytes
	MessageDepth       int // message_depth
	BatchMembers       int // batch_members
	OpenRequests       int // open_requests, on one connection
	TokenBytes         int // token_bytes
	Nonces             int // nonces, remembered at one time
	PolicyBytes        int // policy_bytes, for one policy or pack with its aliases expanded
	PatternMillis      int // pattern_milliseconds, for one search
	HoldsPerAgent      int // holds_per_agent
	APIBodyBytes       int // api_body_bytes
	UnidentifiedPerMin int // unidentified_records_per_minute
}

// Default returns the limits that apply unless config.yaml says otherwise.
func Default() Limits {
	return Limits{
		MessageBytes:       32 << 20,
		MessageDepth:       512,
		BatchMembers:       1000,
		OpenRequests:       10_000,
		TokenBytes:         4 << 10,
		Nonces:             10_000_000,
		PolicyBytes:        4 << 20,
		PatternMillis:      2000,
		HoldsPerAgent:      1000,
		APIBodyBytes:       1 << 20,
		UnidentifiedPerMin: 120,
	}
}

// ByName maps each limit's name in config.yaml to its field.
func (l *Limits) ByName() map[string]*int {
	return map[string]*int{
		"message_bytes":                   &l.MessageBytes,
		"message_depth":                   &l.MessageDepth,
		"batch_members":                   &l.BatchMembers,
		"open_requests":                   &l.OpenRequests,
		"token_bytes":                     &l.TokenBytes,
		"nonces":                          &l.Nonces,
		"policy_bytes":                    &l.PolicyBytes,
		"pattern_milliseconds":            &l.PatternMillis,
		"holds_per_agent":                 &l.HoldsPerAgent,
		"api_body_bytes":                  &l.APIBodyBytes,
		"unidentified_records_per_minute": &l.UnidentifiedPerMin,
	}
}

// PatternTime is PatternMillis as a duration.
func (l Limits) PatternTime() time.Duration {
	return time.Duration(l.PatternMillis) * time.Millisecond
}
