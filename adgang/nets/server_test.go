package nets_test

import (
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/beevik/etree"

	"github.com/dueslag/dueslag/adgang/nets"
)

const (
	namespace = "urn:example:attributes"
	company   = "11223344"
	employee  = "CVR:11223344-RID:1256000000001"
	colleague = "CVR:11223344-RID:4711" // has no attributes
)

type attribute struct {
	lookup, verify bool   // what this service provider may do
	value          string // the employee's
	status         int    // if set, the answer to any question
}

var attributes = map[string]attribute{
	"1": {lookup: true, verify: true, value: `Løn & <pension>`},
	"2": {verify: true, value: "ja"},
	"3": {lookup: true},
	"4": {status: 102},
	"5": {status: 108},
}

// inputs lists each operation's elements, in order.
var inputs = map[string]string{
	"publishAttribute":    "attributeId cvr",
	"endPublishAttribute": "attributeId cvr",
	"getAttribute":        "issuer attributeId subjectSerialNumber",
	"getAttributes":       "issuer attributeId subjectSerialNumber",
	"verifyAttribute":     "issuer attributeId subjectSerialNumber value",
}

// server keeps the specification's rules, in the XML that the package guesses.
type server struct{ published sync.Map }

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	doc := etree.NewDocument()
	_, err := doc.ReadFrom(r.Body)
	call := doc.FindElement("/Envelope/Body/*")
	if err != nil || r.Method != http.MethodPost || call == nil || call.NamespaceURI() != namespace {
		answering(500, fault("unknown operation"))(w, r)
		return
	}
	questions := []*etree.Element{call}
	if call.Tag == "getAttributes" {
		questions = call.SelectElements("query")
	}
	var returns string
	for _, question := range questions {
		var names []string
		args := map[string]string{}
		for _, arg := range question.ChildElements() {
			names, args[arg.Tag] = append(names, arg.Tag), arg.Text()
		}
		if strings.Join(names, " ") != inputs[call.Tag] {
			answering(500, fault("wrong arguments"))(w, r)
			return
		}
		status, value := s.answer(call.Tag, args)
		returns += fmt.Sprintf("<return><status>%d</status><value>%s</value></return>", status, html.EscapeString(value))
	}
	_, _ = io.WriteString(w, response(call.Tag, returns))
}

func (s *server) answer(operation string, args map[string]string) (status int, value string) {
	a, known := attributes[args["attributeId"]]
	verify, subject := operation == "verifyAttribute", args["subjectSerialNumber"]
	switch {
	case !known:
		return 101, ""
	case a.status != 0:
		return a.status, ""
	case args["cvr"] != "":
		s.published.Store(args["attributeId"]+" "+args["cvr"], operation == "publishAttribute")
		return 0, ""
	case !verify && !a.lookup:
		return 103, ""
	case verify && !a.verify:
		return 104, ""
	case args["issuer"] != "TRUST 2408":
		return 105, ""
	case subject == colleague:
		return 107, ""
	case subject != employee:
		return 106, ""
	case !verify:
		return 0, a.value
	case args["value"] != a.value:
		return 109, ""
	}
	return 0, ""
}

func envelope(body string) string {
	return `<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/"><e:Body>` + body + `</e:Body></e:Envelope>`
}

func response(operation, content string) string {
	return envelope(fmt.Sprintf(`<n:%[1]sResponse xmlns:n=%[2]q>%[3]s</n:%[1]sResponse>`, operation, namespace, content))
}

func fault(reason string) string {
	return envelope("<e:Fault><faultcode>e:Client</faultcode><faultstring>" + reason + "</faultstring></e:Fault>")
}

func answering(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func overLoopback(t *testing.T, h http.Handler, issuer string) *nets.Client {
	t.Helper()
	ts := httptest.NewTLSServer(h)
	t.Cleanup(ts.Close)
	c, err := nets.NewClient(nets.Config{URL: ts.URL, HTTPClient: ts.Client(), Namespace: namespace, Issuer: issuer})
	if err != nil {
		t.Fatal(err)
	}
	return c
}
