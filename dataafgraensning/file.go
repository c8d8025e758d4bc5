package dataafgraensning

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dueslag/dueslag/internal/redact"
)

// maxFileBytes bounds a file, and also its values once aliases are expanded.
const maxFileBytes = 1 << 20

// maxMerges bounds the mappings that "<<" brings into one, and so ends a cycle.
const maxMerges = 1000

// Load reads an agreements file of at most 1 MiB: YAML or JSON, in any usual
// encoding. The error has one line for each mistake, as "FILE:LINE: reason".
// Show the user [Set.Warnings] too.
func Load(path string) (*Set, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read agreements: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("read agreements: %w", err)
	}
	return Parse(path, data)
}

// Parse is [Load] for a file that is in memory. The name is used in messages.
func Parse(name string, data []byte) (*Set, error) {
	f := file{name: redact.Printable(name), budget: maxFileBytes}
	switch {
	case len(data) > maxFileBytes:
		return nil, fmt.Errorf("%s: the file is over the limit of 1 MiB: is it the agreements file?", f.name)
	case bytes.HasPrefix(data, []byte("PK\x03\x04")), bytes.HasPrefix(data, []byte("%PDF")):
		return nil, fmt.Errorf("%s: this is a PDF or an Office file: copy the values into a YAML file", f.name)
	}
	lines := f.mendLines(decodeText(data))
	if err := f.err(); err != nil {
		return nil, err
	}
	documents, fault := parseYAML(lines)
	if fault != nil {
		return nil, f.syntaxError(lines, fault)
	}
	switch len(documents) {
	case 0:
		f.fail(f.at(1), "the file is empty: it should begin with %q", keyAftaler+":")
	case 1:
		f.readRoot(documents[0])
	default:
		f.fail(f.at(documents[1].Line), "a second YAML document begins: put all agreements in one list")
	}
	if f.budget < 0 {
		return nil, fmt.Errorf("%s: with its aliases expanded, the file is over the limit of 1 MiB", f.name)
	}
	return f.finish()
}

// file reads YAML as nodes, since they keep each value's line and its text as
// written: 27.10 and 01234567 never become numbers.
type file struct {
	compiler
	name   string
	budget int
}

func (f *file) at(line int) string { return fmt.Sprintf("%s:%d", f.name, line) }

func (f *file) readRoot(root *yaml.Node) {
	if root.Kind != yaml.MappingNode {
		f.fail(f.at(root.Line), "the file should begin with %q and a list of agreements", keyAftaler+":")
		return
	}
	fields := f.fields(root, keyAftaler, keyOpgaveEmner)
	switch aftaler := fields[keyAftaler]; {
	case aftaler == nil:
		f.fail(f.at(root.Line), "%s is missing: it holds the list of agreements", keyAftaler)
	case aftaler.Kind != yaml.SequenceNode && !isNull(aftaler):
		f.fail(f.at(aftaler.Line), "%s should be a list: begin each agreement with a hyphen", keyAftaler)
	case len(aftaler.Content) == 0:
		f.warn(f.at(aftaler.Line), "there are no agreements, so nothing is allowed")
	default:
		for _, aftale := range aftaler.Content {
			if f.budget < 0 {
				break
			}
			f.readAftale(f.at(aftale.Line), f.follow(aftale))
		}
	}
	if emner := fields[keyOpgaveEmner]; emner != nil && !isNull(emner) {
		f.readOpgaveEmner(emner)
	}
}

var aftaleKeys = []string{keyRolle, keyMyndighed, keyBeskedtyper, keyKLE, keyFoelsomhed, keyAfsendende, keyAnsvarlige}

func (f *file) readAftale(source string, node *yaml.Node) {
	if node.Kind != yaml.MappingNode {
		f.fail(source, "an agreement should have keys, such as %q", keyRolle+": modtag")
		return
	}
	d := newDraft(source)
	fields := f.fields(node, aftaleKeys...)
	for _, key := range aftaleKeys {
		if value := fields[key]; value != nil {
			d.entries[key] = f.entries(key, value)
		}
	}
	f.compile(d)
}

func (f *file) readOpgaveEmner(node *yaml.Node) {
	if node.Kind != yaml.MappingNode {
		f.fail(f.at(node.Line), "%s should have lines of the form UUID: KLE number", keyOpgaveEmner)
		return
	}
	for pair := range slices.Chunk(node.Content, 2) {
		f.opgaveEmne(f.entry(f.follow(pair[0])), f.entry(f.follow(pair[1])))
	}
}

// fields returns a mapping's values by key, with those that "<<" merges in.
func (f *file) fields(mapping *yaml.Node, keys ...string) map[string]*yaml.Node {
	fields := map[string]*yaml.Node{}
	// A mapping's own keys come before the merged ones, and win.
	for pending, merges := []*yaml.Node{mapping}, 0; len(pending) > 0 && f.budget >= 0; merges++ {
		if merges > maxMerges {
			f.fail(f.at(mapping.Line), "<< merges over %d mappings, or one into itself", maxMerges)
			break
		}
		own := map[string]bool{}
		var merged []*yaml.Node
		for pair := range slices.Chunk(pending[0].Content, 2) {
			name, value := f.follow(pair[0]), f.follow(pair[1])
			folded := fold(name.Value)
			switch i := slices.IndexFunc(keys, func(key string) bool { return foldedKeys[key] == folded }); {
			case name.Tag == "!!merge":
				merged = append(merged, f.merged(value)...)
			case i < 0:
				f.fail(f.at(name.Line), "unknown key %s: the keys here are %s", quote(name.Value), strings.Join(keys, ", "))
			case own[keys[i]]:
				f.fail(f.at(name.Line), "%s is given twice: keep one, or begin a new agreement with a hyphen", keys[i])
			default:
				if own[keys[i]] = true; fields[keys[i]] == nil {
					fields[keys[i]] = value
				}
			}
		}
		pending = slices.Replace(pending, 0, 1, merged...)
	}
	return fields
}

var foldedKeys = func() map[string]string {
	folded := map[string]string{}
	for _, key := range append([]string{keyAftaler, keyOpgaveEmner}, aftaleKeys...) {
		folded[key] = fold(key)
	}
	return folded
}()

func (f *file) merged(value *yaml.Node) (mappings []*yaml.Node) {
	for _, item := range f.items(value) {
		if item.Kind == yaml.MappingNode {
			mappings = append(mappings, item)
		} else {
			f.fail(f.at(item.Line), "<< should name another agreement, as in <<: *first")
		}
	}
	return mappings
}

func (f *file) entries(key string, value *yaml.Node) (entries []entry) {
	for _, item := range f.items(value) {
		if item.Kind != yaml.ScalarNode {
			f.fail(f.at(item.Line), "%s should be a value or a list of values: put text with braces or colons in quotes", key)
		} else if !isNull(item) {
			entries = append(entries, f.entry(item))
		}
	}
	return entries
}

// items returns the items of a list, or else the value itself.
func (f *file) items(value *yaml.Node) (items []*yaml.Node) {
	if value.Kind != yaml.SequenceNode {
		return []*yaml.Node{value}
	}
	for _, item := range value.Content {
		if f.budget < 0 {
			break
		}
		items = append(items, f.follow(item))
	}
	return items
}

func (f *file) entry(scalar *yaml.Node) entry {
	return entry{strings.ReplaceAll(scalar.Value, asterisk, "*"), f.at(scalar.Line)}
}

// follow resolves an alias. It also charges the node to the budget, and gives
// only nulls once that is spent, which ends runaway expansion.
func (f *file) follow(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if f.budget -= len(node.Value) + 1; f.budget < 0 {
		return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!null"}
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.Tag == "!!null" }
