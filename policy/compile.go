package policy

import (
	"hash"
	"path/filepath"
	"strings"
	"time"

	"github.com/aip-proxy/aip-proxy/dlp"
	"github.com/aip-proxy/aip-proxy/internal/conf"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/paths"
)

// compiler is the state of one [Load].
type compiler struct {
	options  Options
	problems conf.Problems
	origin   origin
	digest   hash.Hash
	packs    []string // the files that a policy names as packs
	rules    int      // how many tool rules there are so far

	// The tools that the current document allows, and those that it has rules for.
	listed nameIndex[struct{}]
	ruled  []conf.Entry
}

func (c *compiler) document(node conf.Node) (d *document, agents []conf.Node) {
	field := node.Fields("agentId", "mode", "tools", "servers", "methods", "rate_limit", "protected_paths", "packs", "dlp", "hitl")
	if agents = field("agentId").List(); len(agents) == 0 {
		node.Errorf(`"agentId" is missing; give an agent's name or ID, a list of them, or "*" for every agent`)
	}
	c.listed, c.ruled = nameIndex[struct{}]{}, nil
	d = &document{
		name:      strings.Join(field("agentId").Names(), ","),
		source:    filepath.Base(node.Path()),
		monitor:   field("mode").ChoiceOr("enforce", "monitor") == "monitor",
		tools:     c.tools(field("tools"), ""),
		servers:   map[string]toolRules{},
		methods:   compileMethods(field("methods")),
		limits:    rateLimits(field("rate_limit"), "", ""),
		protected: c.roots(field("protected_paths").List(), paths.NewProtectedRoot),
		hitl:      compileHITL(field("hitl")),

		serverSpellings: map[string][]string{},
	}
	for _, server := range field("servers").Entries() {
		d.servers[server.Name] = c.tools(server.Value.Fields("tools")("tools"), server.Name)
		folded := names.Fold(server.Name)
		d.serverSpellings[folded] = append(d.serverSpellings[folded], server.Name)
	}
	for _, item := range field("packs").List() {
		d.packs = append(d.packs, c.pack(item))
	}
	for _, item := range field("dlp").List() {
		d.dlp = append(d.dlp, c.dlpRules(item)...)
	}
	for _, tool := range c.ruled {
		if !d.monitor && !c.listed.has(tool.Name) {
			tool.Value.Warnf("%q has a rule but is not in tools.allowed, and a rule never allows a tool", tool.Name)
		}
	}
	return d, agents
}

func compileHITL(node conf.Node) HITL {
	const year = 365 * 24 * 60 * 60
	field := node.Fields("approvers", "timeout_seconds", "on_timeout", "wait_seconds")
	return HITL{
		Approvers:      field("approvers").Names(),
		Timeout:        time.Duration(field("timeout_seconds").Int(300, 1, year)) * time.Second,
		Wait:           time.Duration(field("wait_seconds").Int(50, 0, year)) * time.Second,
		AllowOnTimeout: field("on_timeout").ChoiceOr("deny", "allow") == "allow",
	}
}

var (
	dlpActions = map[string]dlp.Action{"redact": dlp.Redact, "block": dlp.Block}
	dlpScopes  = map[string]dlp.Scope{"both": dlp.Both, "request": dlp.Request, "response": dlp.Response}
)

func (c *compiler) dlpRules(node conf.Node) (rules []dlp.Rule) {
	field := node.Fields("name", "regex", "builtin", "action", "scope")
	builtin, regex := field("builtin"), field("regex")
	switch {
	case builtin.Exists() == regex.Exists():
		node.Errorf(`a DLP rule needs either "builtin", or "name" and "regex"`)
		return nil
	case builtin.Exists():
		for _, item := range filled(builtin) {
			group, err := dlp.Builtin(strings.ToLower(item.Name()))
			if err != nil {
				item.Errorf("%v", err)
			}
			rules = append(rules, group...)
		}
	default:
		rule, err := dlp.NewRule(field("name").Word(), expression(regex), c.options.PatternTimeout)
		if err != nil {
			regex.Errorf("%v", err)
			return nil
		}
		rules = append(rules, rule)
	}
	action := dlpActions[field("action").Choice("redact", "block")]
	scope := dlpScopes[field("scope").ChoiceOr("both", "request", "response")]
	for i := range rules {
		if rules[i].Action, rules[i].Scope = action, scope; field("name").Exists() {
			rules[i].Name = field("name").Word()
		}
	}
	return rules
}

// expression returns a regular expression as its writer meant it.
func expression(node conf.Node) string {
	text := node.Text()
	if strings.ContainsRune(text, '\b') {
		node.Errorf(`in double quotes \b is a backspace, not a word boundary; use single quotes`)
	}
	// A block scalar ends in a line break that nobody means.
	if node.IsBlock() {
		return strings.TrimRight(text, "\n")
	}
	return text
}

func (c *compiler) roots(items []conf.Node, newRoot func(written, dir string) (*paths.Root, error)) []*paths.Root {
	var roots []*paths.Root
	for _, item := range items {
		root, err := newRoot(item.Word(), c.origin.folder(item.Path()))
		if err != nil {
			item.Errorf("%s: %v", names.Printable(item.Word()), err)
			continue
		}
		roots = append(roots, root)
	}
	return roots
}
