package bftest_test

import (
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/beevik/etree"
	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
)

func TestAnotherLibraryAcceptsTheSignature(t *testing.T) {
	xmlsec := testenv.Tool(t, "xmlsec1", "xmlsec1")
	files := must(bftest.New(t).WriteFiles(t.TempDir(), nil))
	_, chain := pem.Decode(must(os.ReadFile(files.Certificate)))
	issuer := filepath.Join(t.TempDir(), "issuer.pem")
	check(t, os.WriteFile(issuer, chain, 0o600))
	verify := exec.CommandContext(bounded(t), xmlsec, "--verify", "--trusted-pem", files.CA, "--untrusted-pem", issuer,
		"--id-attr:ID", "Assertion", files.Token)
	if out, err := verify.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

// outline lists a document's elements and the names of their attributes.
func outline(t *testing.T, xml []byte) (lines []string) {
	doc := etree.NewDocument()
	check(t, doc.ReadFromBytes(xml))
	var walk func(*etree.Element)
	walk = func(e *etree.Element) {
		var names []string
		for _, a := range e.Attr {
			names = append(names, a.FullKey())
		}
		slices.Sort(names)
		lines = append(lines, e.GetPath()+" "+strings.Join(names, " ")+" "+e.SelectAttrValue("Name", e.SelectAttrValue("Algorithm", "")))
		for _, child := range e.ChildElements() {
			walk(child)
		}
	}
	walk(doc.Root())
	return lines
}

func TestTokenIsShapedLikeARealOne(t *testing.T) {
	genuine := must(os.ReadFile(testenv.Reference(t, "tokens/assertion-2023-n2-exttest.xml")))
	ours := must(bftest.New(t).IssueToken(bftest.TokenOptions{})).Assertion()
	ours = regexp.MustCompile(`<Attribute Name="bftest:padding".*?</Attribute>`).ReplaceAll(ours, nil)
	equal(t, "difference", cmp.Diff(outline(t, genuine), outline(t, ours)), "")
}

func TestWhatIsPushedIsValidUnderTheOfficialSchema(t *testing.T) {
	xmllint := testenv.Tool(t, "xmllint", "libxml2-utils")
	schema := testenv.Reference(t, "schemas/xsd/AnvendersystemOperationer.xsd")
	srv := bftest.New(t)
	d, posted := pushTo(t, srv, output(20))
	s := newSender(t, srv)
	s.expect(s.send(must(kuvert.New(testType).Encode())), 20, "")
	check(t, d.WaitEmpty(bounded(t)))

	file := filepath.Join(t.TempDir(), "input.xml")
	check(t, os.WriteFile(file, next(t, posted), 0o600))
	if out, err := exec.CommandContext(bounded(t), xmllint, "--nonet", "--noout", "--schema", schema, file).CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}
