package kuvert_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/beevik/etree"
)

// mutator makes near misses of valid messages.
type mutator struct {
	*rand.Rand
	seeds []*etree.Document
	names []string
}

func newMutator(tb testing.TB, seed uint64, docs ...string) *mutator {
	m := &mutator{Rand: rand.New(rand.NewPCG(seed, 1)), names: []string{"Ukendt", "beskedId"}}
	for _, doc := range docs {
		tree := etree.NewDocument()
		if err := tree.ReadFromString(doc); err != nil {
			tb.Fatal(err)
		}
		m.seeds = append(m.seeds, tree)
		for _, e := range below(tree.Root()) {
			m.names = append(m.names, e.Tag)
		}
	}
	slices.Sort(m.names)
	m.names = slices.Compact(m.names)
	return m
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func below(e *etree.Element) (all []*etree.Element) {
	for _, child := range e.ChildElements() {
		all = append(append(all, child), below(child)...)
	}
	return all
}

var (
	treeMutations = []string{"drop", "double", "swap", "move", "rename", "namespace", "empty", "text", "attribute", "xsi", "value"}
	allMutations  = append(slices.Clone(treeMutations), "bytes")
)

// next returns a message with a mutation of the given kind, and now and then a second of any kind.
func (m *mutator) next(kind string) []byte {
	tree := pick(m.Rand, m.seeds...).Copy()
	m.mutate(tree.Root(), kind)
	if m.IntN(5) == 0 {
		m.mutate(tree.Root(), pick(m.Rand, treeMutations...))
	}
	doc, _ := tree.WriteToBytes()
	if kind != "bytes" {
		return doc
	}
	return m.garble(doc)
}

func (m *mutator) garble(doc []byte) []byte {
	if len(doc) == 0 {
		return doc
	}
	at := m.IntN(len(doc))
	switch m.IntN(6) {
	case 0:
		return doc[:at]
	case 1:
		return slices.Delete(doc, at, min(len(doc), at+1+m.IntN(3)))
	case 2:
		doc[at] = byte(m.IntN(256))
		return doc
	case 3:
		from := m.IntN(len(doc))
		return slices.Insert(doc, at, slices.Clone(doc[from:min(len(doc), from+1+m.IntN(20))])...)
	}
	return slices.Insert(doc, at, []byte(pick(m.Rand, "<", ">", "&", `"`, "'", "/", ":", " ", "\x01", "\xff", "]]>", "&x;", "&#0;", "&#x20;", "&#xD800;",
		"\uFFFE", "<!--", "<!-- -- -->", "<!---->", "<![CDATA[", "<![CDATA[]]>", "<?p?>", "<?xml ?>", "</a>", "<a>", ` a="1" a="2"`, ` q:a="1"`, ` xmlns:q=""`))...)
}

func (m *mutator) mutate(root *etree.Element, kind string) {
	all := below(root)
	if len(all) == 0 {
		return
	}
	e := pick(m.Rand, all...)
	parent := e.Parent()
	switch kind {
	case "drop":
		parent.RemoveChild(e)
	case "double":
		parent.InsertChildAt(e.Index(), e.Copy())
	case "swap":
		if sibling := pick(m.Rand, parent.ChildElements()...); sibling != e {
			parent.InsertChildAt(sibling.Index(), e)
		}
	case "move":
		target := pick(m.Rand, all...)
		target.InsertChildAt(m.IntN(len(target.Child)+1), e.Copy())
	case "rename":
		e.Tag = pick(m.Rand, pick(m.Rand, m.names...), pick(m.Rand, parent.ChildElements()...).Tag, e.Tag+"x")
	case "namespace":
		e.Space = pick(m.Rand, "", "moved")
		e.CreateAttr(strings.TrimSuffix("xmlns:"+e.Space, ":"), pick(m.Rand, "", "urn:example:other", "urn:besked:kuvert:1.0",
			"urn:oio:besked:kuvert:1.0", "urn:oio:sagdok:3.0.0", "http://www.w3.org/2000/09/xmldsig#"))
	case "empty":
		e.Child = nil
	case "text":
		s := pick(m.Rand, "x", " ", "\n\t", "\u00a0", "0")
		e.InsertChildAt(m.IntN(len(e.Child)+1), pick[etree.Token](m.Rand, etree.NewText(s), etree.NewText(s), etree.NewCData(s), etree.NewComment(s), etree.NewProcInst("p", s)))
	case "attribute":
		if len(e.Attr) > 0 && m.IntN(2) == 0 {
			e.RemoveAttr(e.Attr[m.IntN(len(e.Attr))].FullKey())
			break
		}
		e.CreateAttr(pick(m.Rand, "a", "xml:lang", "Id", "Id", "URI", "Type", "Algorithm", "MimeType"),
			pick(m.Rand, "", "a", "1", "afsender", " info ", "a b", "%", "%41", "#a#b", ":a", "a:b", "http://h:/", "http://u@[::1]:80/p?q#f", "a[1]", "æ"))
	case "xsi":
		m.addXSI(e)
	case "value":
		m.changeValue(all)
	}
}

func (m *mutator) addXSI(e *etree.Element) {
	e.CreateAttr("xmlns:i", "http://www.w3.org/2001/XMLSchema-instance")
	e.CreateAttr("xmlns:t", pick(m.Rand, e.NamespaceURI(), "urn:oio:sagdok:3.0.0", "urn:oio:sagdok:organisation:2.0.0", "http://www.w3.org/2001/XMLSchema"))
	if m.IntN(3) == 0 {
		e.CreateAttr(pick(m.Rand, "i:nil", "i:schemaLocation", "i:noNamespaceSchemaLocation", "i:other"), pick(m.Rand, "true", "false", "urn:a a.xsd"))
		return
	}
	e.CreateAttr("i:type", pick(m.Rand, "t:", "t:", "t:", "", "none:")+pick(m.Rand, e.Tag+"Type", e.Tag+"Type", "UnikIdType", "AktoerType", "TidspunktType", "string", "dateTime", "CryptoBinary"))
}

func (m *mutator) changeValue(all []*etree.Element) {
	typed := slices.DeleteFunc(all, func(e *etree.Element) bool {
		return !slices.Contains([]string{"TidsstempelDatoTid", "GraenseIndikator", "AntalLeveranceforsoeg", "X509SerialNumber", "DigestValue", "BeskedVersion"}, e.Tag)
	})
	if len(typed) == 0 {
		return
	}
	e := pick(m.Rand, typed...)
	if e.Tag != "TidsstempelDatoTid" || m.IntN(8) == 0 {
		e.SetText(pick(m.Rand, "", " ", "true", "false", "True", "1", "0", " 1\n", "2", "-7", "+07", "1.0", "1e3", "1 2", "-", "0x1", "٣", "99999999999999999999", "AQ==", "AR==", "AQ=", "AQI=", "A===", "AQ==AQ=="))
		return
	}
	parts := [][]string{
		{"2024", "2023", "1900", "2000", "0000", "0001", "-0004", "12024", "02024", "224", "+2024"},
		{"-02", "-01", "-04", "-12", "-13", "-00", "-2"},
		{"-28", "-29", "-30", "-31", "-32", "-00", "-1"},
		{"T", " ", "t", ""},
		{"00:00:00", "23:59:59", "24:00:00", "24:00:01", "25:00:00", "12:60:00", "12:00:60", "12:00", "1:00:00"},
		{"", ".0", ".1234567", ".", ",5"},
		{"", "Z", "z", "+01:00", "-14:00", "+14:01", "+15:00", "+01:60", "+0100", "+01", "Z ", " "},
	}
	var b strings.Builder
	for _, part := range parts {
		b.WriteString(pick(m.Rand, part[0], part[0], pick(m.Rand, part...)))
	}
	e.SetText(b.String())
}
