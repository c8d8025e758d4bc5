package skat_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/charmap"

	"github.com/dueslag/dueslag/adgang/skat"
	"github.com/dueslag/dueslag/internal/testing/testenv"
)

const (
	someCPR    = "0101010000"
	unknownCPR = "0202020000"
)

func alone(kind skat.Kind, value string) skat.Session {
	return skat.Session{Idents: []skat.Ident{{Kind: kind, Value: value}}, RolleGrupper: []string{"Moms"}}
}

func fourLevels() skat.Session {
	return skat.Session{
		Idents: []skat.Ident{
			{Kind: skat.CVR, Value: "11223344"},
			{Relation: skat.HarMedarbejder, Kind: skat.Medarbejder, Value: `RID<1>&"ø"`},
			{Relation: skat.ArbejderFor, Kind: skat.SE, Value: "01234567"},
			{Relation: skat.PaaVegneAf, Kind: skat.CPR, Value: someCPR},
		},
		Niveau:       skat.NiveauEmployeeCertificate,
		RolleGrupper: []string{"Moms", "Løn"},
	}
}

func TestIdentifierLimits(t *testing.T) {
	long := strings.Repeat("æ", 256)
	text := struct{ good, bad []string }{[]string{long, "a b"}, []string{long + "a", "", " ", " a", "a\x00", "a\nb", "\xff", "\uFFFE"}}
	for kind, values := range map[skat.Kind]struct{ good, bad []string }{
		skat.CVR:       {[]string{"11223344"}, []string{"1122334", "112233445", "1122334a", "11223344\n", "１１２２３３４４"}},
		skat.SE:        {[]string{"01234567"}, []string{"1234567", "+1234567"}},
		skat.CPR:       {[]string{someCPR, "0000000000"}, []string{"010101-0000", "010101000", "01010100001", "0000000001"}},
		skat.EORI:      {[]string{"DK11223344", strings.Repeat("Ø", 17)}, []string{strings.Repeat("A", 18), ""}},
		skat.Ressource: {[]string{"w1234567890"}, []string{"w12345678901"}},
		skat.System:    text, skat.Medarbejder: text, skat.InternSystem: text, skat.SimpelBruger: text,
		"Other": {nil, []string{"a"}},
	} {
		for _, value := range values.good {
			if err := alone(kind, value).Validate(); err != nil {
				t.Errorf("%s %q: %v", kind, value, err)
			}
		}
		for _, value := range values.bad {
			err := alone(kind, value).Validate()
			if !errors.Is(err, skat.ErrInvalid) || len(value) > 6 && strings.Contains(err.Error(), value) {
				t.Errorf("%s %q: got %v, want ErrInvalid without the value", kind, value, err)
			}
		}
	}
}

func TestCPRNumbersFollowTheCalendarOfALeapYear(t *testing.T) {
	for n := range 100 * 100 {
		day, month := n/100, n%100
		date := time.Date(2000, time.Month(month), day, 0, 0, 0, 0, time.UTC)
		want := date.Day() == day && int(date.Month()) == month
		if err := alone(skat.CPR, fmt.Sprintf("%04d010000", n)).Validate(); (err == nil) != want {
			t.Errorf("day %d of month %d: %v", day, month, err)
		}
	}
}

func TestSessionConstraints(t *testing.T) {
	for want, spoil := range map[string]func(*skat.Session){
		"levels, not 0":                 func(s *skat.Session) { s.Idents = nil },
		"levels, not 5":                 func(s *skat.Session) { s.Idents = append(s.Idents, s.Idents[3]) },
		"PrimærIdent: has a relation":   func(s *skat.Session) { s.Idents[0].Relation = skat.HarSystem },
		"SekundærIdent: needs one":      func(s *skat.Session) { s.Idents[1].Relation = "" },
		"KvartærIdent: needs one":       func(s *skat.Session) { s.Idents[3].Relation = "AnsatAf" },
		"Niveau must be":                func(s *skat.Session) { s.Niveau = 8 },
		"0 to 7":                        func(s *skat.Session) { s.Niveau = -1 },
		"at least one role group":       func(s *skat.Session) { s.RolleGrupper = nil },
		"role group 2":                  func(s *skat.Session) { s.RolleGrupper[1] = strings.Repeat("a", 257) },
		"SessionIdent is longer than 2": func(s *skat.Session) { s.ID = strings.Repeat("a", 257) },
	} {
		s := fourLevels()
		spoil(&s)
		if _, err := s.Encode(); !errors.Is(err, skat.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want ErrInvalid with %q", err, want)
		}
	}
}

func TestReadsSKATsExamples(t *testing.T) {
	const (
		cpr      = "PersonCPRNummer **********"
		system   = "VirksomhedCVRNummer 55337788 HarSystem SystemIdent UID123456789"
		employee = "VirksomhedCVRNummer 55337788 HarMedarbejder MedarbejderIdent RID123456789 ArbejderFor VirksomhedSENummer 98765432"
	)
	for n, want := range [18]string{
		"SimpelBrugerIdent OracleUID1234",
		"SimpelBrugerIdent OracleUID1234",
		"InternSystemIdent OracleUID1234",
		cpr,
		cpr + " PåVegneAf " + cpr,
		cpr + " ArbejderFor VirksomhedSENummer 09876543",
		"VirksomhedSENummer 09876543",
		"VirksomhedSENummer 12345678 PåVegneAf VirksomhedSENummer 98765432",
		"VirksomhedSENummer 12345678 PåVegneAf " + cpr,
		system,
		system + " PåVegneAf VirksomhedSENummer 98765432",
		system + " PåVegneAf " + cpr,
		employee,
		employee + " PåVegneAf VirksomhedSENummer 12345678",
		employee + " PåVegneAf " + cpr,
		"RessourceNummer w48765",
		"RessourceNummer w48765 PåVegneAf VirksomhedSENummer 12345678",
		"RessourceNummer w48765 PåVegneAf " + cpr,
	} {
		name := fmt.Sprintf("session-%02d.xml", n+1)
		data, err := os.ReadFile(testenv.Reference(t, "skat/"+name))
		if err != nil {
			t.Fatal(err)
		}
		t.Run(name, func(t *testing.T) {
			s, err := skat.ParseSession(data)
			if got := s.String(); err != nil || got != "["+want+"], niveau 0, role groups: 0" {
				t.Fatalf("got %s, %v; want %s", got, err, want)
			}
			s.RolleGrupper = []string{"Moms"}
			roundTrip(t, overLoopback(t, newServer(), skat.Config{}), s)
		})
	}
}

func encoded(tb testing.TB, s skat.Session) string {
	tb.Helper()
	data, err := s.Encode()
	if err != nil {
		tb.Fatal(err)
	}
	// One declaration of the namespace is enough, and makes the text easy to edit.
	declaration := ` xmlns="` + sessionNS + `"`
	root, rest, _ := strings.Cut(string(data), declaration)
	return root + declaration + strings.ReplaceAll(rest, declaration, "")
}

func TestParseSessionReadsEachSpelling(t *testing.T) {
	doc := encoded(t, fourLevels())
	latin1, err := charmap.ISO8859_1.NewEncoder().String(strings.Replace(doc, "UTF-8", "ISO-8859-1", 1))
	if err != nil {
		t.Fatal(err)
	}
	for name, variant := range map[string]string{
		"as written":      doc,
		"byte order mark": "\uFEFF" + doc,
		"Latin-1":         latin1,
		"padded":          strings.NewReplacer("><", ">\r\n<", "11223344", "\n 11223344 ").Replace(doc),
		"no wrapper":      strings.NewReplacer("<SikkerhedIdentValg>", "", "</SikkerhedIdentValg>", "").Replace(doc),
		"other namespace": strings.Replace(doc, "2012/04", "2012/05", 1),
		"draft names":     strings.NewReplacer("MedarbejderIdent", "MedarbejdeIdent", "ArbejderFor", "AnsatAf").Replace(doc),
		"second in first": strings.NewReplacer("</PrimærIdent>", "", "</SekundærIdent>", "</SekundærIdent></PrimærIdent>").Replace(doc),
	} {
		got, err := skat.ParseSession([]byte(variant))
		if diff := cmp.Diff(fourLevels(), got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestParseSessionRefuses(t *testing.T) {
	doc := encoded(t, fourLevels())
	se := tag("VirksomhedSENummer", "01234567")
	related := tag("SikkerhedIdentRelation", "HarSystem") + se
	for _, c := range []struct{ old, new, want string }{
		{doc, "", "invalid input: it holds no XML"},
		{"</SingleSignOnSession>", "", "broken"},
		{"SingleSignOnSession", "Session", "root element"},
		{"?>", "?><!DOCTYPE a>", "DOCTYPE"},
		{"Moms", strings.Repeat("a", 1<<20), "at most 1048576 bytes"},
		{"PrimærIdent", "Ident", "has no PrimærIdent"},
		{"</PrimærIdent>", "</PrimærIdent>" + tag("PrimærIdent", se), "repeated PrimærIdent"},
		{"</PrimærIdent>", tag("SekundærIdent", related) + "</PrimærIdent>", "repeated SekundærIdent"},
		{"</PrimærIdent>", tag("TertiærIdent", related) + "</PrimærIdent>", "repeated TertiærIdent"},
		{"</KvartærIdent>", tag("KvintærIdent", related) + "</KvartærIdent>", "repeated KvintærIdent"},
		{se, se + se, "one identifier, not 2"},
		{se, "", "one identifier, not 0"},
		{se, se + "text", "text outside"},
		{"01234567", "0123<b/>4567", "repeated b"},
		{"<VirksomhedSENummer>", `<VirksomhedSENummer xmlns="urn:other">`, "another namespace"},
		{"VirksomhedSENummer", "Nummer", "nine kinds"},
		{"PåVegneAf", "Kender", "relations"},
		{someCPR, someCPR + "1", "10 digits"},
		{tag("SikkerhedAkkreditivNiveau", "4"), "", "has no SikkerhedAkkreditivNiveau"},
		{">4<", "><", "two digits"},
		{">4<", ">100<", "two digits"},
		{"TopNiveauListe", "Liste", "TopNiveauListe is missing"},
		{"</TopNiveauListe>", "<Rolle/></TopNiveauListe>", "repeated Rolle"},
	} {
		_, err := skat.ParseSession([]byte(strings.ReplaceAll(doc, c.old, c.new)))
		if !errors.Is(err, skat.ErrInvalid) || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), someCPR) {
			t.Errorf("got %v, want ErrInvalid with %q and no CPR number", err, c.want)
		}
	}
}

func TestSessionKeepsItsSecretsFromLogs(t *testing.T) {
	s := fourLevels()
	s.ID = "secret-key"
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %+v %s %#[1]v %#[3]v %[1]d", s, &s, s.Idents)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "session", s, "ident", s.Idents[3])
	if got := out.String(); strings.Contains(got, s.ID) || strings.Contains(got, someCPR) || !strings.Contains(got, "11223344") {
		t.Error(got)
	}
}

func FuzzParseSession(f *testing.F) {
	f.Add([]byte(encoded(f, fourLevels())))
	f.Add([]byte(tag("SingleSignOnSession", tag("PrimærIdent", tag("SystemIdent", "a")))))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := skat.ParseSession(data)
		if err != nil {
			if !errors.Is(err, skat.ErrInvalid) {
				t.Fatal(err)
			}
			return
		}
		s.Niveau, s.RolleGrupper = s.Niveau%8, append(s.RolleGrupper, "Moms")
		data, err = s.Encode()
		if err != nil {
			t.Fatal(err)
		}
		again, err := skat.ParseSession(data)
		if diff := cmp.Diff(s, again); err != nil || diff != "" {
			t.Fatalf("%v\n%s", err, diff)
		}
	})
}
