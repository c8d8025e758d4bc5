package poststatus

import (
	"cmp"
	"encoding/base64"
	"encoding/xml"
	"time"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/kuvert"
)

// What New puts in an envelope. The systems and the authority are made up.
const (
	testMyndighed   = "12345678"
	testAktoer      = "00000000-0000-4000-8000-0000000000a1"
	testKildesystem = "00000000-0000-4000-8000-0000000000a2"
	testFordeler    = "00000000-0000-4000-8000-0000000000a3"
	testAbonnement  = "00000000-0000-4000-8000-0000000000a4"
	testRelateret   = "00000000-0000-4000-8000-0000000000a5"
	testObjektType  = "00000000-0000-4000-8000-0000000000a6"
	testCredentials = "SERIALNUMBER=CVR:12345678-FID:1 + CN=Opdigtet postkomponent (funktionscertifikat), O=Eksempel Kommune, C=DK"
	ikkeFortrolige  = "1d81c472-0808-44cc-963d-f5ef0170ae1d"
)

// New builds a message for tests and benchmarks, with the same elements as one
// from the broker.
//
// What p leaves empty is filled in: fresh identifiers, the present time, the
// status [AfleveretDigitalPost] ([Afsendt] for physical post), and the channel
// that the status belongs to. The authority is 12345678. The options are
// applied last; [kuvert.WithMyndighed] also changes the default TilladtModtager.
func New(p PostStatus, options ...kuvert.Option) *kuvert.Haendelsesbesked {
	p.fillIn()
	h := kuvert.New(Beskedtype, append([]kuvert.Option{p.envelope, p.payload()}, options...)...)
	if filter := &h.Beskedkuvert.Filtreringsdata; len(filter.TilladtModtager) == 0 && len(filter.ObjektRegistrering) > 0 {
		filter.TilladtModtager = []kuvert.ID{filter.ObjektRegistrering[0].ObjektAnsvarligMyndighed}
	}
	return h
}

func (p *PostStatus) fillIn() {
	p.Status = cmp.Or(p.Status, Status(p.TransaktionsStatusKode))
	p.KanalKode = cmp.Or(p.KanalKode, statuses[p.Status].kanal)
	if p.KanalKode == FysiskPost || p.KanalKode == "" && p.AfsendelseIdentifikator != "" {
		p.KanalKode, p.Status = FysiskPost, cmp.Or(p.Status, Afsendt)
		p.AfsendelseIdentifikator = cmp.Or(p.AfsendelseIdentifikator, uuid.NewString())
	} else {
		p.KanalKode, p.Status = cmp.Or(p.KanalKode, DigitalPost), cmp.Or(p.Status, AfleveretDigitalPost)
		p.MessageUUID = cmp.Or(p.MessageUUID, uuid.NewString())
		p.MessageID = cmp.Or(p.MessageID, uuid.NewString())
	}
	p.TransaktionsStatusKode = cmp.Or(p.TransaktionsStatusKode, string(p.Status))
	p.TransmissionID = cmp.Or(p.TransmissionID, uuid.NewString())
	p.CorrelationID = cmp.Or(p.CorrelationID, p.TransmissionID)
	p.TransaktionsDatoTid = cmp.Or(p.TransaktionsDatoTid, kuvert.At(time.Now().UTC().Truncate(time.Millisecond)))
}

func (p *PostStatus) envelope(h *kuvert.Haendelsesbesked) {
	filter := &h.Beskedkuvert.Filtreringsdata
	filter.BeskedAnsvarligAktoer = kuvert.UUID(testAktoer)
	filter.RelateretObjekt = []kuvert.RelateretObjekt{{ObjektID: kuvert.UUID(testRelateret), ObjektType: kuvert.UUID(testObjektType)}}
	filter.ObjektRegistrering = []kuvert.ObjektRegistrering{{
		ObjektRegistreringID:     kuvert.UUID(p.TransmissionID),
		RegistreringsAktoer:      kuvert.UUID(testKildesystem),
		Registreringstidspunkt:   p.TransaktionsDatoTid,
		ObjektAnsvarligMyndighed: kuvert.URN("urn:oio:cvr:" + testMyndighed),
		ObjektID:                 kuvert.UUID(cmp.Or(p.MessageUUID, p.AfsendelseIdentifikator)),
		ObjektType:               kuvert.UUID(testObjektType),
	}}
	if p.Status.Known() {
		filter.ObjektRegistrering[0].ObjektHandling = kuvert.UUID(p.Status.ObjektHandling())
	}
	h.Beskedkuvert.Leveranceinformation = kuvert.Leveranceinformation{
		Dannelsestidspunkt:       p.TransaktionsDatoTid,
		TransaktionsID:           kuvert.UUID(uuid.NewString()),
		Kildesystem:              kuvert.UUID(testKildesystem),
		KildesystemIPAdresse:     "::FFFF:192.0.2.1",
		KildesystemAkkreditiver:  base64.StdEncoding.EncodeToString([]byte(testCredentials)),
		Sikkerhedsklassificering: kuvert.UUID(ikkeFortrolige),
		Leveranceruter: []kuvert.Leverancerute{{
			Fordelingssystem:     kuvert.UUID(testFordeler),
			ModtagelsesTidspunkt: p.TransaktionsDatoTid,
			LeveranceTidspunkt:   p.TransaktionsDatoTid,
			ModtagetFraSystem:    kuvert.UUID(testKildesystem),
			ErLeveretIHenholdTil: kuvert.UUID(testAbonnement),
			LokalUdvidelse:       kuvert.LeveranceruteLokalUdvidelse{AntalLeveranceforsoeg: new(int64(1))},
		}},
	}
}

// payload writes Base64 in the namespace that the broker uses, not that of its schema.
func (p *PostStatus) payload() kuvert.Option {
	doc, err := xml.Marshal(p)
	if err != nil {
		return kuvert.WithValue(p) // fails alike, and leaves the error for Encode
	}
	return kuvert.WithXML(`<Base64 xmlns="urn:besked:kuvert:1.0" content-type="application/xml" encoding="UTF-8" file-type=".xml">` +
		base64.StdEncoding.EncodeToString(doc) + `</Base64>`)
}
