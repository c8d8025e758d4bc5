// Package workload is what the fault run and the benchmark have in common:
// their messages, and a consumer's settings for a test broker.
package workload

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"time"

	"github.com/google/uuid"
)

// A Series is an endless row of made-up PostStatus messages of 4.5 KB. They
// depend on its number alone, and their identifiers are spread as random ones are.
type Series uint64

// BeskedID returns the identifier of message n.
func (s Series) BeskedID(n int) string { return s.uuid("besked", n) }

// Message returns message n as the broker would deliver it at the given
// attempt. Attempts differ in Leveranceinformation alone.
func (s Series) Message(n, attempt int) []byte { return s.MessageAbout(n, n, attempt) }

// MessageAbout is Message for messages that share objects, here letters.
func (s Series) MessageAbout(object, n, attempt int) []byte {
	const layout = "2006-01-02T15:04:05.000Z"
	made := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(n) * time.Second)
	delivered := made.Add(time.Duration(attempt) * time.Minute)
	letter, transmission := s.uuid("letter", object), s.uuid("transmission", n)
	payload := fmt.Appendf(nil, payloadXML, transmission, letter, s.uuid("memo", n), made.Format(layout))
	return fmt.Appendf(nil, envelopeXML, s.BeskedID(n), s.uuid("transaktion", n), transmission, letter,
		made.Format(layout), delivered.Format(layout), attempt, base64.StdEncoding.EncodeToString(payload), akkreditiver)
}

func (s Series) uuid(kind string, n int) string {
	return uuid.NewHash(sha256.New(), uuid.Nil, fmt.Append(nil, kind, uint64(s), n), 4).String()
}

var akkreditiver = base64.StdEncoding.EncodeToString([]byte(
	"SERIALNUMBER=UI:DK-O:G:00000000-0000-4000-8000-000000000008, CN=Opdigtet Postsystem, O=Opdigtet Kommune, OID.2.5.4.97=NTRDK-12345678, C=DK"))

const payloadXML = `<PKO_PostStatus xmlns="http://serviceplatformen.dk/xml/print/PKO_PostStatus/1/types">` +
	`<TransmissionId>%[1]s</TransmissionId><MessageUUID>%[2]s</MessageUUID><MessageId>%[3]s</MessageId>` +
	`<KanalKode>Digital Post</KanalKode><TransaktionsDatoTid>%[4]s</TransaktionsDatoTid>` +
	`<TransaktionsStatusKode>Afleveret Digital Post</TransaktionsStatusKode>` +
	`<CorrelationId>%[1]s</CorrelationId><FejlDetaljer/></PKO_PostStatus>`

const envelopeXML = `<?xml version="1.0" encoding="UTF-8"?>
<kuv:Haendelsesbesked xmlns:kuv="urn:oio:besked:kuvert:1.0" xmlns="urn:oio:sagdok:3.0.0">
 <kuv:BeskedId><UUIDIdentifikator>%[1]s</UUIDIdentifikator></kuv:BeskedId>
 <kuv:BeskedVersion>1.0</kuv:BeskedVersion>
 <kuv:Beskedkuvert>
  <kuv:Filtreringsdata>
   <kuv:Beskedtype><UUIDIdentifikator>d2bed63c-4853-4008-b6e0-a74c15b15fbf</UUIDIdentifikator></kuv:Beskedtype>
   <kuv:BeskedAnsvarligAktoer><UUIDIdentifikator>00000000-0000-4000-8000-000000000001</UUIDIdentifikator></kuv:BeskedAnsvarligAktoer>
   <kuv:TilladtModtager><URNIdentifikator>urn:oio:cvr-nr:12345678</URNIdentifikator></kuv:TilladtModtager>
   <kuv:RelateretObjekt>
    <kuv:ObjektId><UUIDIdentifikator>00000000-0000-4000-8000-000000000002</UUIDIdentifikator></kuv:ObjektId>
    <kuv:ObjektType><UUIDIdentifikator>00000000-0000-4000-8000-000000000003</UUIDIdentifikator></kuv:ObjektType>
   </kuv:RelateretObjekt>
   <kuv:ObjektRegistrering>
    <kuv:ObjektRegistreringId><UUIDIdentifikator>%[3]s</UUIDIdentifikator></kuv:ObjektRegistreringId>
    <kuv:RegistreringsAktoer><UUIDIdentifikator>00000000-0000-4000-8000-000000000004</UUIDIdentifikator></kuv:RegistreringsAktoer>
    <kuv:Registreringstidspunkt><TidsstempelDatoTid>%[5]s</TidsstempelDatoTid></kuv:Registreringstidspunkt>
    <kuv:ObjektAnsvarligMyndighed><URNIdentifikator>urn:oio:cvr-nr:12345678</URNIdentifikator></kuv:ObjektAnsvarligMyndighed>
    <kuv:ObjektId><UUIDIdentifikator>%[4]s</UUIDIdentifikator></kuv:ObjektId>
    <kuv:ObjektType><UUIDIdentifikator>00000000-0000-4000-8000-000000000005</UUIDIdentifikator></kuv:ObjektType>
    <kuv:ObjektHandling><UUIDIdentifikator>f7161a89-5068-4023-bc80-d7f4daad2a2e</UUIDIdentifikator></kuv:ObjektHandling>
   </kuv:ObjektRegistrering>
  </kuv:Filtreringsdata>
  <kuv:Leveranceinformation>
   <kuv:Dannelsestidspunkt><TidsstempelDatoTid>%[5]s</TidsstempelDatoTid></kuv:Dannelsestidspunkt>
   <kuv:TransaktionsId><UUIDIdentifikator>%[2]s</UUIDIdentifikator></kuv:TransaktionsId>
   <kuv:Kildesystem><UUIDIdentifikator>00000000-0000-4000-8000-000000000004</UUIDIdentifikator></kuv:Kildesystem>
   <kuv:KildesystemIPAdresse>192.0.2.1</kuv:KildesystemIPAdresse>
   <kuv:KildesystemAkkreditiver>%[9]s</kuv:KildesystemAkkreditiver>
   <kuv:Sikkerhedsklassificering><UUIDIdentifikator>1d81c472-0808-44cc-963d-f5ef0170ae1d</UUIDIdentifikator></kuv:Sikkerhedsklassificering>
   <kuv:Leveranceruter>
    <kuv:Leverancerute>
     <kuv:Fordelingssystem><UUIDIdentifikator>00000000-0000-4000-8000-000000000006</UUIDIdentifikator></kuv:Fordelingssystem>
     <kuv:ModtagelsesTidspunkt><TidsstempelDatoTid>%[5]s</TidsstempelDatoTid></kuv:ModtagelsesTidspunkt>
     <kuv:LeveranceTidspunkt><TidsstempelDatoTid>%[6]s</TidsstempelDatoTid></kuv:LeveranceTidspunkt>
     <kuv:ModtagetFraSystem><UUIDIdentifikator>00000000-0000-4000-8000-000000000004</UUIDIdentifikator></kuv:ModtagetFraSystem>
     <kuv:ErLeveretIHenholdTil><UUIDIdentifikator>00000000-0000-4000-8000-000000000007</UUIDIdentifikator></kuv:ErLeveretIHenholdTil>
     <kuv:LeveranceruteLokalUdvidelse><kuv:AntalLeveranceforsoeg>%[7]d</kuv:AntalLeveranceforsoeg></kuv:LeveranceruteLokalUdvidelse>
    </kuv:Leverancerute>
   </kuv:Leveranceruter>
  </kuv:Leveranceinformation>
 </kuv:Beskedkuvert>
 <kuv:Beskeddata>
  <Base64 xmlns="urn:besked:kuvert:1.0" content-type="application/xml" encoding="UTF-8" file-type=".xml">%[8]s</Base64>
 </kuv:Beskeddata>
</kuv:Haendelsesbesked>
`
