package star_test

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/adgang/star"
	"github.com/dueslag/dueslag/internal/testing/testenv"
)

func TestOrganisationCodeFormats(t *testing.T) {
	anyNumber, cvr := []int{1, 2, 3, 4, 5, 6, 7, 8}, []int{8}
	digits := map[star.OrganisationType][]int{
		1: anyNumber, 2: {2}, 3: {3}, 4: cvr, 5: anyNumber, 6: {5}, 7: {3}, 8: {5}, 9: anyNumber,
		11: cvr, 12: cvr, 13: cvr, 14: cvr, 15: cvr, 16: cvr, 17: {8, 10}, 18: cvr, 19: cvr, 20: {8, 10},
		21: cvr, 22: cvr, 23: cvr, 24: cvr, 25: anyNumber,
	}
	for kind := range star.OrganisationType(27) {
		var accepted []int
		for n := range 12 {
			caller := star.Kommune("751", job)
			caller.Organisation = star.Organisation{Type: kind, Code: strings.Repeat("1", n)}
			if caller.Validate() == nil {
				accepted = append(accepted, n)
			}
			if caller.Organisation.Code = strings.Repeat("x", n); caller.Validate() == nil {
				t.Errorf("type %d accepts letters", kind)
			}
		}
		if fmt.Sprint(accepted) != fmt.Sprint(digits[kind]) {
			t.Errorf("type %d accepts %v digits, want %v", kind, accepted, digits[kind])
		}
	}
}

func TestInvalidCallers(t *testing.T) {
	user := func(u star.User) star.Caller { return star.Kommune("751", u) }
	for want, caller := range map[string]star.Caller{
		"Active.Code must be a job centre code": star.Jobcenter("751", job),
		"Active.Code must be an a-kasse code":   star.AKasse("15\n", job),
		"Organisation.Code must be a CVR":       star.AndenAktoer(knownCPR, "10100", job),
		"User.Type 0":                           user(star.User{FullName: "a", ID: "b"}),
		"User.Type 5":                           user(star.User{Type: 5, FullName: "a", ID: "b"}),
		"FullName must have 1 to 140":           user(star.Citizen(strings.Repeat("æ", 141), knownCPR)),
		"FullName must have":                    user(star.Citizen(" ", knownCPR)),
		"ID must have 1 to 255":                 user(star.BatchJob("a", strings.Repeat("1", 256))),
		"FullName must be one line":             user(star.Citizen("a\r\nb", knownCPR)),
		"ID must be one line of UTF-8":          user(star.BatchJob("a", "S\xf8ren")),
		"must name the caseworker":              user(star.CaseWorker("Unknown", "b", "")),
		"one bare address":                      user(star.CaseWorker("A B", "b", "A <a@kommune.example>")),
		"Email must be one line":                user(star.CaseWorker("A B", "b", "a\x00@kommune.example")),
	} {
		_, err := caller.SOAPHeaders(time.Now())
		if !errors.Is(err, star.ErrInvalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), knownCPR) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSOAPHeadersAreValidUnderSTARsSchemas(t *testing.T) {
	xmllint, schema := testenv.Tool(t, "xmllint", "libxml2-utils"), testenv.Reference(t, "star/all.xsd")
	validate := func(element string) error {
		cmd := exec.Command(xmllint, "--nonet", "--noout", "--schema", schema, "-")
		cmd.Stdin = strings.NewReader(element)
		if report, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, report)
		}
		return nil
	}
	for _, c := range usualCallers {
		headers := string(must(c.caller.SOAPHeaders(time.Now())))
		second := strings.Index(headers, "<ActiveOrganisationHeader")
		if err := errors.Join(validate(headers[:second]), validate(headers[second:])); err != nil {
			t.Errorf("%v: %v", c.caller, err)
		}
		if validate(strings.ReplaceAll(headers[:second], "CodeListItemIdentifier", "Item")) == nil {
			t.Error("the schema check passes a wrong header")
		}
	}
}
