package kuvert

// The namespaces of an envelope.
const (
	// Namespace is the namespace of Haendelsesbesked and most of its elements.
	Namespace = "urn:oio:besked:kuvert:1.0"

	sagdokSpace       = "urn:oio:sagdok:3.0.0"
	organisationSpace = "urn:oio:sagdok:organisation:2.0.0"
	stsSpace          = "urn:oio:sts:1.0.0"
	dsigSpace         = "http://www.w3.org/2000/09/xmldsig#"
	xsdSpace          = "http://www.w3.org/2001/XMLSchema"
	xsiSpace          = "http://www.w3.org/2001/XMLSchema-instance"
)

// Haendelsesbesked is one message: an envelope and its payloads. The fields
// follow the elements of the schema, and a zero field is an absent element.
// A message is safe for concurrent use as long as nobody changes it.
type Haendelsesbesked struct {
	BeskedID      ID
	BeskedVersion string
	Beskedkuvert  Beskedkuvert
	Beskeddata    []Beskeddata

	raw        string
	deviations []*Error
	skipped    []byte // digest of what lenient mode left out of the fields
	buildErr   error  // from an Option; Encode reports it
}

// Beskedkuvert is the envelope proper.
type Beskedkuvert struct {
	Filtreringsdata      Filtreringsdata
	Leveranceinformation Leveranceinformation
	Modtagerhandling     Modtagerhandling
	GyldighedFra         Tidspunkt
	GyldighedTil         Tidspunkt
}

// Filtreringsdata is what Beskedfordeler routes a message by.
type Filtreringsdata struct {
	Beskedtype            ID
	BeskedAnsvarligAktoer ID // never a URN
	TilladtModtager       []ID
	RelateretObjekt       []RelateretObjekt
	ObjektRegistrering    []ObjektRegistrering
	TvaergaaendeProces    []ID
}

// RelateretObjekt is an object that the event bears on without changing it.
type RelateretObjekt struct {
	ObjektID    ID
	ObjektType  ID
	ObjektRolle ID
}

// ObjektRegistrering says what happened to which object, and under whose authority.
type ObjektRegistrering struct {
	ObjektRegistreringID     ID
	RegistreringsAktoer      ID // never a URN
	Registreringstidspunkt   Tidspunkt
	ObjektAnsvarligMyndighed ID
	ObjektID                 ID
	ObjektType               ID
	ObjektHandling           ID
	OpgaveEmne               ID
	LokalUdvidelse           ObjektRegistreringLokalUdvidelse
}

// ObjektRegistreringLokalUdvidelse holds the sender's signature and extensions.
type ObjektRegistreringLokalUdvidelse struct {
	AfsenderSystemSignatur Element // the ds:Signature in the slot, not verified
	Elements               []Element
}

// Leveranceinformation describes the delivery, and can change from one to the next.
type Leveranceinformation struct {
	Dannelsestidspunkt       Tidspunkt
	TransaktionsID           ID
	Kildesystem              ID // never a URN
	KildesystemIPAdresse     string
	KildesystemAkkreditiver  string
	Sikkerhedsklassificering ID
	Leveranceruter           []Leverancerute
	LokalUdvidelse           LeveranceinformationLokalUdvidelse
}

// LeveranceinformationLokalUdvidelse holds the broker's signature and extensions.
type LeveranceinformationLokalUdvidelse struct {
	BeskedfordelerSignatur Element // the ds:Signature in the slot, not verified
	Elements               []Element
}

// Leverancerute is one hop on the way from the sender.
type Leverancerute struct {
	Fordelingssystem     ID
	ModtagelsesTidspunkt Tidspunkt
	LeveranceTidspunkt   Tidspunkt
	ModtagetFraSystem    ID // never a URN
	ErLeveretIHenholdTil ID
	LokalUdvidelse       LeveranceruteLokalUdvidelse
}

// LeveranceruteLokalUdvidelse holds a hop's count of attempts and its extensions.
type LeveranceruteLokalUdvidelse struct {
	AntalLeveranceforsoeg *int64 // a number beyond int64 becomes the nearest within
	Elements              []Element
}

// Modtagerhandling is what the sender asks of the receiver.
type Modtagerhandling struct {
	Handling        ID
	Responsmodtager ID // never a URN
}

// Beskeddata holds payloads: most often one, but there may be none or many.
type Beskeddata struct {
	Payloads []Payload
}

// Raw returns a copy of the bytes that the message was decoded from, whatever
// has been done to its fields since. It is nil for a message that was built.
func (h *Haendelsesbesked) Raw() []byte {
	if h.raw == "" {
		return nil
	}
	return []byte(h.raw)
}

// Deviations returns what a lenient [Decoder] found to be against the schema.
func (h *Haendelsesbesked) Deviations() []*Error { return h.deviations }

// Beskedtype returns the type of the message, from Filtreringsdata.
func (h *Haendelsesbesked) Beskedtype() ID { return h.Beskedkuvert.Filtreringsdata.Beskedtype }
