package skat

import (
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/internal/soap"
)

const kontekstNamespace namespace = "http://skat.dk/begrebsmodel/xml/schemas/kontekst/2007/05/31/"

// hovedOplysninger identifies one call.
func hovedOplysninger() element {
	return kontekstNamespace.group("HovedOplysninger",
		kontekstNamespace.text("TransaktionsID", uuid.NewString()),
		kontekstNamespace.text("TransaktionsTid", time.Now().Format("2006-01-02T15:04:05.000Z07:00")),
	)
}

// refusal returns the errors that a reply holds, even one with HTTP 200, or nil.
// It looks at every depth, since where they sit is known only from other services.
func refusal(reply element, secrets []string) error {
	found := reply.find(func(e element) bool { return e.name() == "Fejl" || isFejlID(e) })
	if len(found) == 0 {
		return nil
	}
	var (
		err   Error
		texts []string
	)
	for _, e := range found {
		var fejl Fejl
		fejl.Nummer, fejl.Tekst = reaction(e, secrets)
		for _, field := range faultyFields(e) {
			fejl.Fields = append(fejl.Fields, soap.Scrub(field.name(), secrets...))
		}
		err.Fejl, texts = append(err.Fejl, fejl), append(texts, fejl.String())
	}
	err.Message = soap.Scrub(strings.Join(texts, "; "))
	return &err
}

func isFejlID(e element) bool { return strings.HasSuffix(e.name(), "_FejlId") }

// faultyFields returns the fields named in a Fejl's _FejlId.
func faultyFields(fejl element) []element {
	var fields []element
	for _, id := range (element{Children: []element{fejl}}).find(isFejlID) {
		fields = append(fields, id.find(func(e element) bool { return len(e.Children) == 0 && e.name() != "FejlId" })...)
	}
	return fields
}

// reaction reads the number and the text of a Fejl or an Advis.
func reaction(e element, secrets []string) (nummer int, tekst string) {
	number, _ := e.takeText(e.name() + "Nummer")
	text, _ := e.takeText(e.name() + "Tekst")
	nummer, _ = strconv.Atoi(number)
	return nummer, soap.Scrub(text, secrets...)
}
