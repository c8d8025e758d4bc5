package xmlscan_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/internal/xmlscan"
)

// The scanner is fuzzed, also against libxml2, through package kuvert.

func trace(doc string) (string, *xmlscan.Error) {
	var s xmlscan.Scanner
	var b strings.Builder
	s.Reset(doc, xmlscan.Unlimited, nil)
	for kind := s.Next(); kind != xmlscan.Done; kind = s.Next() {
		switch kind {
		case xmlscan.Start:
			fmt.Fprintf(&b, "({%s}%s", s.Space, s.Local)
			for _, a := range s.Attrs {
				fmt.Fprintf(&b, " {%s}%s=%q", a.Space, a.Local, a.Value())
			}
		case xmlscan.End:
			b.WriteString(")")
		default:
			fmt.Fprintf(&b, " %q", s.Text())
		}
	}
	return b.String(), s.Err()
}

func TestTokens(t *testing.T) {
	for doc, want := range map[string]string{
		`<?xml version="1.0" standalone='yes'?><!--c--><?p?><a/> `:                                                  `({}a)`,
		"<a b='\r\n\t&#10;&quot;'>&lt;&#xE6;&#248;\r\n\r&#13;]]</a >":                                               `({}a {}b="  \n\"" "<æø\n\n\r]]")`,
		"<æ-1><![CDATA[&amp;\r\n]]]><!-- - --><?p  d ?></æ-1>":                                                      `({}æ-1 "&amp;\n]" "d ")`,
		`<p:a p:b="" b="" xmlns:p="P" xmlns="D"><p:a xmlns:p="Q" xmlns=""><c/></p:a><p:a/><c xml:lang="da"/></p:a>`: `({P}a {P}b="" {}b=""({Q}a({}c))({P}a)({D}c {http://www.w3.org/XML/1998/namespace}lang="da"))`,
	} {
		if got, err := trace(doc); err != nil || got != want {
			t.Errorf("%q:\ngot  %s, %v\nwant %s", doc, got, err, want)
		}
	}
}

func TestFaults(t *testing.T) {
	// The fault is expected where the ¦ is.
	for _, marked := range []string{
		"¦", "¦x", "<a/>¦<a/>", "<a/>¦\x00", "<a>¦</b>", "<a>¦</ab>", "<a>¦", "<¦1/>", "<a:¦/>", "<¦p:a/>", "<a¦'/>",
		"<a b¦/>", "<a b¦=1/>", "<a b='1'¦c='2'/>", "<a b='¦<'/>", "<a b='' ¦b=''/>", "<a ¦p:b=''/>", "<a xmlns:p='u' xmlns:q='u' p:b='' ¦q:b=''/>",
		"<a ¦xmlns:p=''/>", "<a ¦xmlns:xml='u'/>", "<a ¦xmlns:xmlns='u'/>", "<a xmlns='u' ¦xmlns='u'/>", "<a><b xmlns:p='u'/><¦p:c/></a>",
		"<a>¦&b;</a>", "<a>¦&#0;</a>", "<a>¦&#xD800;</a>", "<a>¦&#x100000041;</a>", "<a>¦&#X41;</a>", "<a>¦&#;</a>", "<a>¦]]></a>", "<a>¦\uFFFF</a>",
		"<a><!-- --¦ --></a>", "<a><!--¦\x01--></a>", "<a>¦<!b></a>", "¦<![CDATA[]]><a/>", "¦<!DOCTYPE a><a/>", " ¦<?xml version='1.0'?><a/>", "¦<?xml version='2.0'?><a/>",
	} {
		before, after, _ := strings.Cut(marked, "¦")
		if _, err := trace(before + after); err == nil || err.Offset != len(before) {
			t.Errorf("%q: got %+v", marked, err)
		}
	}
}

// Names and text are read eight bytes at a time, so try every ASCII byte in every lane.
func TestEveryByteInEveryLane(t *testing.T) {
	for lane := range 17 {
		for c := range rune(128) {
			s := strings.Repeat("x", lane+1) + string(c) + strings.Repeat("x", 16)
			inName := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || strings.ContainsRune("0123456789_-.", c)
			if xmlscan.IsNCName(s) != inName {
				t.Errorf("%q is a name: %v", s, !inName)
			}
			if _, err := trace("<a>" + s + "</a>"); (err == nil) != (xmlscan.IsChar(c) && c != '<' && c != '&') {
				t.Errorf("%q as text: %v", s, err)
			}
		}
	}
}

func TestManyDeclarationsAndAttributes(t *testing.T) {
	var many string
	for i := range 40 {
		many += fmt.Sprintf(` xmlns:p%d="u%[1]d" p%[1]d:a=""`, i)
	}
	got, err := trace(`<a` + many + `><p3:b xmlns:p3="v" xmlns:q="w"/><p3:b/><p39:b/></a>`)
	if err != nil || !strings.HasSuffix(got, "({v}b)({u3}b)({u39}b))") {
		t.Errorf("got %s, %v", got, err)
	}
	for _, doc := range []string{`<a` + many + ` p0:a=""/>`, `<a` + many + `><b xmlns:q="w"/><q:b/></a>`} {
		if _, err := trace(doc); err == nil {
			t.Errorf("%s was accepted", doc)
		}
	}
}

func TestPositions(t *testing.T) {
	const src = "a\r\nææb\rc\nd"
	var c xmlscan.Cursor
	for _, want := range []string{"b 2:3", "d 4:1", "a 1:1", "c 3:1"} {
		line, column := c.Position(src, strings.IndexByte(src, want[0]))
		if got := fmt.Sprintf("%c %d:%d", want[0], line, column); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
