package conf

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"gopkg.in/yaml.v3"
)

// tree is a parsed value of either syntax.
type tree = yaml.Node

func parseYAML(text []byte, maxBytes int) ([]*tree, *syntaxError) {
	var documents []*tree
	sizes, total := map[*tree]int{}, 0
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document tree
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return documents, nil
		}
		if err != nil {
			return nil, explainYAML(err, text)
		}
		if total += expandedSize(&document, sizes, maxBytes+1); total > maxBytes {
			return nil, &syntaxError{document.Line, fmt.Sprintf(
				"with its aliases expanded, the file is larger than %d bytes (limits.policy_bytes); use fewer", maxBytes)}
		}
		documents = append(documents, document.Content...)
	}
}

// expandedSize is the size of a node with each alias written out, up to ceiling.
func expandedSize(n *tree, sizes map[*tree]int, ceiling int) int {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if size, known := sizes[n]; known {
		return size
	}
	if n.Anchor != "" {
		sizes[n] = ceiling // An alias inside its own anchor finds this.
	}
	size := len(n.Value) + 1
	for _, child := range n.Content {
		size = min(size+expandedSize(child, sizes, ceiling), ceiling)
	}
	if n.Anchor != "" {
		sizes[n] = size
	}
	return size
}

var (
	yamlComplaint = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)
	unknownAnchor = regexp.MustCompile(`^unknown anchor '(.*)' referenced`)
)

// slips come from pasting. The parser may complain a line or more away from one.
var slips = []struct {
	form  *regexp.Regexp
	cause string
}{
	{regexp.MustCompile("(?m)^ *```"), "this line is a Markdown fence; remove it and the one that closes it"},
	{regexp.MustCompile(`(?m)^ *[\t\x{a0}][\t\x{a0} ]*\S`), "this line is indented with a tab or a no-break space; use plain spaces"},
	{regexp.MustCompile(`(?m)^[^#"'\n]*[:-]\x{a0}`), "this line has a no-break space; use a plain one"},
}

// explainYAML adds the usual cure to the parser's complaint.
func explainYAML(err error, text []byte) *syntaxError {
	bad := &syntaxError{line: 1, cause: err.Error()}
	if parts := yamlComplaint.FindStringSubmatch(bad.cause); parts != nil {
		line, _ := strconv.Atoi(parts[1])
		bad.line, bad.cause = max(line, 1), parts[2]
	}
	if anchor := unknownAnchor.FindStringSubmatch(bad.cause); anchor != nil {
		bad.line = lineAt(text, max(bytes.Index(text, []byte("*"+anchor[1])), 0))
		bad.cause = "a value that starts with * is read as an alias; put it in quotes"
		return bad
	}
	for _, slip := range slips {
		if at := slip.form.FindIndex(text); at != nil && lineAt(text, at[0]) >= bad.line-1 {
			return &syntaxError{lineAt(text, at[0]), slip.cause}
		}
	}
	switch {
	case strings.Contains(bad.cause, "escape"), strings.Contains(bad.cause, "hexdecimal"):
		bad.cause = `a backslash in double quotes starts an escape; use single quotes, as in '\d+'`
	case strings.Contains(bad.cause, "alphabetic or numeric"):
		bad.cause = `a value that starts with * or & must be in quotes, as in "*"`
	default:
		bad.cause = "not valid YAML: " + bad.cause + "; check the indentation and quotes from this line on"
	}
	return bad
}
