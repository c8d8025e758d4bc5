package dataafgraensning

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const cleanFile = `aftaler:
  - rolle: modtag
    myndighed: "22222222"
    beskedtyper: [d2bed63c-4853-4008-b6e0-a74c15b15fbf]
    kle: ["27.*", "*"]
    foelsomhed: 31c09910-e011-46a5-86fb-254374421fe8
    afsendende_myndigheder: ["01111111", "33333333"]
`

var cleanAftale = Aftale{
	Rolle: Modtag, Myndighed: receiver, Beskedtyper: []string{typeA}, KLE: []string{"27.*", "*"},
	Foelsomhed: Foelsomme, AfsendendeMyndigheder: []string{sender, stranger},
}

// withLine returns cleanFile with one line, counted from 1, replaced.
func withLine(number int, text string) []byte {
	lines := strings.Split(cleanFile, "\n")
	lines[number-1] = text
	return []byte(strings.Join(lines, "\n"))
}

func parseClean(t *testing.T, data []byte) (warnings string) {
	t.Helper()
	s, err := Parse("f", data)
	if err != nil {
		t.Fatalf("%v in\n%s", err, data)
	}
	if diff := cmp.Diff([]Aftale{cleanAftale}, s.Aftaler()); diff != "" {
		t.Errorf("%s in\n%s", diff, data)
	}
	return strings.Join(s.Warnings(), "\n")
}

type lineCase struct {
	line       int
	text, want string
}

var pastedLines = []lineCase{
	{1, "--- # kommunens aftaler – 2026\naftaler:", ""},
	{2, "  - Rolle: MODTAG # “modtag”", ""},
	{3, "    myndighed: 22222222", ""},
	{3, "    myndighed: URN:OIO:CVR-NR:22222222", ""},
	{3, "    myndighed: urn:oio:cvr:22222222", ""},
	{3, "    myndighed: 22 22 22 22", "f:3: myndighed: text with a stray space"},
	{3, `    myndighed: " 22222222"`, "f:3: myndighed: text with a stray space"},
	{3, "    myndighed: DK22222222", "f:3: myndighed: text with a needless prefix"},
	{3, "    myndighed: “22222222”", "f:3: text with a typographic character"},
	{3, "\u00a0\u00a0\u00a0\u00a0myndighed:\u00a022222222\u202f", "f:3: text with a no-break"},
	{3, `    myndighed: "2222\u200b2222"`, "f:3: myndighed: text with an invisible"},
	{4, "    beskedtyper: " + strings.ToUpper(typeA), ""},
	{4, "    beskedtyper: {" + typeA + "}, {" + typeA + "}", "f:4: text with braces"},
	{4, `    beskedtyper: ["{` + typeA + `}"]`, "f:4: text with braces"},
	{4, "    beskedtyper: urn:uuid:" + typeA, "a needless prefix"},
	{4, "    beskedtyper: d2bed63c–4853‑4008−b6e0—a74c15b15fbf", "f:4: text with a dash"},
	{4, "    beskedtyper: \ufeffd2bed63c-48\u200b53-4008-b6e0-a74c15b15fbf\u2060", "f:4: text with an invisible"},
	{4, "    beskedtyper: d2bed63c-4853-4008\u00adb6e0\x02a74c15b15fbf", "f:4: beskedtyper: text with a missing or misplaced hyphen"},
	{4, "    beskedtyper: d2bed63c-4853-4008-\nb6e0-a74c15b15fbf", "f:4: text with a stray space or line break"},
	{4, "    beskedtyper: [d2bed63c-4853-40\n      08-b6e0-a74c15b15fbf]", "f:4: text with a stray space or line break"},
	{4, "    beskedtyper: d2bed63c-\n      4853-4008-\n      b6e0-a74c15b15fbf", "f:4: beskedtyper: text with a stray space or line break"},
	{4, "    beskedtyper: d2bed63c-4853-4008-\u2028b6e0-a74c15b15fbf", "read as " + typeA},
	{5, "    kle: 27.*, *", ""},
	{5, "    kle: [27.*,*]", ""},
	{5, "    kle: '27.*, *,'", ""},
	{5, "    kle:\n      - urn:oio:kle:27.*\n      - * # alt\n      -", ""},
	{5, "    kle: urn:oio:kle: 27.*, urn:oio:kle:[*]", "f:5: text with a stray space"},
	{6, "    foelsomhed: Følsomme personoplysninger eller følsomme forretningsdata", "f:6: foelsomhed: text with a name in place of the UUID would fail in the administration module; read as " + Foelsomme},
	{6, "    Følsomhed: FOELSOMME_PERSONOPLYSNINGER", "a name in place"},
	{7, "    afsendende_myndigheder: [01111111, 33333333]", ""},
	{7, "    afsendende_myndigheder: 01111111,33333333,01111111\n    ansvarlige_myndigheder: []", ""},
	{7, "    afsendende_myndigheder: 01111111; 33333333", "a separator that is not a comma"},
	{7, "    afsendende_myndigheder: |\n      0111 1111\n      33333333", "a separator that is not a comma"},
}

func TestPastedValues(t *testing.T) {
	for _, c := range pastedLines {
		warnings := parseClean(t, withLine(c.line, c.text))
		if !strings.Contains(warnings, c.want) || c.want == "" && warnings != "" {
			t.Errorf("%q: got warnings %q, want %q", c.text, warnings, c.want)
		}
	}
}

func TestEncodings(t *testing.T) {
	text := string(withLine(6, "    foelsomhed: Følsomme # særligt på Ærø"))
	for name, e := range map[string]encoding.Encoding{
		"UTF-8 with BOM": utf16.UTF8BOM, "Windows-1252": charmap.Windows1252, "Mac Roman": charmap.Macintosh, "DOS": charmap.CodePage850,
		"UTF-16LE with BOM": utf16.UTF16(utf16.LittleEndian, utf16.UseBOM), "UTF-16LE": utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM),
		"UTF-16BE with BOM": utf16.UTF16(utf16.BigEndian, utf16.UseBOM), "UTF-16BE": utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM),
		"UTF-32LE with BOM": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "UTF-32BE": utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
	} {
		t.Run(name, func(t *testing.T) {
			for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
				data, err := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", lineEnd)))
				if err != nil {
					t.Fatal(err)
				}
				if warnings := parseClean(t, data); !strings.HasPrefix(warnings, "f:6: foelsomhed") || strings.Contains(warnings, "\n") {
					t.Errorf("got %q, want one warning for line 6", warnings)
				}
			}
		})
	}
}

func TestJSON(t *testing.T) {
	warnings := parseClean(t, []byte("{\n\t\"aftaler\": [{\"rolle\":\"modtag\",\"myndighed\":22222222,\"beskedtyper\":[\""+typeA+"\"],\n"+
		"\t\t\"kle\":\"27.*, *\",\"foelsomhed\":\""+Foelsomme+"\",\"afsendende_myndigheder\":[\"01111111\",33333333],\"ansvarlige_myndigheder\":null}]\n}"))
	if warnings != "" {
		t.Error(warnings)
	}
}

func TestNamesOfLevels(t *testing.T) {
	for name, want := range map[string]string{
		"Ikke-fortrolige data": IkkeFortrolige, "fortrolig": Fortrolige,
		"Fortrolige personoplys-\nninger eller fortrolige\nforretningsdata": Fortrolige,
		"FØLSOMME": Foelsomme, "Særligt beskyttede oplysninger": SaerligtBeskyttede, "Saerligt_beskyttede": SaerligtBeskyttede,
		"44f4108b-26d4-46de-\na90f-35e35b55b8d8": SaerligtBeskyttede,
		"ikke følsomme":                          "", "ufølsom": "", "ikke særligt beskyttede": "", "3": "", typeA: "",
	} {
		got := ""
		if s, err := New(Aftale{Rolle: Modtag, Myndighed: receiver, Foelsomhed: name}); err == nil {
			got = s.Aftaler()[0].Foelsomhed
		}
		if got != want {
			t.Errorf("%q was read as %q, want %q", name, got, want)
		}
	}
}

func TestLigatureInAUUID(t *testing.T) {
	s := newSet(t, Aftale{Rolle: Modtag, Myndighed: receiver, Beskedtyper: []string{"0b1f6c52-7d0e-4a39-9c55-3e8a41d7ﬀb6"}})
	if got := s.Aftaler()[0].Beskedtyper[0]; got != "0b1f6c52-7d0e-4a39-9c55-3e8a41d7ffb6" || len(s.Warnings()) != 1 {
		t.Errorf("got %s and the warnings %q", got, s.Warnings())
	}
}

func TestKLEIsNotANumber(t *testing.T) {
	s, err := Parse("f", withLine(5, "    kle: [27.10, 00, 05.00.00]"))
	if err != nil {
		t.Fatal(err)
	}
	if got := strings.Join(s.Aftaler()[0].KLE, " "); got != "27.10 00 05.00.00" {
		t.Errorf("got %s", got)
	}
	if warnings := s.Warnings(); len(warnings) != 2 || !strings.Contains(warnings[0], "f:5: kle: 27.10 covers only itself") {
		t.Errorf("got %q", warnings)
	}
}

var wrongLines = []lineCase{
	{1, "aftale:", `f:1: unknown key "aftale"`},
	{1, "```yaml\naftaler:", "remove the lines with ```"},
	{1, "// vores aftaler\n\naftaler:", "begin a comment with #"},
	{2, "  - rolle: send", `f:2: rolle: "send" is no role`},
	{2, "  - rolle: [modtag, aflever]", "f:2: rolle takes one value"},
	{2, "  - rolle:", "f:2: rolle is missing"},
	{2, "  - rolle: aflever", "f:7: afsendende_myndigheder does not belong to the role aflever"},
	{2, "    rolle: modtag", "f:2: aftaler should be a list"},
	{3, "", "f:2: myndighed is missing"},
	{3, "    myndighed: 1111111", "f:3: myndighed: \"1111111\" is no CVR number: it has seven digits"},
	{3, "    myndighed: 3102991234", `f:3: myndighed: "**********" is no CVR number`},
	{3, "    myndighed: 22222222, 33333333", "f:3: myndighed takes one value"},
	{3, "    myndighed: *", "f:3: myndighed: \"*\" is a wildcard"},
	{3, "    myndighed: {cvr: 22222222}", "f:3: myndighed should be a value"},
	{3, "    myndighed: 2222\x1b2222", "f:3: the line holds a control character"},
	{3, "\tmyndighed: 22222222", "f:3: not valid YAML"},
	{3, "    myndighed: *ukendt", "f:3: not valid YAML"},
	{4, "    beskedtype: " + typeA, `f:4: unknown key "beskedtype": the keys here are rolle, myndighed, beskedtyper`},
	{4, "    beskedtyper: [" + typeA, "f:4: not valid YAML"},
	{4, "    beskedtyper: '*'", "f:4: beskedtyper: \"*\" is a wildcard"},
	{4, "    beskedtyper:\n      - " + typeA + "\n      - " + typeB[1:], "f:6: beskedtyper:"},
	{4, "    beskedtyper: d2bed63c-4853-4OO8-b6e0-a74c15b15fbf", "the letter O in place of 0"},
	{4, "    beskedtyper: d2bed63c-4853-4008-\nb6e0-a74c15b15fbf\n    emne: 27", `f:6: unknown key "emne"`},
	{5, "    kle: 27.1", "f:5: kle: \"27.1\" is no KLE number: each group has two digits"},
	{5, "    kle: 27,10", `f:5: kle: "27,10" may be one number or two`},
	{5, "    kle: 27.* – 28.12.*", "ranges"},
	{5, "    kle: 27.03.04 *", "is no KLE number"},
	{5, "    kle: 27 03 04", "is no KLE number"},
	{5, "    kle: 27.*.04", "is no KLE number"},
	{6, "   foelsomhed: fortrolige", "f:6: not valid YAML"},
	{6, "    foelsomhed: " + typeA, "f:6: foelsomhed: \"" + typeA + "\" is none of the four levels"},
	{6, "    foelsomhed: " + Foelsomme[:34], "f:6: foelsomhed: \"" + Foelsomme[:34] + "\" is none of the four levels"},
	{6, "    foelsomhed: [fortrolige, følsomme]", "f:6: foelsomhed takes one value"},
	{6, "    KLE: 28.*", "f:6: kle is given twice"},
	{7, "    afsendende_myndigheder: [01111111, urn:oio:cvr-nr:*]", "f:7: afsendende_myndigheder: \"urn:oio:cvr-nr:*\" is a wildcard"},
	{7, "    <<: modtag", "f:7: << should name"},
	{8, "  - modtag", "f:8: an agreement should have keys"},
	{8, "---\naftaler: []", "f:9: a second YAML document"},
	{8, "opgaveemner: [27]", "f:8: opgaveemner should have"},
	{8, "opgaveemner:\n  " + emneUUID + ": 27.*", "f:9: opgaveemner: \"27.*\" is not one KLE number"},
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, c := range wrongLines {
		if _, err := Parse("f", withLine(c.line, c.text)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want %q", c.text, err, c.want)
		}
	}
}

func TestWrongFiles(t *testing.T) {
	for text, want := range map[string]string{
		"# intet\n":                         "f:1: the file is empty",
		"<Haendelsesbesked/>":               `f:1: the file should begin with "aftaler:"`,
		"- rolle: modtag":                   `f:1: the file should begin with "aftaler:"`,
		"PK\x03\x04":                        "Office file",
		strings.Repeat(" ", maxFileBytes+1): "over the limit",
		"aftaler:\n- &a {<<: [*a, *a]}":     "f:2: << merges over",
		"aftaler:\n- &a {ukendt: " + strings.Repeat("x", 10_000) + "}\n" + strings.Repeat("- *a\n", 200): "aliases expanded",
		"aftaler:\n" + strings.Repeat("- x\n", 25):                                                       "f:21: an agreement should have keys, such as \"rolle: modtag\"\nand 5 more",
	} {
		if _, err := Parse("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func TestAgreementsThatAllowNothingAreWarnedOf(t *testing.T) {
	for text, want := range map[string]string{"aftaler: []": "f:1: there are no agreements", string(withLine(4, "")): "f:2: the agreement has no beskedtyper"} {
		s, err := Parse("f", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		if !strings.Contains(strings.Join(s.Warnings(), ""), want) || s.Allows(Modtag, fullEnvelope().message()) {
			t.Errorf("got %q, want %q and a denial", s.Warnings(), want)
		}
	}
}

func TestLoadWithAliasesAndMapping(t *testing.T) {
	path := filepath.Join(t.TempDir(), "aftaler.yaml")
	if _, err := Load(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v, want that the file is missing", err)
	}
	text := string(withLine(2, "  - &first\n    rolle: modtag")) + "  - myndighed: 33333333\n    <<: *first\nopgaveemner:\n  " + emneUUID + ": 27.10\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	s, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	second := cleanAftale
	second.Myndighed = stranger
	if diff := cmp.Diff([]Aftale{cleanAftale, second}, s.Aftaler()); diff != "" {
		t.Error(diff)
	}
	if key, _ := parseUUID(emneUUID); s.opgaveEmner[key] != "27.10" {
		t.Errorf("got the mapping %v", s.opgaveEmner)
	}
}

// FuzzParse holds that messages are fit for a terminal, and that what was read is read the same way again.
func FuzzParse(f *testing.F) {
	for _, c := range append(pastedLines, wrongLines...) {
		f.Add(withLine(c.line, c.text))
	}
	printable := func(t *testing.T, message string) {
		if !strings.HasPrefix(message, "f:") || strings.ContainsFunc(message, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
			t.Errorf("unfit message %q", message)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := Parse("f", data)
		if err != nil {
			printable(t, err.Error())
			return
		}
		for _, warning := range s.Warnings() {
			printable(t, warning)
		}
		if diff := cmp.Diff(s.Aftaler(), newSet(t, s.Aftaler()...).Aftaler()); diff != "" {
			t.Error(diff)
		}
	})
}
