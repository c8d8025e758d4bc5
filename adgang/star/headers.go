package star

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/dueslag/dueslag/internal/soap"
)

// SOAPHeaders returns the elements RequestUserMetadataHeader and
// ActiveOrganisationHeader for a call made at the given time. It is for those
// who build their own envelopes; [Client.SOAP] adds them by itself.
func (c Caller) SOAPHeaders(at time.Time) ([]byte, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	active := activeOrganisation{Type: c.Active.Type, Code: c.Active.Code}
	return soap.Marshal([]any{c.userMetadata(at), active})
}

// setHeaders replaces whatever the request said about its caller or citizen.
func (m metadata) setHeaders(header http.Header) error {
	active, err := asciiJSON(activeOrganisation{Type: m.caller.Active.Type, Code: m.caller.Active.Code})
	if err != nil {
		return err
	}
	user, err := asciiJSON(m.caller.userMetadata(m.at))
	if err != nil {
		return err
	}
	setHeader(header, "x-activeOrganisation", active)
	setHeader(header, "x-requestUserMetadata", user)
	setHeader(header, "x-civilRegistrationIdentifier", m.cpr)
	if m.requestID != "" {
		setHeader(header, "x-requestId", m.requestID)
	}
	return nil
}

// setHeader also drops the spellings that Header.Set overlooks, which generated
// clients write straight into the map. An empty value leaves the header out.
func setHeader(header http.Header, name, value string) {
	maps.DeleteFunc(header, func(key string, _ []string) bool { return strings.EqualFold(key, name) })
	if value != "" {
		header.Set(name, value)
	}
}

// asciiJSON escapes all beyond ASCII, since servers disagree on the character
// set of a header, while every JSON parser reads \u00f8 as ø.
func asciiJSON(v any) (string, error) {
	data, err := json.Marshal(v)
	if err != nil {
		return "", err
	}
	var out []byte
	for _, unit := range utf16.Encode([]rune(string(data))) {
		if unit < utf8.RuneSelf {
			out = append(out, byte(unit))
		} else {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return string(out), nil
}

// The JSON keys are spelled as STAR spells them, the small o included.
type activeOrganisation struct {
	XMLName xml.Name         `json:"-" xml:"http://rep.oio.dk/ams.dk/xml/schemas/2005/09/01/ ActiveOrganisationHeader"`
	Type    OrganisationType `json:"organisationType" xml:"OrganisationTypeIdentifier"`
	Code    string           `json:"OrganisationCode" xml:"OrganisationCode"`
}

type userMetadata struct {
	XMLName      xml.Name              `json:"-" xml:"http://service.bm.dk/RequestUserMetadata/2015/01/21/ RequestUserMetadataHeader"`
	User         userStructure         `json:"RequestUserStructure" xml:"http://service.bm.dk/pjaktass/2015/01/21/RequestUserStructure/ RequestUserStructure"`
	Organisation organisationStructure `json:"RequestOrganisationStructure" xml:"http://service.bm.dk/pjaktass/2015/01/21/RequestOrganisationStructure/ RequestOrganisationStructure"`
	Time         string                `json:"RegistrationDateTime" xml:"RegistrationDateTime"`
}

type userStructure struct {
	FullName string       `json:"UserFullName" xml:"UserFullName"`
	Type     codeListItem `json:"RequestUserType" xml:"http://service.bm.dk/pjaktass/2015/01/21/RequestUserTypeIdentifierCodeList/ RequestUserTypeIdentifier"`
	ID       string       `json:"UserIdentifier" xml:"UserIdentifier"`
	Email    string       `json:"UserEmail,omitempty" xml:"UserEmail,omitempty"`
}

type organisationStructure struct {
	Type codeListItem `json:"OrganisationType" xml:"OrganisationTypeIdentifier"`
	Code string       `json:"OrganisationCode" xml:"OrganisationCode"`
}

// codeListItem is a bare number in JSON, and wrapped in XML.
type codeListItem int

func (item codeListItem) MarshalXML(e *xml.Encoder, start xml.StartElement) error {
	return e.EncodeElement(struct {
		Item int `xml:"http://service.bm.dk/pjaktass/2013/06/07/CodeListBase/ CodeListItemIdentifier"`
	}{int(item)}, start)
}

func (c Caller) userMetadata(at time.Time) userMetadata {
	return userMetadata{
		User:         userStructure{FullName: c.User.FullName, Type: codeListItem(c.User.Type), ID: c.User.ID, Email: c.User.Email},
		Organisation: organisationStructure{Type: codeListItem(c.Organisation.Type), Code: c.Organisation.Code},
		Time:         at.UTC().Format("2006-01-02T15:04:05.000Z"),
	}
}
