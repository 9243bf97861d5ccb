package policy

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/conf"
)

// RateLimit allows Calls in any stretch of time as long as Period.
type RateLimit struct {
	// Key names the counter, of which each agent has its own. It stays the same
	// when the policy is loaded again, also with another number of calls.
	Key    string
	Calls  int
	Period time.Duration
	// Rule describes the limit and where it is written.
	Rule string
}

var rateForm = regexp.MustCompile(`^([1-9]\d{0,8}) ?/ ?([1-9]\d{0,3})? ?([a-z]+)$`)

var periods = map[string]time.Duration{
	"s": time.Second, "sec": time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hour": time.Hour, "hours": time.Hour,
	"d": 24 * time.Hour, "day": 24 * time.Hour, "days": 24 * time.Hour,
}

func rateLimits(node conf.Node, server, tools string) []RateLimit {
	var limits []RateLimit
	for _, item := range filled(node) {
		written := item.Word()
		parts := rateForm.FindStringSubmatch(strings.ToLower(written))
		if parts == nil || periods[parts[3]] == 0 {
			item.Errorf("a rate limit looks like 30/minute or 10/5m: at least one call, and second, minute, hour or day")
			continue
		}
		calls, _ := strconv.Atoi(parts[1])
		units, _ := strconv.Atoi(parts[2])
		period := time.Duration(max(units, 1)) * periods[parts[3]]
		limits = append(limits, RateLimit{
			Key:   fmt.Sprintf("%q %q %d", server, tools, period/time.Second),
			Calls: calls, Period: period,
			Rule: fmt.Sprintf("%s (rate_limit at %s)", written, item.ShortPosition()),
		})
	}
	return limits
}
