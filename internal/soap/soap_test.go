package soap_test

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/dueslag/dueslag/internal/soap"
)

type greeting struct {
	XMLName xml.Name `xml:"urn:test Greeting"`
	Name    string
	Age     int `xml:",omitempty"`
}

func envelope(body string) string {
	return `<s:Envelope xmlns:s="` + soap.Namespace + `" xmlns:t="urn:test"><s:Body>` + body + `</s:Body></s:Envelope>`
}

func hello(name string) string {
	return envelope("<t:Greeting><t:Name>" + name + "</t:Name></t:Greeting>")
}

func serve(t *testing.T, handler http.HandlerFunc) soap.Client {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return soap.Client{URL: server.URL + "/?key=hunter2", HTTP: server.Client(), MaxReplyBytes: 4096}
}

func answer(t *testing.T, status int, contentType, body string) soap.Client {
	return serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
}

func TestCallCarriesActionHeadersAndText(t *testing.T) {
	const name = "Søren <&> \"Ærø\"\r\n]]>"
	client := serve(t, func(w http.ResponseWriter, r *http.Request) {
		var header, body greeting
		message, err := soap.Read(r.Body, r.Header.Get("Content-Type"), 0)
		if err == nil {
			err = errors.Join(message.Header("Greeting", &header), message.Body(&body))
		}
		if err != nil {
			t.Error(err)
		}
		reply, _ := soap.Envelope(greeting{Name: r.Header.Get("SOAPAction") + header.Name + body.Name})
		_, _ = w.Write(reply)
	})
	var got greeting
	err := client.Call(t.Context(), soap.Request{
		Action:  "urn:greet",
		Headers: []any{soap.Raw("<Other/>"), greeting{Name: "header"}},
		Body:    greeting{Name: name},
	}, &got)
	if want := `"urn:greet"header` + name; err != nil || got.Name != want {
		t.Errorf("got %q, %v; want %q", got.Name, err, want)
	}
}

func TestUnfitTextIsRefused(t *testing.T) {
	for _, text := range []string{"a\x00", "a\x1b", "S\xf8ren", "\uFFFD", "\uFFFE", "\uFFFF"} {
		_, err := soap.Envelope(greeting{Name: text})
		if !errors.Is(err, soap.ErrText) || !strings.HasPrefix(err.Error(), "Name holds") {
			t.Errorf("Envelope(%q): %v", text, err)
		}
		if err := soap.CheckText(text); !errors.Is(err, soap.ErrText) {
			t.Errorf("CheckText(%q): %v", text, err)
		}
	}
	if err := soap.CheckText("æ\t\n😀"); err != nil {
		t.Error(err)
	}
}

func TestCharsets(t *testing.T) {
	const latin1 = `<?xml version="1.0" encoding="ISO-8859-1"?>`
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(hello("Søren"))
	for name, c := range map[string]struct{ contentType, body string }{
		"none":                    {"text/xml", hello("Søren")},
		"declaration":             {"text/xml", latin1 + hello("S\xf8ren")},
		"header":                  {"text/xml; charset=windows-1252", hello("S\xf8ren")},
		"header over declaration": {"text/xml; charset=UTF-8", latin1 + hello("Søren")},
		"byte order mark":         {"text/xml", "\uFEFF" + hello("Søren")},
		"UTF-16":                  {"text/xml", utf16},
	} {
		var got greeting
		err := answer(t, 200, c.contentType, c.body).Call(t.Context(), soap.Request{}, &got)
		if err != nil || got.Name != "Søren" {
			t.Errorf("%s: got %q, %v", name, got.Name, err)
		}
	}
}

func TestBadReplies(t *testing.T) {
	for body, want := range map[string]string{
		"":                                  "holds no XML",
		"<html/>":                           "no SOAP 1.1 envelope",
		"<!DOCTYPE x>" + hello("a"):         "DOCTYPE",
		hello("a") + hello("b"):             "more than one root",
		strings.TrimSuffix(hello("a"), ">"): "broken on line 1",
		hello("&private;"):                  "broken on line 1",
		hello("S\xf8ren"):                   "not UTF-8",
		envelope(""):                        "Body has no child element",
		envelope("<t:Other/>"):              "<Greeting>",
		hello(strings.Repeat("<a>", 300)):   "nests deeper",
		hello(strings.Repeat("a", 4096)):    "limit is 4096 bytes",

		`<?xml version="1.0" encoding="EBCDIC"?>` + hello("a"):      "encoding is unknown",
		envelope("<t:Greeting/><t:Greeting/>"):                      "more than one answer",
		envelope("<t:Greeting/></s:Body><s:Body>"):                  "more than one answer",
		envelope("<t:Greeting><t:Age>private</t:Age></t:Greeting>"): "a number",
	} {
		err := answer(t, 200, "text/xml", body).Call(t.Context(), soap.Request{}, &greeting{})
		typed := errors.Is(err, soap.ErrMalformed) || errors.Is(err, soap.ErrTooLarge)
		if !typed || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "private") {
			t.Errorf("%.60q: got %v, want %q", body, err, want)
		}
	}
}

func TestFault(t *testing.T) {
	const reason = "no 010190-1234 for hunter22\n!"
	written, _ := soap.Envelope(soap.FaultBody("Client", reason, greeting{Age: 7}))
	prefixed := envelope(`<s:Fault><faultcode>s:Client</faultcode><faultstring>` + reason +
		`</faultstring><detail><t:Other/><t:Greeting><t:Age>7</t:Age></t:Greeting></detail></s:Fault>`)
	for status, body := range map[int]string{500: string(written), 200: prefixed} {
		err := answer(t, status, "text/xml", body).Call(t.Context(), soap.Request{Secrets: []string{"", "hunter", "hunter22"}}, nil)
		fault, ok := errors.AsType[*soap.Fault](err)
		if !ok || fault.HTTPStatus != status || err.Error() != `SOAP fault Client: no ********** for ***\n!` {
			t.Fatalf("got %v", err)
		}
		var detail greeting
		if !fault.Detail("Greeting", &detail) || detail.Age != 7 || fault.Detail("Absent", &detail) {
			t.Errorf("detail = %+v", detail)
		}
	}
}

func TestUnmarshalSaysNothingOfSOAP(t *testing.T) {
	for document, want := range map[string]string{
		"":                 "it holds no XML",
		"<a>&private;</a>": "the XML is broken on line 1",
		`<Greeting xmlns="urn:test"><Age>private</Age></Greeting>`: "a number or a boolean cannot be read",
	} {
		if err := soap.Unmarshal([]byte(document), &greeting{}); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestSecretsAndCPRNumbersDoNotExposeEachOther(t *testing.T) {
	for _, c := range []struct{ text, secret, want string }{
		{"1 for 0101901234", "1", "*** for **********"},
		{"010190 or 010190-1234", "010190", "*** or **********"},
		{"010190-1234", "-", "**********"},
		{"key0101901234x", "key0101901234x", "***"},
	} {
		if got := soap.Scrub(c.text, c.secret); got != c.want {
			t.Errorf("%q with the secret %q: got %q, want %q", c.text, c.secret, got, c.want)
		}
	}
}

func TestRedirectIsNotFollowed(t *testing.T) {
	var calls atomic.Int32
	client := serve(t, func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
	})
	err := client.Call(t.Context(), soap.Request{}, nil)
	if refusal, ok := errors.AsType[*soap.HTTPError](err); !ok || refusal.StatusCode != http.StatusTemporaryRedirect || calls.Load() != 1 {
		t.Errorf("got %v after %d calls", err, calls.Load())
	}
	if client.HTTP.CheckRedirect != nil {
		t.Error("the caller's client was changed")
	}
}

func TestTransportErrorKeepsCauseAndDropsURL(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	err := answer(t, 200, "", "").Call(ctx, soap.Request{}, nil)
	if !errors.Is(err, context.Canceled) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func TestCheckURL(t *testing.T) {
	for url, want := range map[string]bool{
		"https://service.example/x": true, "http://127.0.0.1:80": true, "http://[::1]/": true, "http://localhost": true,
		"": false, "service.example": false, "http://service.example": false, "ftp://localhost": false, "https://": false,
	} {
		if err := soap.CheckURL(url); (err == nil) != want {
			t.Errorf("%q: %v", url, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte(hello("a")), "text/xml; charset=latin1")
	f.Add([]byte(envelope("<s:Fault><faultcode>a:b</faultcode><detail><t:Greeting/></detail></s:Fault>")), "")
	f.Fuzz(func(t *testing.T, data []byte, contentType string) {
		message, err := soap.Read(bytes.NewReader(data), contentType, 0)
		if err == nil {
			if fault := message.Fault(); fault != nil {
				fault.Detail("Greeting", &greeting{})
			}
			err = message.Body(&greeting{})
		}
		if err != nil && !errors.Is(err, soap.ErrMalformed) {
			t.Errorf("untyped error: %v", err)
		}
	})
}

func FuzzTextSurvivesOrIsRefused(f *testing.F) {
	f.Add("æ<\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		element, err := soap.Marshal(greeting{Name: text})
		if (err == nil) != (soap.CheckText(text) == nil) {
			t.Fatalf("Marshal and CheckText disagree: %v", err)
		}
		var got greeting
		if err == nil && (soap.Unmarshal(element, &got) != nil || got.Name != text) {
			t.Errorf("got %q", got.Name)
		}
	})
}
