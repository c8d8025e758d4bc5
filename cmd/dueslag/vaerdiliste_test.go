package main

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste/vltest"
)

func TestValueListFromCreateToDelete(t *testing.T) {
	t.Parallel()
	server, u := must(vltest.Start(vltest.Options{})), newUser(t)
	defer server.Close()
	cert, ca, err := server.WriteFiles(u.home)
	check(t, err)
	u = u.with("DUESLAG_URL", server.ClientConfig().URL, "DUESLAG_CERT", cert, "DUESLAG_CA", ca)

	u.run(2, "vaerdiliste", "create", "Åbne sager").logs("--aktoer")
	u = u.with("DUESLAG_AKTOER", testType)
	id := strings.TrimSpace(u.typing("3002700001\n3002700002\n").run(0, "vaerdiliste", "create", "Åbne sager", "-").stdout.String())
	holds := func(want ...string) {
		t.Helper()
		if list, _ := server.Get(id); !slices.Equal(slices.Sorted(slices.Values(list.Values)), want) {
			t.Fatalf("the list holds %q, want %q", list.Values, want)
		}
	}
	tonight := u.typing("3002700002\n3002700003\n3002700004\n")
	tonight.run(0, "vaerdiliste", "sync", id, "-", "--dry-run").prints("2 to add, 1 to remove")
	u.run(2, "vaerdiliste", "sync", id, "-").logs("--allow-empty")
	holds("3002700001", "3002700002")
	tonight.run(0, "vaerdiliste", "sync", id, "-").prints("2 added, 1 removed").hides("30027")
	u.typing("3002700005").run(0, "vaerdiliste", "add", id, "-")
	u.typing("3002700002").run(0, "vaerdiliste", "remove", id, "-")
	u.run(0, "vaerdiliste", "update", id, "--label", "nat")
	holds("3002700003", "3002700004", "3002700005")

	u.run(0, "vaerdiliste", "list", "--label", "nat").prints("^" + id + "$")
	u.run(0, "vaerdiliste", "show", id).prints("^name +Åbne sager", "^values +3").hides("30027")
	u.run(0, "vaerdiliste", "show", id, "--values").prints("^3002700005$")
	u.run(0, "vaerdiliste", "sync", id, "-", "--allow-empty").prints("3 removed")
	u.run(0, "vaerdiliste", "delete", id).prints("deleted")
	u.run(1, "vaerdiliste", "show", testType)
	u.run(0, "vaerdiliste", "create", "Flyttet", "--id", testType).prints(testType)
	u.run(0, "vaerdiliste", "passivate", testType).prints("passivated")
	u.run(0, "vaerdiliste", "show", testType).prints("Passiveret")
}

func TestValuesFile(t *testing.T) {
	t.Parallel()
	const plain = "3002700001\n3002700002\n"
	for name, text := range map[string]string{
		"byte-order mark": "\uFEFF" + plain,
		"line ends":       "3002700001\r3002700002\r\n\r\n",
		"padding":         " 3002700001\u00a0\n\u200b3002700002\t",
		"repeats":         plain + plain,
		"UTF-16":          must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)),
	} {
		if got, err := (valuesFile{}).parse([]byte(text)); err != nil || !slices.Equal(got, strings.Fields(plain)) {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
	for text, want := range map[string]string{
		"CPR\n" + plain:          "1: this is not ten digits",
		plain + "302700003":      "3: this is not ten digits",
		plain + "300270-0003":    "3: this is not ten digits",
		"3002700001;Test Testen": "1: this looks like a spreadsheet's row",
		"a\nbl\xe5":              "2: this is not UTF-8",
	} {
		if _, err := (valuesFile{}).parse([]byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "0270") {
			t.Errorf("%q: %v, want %s", text, err, want)
		}
	}
	if got, err := (valuesFile{verbatim: true}).parse([]byte(plain + "a,b")); len(got) != 3 {
		t.Errorf("verbatim: %q, %v", got, err)
	}
}

func FuzzValuesFile(f *testing.F) {
	f.Add([]byte("\uFEFF3002700001\r\n a \n"))
	f.Add([]byte("\xff\xfea\x00\n\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		values, err := valuesFile{verbatim: true}.parse(data)
		if err != nil {
			return
		}
		if again, err := (valuesFile{verbatim: true}).parse([]byte(strings.Join(values, "\n"))); err != nil || !slices.Equal(again, values) {
			t.Errorf("%q reads back as %q, %v", values, again, err)
		}
	})
}
