package kuvert_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/kuvert"
)

func TestIDAccessors(t *testing.T) {
	const uuid = "0a000000-0000-4000-8000-0000000000bc"
	for value, want := range map[string]string{
		uuid: "UUID " + uuid, strings.ToUpper(uuid): "UUID " + uuid, "URN:UUID:" + uuid: "UUID " + uuid,
		" urn:oio:cvr-nr:01234567\n": "CVR 01234567", "URN:OIO:CVR:12345678": "CVR 12345678", "12345678": "CVR 12345678",
		"urn:oio:cpr-nr:3102801111": "CPR 3102801111", "urn:oio:cpr:310280-1111": "CPR 3102801111",
		"urn:oio:kle:32.01.01": "KLE 32.01.01", "urn:oio:kle:27.10": "KLE 27.10", "urn:oio:kle:00": "KLE 00",
		"": "", "1": "", uuid[1:]: "", "g" + uuid[1:]: "", "3102801111": "", "32.01.01": "",
		"urn:oio:cvr:1234567": "", "urn:oio:cvr:1234567x": "", "urn:oio:cpr:personhaendelse:1234567890": "",
		"urn:oio:kle:": "", "urn:oio:kle:32.": "", "urn:oio:kle:32.*": "", "urn:oio:kle:32.01.01.01": "",
	} {
		id, got := kuvert.URN(value), ""
		if s, ok := id.UUID(); ok {
			got += "UUID " + s
		}
		if s, ok := id.CVR(); ok {
			got += "CVR " + s
		}
		if cpr, ok := id.CPR(); ok {
			got += "CPR " + cpr.Digits()
		}
		if s, ok := id.KLE(); ok {
			got += "KLE " + s
		}
		if got != want {
			t.Errorf("%q: got %q, want %q", value, got, want)
		}
		if n := testing.AllocsPerRun(10, func() { id.CVR(); id.KLE(); got = id.Value() }); n != 0 {
			t.Errorf("%q: %v allocations", value, n)
		}
	}
}

func TestCPRsCompareByTheirDigits(t *testing.T) {
	cpr := func(urn string) kuvert.CPR {
		cpr, _ := kuvert.URN(urn).CPR()
		return cpr
	}
	if a := cpr("urn:oio:cpr-nr:3102801111"); a != cpr("urn:oio:cpr:310280-1111") || a == cpr("urn:oio:cpr-nr:3002202222") || cpr("").Digits() != "" {
		t.Error("== or the zero CPR does not follow the digits")
	}
}

func TestAbsentIsNotEmpty(t *testing.T) {
	absent := decode(t, minimal).Beskedkuvert.Leveranceinformation.TransaktionsID
	empty := decode(t, edit(t, minimal, "</Leveranceinformation>", "<TransaktionsId><sd:UUIDIdentifikator> </sd:UUIDIdentifikator></TransaktionsId></Leveranceinformation>")).
		Beskedkuvert.Leveranceinformation.TransaktionsID
	if absent.Present() || !empty.Present() || absent.Equal(empty) || empty.Value() != "" || empty.IsURN() {
		t.Errorf("absent is present: %v; empty is present: %v", absent.Present(), empty.Present())
	}
}

func TestTimes(t *testing.T) {
	for text, want := range map[string]string{
		"2026-01-15T12:00:00":               "2026-01-15T12:00:00+01:00",
		"2026-07-15T12:00:00":               "2026-07-15T12:00:00+02:00",
		"1975-07-15T12:00:00":               "1975-07-15T12:00:00+01:00",
		"2026-10-25T02:30:00":               "2026-10-25T02:30:00+02:00",
		"2026-10-25T03:00:00":               "2026-10-25T03:00:00+01:00",
		"2026-03-29T02:30:00":               "2026-03-29T03:30:00+02:00",
		"2026-03-29T03:00:00":               "2026-03-29T03:00:00+02:00",
		"2026-12-31T24:00:00":               "2027-01-01T00:00:00+01:00",
		"2026-07-15T12:00:00.1234567Z":      "2026-07-15T12:00:00.1234567Z",
		"2026-07-15T12:00:00.123456789012Z": "2026-07-15T12:00:00.123456789Z",
		"2024-02-29T00:00:00-03:30":         "2024-02-29T00:00:00-03:30",
	} {
		if got, ok := at(t, text).Time(); !ok || got.Format(time.RFC3339Nano) != want {
			t.Errorf("%s: got %v, want %s", text, got, want)
		}
	}
	for _, text := range []string{"", "true", "9999999999999-01-01T00:00:00"} {
		if got, ok := at(t, text).Time(); ok {
			t.Errorf("%q: got the time %v", text, got)
		}
	}
	for _, text := range []string{"2026-02-29T00:00:00", "2026-01-01", "2026-01-01T00:00:60", "2026-01-01T00:00:00+14:01", "0000-01-01T00:00:00"} {
		if err := new(kuvert.Tidspunkt).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestAtKeepsTheInstant(t *testing.T) {
	for _, offset := range []int{0, 3600, -12600, 3020, 20 * 3600} {
		want := time.Date(2026, 5, 4, 3, 2, 1, 123456789, time.FixedZone("", offset))
		if got, ok := kuvert.At(want).Time(); !ok || !got.Equal(want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

// parts returns v and everything in its exported fields, by value and by pointer.
func parts(v reflect.Value) []any {
	all := []any{v.Interface(), v.Addr().Interface()}
	switch v.Kind() {
	case reflect.String:
		return nil
	case reflect.Slice:
		for i := range v.Len() {
			all = append(all, parts(v.Index(i))...)
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				all = append(all, parts(value)...)
			}
		}
	}
	return all
}

func TestPrintingShowsNoSecrets(t *testing.T) {
	h := decodeWith(t, lenient, edit(t, full(t), "0a000000-0000-4000-8000-0000000000b1", "3102801111", ">1.0<", ">3102801111<", "192.0.2.17", "3102801111", "2026-01-15T00:00:00", "310280-1111"))
	cpr, _ := h.Beskedkuvert.Filtreringsdata.RelateretObjekt[0].ObjektID.CPR()
	var out bytes.Buffer
	for _, part := range append(parts(reflect.ValueOf(h).Elem()), cpr, []kuvert.CPR{cpr}, struct{ unexported kuvert.CPR }{cpr}, h.Deviations()) {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
			fmt.Fprintf(&out, verb+"\n", part)
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "part", part)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "part", part)
	}
	for line := range strings.Lines(out.String()) {
		for _, secret := range []string{"310280", "3002202222", "Åse", "Andeby", "UsO4", "Rødgrød", "S-17", "hemmelig", "PANIC", "ERROR"} {
			if strings.Contains(line, secret) {
				t.Fatalf("%q shows in %.300s", secret, line)
			}
		}
	}
	if !strings.Contains(out.String(), "urn:oio:cpr-nr:**********") || !strings.Contains(out.String(), "urn:oio:cvr-nr:12345678") {
		t.Error("what is no secret does not show")
	}
}

func TestJSON(t *testing.T) {
	var got bytes.Buffer
	encoder := json.NewEncoder(&got)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(decode(t, full(t))); err != nil {
		t.Fatal(err)
	}
	if got.String() != read(t, "testdata/full.json") {
		t.Errorf("the JSON is not that of testdata/full.json:\n%s", &got)
	}
}

func TestJSONIgnoresTheEnvelopesSpelling(t *testing.T) {
	want, _ := json.Marshal(decode(t, full(t)))
	all := spellings(t)
	for _, name := range []string{"pushed", "as .NET", "comments", "CDATA", "padding", "CRLF", "UTF-16LE", "Windows-1252", "wrapped Base64"} {
		if got, _ := json.Marshal(decode(t, all[name])); !bytes.Equal(got, want) {
			t.Errorf("%s: got %s", name, got)
		}
	}
}
