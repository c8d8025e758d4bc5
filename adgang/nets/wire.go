package nets

import (
	"encoding/xml"
	"slices"
	"strconv"
	"strings"
)

// request is the body of all five operations. Its children take on its namespace.
type request struct {
	XMLName xml.Name
	arguments
	Queries []arguments `xml:"query"`
}

type arguments struct {
	Issuer    string      `xml:"issuer,omitempty"`
	Attribute AttributeID `xml:"attributeId,omitempty"`
	CVR       string      `xml:"cvr,omitempty"`
	Subject   string      `xml:"subjectSerialNumber,omitempty"`
	Value     string      `xml:"value,omitempty"`
}

type response struct {
	XMLName xml.Name
	Answers []answer   `xml:"return"`
	Others  []struct{} `xml:",any"`
}

// answer holds slices because encoding/xml would read a missing status as 0,
// which is OK, and let the last of two win.
type answer struct {
	Statuses   []leaf   `xml:"status"`
	Values     []leaf   `xml:"value"`
	Attributes []string `xml:"attributeId"`
	Subjects   []string `xml:"subjectSerialNumber"`
	CVRs       []string `xml:"cvr"`
}

// leaf is an element that should hold nothing but text.
type leaf struct {
	Text     string     `xml:",chardata"`
	Children []struct{} `xml:",any"`
}

// verdict is the one place that grants: it returns nil only for a clear OK to what was asked.
func (a answer) verdict(asked arguments) error {
	if !echoes(a.Attributes, string(asked.Attribute)) || !echoes(a.Subjects, asked.Subject) || (asked.CVR != "" && !echoes(a.CVRs, asked.CVR)) {
		return unusable("it is about another attribute, employee or company")
	}
	if len(a.Statuses) != 1 {
		return unusable("it holds %d statuses, not one", len(a.Statuses))
	}
	status, ok := parseStatus(a.Statuses[0])
	switch {
	case !ok:
		return unusable("its status cannot be read")
	case status != StatusOK:
		return denied(status)
	case asked.Value != "" && slices.ContainsFunc(a.Values, func(v leaf) bool { return v.Text != "" && v.Text != asked.Value }):
		return unusable("it confirms another value than the one asked about")
	}
	return nil
}

func (a answer) value(asked arguments) (string, error) {
	if err := a.verdict(asked); err != nil {
		return "", err
	}
	switch {
	case len(a.Values) == 0:
		return "", nil // a right may be given without a value
	case len(a.Values) > 1 || len(a.Values[0].Children) > 0:
		return "", unusable("its value is not one text")
	}
	return a.Values[0].Text, nil
}

func echoes(echoed []string, asked string) bool {
	for _, echo := range echoed {
		if strings.TrimSpace(echo) != asked {
			return false
		}
	}
	return true
}

// parseStatus reads a number or a name; the specification gives both.
func parseStatus(element leaf) (Status, bool) {
	if len(element.Children) > 0 {
		return StatusError, false
	}
	text := strings.TrimSpace(element.Text)
	for status, name := range statusNames {
		if text == name {
			return status, true
		}
	}
	n, err := strconv.ParseInt(text, 10, 16)
	if err != nil || text != strconv.FormatInt(n, 10) {
		return StatusError, false
	}
	return Status(n), true
}
