package dlp

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dlclark/regexp2/v2"

	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/pattern"
)

// The built-in patterns are linear, so this only has to outlast a slow machine.
const builtinTimeout = 30 * time.Second

// Builtin returns a group of built-in rules ("secrets", "pii" or "entropy"),
// or the one rule of that name.
func Builtin(name string) ([]Rule, error) {
	var rules []Rule
	var known []string
	for _, group := range library {
		known = append(known, group.name)
		for _, b := range group.rules {
			known = append(known, b.name)
			if name == group.name || name == b.name {
				rules = append(rules, Rule{Name: b.name, detector: b.detector()})
			}
		}
	}
	if rules == nil {
		return nil, fmt.Errorf("no built-in DLP rule or group is called %q; did you mean %q?", name, names.Nearest(name, slices.Compact(known)))
	}
	return rules, nil
}

var library = []struct {
	name  string
	rules []builtin
}{
	{"secrets", secrets},
	{"pii", personal},
	{"entropy", entropy},
}

type builtin struct {
	name     string
	detector func() *detector
}

// define describes a built-in rule. If expr has a capture group, only that is
// the secret. Nothing is parsed before a policy asks for the rule, and nothing
// compiled before a text comes near it, which keeps start-up quick.
func define(name, expr string, plausible func([]byte) bool) builtin {
	return builtin{name, sync.OnceValue(func() *detector {
		tree := must(pattern.Parse(expr))
		return &detector{
			prefilter: analyze(tree),
			regexp:    sync.OnceValue(func() *regexp2.Regexp { return must(pattern.Compile(expr, builtinTimeout)) }),
			group:     lastGroup(tree),
			plausible: plausible,
		}
	})}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic("dlp: a built-in pattern is broken: " + err.Error())
	}
	return value
}
