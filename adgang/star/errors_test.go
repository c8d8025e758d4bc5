package star_test

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/adgang/star"
	"github.com/dueslag/dueslag/internal/soap"
)

func TestRefusalsAreOneTypeOverRESTAndSOAP(t *testing.T) {
	client := must(star.NewClient(serve(t, nil)))
	foreign := star.WithCaller(t.Context(), star.Kommune("101", job))
	for _, c := range []struct {
		err  error
		code star.Code
		text string
	}{
		{client.REST(foreign, http.MethodGet, "codes", nil, nil), star.CodeNotAuthorized, "HTTP 401, error 4575: You are not"},
		{client.SOAP(foreign, "soap", "urn:test#Visit", ping{}, nil), star.CodeNotAuthorized, "HTTP 500, error 4575: You are not"},
		{client.REST(asJob(t), http.MethodGet, "status", nil, nil), star.CodeInvalidMessage, "(correlation ID c1)"},
		{client.REST(star.WithCPR(asJob(t), "0000000000"), http.MethodGet, "status", nil, nil), star.CodeUnknownCPR, "cpr **********"},
	} {
		if got, ok := errors.AsType[*star.Error](c.err); !ok || got.Code != c.code || !strings.Contains(got.Error(), c.text) {
			t.Errorf("got %v, want %q", c.err, c.text)
		}
	}
}

func fault(content string) string {
	return `<s:Envelope xmlns:s="` + soap.Namespace + `"><s:Body><s:Fault>` + content + `</s:Fault></s:Body></s:Envelope>`
}

var refusals = map[string]star.Error{
	`{"errorCode":1014,"errorMessage":"no","details":"{\"\":[\"match \'x\\\\'\"]}","correlationId":"c"}`: {
		Code: 1014, Message: "no", Details: `{"":["match 'x\\'"]}`, CorrelationID: "c",
	},
	`{"errorCode":"1010","details":{"cpr":"2902010001"},"correlationId":null}`: {Code: 1010, Details: `{"cpr":"**********"}`},
	`{"errorCode":2902010001}`: {Message: "Bad Request"},
	"<html>proxy</html>":       {Message: "Bad Request"},
	"":                         {Message: "Bad Request"},

	fault("<faultcode>s:8232</faultcode><faultstring>no\nheader</faultstring>"): {Code: 8232, Message: `no\nheader`},
	fault("<faultcode>s:Server</faultcode><faultstring>down</faultstring>"):     {Message: "down"},
	fault("<faultcode>s:1</faultcode><detail><FaultDetails><ErrorCode>1013</ErrorCode><Message>m</Message>" +
		"<InnerException>i</InnerException></FaultDetails></detail>"): {Code: 1013, Message: "m", Details: "i"},
}

func check(body string) (left string, err error) {
	resp := &http.Response{StatusCode: http.StatusBadRequest, Body: io.NopCloser(strings.NewReader(body))}
	err = star.CheckResponse(resp)
	return string(must(io.ReadAll(resp.Body))), err
}

func TestCheckResponse(t *testing.T) {
	for body, want := range refusals {
		want.HTTPStatus = http.StatusBadRequest
		left, err := check(body)
		if got, ok := errors.AsType[*star.Error](err); !ok || *got != want || left != body {
			t.Errorf("%s: got %#v", body, err)
		}
	}
}

func TestHTTP200IsNotEnough(t *testing.T) {
	for body, want := range map[string]string{fault("<faultcode>s:1100</faultcode>"): "error 1100", "<html/>": star.ErrReply.Error()} {
		client := must(star.NewClient(serve(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) })))
		for _, err := range []error{client.SOAP(asJob(t), "", "", ping{}, nil), client.REST(asJob(t), http.MethodGet, "", nil, &visit{})} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
}

func FuzzCheckResponse(f *testing.F) {
	for body := range refusals {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body string) {
		_, err := check(body)
		if _, ok := errors.AsType[*star.Error](err); !ok || strings.ContainsAny(err.Error(), "\r\n\x1b") {
			t.Errorf("got %q", err)
		}
	})
}
