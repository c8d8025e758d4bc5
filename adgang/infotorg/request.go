package infotorg

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Request says who is signing on, and what they see first. All of it is optional,
// except that a shared account needs DelegertBrukernavn or Saksref.
type Request struct {
	DelegertBrukernavn string // a delegated user registered with infotorg; 6 to 12 characters
	Saksref            string // your own unique ID for the user; up to 255 characters

	// Tjeneste is the service to open. A direct look-up implies its own.
	Tjeneste Tjeneste
	// NoMenu hides infotorg's menu. Only DSM2 can.
	NoMenu bool

	// At most one direct look-up. Which of its fields a user may, or must,
	// search by depends on that user's rights at infotorg.
	Eiendom Eiendom
	Person  Person
}

// Eiendom looks up a property in Infoland (IFL). All fields are digits.
type Eiendom struct {
	Knr        string // municipality, with its leading zero: "0301"
	Gnr        string
	Bnr        string
	Festenr    string
	Seksjonsnr string
}

// Person looks up a person in Folkeregisteret (DSF4).
type Person struct {
	FnrFdato   string // an identity number of 11 digits, or a date of birth as DDMMYY
	Slektsnavn string
	Fornavn    string
}

var (
	number   = regexp.MustCompile(`^\d{1,10}$`)
	fnrFdato = regexp.MustCompile(`^\d{6}(?:\d{5})?$`)
)

// form collects parameters, and the first fault among them. No error quotes a value.
type form struct {
	values url.Values
	err    error
}

func (f *form) fail(cause error) {
	if f.err == nil {
		f.err = fmt.Errorf("%w: %w", ErrInvalid, cause)
	}
}

// text sets a parameter of least to most characters. If it may be empty, and is, it is left out.
func (f *form) text(name, value string, least, most int) {
	switch n := utf8.RuneCountInString(value); {
	case n < least || n > most:
		f.fail(fmt.Errorf("%s must be %d to %d characters", name, least, most))
	case !utf8.ValidString(value) || strings.ContainsFunc(value, unicode.IsControl):
		f.fail(fmt.Errorf("%s must be UTF-8 without control characters", name))
	case n > 0:
		f.values.Set(name, value)
	}
}

func (f *form) digits(name, value string, pattern *regexp.Regexp, want string) {
	switch {
	case value == "":
	case pattern.MatchString(value):
		f.values.Set(name, value)
	default:
		f.fail(fmt.Errorf("%s must be %s", name, want))
	}
}

// secrets lists what a reply must not echo into an error, as typed and as sent.
func (f *form) secrets() []string {
	var secrets []string
	for _, name := range []string{"passord", "fnrFdato", "slektsnavn", "fornavn"} {
		value := f.values.Get(name)
		secrets = append(secrets, value, url.QueryEscape(value))
	}
	return secrets
}

func (r Request) addTo(f *form) {
	if r.DelegertBrukernavn != "" {
		f.text("delegertBrukernavn", r.DelegertBrukernavn, 6, 12)
	}
	f.text("saksref", r.Saksref, 0, 255)

	tjeneste, err := r.tjeneste()
	if err != nil {
		f.fail(err)
	} else if tjeneste != "" {
		f.values.Set("tjeneste", string(tjeneste))
	}
	if r.NoMenu {
		f.values.Set("Layout", "ingenmeny")
	}

	const want = "at most 10 digits"
	f.digits("knr", r.Eiendom.Knr, number, want)
	f.digits("gnr", r.Eiendom.Gnr, number, want)
	f.digits("bnr", r.Eiendom.Bnr, number, want)
	f.digits("festenr", r.Eiendom.Festenr, number, want)
	f.digits("seksjonsnr", r.Eiendom.Seksjonsnr, number, want)
	f.digits("fnrFdato", r.Person.FnrFdato, fnrFdato, "6 or 11 digits")
	f.text("slektsnavn", r.Person.Slektsnavn, 0, 255)
	f.text("fornavn", r.Person.Fornavn, 0, 255)
}

// tjeneste returns the service that the request names or implies.
func (r Request) tjeneste() (Tjeneste, error) {
	var implied Tjeneste
	switch eiendom, person := r.Eiendom != (Eiendom{}), r.Person != (Person{}); {
	case eiendom && person:
		return "", errors.New("set Eiendom or Person, not both")
	case eiendom:
		implied = IFL
	case person:
		implied = DSF4
	}
	tjeneste := cmp.Or(r.Tjeneste, implied)
	switch {
	case implied != "" && tjeneste != implied:
		return "", fmt.Errorf("this direct look-up works only in the service %s", implied)
	case tjeneste != "" && !slices.Contains(tjenester, tjeneste):
		return "", errors.New("tjeneste is none of infotorg's service codes")
	case r.NoMenu && tjeneste != DSM2:
		return "", errors.New("NoMenu works only in the service DSM2")
	}
	return tjeneste, nil
}
