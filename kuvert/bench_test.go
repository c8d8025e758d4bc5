package kuvert_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/kuvert"
)

func benchmarkDecode(b *testing.B, doc string) {
	data := []byte(doc)
	b.SetBytes(int64(len(data)))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := kuvert.Decode(data); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkDecode(b *testing.B) { benchmarkDecode(b, read(b, "testdata/poststatus.xml")) }

func BenchmarkFingerprint(b *testing.B) {
	h := decode(b, read(b, "testdata/poststatus.xml"))
	b.ReportAllocs()
	for b.Loop() {
		h.Fingerprint()
	}
}

func BenchmarkEncode(b *testing.B) {
	h := decode(b, read(b, "testdata/poststatus.xml"))
	b.ReportAllocs()
	for b.Loop() {
		encode(b, h)
	}
}

// growing are the ways in which a message gets large, each to about size bytes.
var growing = map[string]func(size int) string{
	"base64": func(size int) string {
		return carrying(`<Base64 encoding="Binary">` + strings.Repeat(strings.Repeat("QUJD", 19)+"\r\n", size/78) + `</Base64>`)
	},
	"inline": func(size int) string {
		const row = `<row id="1" sd:kind="a">Søren &amp; Åse</row>`
		return carrying("<rows>" + strings.Repeat(row, size/len(row)) + "</rows>")
	},
	"registreringer": func(size int) string {
		return strings.Replace(minimal, "</Beskedtype>", "</Beskedtype>"+strings.Repeat(registrering, size/len(registrering)), 1)
	},
}

const registrering = `<ObjektRegistrering><ObjektId><sd:URNIdentifikator>urn:oio:cpr-nr:3102801111</sd:URNIdentifikator></ObjektId></ObjektRegistrering>`

// BenchmarkScaling shows that time and memory are linear: MB/s stays level, and B/op follows the size.
func BenchmarkScaling(b *testing.B) {
	for _, shape := range []string{"base64", "inline"} {
		for _, size := range []int{1_500_000, 15_000_000} {
			b.Run(fmt.Sprintf("%s/%gMB", shape, float64(size)/1e6), func(b *testing.B) { benchmarkDecode(b, growing[shape](size)) })
		}
	}
	for _, n := range []int{1000, 10_000} {
		b.Run(fmt.Sprint("registreringer/", n), func(b *testing.B) { benchmarkDecode(b, growing["registreringer"](n*len(registrering))) })
	}
}

// BenchmarkRefusal puts the fault last in a message of the largest size.
func BenchmarkRefusal(b *testing.B) {
	data := []byte(carrying("<a>" + strings.Repeat("<a/>", kuvert.DefaultMaxBytes/4-1000) + strings.Repeat("<a>", 300)))
	for b.Loop() {
		if _, err := kuvert.Decode(data); err == nil || !strings.Contains(err.Error(), "MaxDepth") {
			b.Fatal(err)
		}
	}
}
