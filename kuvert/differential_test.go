//go:build libxml2

package kuvert_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/internal/cxml"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/internal/xmlscan"
	"github.com/dueslag/dueslag/kuvert"
)

type verdict string

const (
	valid     verdict = "valid"
	invalid   verdict = "invalid"
	malformed verdict = "malformed"
	tooLarge  verdict = "past a limit"
)

func verdictOf(err error) verdict {
	switch {
	case err == nil:
		return valid
	case errors.Is(err, kuvert.ErrInvalid):
		return invalid
	case errors.Is(err, kuvert.ErrLimit):
		return tooLarge
	}
	return malformed
}

type schema struct{ *cxml.Schema }

func loadSchema(tb testing.TB, path string) schema {
	tb.Helper()
	s, fault := cxml.Load(path)
	if fault != nil {
		tb.Fatalf("%s: %+v", path, fault)
	}
	return schema{s}
}

// exportedSchema is ours, as a user gets it.
func exportedSchema(tb testing.TB) schema {
	dir := tb.TempDir()
	if err := os.CopyFS(dir, kuvert.XSD()); err != nil {
		tb.Fatal(err)
	}
	return loadSchema(tb, filepath.Join(dir, "modtag.xsd"))
}

// officialSchema is KOMBIT's Beskedkuvert.xsd, by way of the file that adds ModtagBeskedInput.
func officialSchema(tb testing.TB) schema {
	return loadSchema(tb, testenv.Reference(tb, "schemas/xsd/AnvendersystemOperationer.xsd"))
}

func (s schema) judge(data []byte) (verdict, *cxml.Fault) {
	doc, fault := cxml.Parse(data)
	if fault != nil {
		return malformed, fault
	}
	defer doc.Free()
	if fault := s.Validate(doc); fault != nil {
		return invalid, fault
	}
	return valid, nil
}

var (
	paddedTime  = regexp.MustCompile(`'(\s[^']*|[^']*\s)' is not a valid value of the atomic type 'xs:dateTime'|:59\.9{14}`)
	longInteger = regexp.MustCompile(`'\s*[+-]?\d{25,}\s*' is not a valid value of the atomic type`)
	// libxml2's automata give these two characters a meaning.
	patternNamespace = regexp.MustCompile(`xmlns[^=]*=\s*("[^"]*|'[^']*)([*|]|&#0*(42|124|x0*2[aA]|x0*7[cC]);)`)
	// Versions of libxml2 let one or both of these pass.
	looseDeclaration = regexp.MustCompile(`^(\x{FEFF})?<\?xml\s+version\s*=\s*["']1\.["']|^[^>]*["']standalone`)
	otherEncoding    = regexp.MustCompile(`(?i)^[^>]*encoding\s*=\s*["']`)
	utf8Encoding     = regexp.MustCompile(`(?i)^[^>]*encoding\s*=\s*["']utf-?8["']`)
)

// deliberate names the difference, of those in docs/maintainers/xml.md, that explains
// why Decode's error and libxml2's fault disagree, or returns "".
func deliberate(data []byte, err error, fault *cxml.Fault) string {
	var reason, path, message string
	if e, ok := errors.AsType[*kuvert.Error](err); ok {
		reason, path = e.Reason, e.Path
	}
	if fault != nil {
		message = fault.Message
	}
	switch ours := verdictOf(err); {
	case ours == tooLarge:
		return "limits"
	case strings.Contains(reason, "DOCTYPE"):
		return "DOCTYPE"
	case bytes.IndexByte(data, 0) >= 0 && (ours == malformed || bytes.IndexByte(data, 0) < 4):
		return "NUL or wide encodings"
	case ours == malformed && strings.Contains(reason, "encoding") && otherEncoding.Match(data) && !utf8Encoding.Match(data):
		return "encodings"
	case strings.Contains(reason, "XML declaration") && looseDeclaration.Match(data):
		return "XML declaration"
	case ours == invalid && fault == nil && strings.Count(path, "/") == 1 && strings.HasPrefix(reason, "expected Haendelsesbesked or"):
		return "roots"
	case ours != malformed && (fault == nil || fault.Element >= 0) && patternNamespace.Match(data):
		return "* or | in a namespace"
	case ours == valid && paddedTime.MatchString(message):
		return "padded times"
	case ours == valid && longInteger.MatchString(message):
		return "long integers"
	case ours == valid && strings.Contains(message, "'xs:ID'") && strings.ContainsFunc(message, func(r rune) bool { return r > 0xFF }):
		return "Id beyond Latin-1"
	case ours == valid && fault != nil && foreignInSignature(data, fault.Element):
		return "foreign elements in a signature"
	case ours == invalid && fault == nil && strings.Contains(path, "Method/") && strings.Contains(path, "/Signature/") && envelopeInSignature(data):
		return "foreign elements in a signature"
	case ours == invalid && fault == nil && strings.Contains(reason, "xsi:type") && derivedType.Match(data):
		return "derived xsi:type"
	}
	return ""
}

var derivedType = regexp.MustCompile(`:type="\w+:(CryptoBinary|DigestValueType|SignatureValueType|HMACOutputLengthType|token|normalizedString|long|int)"`)

const dsigSpace = "http://www.w3.org/2000/09/xmldsig#"

// inSignatures calls visit for each element in a ds:Signature that is, or is
// within, an element that kuvert has no declaration for there, and that libxml2
// may know from the envelope's schemas or from an xsi:type.
func inSignatures(data []byte, visit func(place int)) {
	var s xmlscan.Scanner
	s.Reset(strings.ToValidUTF8(string(data), ""), xmlscan.Unlimited, nil)
	type open struct{ signature, foreign bool }
	stack, place := []open{{}}, 0
	for kind := s.Next(); kind != xmlscan.Done; kind = s.Next() {
		switch kind {
		case xmlscan.End:
			stack = stack[:len(stack)-1]
		case xmlscan.Start:
			e := stack[len(stack)-1]
			typed := false
			for _, a := range s.Attrs {
				typed = typed || a.Local == "type" && a.Space != "" && s.Space != dsigSpace
			}
			e.foreign = e.foreign || e.signature && (typed || strings.HasPrefix(s.Space, "urn:oio:"))
			e.signature = e.signature || s.Space == dsigSpace
			if stack = append(stack, e); e.foreign {
				visit(place)
			}
			place++
		}
	}
}

func foreignInSignature(data []byte, element int) (found bool) {
	inSignatures(data, func(place int) { found = found || place == element })
	return found
}

func envelopeInSignature(data []byte) (found bool) {
	inSignatures(data, func(int) { found = true })
	return found
}

func TestMutationsAgainstOurXSD(t *testing.T) {
	compareMutations(t, 1, exportedSchema(t), schema{}, full(t), pushed(full(t)), read(t, "testdata/poststatus.xml"), minimal)
}

func TestMutationsAgainstTheOfficialXSD(t *testing.T) {
	seeds := []string{full(t), full(t), full(t), pushed(full(t)), read(t, "testdata/poststatus.xml")}
	files, _ := filepath.Glob(filepath.Join(testenv.Reference(t, "messages"), "*.xml"))
	for _, file := range files {
		seeds = append(seeds, read(t, file))
	}
	compareMutations(t, 2, officialSchema(t), exportedSchema(t), seeds...)
}

// compareMutations holds Decode, and the second schema if there is one, against the first.
func compareMutations(t *testing.T, seed uint64, truth, second schema, seeds ...string) {
	const perKind = 1000
	m := newMutator(t, seed, seeds...)
	tally := map[string]int{}
	for _, kind := range allMutations {
		refused := 0
		for i := range perKind {
			data := m.next(kind)
			want, fault := truth.judge(data)
			_, err := kuvert.Decode(data)
			outcome := string(want)
			if verdictOf(err) != want {
				if outcome = deliberate(data, err, fault); outcome == "" {
					t.Errorf("%s %d: Decode says %v, libxml2 says %s: %+v", kind, i, err, want, fault)
				}
			}
			if tally[outcome]++; want != valid {
				refused++
			}
			if second.Schema == nil {
				continue
			}
			if got, ourFault := second.judge(data); got != want {
				if tally["our XSD: foreign elements in a signature"]++; !envelopeInSignature(data) {
					t.Errorf("%s %d: our XSD says %s (%+v), the official one %s (%+v)", kind, i, got, ourFault, want, fault)
				}
			}
		}
		if refused < perKind/10 || refused > perKind-perKind/100 {
			t.Errorf("%s: %d of %d mutations were refused, so one verdict is hardly tested", kind, refused, perKind)
		}
	}
	t.Logf("%d mutations: %v", perKind*len(allMutations), tally)
}

// FuzzAgainstLibxml2 tries the input as a document and as a payload. The verdicts
// must agree, and so must what the two parsers take well-formed XML to say.
func FuzzAgainstLibxml2(f *testing.F) {
	for _, seed := range fuzzSeeds(f) {
		f.Add([]byte(seed))
	}
	ours := exportedSchema(f)
	f.Fuzz(func(t *testing.T, input []byte) { compareInput(t, ours, input) })
}

// TestGarbledXMLAgainstLibxml2 is a seeded slice of what the fuzzer does.
func TestGarbledXMLAgainstLibxml2(t *testing.T) {
	ours, m, seeds := exportedSchema(t), newMutator(t, 4), fuzzSeeds(t)[3:]
	for range *garbled {
		input := []byte(pick(m.Rand, seeds...))
		for range 1 + m.IntN(3) {
			input = m.garble(input)
		}
		compareInput(t, ours, input)
	}
}

var garbled = flag.Int("garbled", 10_000, "how many garbled documents to compare with libxml2")

func compareInput(t *testing.T, s schema, input []byte) {
	for _, data := range [][]byte{input, []byte(carrying(string(input)))} {
		want, fault := s.judge(data)
		_, err := kuvert.Decode(data)
		got := verdictOf(err)
		if got != want && deliberate(data, err, fault) == "" {
			t.Errorf("Decode says %v, libxml2 says %s: %+v\n%q", err, want, fault, data)
		}
		if got == want && want != malformed {
			if err := sameContent(data); err != nil {
				t.Errorf("%v\n%q", err, data)
			}
		}
	}
}

func sameContent(data []byte) error {
	doc, _ := cxml.Parse(data)
	defer doc.Free()
	rewritten := doc.Serialize()
	ours, err := kuvert.ParseElement(data)
	if err != nil {
		return err
	}
	if theirs, err := kuvert.ParseElement(rewritten); (err != nil || !ours.Equal(theirs)) && !escapedNamespace.Match(data) {
		return fmt.Errorf("libxml2 read it as %q", rewritten)
	}
	return nil
}

// libxml2 writes namespace names back without escaping them.
var escapedNamespace = regexp.MustCompile(`xmlns[^=]*=\s*("[^"]*&|'[^']*&)`)

func TestWhatIsEncodedIsValidToLibxml2(t *testing.T) {
	for name, load := range map[string]func(testing.TB) schema{"our XSD": exportedSchema, "the official XSD": officialSchema} {
		t.Run(name, func(t *testing.T) {
			s, r := load(t), rand.New(rand.NewPCG(6, 1))
			for range 1000 {
				doc := encode(t, randomMessage(t, r))
				if got, fault := s.judge([]byte(doc)); got != valid {
					t.Fatalf("%+v\n%s", fault, doc)
				}
			}
		})
	}
}

func TestURIsAgainstLibxml2(t *testing.T) {
	ours, r := exportedSchema(t), rand.New(rand.NewPCG(7, 1))
	const slot = "<Leveranceinformation><LeveranceinformationLokalUdvidelse><BeskedfordelerSignatur>" + plainSignature + "</BeskedfordelerSignatur></LeveranceinformationLokalUdvidelse>"
	signed := edit(t, minimal, "<Leveranceinformation>", slot)
	for range *garbled {
		uri := pick(r, "", "//", "a://")
		for range r.IntN(7) {
			uri += pick(r, "a", "1", "1.2.3.4", "99999999999", "+", "æ", " ", ":", "/", "?", "#", "@", "[", "]", "%", "%4a")
		}
		data := []byte(edit(t, signed, `Algorithm="a"`, `Algorithm="`+uri+`"`))
		want, _ := ours.judge(data)
		if _, err := kuvert.Decode(data); verdictOf(err) != want {
			t.Errorf("%q: Decode says %v, libxml2 says %s", uri, err, want)
		}
	}
}
