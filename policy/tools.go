package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/conf"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/refusal"
)

// toolRules is a `tools` block.
type toolRules struct {
	allowed nameIndex[struct{}]
	rules   nameIndex[*toolRule] // by folded name
}

type toolRule struct {
	tools  string // as written
	source string
	order  int
	action Action
	args   []argRule
	strict bool
	limits []RateLimit
}

var actions = map[string]Action{"allow": Allow, "ask": Ask, "block": Deny}

// tools compiles a `tools` block. The server is "" for the block that applies to all.
func (c *compiler) tools(node conf.Node, server string) (t toolRules) {
	field := node.Fields("allowed", "rules")
	for _, name := range field("allowed").Names() {
		t.allowed.add(name, struct{}{})
		c.listed.add(name, struct{}{})
	}
	for _, item := range field("rules").List() {
		rule, tools := c.toolRule(item, server)
		for _, name := range tools {
			t.rules.add(names.Fold(name), rule)
			if rule.action != Deny && !names.IsGlob(name) {
				c.ruled = append(c.ruled, conf.Entry{Name: name, Value: item})
			}
		}
	}
	return t
}

func (c *compiler) toolRule(node conf.Node, server string) (*toolRule, []string) {
	field := node.Fields("tool", "action", "args", "strict_args", "rate_limit")
	tools := field("tool").Names()
	if len(tools) == 0 {
		node.Errorf(`the rule needs a "tool": a name, a glob or a list of them`)
	}
	c.rules++
	rule := &toolRule{
		tools:  strings.Join(tools, ", "),
		source: node.ShortPosition(),
		order:  c.rules,
		action: actions[field("action").ChoiceOr("allow", "ask", "block")],
		strict: field("strict_args").Bool(),
	}
	rule.limits = rateLimits(field("rate_limit"), server, rule.tools)
	for _, entry := range field("args").Entries() {
		rule.args = append(rule.args, c.argRule(entry))
	}
	if rule.action == Deny && len(rule.args) > 0 {
		node.Warnf(`"block" refuses every call of the tool, whatever "args" says`)
	}
	return rule, tools
}

func (r *toolRule) describe() string {
	return fmt.Sprintf("tool: %s, action: ask (%s)", r.tools, r.source)
}

func (d *document) rulesFor(server, tool string) []*toolRule {
	folded := names.Fold(tool)
	rules := d.tools.rules.find(folded)
	for _, name := range d.serverSpellings[names.Fold(server)] {
		rules = append(rules, d.servers[name].rules.find(folded)...)
	}
	slices.SortFunc(rules, func(a, b *toolRule) int { return a.order - b.order })
	return slices.Compact(rules)
}

func (d *document) lists(server, tool string) bool {
	return d.tools.allowed.has(tool) || d.servers[server].allowed.has(tool)
}

func (d *document) checkAllowlist(server, tool string) *Violation {
	if d.lists(server, tool) {
		return nil
	}
	return violation(refusal.NotAllowed, "tool %s is not in the allowlist (tools.allowed in %s)", quoted(tool), d.source)
}

func checkBlocks(rules []*toolRule, tool string) *Violation {
	for _, r := range rules {
		if r.action == Deny {
			return violation(refusal.Blocked, "tool %s is blocked by the rule at %s", quoted(tool), r.source)
		}
	}
	return nil
}

func (d *document) offers(server, tool string) bool {
	if d.methods.checkDenied(toolsCall) != nil || checkBlocks(d.rulesFor(server, tool), tool) != nil {
		return false
	}
	return d.monitor || d.methods.checkAllowed(toolsCall) == nil && d.lists(server, tool) &&
		!slices.ContainsFunc(d.packs, func(p *pack) bool { return p.alwaysDenies(tool) })
}
