package conf

import (
	"slices"
	"strconv"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/aip-proxy/aip-proxy/internal/names"
)

// Entry is a key of a map, and its value.
type Entry struct {
	Name       string
	Key, Value Node
}

// Entries returns a map's entries in order. A list of maps counts as the one
// map that has all their entries, which is how AIP's own example is spelled.
func (n Node) Entries() []Entry {
	var own, merged []Entry
	lines := map[string]int{}
	for _, part := range n.List() {
		if part.tree.Kind != yaml.MappingNode {
			part.Errorf("%s must be a map of keys and values, such as key: value", n.label)
			continue
		}
		for pair := range slices.Chunk(part.tree.Content, 2) {
			key := n.child(pair[0], "a key")
			if key.tree.ShortTag() == "!!merge" {
				for _, source := range n.child(pair[1], "<<").List() {
					merged = append(merged, source.Entries()...)
				}
				continue
			}
			name := key.Word()
			if line, twice := lines[name]; twice {
				key.Errorf("the key %q is already on line %d; merge the two", name, line)
				continue
			}
			lines[name] = key.tree.Line
			own = append(own, Entry{name, key, n.child(pair[1], strconv.Quote(name))})
		}
	}
	for _, entry := range merged {
		if _, overridden := lines[entry.Name]; !overridden {
			lines[entry.Name] = entry.Key.tree.Line
			own = append(own, entry)
		}
	}
	return own
}

// Has reports whether the value is a map with that key.
func (n Node) Has(key string) bool {
	for pair := range slices.Chunk(n.tree.Content, 2) {
		if n.tree.Kind == yaml.MappingNode && pair[0].Value == key {
			return true
		}
	}
	return false
}

// Fields returns a look-up of a map's values. A key that is not known is an error.
func (n Node) Fields(known ...string) func(key string) Node {
	values := map[string]Node{}
	for _, entry := range n.Entries() {
		if entry.Name != "" && !slices.Contains(known, entry.Name) {
			entry.Key.Errorf("unknown key %q; did you mean %q? The keys here are: %s",
				names.Shorten(entry.Name, 40), names.Nearest(entry.Name, known), strings.Join(known, ", "))
		}
		values[entry.Name] = entry.Value
	}
	return func(key string) Node {
		value, found := values[key]
		if !found {
			value = n.child(n.tree, strconv.Quote(key))
			value.absent = true
		}
		return value
	}
}
