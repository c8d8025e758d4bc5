package poststatus

import "github.com/dueslag/dueslag/kuvert"

// Kanal is the way a letter was sent.
type Kanal string

// The channels.
const (
	DigitalPost Kanal = "Digital Post"
	FysiskPost  Kanal = "Fysisk Post"
)

// Status is what has become of a letter. Compare it whole: a letter that is
// "Afleveret til print og kuvertering" has not been delivered.
//
// Public consumers disagree on which statuses are final, so that is left to you.
type Status string

// Fejlet is the only status that both channels have.
const Fejlet Status = "Fejlet"

// The statuses of digital post.
const (
	AfleveretDigitalPost Status = "Afleveret Digital Post"
	ModtagetDigitalPost  Status = "Modtaget Digital Post"
)

// The statuses of physical post.
const (
	Afsendt                        Status = "Afsendt"
	ModtagetFjernprint             Status = "Modtaget Fjern-print"
	Klar                           Status = "Klar"
	AfleveretTilPrintOgKuvertering Status = "Afleveret til print og kuvertering"
	ModtagetPostDanmark            Status = "Modtaget Post Danmark"
	Tilbagekaldt                   Status = "Tilbagekaldt"
	OpdateringFraPostDanmark       Status = "Opdatering fra Post Danmark"
)

var statuses = map[Status]struct {
	objektHandling string
	kanal          Kanal
}{
	Fejlet:                         {"e225a75c-4b63-46c4-9423-77f5c8762445", ""},
	AfleveretDigitalPost:           {"f7161a89-5068-4023-bc80-d7f4daad2a2e", DigitalPost},
	ModtagetDigitalPost:            {"eb866ca2-b871-4387-b501-12cde577bd58", DigitalPost},
	Afsendt:                        {"db5a6025-caa3-45c3-8e02-4e6fa8142ade", FysiskPost},
	ModtagetFjernprint:             {"dd98e71c-41ac-4305-a47b-8f86b00e639b", FysiskPost},
	Klar:                           {"e2b30d57-504a-4e2e-ae2d-a1394a9cb0b8", FysiskPost},
	AfleveretTilPrintOgKuvertering: {"e3c0a021-2070-40d4-b7b7-754aeba762e9", FysiskPost},
	ModtagetPostDanmark:            {"e94a0a8b-60a0-42ad-8b83-52c9e15d0fb3", FysiskPost},
	Tilbagekaldt:                   {"f03904aa-df6e-417f-bd74-6a01a61adbcf", FysiskPost},
	OpdateringFraPostDanmark:       {"f4e6eb11-0261-4198-8b5d-be92a9b1a35d", FysiskPost},
}

// Known reports whether s is exactly one of this package's statuses.
func (s Status) Known() bool { return s.ObjektHandling() != "" }

// ObjektHandling returns the UUID that stands for s in an envelope, or "" if s is unknown.
func (s Status) ObjektHandling() string { return statuses[s].objektHandling }

// StatusOf returns the status that the envelope gives, without reading the
// payload: that of the first ObjektHandling that is a known status.
func StatusOf(h *kuvert.Haendelsesbesked) (Status, bool) {
	for _, registrering := range h.Beskedkuvert.Filtreringsdata.ObjektRegistrering {
		uuid, _ := registrering.ObjektHandling.UUID()
		for status, known := range statuses {
			if known.objektHandling == uuid {
				return status, true
			}
		}
	}
	return "", false
}
