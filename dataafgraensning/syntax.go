package dataafgraensning

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// searchBudget is how many bytes may be parsed again to find the line of a syntax error.
const searchBudget = 2 * maxFileBytes

// syntaxFault is the parser's error, and how far it had read by then.
type syntaxFault struct {
	message      string
	lines, bytes int
}

// lineFeeder gives the parser no more than a line at a time, to learn where it stops.
type lineFeeder struct {
	rest         []string
	pending      string
	lines, bytes int
}

func (l *lineFeeder) Read(p []byte) (int, error) {
	if l.pending == "" {
		if len(l.rest) == 0 {
			return 0, io.EOF
		}
		l.pending, l.rest = l.rest[0]+"\n", l.rest[1:]
		l.lines++
	}
	n := copy(p, l.pending)
	l.pending, l.bytes = l.pending[n:], l.bytes+n
	return n, nil
}

func parseYAML(lines []string) (documents []*yaml.Node, fault *syntaxFault) {
	feeder := &lineFeeder{rest: lines}
	decoder := yaml.NewDecoder(feeder)
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return documents, nil
		} else if err != nil {
			return nil, &syntaxFault{err.Error(), feeder.lines, feeder.bytes}
		}
		documents = append(documents, slices.DeleteFunc(document.Content, isNull)...)
	}
}

var (
	yamlPrefix   = regexp.MustCompile(`^yaml: (line \d+: )?`)
	openQuote    = regexp.MustCompile(`^yaml: line (\d+): found unexpected end of stream`)
	slashComment = regexp.MustCompile(`(^|\s)//`)
)

// line returns the line, from 1, that brings the fault about: the first to end
// a part of the file that fails alike. The parser's own number is often that of
// the enclosing block, or missing. The search goes backwards in growing steps
// from where the parser stopped, which is seldom more than a line too far.
func (s *syntaxFault) line(lines []string) int {
	good, bad := 0, s.lines
	for bad > 1 && lines[bad-1] == "" {
		bad--
	}
	if match := openQuote.FindStringSubmatch(s.message); match != nil {
		begins, _ := strconv.Atoi(match[1])
		bad = min(bad, begins)
	}
	for step, spent := 1, 0; bad-good > 1 && spent+s.bytes <= searchBudget; spent += s.bytes {
		probe := max(bad-step, (good+bad)/2)
		if _, partial := parseYAML(lines[:probe]); partial != nil && partial.message == s.message {
			bad, step = probe, 2*step
		} else {
			good = probe
		}
	}
	return bad
}

func (f *file) syntaxError(lines []string, fault *syntaxFault) error {
	number := fault.line(lines)
	remedy := "check the indentation, quotes and brackets"
	switch line := strings.TrimLeft(lines[number-1], " "); {
	case strings.HasPrefix(line, "\t"):
		remedy = "indent with spaces, not tabs"
	case strings.HasPrefix(line, "```"):
		remedy = "remove the lines with ```"
	case slices.ContainsFunc(lines[:number], hasSlashComment):
		remedy = "begin a comment with #, not //"
	}
	return fmt.Errorf("%s: not valid YAML (%s): %s", f.at(number), shown(yamlPrefix.ReplaceAllString(fault.message, "")), remedy)
}

func hasSlashComment(line string) bool {
	return strings.Contains(line, "//") && slashComment.MatchString(line)
}
