package policy

import (
	"regexp"
	"strings"

	"github.com/aip-proxy/aip-proxy/internal/conf"
	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/rawjson"
)

// The keys under which shell tools take a command, and the words that follow it.
var (
	commandKeys = []string{"command", "cmd", "script", "commandLine", "input"}
	wordKeys    = []string{"args", "argv", "arguments"}
)

var lineEnds = strings.NewReplacer("\\\r\n", " ", "\\\n", " ", "\n", ";")

// commandPattern compiles a pack rule's `command`, which may be a list of alternatives.
func commandPattern(node conf.Node) *regexp.Regexp {
	var alternatives []string
	for _, item := range filled(node) {
		text := expression(item)
		if _, err := regexp.Compile(text); err != nil {
			item.Errorf("not a valid regular expression in RE2's syntax: %v", err)
			return nil
		}
		alternatives = append(alternatives, "(?:"+text+")")
	}
	if alternatives == nil {
		return nil
	}
	compiled, err := regexp.Compile("(?i)" + strings.Join(alternatives, "|"))
	if err != nil {
		node.Errorf("the regular expressions are too large together: %v", err)
	}
	return compiled
}

// commandLine returns the commands of a call as one folded line, whether they
// came as a script, as a list of words, or as a program and its arguments.
func commandLine(arguments rawjson.Value) string {
	wordsAt := func(key string) string {
		var words []string
		descend(arguments, key, func(value rawjson.Value, _ bool) { words = append(words, value.Text()) })
		return strings.Join(words, " ")
	}
	var rest string
	for _, key := range wordKeys {
		rest += " " + wordsAt(key)
	}
	var commands []string
	for _, key := range commandKeys {
		if command := wordsAt(key); command != "" {
			commands = append(commands, command+rest)
		}
	}
	if commands == nil {
		commands = []string{rest}
	}
	return names.FoldText(lineEnds.Replace(strings.Join(commands, ";")))
}
