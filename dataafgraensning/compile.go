package dataafgraensning

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The keys of the agreements file. They name the constraints in all messages.
const (
	keyRolle       = "rolle"
	keyMyndighed   = "myndighed"
	keyBeskedtyper = "beskedtyper"
	keyKLE         = "kle"
	keyFoelsomhed  = "foelsomhed"
	keyAfsendende  = "afsendende_myndigheder"
	keyAnsvarlige  = "ansvarlige_myndigheder"
	keyAftaler     = "aftaler"
	keyOpgaveEmner = "opgaveemner"
)

// entry is text as it was written, and where.
type entry struct{ text, source string }

// draft is an agreement as it was written: in Go, in a file or in a token.
type draft struct {
	source      string
	entries     map[string][]entry // by key
	unevaluated []string
}

func newDraft(source string) *draft { return &draft{source: source, entries: map[string][]entry{}} }

func (d *draft) add(key string, texts ...string) {
	for _, text := range texts {
		d.entries[key] = append(d.entries[key], entry{text, d.source})
	}
}

// compiler turns drafts into a Set. It goes on after a mistake, so that one run shows them all.
type compiler struct {
	agreements  []agreement
	opgaveEmner map[uuidKey]string
	warnings    []string
	mistakes    []string
	said        map[string]bool // a YAML alias repeats its line's messages
}

func (c *compiler) say(list *[]string, source, format string, args ...any) {
	message := source + ": " + fmt.Sprintf(format, args...)
	if c.said == nil {
		c.said = map[string]bool{}
	}
	if !c.said[message] {
		c.said[message] = true
		*list = append(*list, message)
	}
}

func (c *compiler) warn(source, format string, args ...any) {
	c.say(&c.warnings, source, format, args...)
}

func (c *compiler) fail(source, format string, args ...any) {
	c.say(&c.mistakes, source, format, args...)
}

func (c *compiler) err() error {
	const most = 20
	switch extra := len(c.mistakes) - most; {
	case len(c.mistakes) == 0:
		return nil
	case extra > 0:
		return fmt.Errorf("%s\nand %d more", strings.Join(c.mistakes[:most], "\n"), extra)
	}
	return errors.New(strings.Join(c.mistakes, "\n"))
}

func (c *compiler) finish() (*Set, error) {
	if err := c.err(); err != nil {
		return nil, err
	}
	return c.set(), nil
}

func (c *compiler) set() *Set {
	return &Set{
		agreements:  c.agreements,
		modtag:      newBlocks(c.agreements, Modtag),
		aflever:     newBlocks(c.agreements, Aflever),
		opgaveEmner: c.opgaveEmner,
		warnings:    c.warnings,
	}
}

func (c *compiler) compile(d *draft) {
	a := agreement{source: d.source, unevaluated: d.unevaluated}
	a.Rolle = c.rolle(d)
	a.Myndighed = c.single(d, keyMyndighed, readCVR)
	if isBlank(d.entries[keyMyndighed]) {
		c.fail(d.source, "%s is missing: give the CVR number of the authority that the agreement is with", keyMyndighed)
	}
	a.Beskedtyper = c.list(keyBeskedtyper, readUUID, d.entries[keyBeskedtyper]...)
	if len(a.Beskedtyper) == 0 {
		c.warn(d.source, "the agreement has no %s, so it allows nothing", keyBeskedtyper)
	}
	a.KLE = c.kle(d.entries[keyKLE])
	a.Foelsomhed = c.single(d, keyFoelsomhed, readFoelsomhed)
	a.AfsendendeMyndigheder = c.list(keyAfsendende, readCVR, d.entries[keyAfsendende]...)
	a.AnsvarligeMyndigheder = c.list(keyAnsvarlige, readCVR, d.entries[keyAnsvarlige]...)

	if right, wrong := authorityKeys(a.Rolle); a.Rolle != "" && !isBlank(d.entries[wrong]) {
		c.fail(d.entries[wrong][0].source, "%s does not belong to the role %s, which has %s", wrong, a.Rolle, right)
	}
	if a.Rolle != "" && a.Myndighed != "" {
		c.agreements = append(c.agreements, a)
	}
}

// authorityKeys returns the list of authorities that a role has, and the other role's.
func authorityKeys(rolle Rolle) (own, other string) {
	if rolle == Modtag {
		return keyAfsendende, keyAnsvarlige
	}
	return keyAnsvarlige, keyAfsendende
}

func (c *compiler) rolle(d *draft) Rolle {
	entries := d.entries[keyRolle]
	if isBlank(entries) {
		c.fail(d.source, "%s is missing: write modtag or aflever", keyRolle)
		return ""
	}
	if len(entries) > 1 {
		c.fail(entries[1].source, "%s takes one value: write an agreement for each role", keyRolle)
		return ""
	}
	rolle, err := parseRolle(entries[0].text)
	if err != nil {
		c.fail(entries[0].source, "%s: %v", keyRolle, err)
	}
	return rolle
}

func (c *compiler) kle(entries []entry) []string {
	var patterns []string
	for _, e := range entries {
		if match := decimalComma.FindStringSubmatch(e.text); match != nil {
			c.fail(e.source, "%s: %s may be one number or two: write %s, or put a space after the comma",
				keyKLE, quote(match[1]), strings.Replace(match[1], ",", ".", 1))
			continue
		}
		for _, pattern := range c.list(keyKLE, readKLE, e) {
			if len(pattern) < len("27.03.04") && !strings.HasSuffix(pattern, "*") {
				c.warn(e.source, "%s: %s covers only itself, and may fail in the administration module; %[2]s.* covers all below it too", keyKLE, pattern)
			}
			patterns = append(patterns, pattern)
		}
	}
	return distinct(patterns)
}

func (c *compiler) single(d *draft, key string, read kind) string {
	values := c.list(key, read, d.entries[key]...)
	if len(values) == 0 {
		return ""
	}
	if len(values) > 1 {
		remedy := "write an agreement for each"
		if key == keyFoelsomhed {
			remedy = "give the highest level, which covers the lower ones"
		}
		c.fail(d.entries[key][0].source, "%s takes one value: %s", key, remedy)
	}
	return values[0]
}

func (c *compiler) list(key string, read kind, entries ...entry) []string {
	var all []string
	for _, e := range entries {
		values, flaws, errs := readList(e.text, read)
		for _, err := range errs {
			c.fail(e.source, "%s: %v", key, err)
		}
		if flaws != 0 && len(values) > 0 {
			c.warn(e.source, "%s: %s", key, flaws.warning(listed(values)))
		}
		all = append(all, values...)
	}
	return distinct(all)
}

// opgaveEmne records the KLE number that a UUID stands for.
func (c *compiler) opgaveEmne(uuid, number entry) {
	uuids, _, _ := readList(uuid.text, readUUID)
	if len(uuids) != 1 {
		c.fail(uuid.source, "%s: %s is no UUID: write UUID: KLE number", keyOpgaveEmner, quote(uuid.text))
		return
	}
	numbers, _, errs := readList(number.text, readKLE)
	if len(numbers) != 1 || len(errs) > 0 || strings.Contains(numbers[0], "*") {
		c.fail(number.source, "%s: %s is not one KLE number, such as 27.03.04", keyOpgaveEmner, quote(number.text))
		return
	}
	key, _ := parseUUID(uuids[0])
	if known, ok := c.opgaveEmner[key]; ok && known != numbers[0] {
		c.fail(uuid.source, "%s: %s stands for both %s and %s: keep one", keyOpgaveEmner, uuids[0], known, numbers[0])
	}
	if c.opgaveEmner == nil {
		c.opgaveEmner = map[uuidKey]string{}
	}
	c.opgaveEmner[key] = numbers[0]
}

func isBlank(entries []entry) bool {
	return !slices.ContainsFunc(entries, func(e entry) bool {
		text, _ := plainText(e.text)
		return strings.Trim(text, " \t\r\n,;") != ""
	})
}

// distinct drops repeated values and keeps the order.
func distinct[T comparable](values []T) []T {
	seen := make(map[T]bool, len(values))
	return slices.DeleteFunc(values, func(value T) bool {
		repeated := seen[value]
		seen[value] = true
		return repeated
	})
}

// listed joins values for a sentence, and leaves out the tail of a long list.
func listed(values []string) string {
	const most = 5
	if len(values) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(values[:most], ", "), len(values)-most)
	}
	return strings.Join(values, ", ")
}
