package kuvert

import (
	"strconv"
	"strings"

	"github.com/dueslag/dueslag/internal/xmlscan"
)

// The types at the ends of the table in schema.go.

var text = xsdType[string]{
	read:  func(r *reader, s *string) { *s = r.value("string") },
	write: func(w writer, name string, s *string) { w.leaf(Namespace, name, xmlscan.Trim(*s), stringLeaf) },
	empty: func(s *string) bool { return *s == "" },
}

var integer = xsdType[*int64]{
	read: func(r *reader, n **int64) {
		s := r.value("integer")
		if !isInteger(s) {
			r.badValue(expectedInteger)
			return
		}
		nearest, _ := strconv.ParseInt(s, 10, 64)
		*n = &nearest
	},
	write: func(w writer, name string, n **int64) {
		w.leaf(Namespace, name, strconv.FormatInt(**n, 10), literalLeaf)
	},
	empty: func(n **int64) bool { return *n == nil },
}

const expectedInteger = "expected a whole number"

func isInteger(s string) bool {
	if strings.HasPrefix(s, "+") || strings.HasPrefix(s, "-") {
		s = s[1:]
	}
	return isDigits(s)
}

var (
	idChoice = []particle{{space: sagdokSpace, name: "UUIDIdentifikator"}, {space: sagdokSpace, name: "URNIdentifikator"}}
	unikID   = identifier(sagdokSpace, "UnikIdType", 2)
	aktoer   = identifier(organisationSpace, "AktoerType", 1)
)

// identifier is a type that allows the first so many of idChoice.
func identifier(typeSpace, typeName string, allowed int) xsdType[ID] {
	return xsdType[ID]{
		read: func(r *reader, id *ID) {
			r.attributes(typeSpace, typeName)
			if i := r.choose(idChoice, allowed); i >= 0 {
				*id = ID{r.value("string"), uuidID + idForm(i)}
				r.end()
			} else {
				*id = ID{form: hollowID}
			}
		},
		write: func(w writer, name string, id *ID) {
			w.open(name)
			if id.chosen() {
				w.leaf(sagdokSpace, idChoice[id.form-uuidID].name, id.value, idLeaf)
			}
			w.close(name)
		},
		empty: func(id *ID) bool { return !id.chosen() },
	}
}

var timeChoice = []particle{{space: sagdokSpace, name: "TidsstempelDatoTid"}, {space: sagdokSpace, name: "GraenseIndikator"}}

var tidspunkt = xsdType[Tidspunkt]{
	read: func(r *reader, t *Tidspunkt) {
		r.attributes(sagdokSpace, "TidspunktType")
		switch r.choose(timeChoice, len(timeChoice)) {
		case 0:
			if *t = (Tidspunkt{r.value("dateTime"), timestamp}); !isDateTime(t.text) {
				r.badValue(expectedDateTime)
			}
		case 1:
			*t = Tidspunkt{r.value("boolean"), boundary}
			if indikator, ok := t.Graense(); ok {
				*t = Graense(indikator)
			} else {
				r.badValue("expected true, false, 1 or 0")
			}
		default:
			return
		}
		r.end()
	},
	write: func(w writer, name string, t *Tidspunkt) {
		as := stringLeaf
		if _, ok := t.Graense(); ok {
			as = literalLeaf
		}
		w.open(name)
		w.leaf(sagdokSpace, timeChoice[t.form-timestamp].name, t.text, as)
		w.close(name)
	},
	empty: func(t *Tidspunkt) bool { return !t.Present() },
}

var signatureChoice = []particle{{space: dsigSpace, name: "Signature"}}

func signatureSlot(typeName string) xsdType[Element] {
	return xsdType[Element]{
		read: func(r *reader, e *Element) {
			r.attributes(Namespace, typeName)
			if r.choose(signatureChoice, 1) == 0 {
				*e = r.signature()
				r.end()
			}
		},
		write: func(w writer, name string, e *Element) {
			w.open(name)
			w.foreign(*e)
			w.close(name)
		},
		empty: func(e *Element) bool { return !e.Present() },
	}
}
