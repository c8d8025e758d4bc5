//go:build libxml2

package libxml2_test

import (
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dueslag/dueslag/internal/cxml"
	"github.com/dueslag/dueslag/internal/testing/testenv"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/kuvert/libxml2"
)

const payloadXSD, envelopeXSD = "testdata/flytning.xsd", "../xsd/kuvert.xsd"

func ExampleSchema_CheckPayload() {
	schema, err := libxml2.Load("testdata/flytning.xsd")
	if err != nil {
		log.Fatal(err)
	}
	h := kuvert.New("urn:example:flytning", kuvert.WithXML(`<Flytning xmlns="urn:example:flytning"><Postnummer>Andeby</Postnummer></Flytning>`))
	fmt.Println(schema.CheckPayload(h))
	// Output: payload 1: 1:40: /Flytning/Postnummer: '…' is not a valid value of the atomic type 'xs:int'.
}

func load(t *testing.T, paths ...string) *libxml2.Schema {
	t.Helper()
	s, err := libxml2.Load(paths...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func write(t *testing.T, path, content string) string {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func flytning(attributes, content string) []byte {
	return []byte(`<Flytning xmlns="urn:example:flytning"` + attributes + ">\n" + content + "</Flytning>")
}

const postnummer = "<Postnummer>1234</Postnummer>\n"

func TestFaultsHaveAPlaceAndNoValue(t *testing.T) {
	s := load(t, envelopeXSD, payloadXSD)
	const secret = "hemmelig' is hemmelig\n3102801111"
	for want, doc := range map[string][]byte{
		"2:1: /Flytning/Postnummer: '…' is not a valid value of the atomic type 'xs:int'.":             flytning("", "<Postnummer>"+secret+"</Postnummer>"),
		"3:1: /Flytning/Etage: [facet 'enumeration'] The value '…' is not an element of the set {'st'": flytning("", postnummer+"<Etage>"+secret+"</Etage>"),
		"3:1: /Flytning/By: [facet 'pattern'] The value '…' is not accepted by the pattern":            flytning("", postnummer+"<By>hemmelig 1</By>"),
		"3:1: /Flytning/By: [facet 'maxLength'] The value has a length of '24'":                        flytning("", postnummer+"<By>hemmelighemmelighemmelig</By>"),
		"1:1: /Flytning: attribute 'dato': '…' is not a valid value":                                   flytning(` dato="`+secret+`"`, postnummer),
		"1:1: /Flytning: attribute 'version': The value '…' does not match the fixed value":            flytning(` version="`+secret+`"`, postnummer),
		"1:1: /Flytning: Missing child element(s). Expected is ( {urn:example:flytning}Postnummer )":   flytning("", ""),
		"70003:1: /Flytning/N**********: This element is not expected.":                                flytning("", postnummer+strings.Repeat("\n", 70_000)+"<N3102801111/>"),
		"2:1: /Flytning/Postnummer: ":             flytning("", "<Postnummer>"+strings.Repeat(secret, 10_000)+"</Postnummer>"),
		"1:1: /a: none of the XSD files declares": []byte("<a/>"),
	} {
		err := s.Validate(doc)
		if !errors.Is(err, kuvert.ErrInvalid) || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "hemmelig") {
			t.Errorf("got  %.300v\nwant %s", err, want)
		}
		if errors.Is(err, libxml2.ErrUndeclared) != strings.Contains(want, "declares") {
			t.Errorf("%v: ErrUndeclared is wrong", err)
		}
	}
	for _, doc := range []string{"", "<a>", "<a>\xe6</a>"} {
		if err := s.Validate([]byte(doc)); !errors.Is(err, kuvert.ErrMalformed) {
			t.Errorf("%q: got %v", doc, err)
		}
	}
	if err := s.Validate([]byte(strings.Repeat("<a>", 1000))); !errors.Is(err, kuvert.ErrLimit) {
		t.Errorf("got %v", err)
	}
	if err := s.Validate(flytning("", postnummer+"<Note>"+strings.Repeat("x", 11<<20)+"</Note>")); err != nil {
		t.Errorf("a long text: %v", err)
	}
}

func TestChecks(t *testing.T) {
	s := load(t, payloadXSD, envelopeXSD)
	pdf := kuvert.WithPayload(kuvert.Base64Payload([]byte("%PDF"), "application/pdf", "Binary"))
	h := kuvert.New("t", pdf, kuvert.WithXML(string(flytning("", postnummer))))
	if err := errors.Join(s.CheckEnvelope(h), s.CheckPayload(h)); err != nil {
		t.Error(err)
	}
	kuvert.WithPayload(kuvert.Base64Payload(flytning("", ""), "", "UTF-8"))(h)
	if err := s.CheckPayload(h); !errors.Is(err, kuvert.ErrInvalid) || !strings.HasPrefix(err.Error(), "payload 3: 1:1:") {
		t.Errorf("got %v", err)
	}

	doc, _ := h.Encode()
	_, bare, _ := strings.Cut(string(doc), "?>")
	pushed := `<ModtagBeskedInput xmlns="urn:oio:sts:1.0.0">` + bare + `</ModtagBeskedInput>`
	if err := s.Validate([]byte(pushed)); err != nil {
		t.Error(err)
	}
	h, err := kuvert.Decoder{Lenient: true}.Decode([]byte(strings.Replace(pushed, "<Beskedkuvert>", "<Ny/><Beskedkuvert>", 1)))
	if err != nil {
		t.Fatal(err)
	}
	if err := s.CheckEnvelope(h); err == nil || !strings.HasPrefix(err.Error(), "7:3: /ModtagBeskedInput/Haendelsesbesked/Ny: ") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyXMLPayloadsAreChecked(t *testing.T) {
	s := load(t, payloadXSD)
	for contentType, checked := range map[string]bool{
		"": true, "application/xml": true, "Text/XML ; charset=utf-8": true, "application/soap+xml": true,
		"application/vnd.openxmlformats-officedocument.wordprocessingml.document": false, `application/zip; name="a.xml"`: false,
	} {
		h := kuvert.New("t", kuvert.WithPayload(kuvert.Base64Payload([]byte("PK"), contentType, "Binary")))
		if err := s.CheckPayload(h); (err != nil) != checked {
			t.Errorf("%q: got %v", contentType, err)
		}
	}
}

func TestOfficialSchemaTakesThePublicMessages(t *testing.T) {
	s := load(t, testenv.Reference(t, "schemas/xsd/Beskedkuvert.xsd"))
	files, _ := filepath.Glob(testenv.Reference(t, "messages/*.xml"))
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err = errors.Join(err, s.Validate(data)); err != nil {
			t.Errorf("%s: %v", file, err)
		}
	}
	if len(files) == 0 {
		t.Error("there are no messages")
	}
}

func importing(location string) string {
	return `<schema xmlns="http://www.w3.org/2001/XMLSchema"><import namespace="urn:b" schemaLocation="` + location + `"/><element name="a"/></schema>`
}

func TestLoad(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "mine skemaer #1 (æøå)")
	write(t, filepath.Join(dir, "b.xsd"), `<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:b"><element name="b"/></schema>`)
	if err := load(t, write(t, filepath.Join(dir, "a.xsd"), importing("b.xsd"))).Validate([]byte(`<b xmlns="urn:b"/>`)); err != nil {
		t.Error(err)
	}
	for want, paths := range map[string][]string{
		"no XSD file":  nil,
		"no such file": {filepath.Join(dir, "absent.xsd")},
		"gone.xsd":     {write(t, filepath.Join(dir, "c.xsd"), importing("gone.xsd"))},
		"not a schema": {write(t, filepath.Join(dir, "d.xsd"), "<a/>")},
		"e.xsd:2:":     {payloadXSD, write(t, filepath.Join(dir, "e.xsd"), "<a>\n</b>")},
	} {
		if _, err := libxml2.Load(paths...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestNothingIsFetchedOrExpanded(t *testing.T) {
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { requests.Add(1) }))
	defer server.Close()

	_, err := libxml2.Load(write(t, filepath.Join(t.TempDir(), "a.xsd"), importing(server.URL+"/b.xsd")))
	if err == nil || !strings.Contains(err.Error(), "nothing is fetched") {
		t.Errorf("got %v", err)
	}
	s := load(t, payloadXSD)
	hinted := flytning(` xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:schemaLocation="urn:b `+server.URL+`"`, postnummer)
	if err := s.Validate(hinted); err != nil {
		t.Error(err)
	}
	for _, entity := range []string{`"1234"`, `SYSTEM "` + server.URL + `"`} {
		doc := `<!DOCTYPE Flytning [<!ENTITY n ` + entity + `>]>` + string(flytning("", "<Postnummer>&n;</Postnummer>"))
		if err := s.Validate([]byte(doc)); err == nil || !strings.Contains(err.Error(), "DOCTYPE") {
			t.Errorf("got %v", err)
		}
	}
	if n := requests.Load(); n != 0 {
		t.Errorf("%d requests", n)
	}
}

func TestConcurrentUseLeaksNothing(t *testing.T) {
	s := load(t, payloadXSD)
	const goroutines = 4
	validate := func(n int) {
		var wg sync.WaitGroup
		for g := range goroutines {
			wg.Go(func() {
				// Each has its fault on a line of its own, so a mixed-up error shows.
				docs := [][]byte{flytning("", postnummer), flytning("", strings.Repeat("\n", g)+"<Ny/>")}
				for i := range n / goroutines {
					e, failed := errors.AsType[*kuvert.Error](s.Validate(docs[i%2]))
					if failed != (i%2 == 1) || failed && e.Line != g+2 {
						t.Errorf("goroutine %d, document %d: %v", g, i, e)
						return
					}
				}
			})
		}
		wg.Wait()
	}
	// The median round is not swayed by schemas of other tests being freed meanwhile.
	var growth []int64
	for range 10 {
		before, ok := cxml.HeapInUse()
		validate(10_000)
		if after, _ := cxml.HeapInUse(); ok {
			growth = append(growth, after-before)
		}
	}
	if growth == nil {
		t.Skip("skipped the measure of leaks, which needs glibc")
	}
	// One smallest block lost for each faulty document would be 160 KB a round.
	slices.Sort(growth)
	if t.Logf("C's heap grew by %d bytes in the rounds", growth); growth[len(growth)/2] > 50_000 {
		t.Error("that is a leak")
	}
}
