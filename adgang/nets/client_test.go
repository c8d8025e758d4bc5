package nets_test

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/adgang/nets"
)

func ask(attribute nets.AttributeID, subject string) nets.Query {
	return nets.Query{Attribute: attribute, Subject: subject}
}

func errorOf[T any](_ T, err error) error { return err }

func TestPublishing(t *testing.T) {
	s := new(server)
	c := overLoopback(t, s, "")
	for want, call := range map[bool]func(context.Context, nets.AttributeID, string) error{true: c.PublishAttribute, false: c.EndPublishAttribute} {
		err := call(t.Context(), "1", company)
		if got, _ := s.published.Load("1 " + company); err != nil || got != want {
			t.Errorf("published is %v, %v; want %v", got, err, want)
		}
	}
}

func TestGrants(t *testing.T) {
	c := overLoopback(t, new(server), "")
	for _, id := range []nets.AttributeID{"1", "3"} {
		if got, err := c.GetAttribute(t.Context(), ask(id, employee)); err != nil || got != attributes[string(id)].value {
			t.Errorf("attribute %s: %q, %v", id, got, err)
		}
	}
	if err := c.VerifyAttribute(t.Context(), ask("1", employee), attributes["1"].value); err != nil {
		t.Error(err)
	}
	byName := answering(200, response("verifyAttribute", "<return><status> STATUS_OK </status><attributeId>1</attributeId></return>"))
	if err := overLoopback(t, byName, "").VerifyAttribute(t.Context(), ask("1", employee), "ja"); err != nil {
		t.Error(err)
	}
}

func TestEachStatusButOKDenies(t *testing.T) {
	c, ctx := overLoopback(t, new(server), ""), t.Context()
	novel := overLoopback(t, answering(200, response("getAttribute", "<return><status>110</status></return>")), "")
	for _, want := range []struct {
		status nets.Status
		name   string
		err    error
	}{
		{nets.StatusUnknownAttribute, "UNKNOWN_ATTRIBUTE", c.PublishAttribute(ctx, "9", company)},
		{nets.StatusReferralAttribute, "REFERRAL_ATTRIBUTE", errorOf(c.GetAttribute(ctx, ask("4", employee)))},
		{nets.StatusLookupNotAllowed, "LOOKUP_NOT_ALLOWED", errorOf(c.GetAttribute(ctx, ask("2", employee)))},
		{nets.StatusVerificationNotAllowed, "VERIFICATION_NOT_ALLOWED", c.VerifyAttribute(ctx, ask("3", employee), "ja")},
		{nets.StatusIssuerNotSupported, "ISSUER_NOT_SUPPORTED", overLoopback(t, new(server), "Other").VerifyAttribute(ctx, ask("2", employee), "ja")},
		{nets.StatusUnknownUser, "UNKNOWN_USER", c.VerifyAttribute(ctx, ask("2", "CVR:11223344-RID:9"), "ja")},
		{nets.StatusAttributeNotConfiguredForUser, "ATTRIBUTE_NOT_CONFIGURED_FOR_USER", c.VerifyAttribute(ctx, ask("2", colleague), "ja")},
		{nets.StatusError, "STATUS_ERROR", c.EndPublishAttribute(ctx, "5", company)},
		{nets.StatusValueNotVerified, "VALUE_NOT_VERIFIED", c.VerifyAttribute(ctx, ask("2", employee), "nej")},
		{110, "unknown status 110", errorOf(novel.GetAttribute(ctx, ask("1", employee)))},
	} {
		if got, ok := errors.AsType[*nets.Error](want.err); !ok || got.Status != want.status || got.Error() != "nets: denied: "+want.name {
			t.Errorf("got %v, want %s", want.err, want.name)
		}
	}
}

func TestUnclearRepliesDeny(t *testing.T) {
	const ok = "<return><status>0</status><value>ja</value></return>"
	good := response("getAttribute", ok)
	swap := func(old, replacement string) string { return strings.Replace(good, old, replacement, 1) }
	for name, body := range map[string]string{
		"empty":             "",
		"a web page":        "<html/>",
		"cut short":         strings.TrimSuffix(good, "</e:Envelope>"),
		"too large":         swap("ja", strings.Repeat("a", 4<<20)),
		"empty body":        envelope(""),
		"another operation": response("verifyAttribute", ok),
		"another namespace": swap(namespace, "urn:other"),
		"no result":         swap(ok, ""),
		"two results":       swap(ok, ok+ok),
		"two responses":     swap("</e:Body>", `<getAttributeResponse xmlns="`+namespace+`"><return><status>107</status></return></getAttributeResponse></e:Body>`),
		"status beside it":  swap(ok, "<status>108</status>"+ok),
		"no status":         swap("<status>0</status>", ""),
		"empty status":      swap(">0<", "><"),
		"two statuses":      swap("<status>", "<status>109</status><status>"),
		"nested status":     swap(">0<", ">0<code>109</code><"),
		"minus zero":        swap(">0<", ">-0<"),
		"zero by overflow":  swap(">0<", ">18446744073709551616<"),
		"a word":            swap(">0<", ">OK<"),
		"two values":        swap("<value>", "<value>nej</value><value>"),
		"nested value":      swap("ja", "<b>ja</b>"),
		"another attribute": swap("<value>", "<attributeId>2</attributeId><value>"),
		"another employee":  swap("<value>", "<subjectSerialNumber>"+colleague+"</subjectSerialNumber><value>"),
	} {
		value, err := overLoopback(t, answering(200, body), "").GetAttribute(t.Context(), ask("1", employee))
		if !errors.Is(err, nets.ErrReply) || value != "" {
			t.Errorf("%s: got %q, %v; want ErrReply", name, value, err)
		}
	}
}

func TestAnOKToAnotherQuestionDenies(t *testing.T) {
	okWith := func(operation, echo string) *nets.Client {
		return overLoopback(t, answering(200, response(operation, "<return><status>0</status>"+echo+"</return>")), "")
	}
	for value, want := range map[string]error{"ja": nil, "nej": nets.ErrReply} {
		if err := okWith("verifyAttribute", "<value>ja</value>").VerifyAttribute(t.Context(), ask("1", employee), value); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", value, err, want)
		}
	}
	for cvr, want := range map[string]error{company: nil, "99999999": nets.ErrReply} {
		if err := okWith("publishAttribute", "<cvr>"+company+"</cvr>").PublishAttribute(t.Context(), "1", cvr); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", cvr, err, want)
		}
	}
}

func TestFaultsAndHTTPErrorsDeny(t *testing.T) {
	for want, h := range map[nets.Error]http.Handler{
		{HTTPStatus: 500, Message: "SOAP fault Client: *** of **********"}: answering(500, fault("hemmelig of 0101010000")),
		{HTTPStatus: 200, Message: "SOAP fault Client: no"}:                answering(200, fault("no")),
		{HTTPStatus: 403, Message: "HTTP 403 Forbidden"}:                   answering(403, response("verifyAttribute", "<return><status>0</status></return>")),
	} {
		want.Status = nets.StatusError
		err := overLoopback(t, h, "").VerifyAttribute(t.Context(), ask("1", employee), "hemmelig")
		if got, ok := errors.AsType[*nets.Error](err); !ok || *got != want {
			t.Errorf("got %#v, want %#v", err, want)
		}
	}
}

func TestCancellationDenies(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := overLoopback(t, new(server), "").VerifyAttribute(ctx, ask("2", employee), "ja"); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestBatchWithAResultMissingGrantsNothing(t *testing.T) {
	c := overLoopback(t, answering(200, response("getAttributes", "<return><status>0</status></return>")), "")
	results, err := c.GetAttributes(t.Context(), []nets.Query{ask("1", colleague), ask("1", employee)})
	if results != nil || !errors.Is(err, nets.ErrReply) {
		t.Error(results, err)
	}
}

func TestLargestBatch(t *testing.T) {
	queries := slices.Repeat([]nets.Query{ask("1", colleague), ask("1", employee)}, 500)
	results, err := overLoopback(t, new(server), "").GetAttributes(t.Context(), queries)
	if err != nil || len(results) != len(queries) {
		t.Fatal(len(results), err)
	}
	for n, r := range results {
		if granted := n%2 == 1; r.Query != queries[n] || (r.Err == nil) != granted || (r.Value != "") != granted {
			t.Fatalf("result %d: %+v", n, r)
		}
	}
}

func TestBadInputIsNotSent(t *testing.T) {
	c := overLoopback(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") }), "")
	ctx, good := t.Context(), ask("1", employee)
	for want, err := range map[string]error{
		"no URL":                errorOf(nets.NewClient(nets.Config{Namespace: namespace})),
		"https":                 errorOf(nets.NewClient(nets.Config{URL: "http://nets.invalid", Namespace: namespace})),
		"Config.Namespace":      errorOf(nets.NewClient(nets.Config{URL: "https://nets.invalid"})),
		"attribute ID is empty": c.PublishAttribute(ctx, "", company),
		"8 digits":              c.EndPublishAttribute(ctx, "1", "1122334"),
		"subject serial number": errorOf(c.GetAttribute(ctx, ask("1", "0101010000"))),
		"value is empty":        c.VerifyAttribute(ctx, good, ""),
		"longer than":           c.VerifyAttribute(ctx, good, strings.Repeat("a", 4097)),
		"XML cannot carry":      c.VerifyAttribute(ctx, good, "a\x00"),
		"not 0":                 errorOf(c.GetAttributes(ctx, nil)),
		"not 1001":              errorOf(c.GetAttributes(ctx, slices.Repeat([]nets.Query{good}, 1001))),
		"query 2":               errorOf(c.GetAttributes(ctx, []nets.Query{good, {}})),
	} {
		if !errors.Is(err, nets.ErrInvalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "0101010000") {
			t.Errorf("got %v, want ErrInvalid with %q", err, want)
		}
	}
}
