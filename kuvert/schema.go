package kuvert

// This file is the envelope's schema as a table. Decoding, encoding, JSON and
// the fingerprint all follow it; model.go says how.

var haendelsesbesked = sequence("HaendelsesbeskedType",
	required("BeskedId", unikID, func(h *Haendelsesbesked) *ID { return &h.BeskedID }),
	required("BeskedVersion", text, func(h *Haendelsesbesked) *string { return &h.BeskedVersion }),
	required("Beskedkuvert", beskedkuvert, func(h *Haendelsesbesked) *Beskedkuvert { return &h.Beskedkuvert }),
	repeated("Beskeddata", beskeddata, func(h *Haendelsesbesked) *[]Beskeddata { return &h.Beskeddata }),
)

var beskedkuvert = sequence("BeskedkuvertType",
	required("Filtreringsdata", filtreringsdata, func(k *Beskedkuvert) *Filtreringsdata { return &k.Filtreringsdata }),
	required(deliveryElement, leveranceinformation, func(k *Beskedkuvert) *Leveranceinformation { return &k.Leveranceinformation }),
	optional("Modtagerhandling", modtagerhandling, func(k *Beskedkuvert) *Modtagerhandling { return &k.Modtagerhandling }),
	optional("GyldighedFra", tidspunkt, func(k *Beskedkuvert) *Tidspunkt { return &k.GyldighedFra }),
	optional("GyldighedTil", tidspunkt, func(k *Beskedkuvert) *Tidspunkt { return &k.GyldighedTil }),
)

var filtreringsdata = sequence("FiltreringsdataType",
	required("Beskedtype", unikID, func(f *Filtreringsdata) *ID { return &f.Beskedtype }),
	optional("BeskedAnsvarligAktoer", aktoer, func(f *Filtreringsdata) *ID { return &f.BeskedAnsvarligAktoer }),
	repeated("TilladtModtager", unikID, func(f *Filtreringsdata) *[]ID { return &f.TilladtModtager }),
	repeated("RelateretObjekt", relateretObjekt, func(f *Filtreringsdata) *[]RelateretObjekt { return &f.RelateretObjekt }),
	repeated("ObjektRegistrering", objektRegistrering, func(f *Filtreringsdata) *[]ObjektRegistrering { return &f.ObjektRegistrering }),
	repeated("TvaergaaendeProces", unikID, func(f *Filtreringsdata) *[]ID { return &f.TvaergaaendeProces }),
)

var relateretObjekt = sequence("RelateretObjektType",
	required("ObjektId", unikID, func(o *RelateretObjekt) *ID { return &o.ObjektID }),
	required("ObjektType", unikID, func(o *RelateretObjekt) *ID { return &o.ObjektType }),
	optional("ObjektRolle", unikID, func(o *RelateretObjekt) *ID { return &o.ObjektRolle }),
)

var objektRegistrering = sequence("ObjektRegistreringType",
	optional("ObjektRegistreringId", unikID, func(o *ObjektRegistrering) *ID { return &o.ObjektRegistreringID }),
	optional("RegistreringsAktoer", aktoer, func(o *ObjektRegistrering) *ID { return &o.RegistreringsAktoer }),
	optional("Registreringstidspunkt", tidspunkt, func(o *ObjektRegistrering) *Tidspunkt { return &o.Registreringstidspunkt }),
	optional("ObjektAnsvarligMyndighed", unikID, func(o *ObjektRegistrering) *ID { return &o.ObjektAnsvarligMyndighed }),
	optional("ObjektId", unikID, func(o *ObjektRegistrering) *ID { return &o.ObjektID }),
	optional("ObjektType", unikID, func(o *ObjektRegistrering) *ID { return &o.ObjektType }),
	optional("ObjektHandling", unikID, func(o *ObjektRegistrering) *ID { return &o.ObjektHandling }),
	optional("OpgaveEmne", unikID, func(o *ObjektRegistrering) *ID { return &o.OpgaveEmne }),
	optional("ObjektRegistreringLokalUdvidelse", objektUdvidelse, func(o *ObjektRegistrering) *ObjektRegistreringLokalUdvidelse { return &o.LokalUdvidelse }),
)

var objektUdvidelse = sequence("ObjektRegistreringLokalUdvidelseType",
	optional("AfsenderSystemSignatur", signatureSlot("AfsenderSystemSignaturType"), func(u *ObjektRegistreringLokalUdvidelse) *Element { return &u.AfsenderSystemSignatur }),
	extensions(func(u *ObjektRegistreringLokalUdvidelse) *[]Element { return &u.Elements }),
)

// deliveryElement is the part of a message that the fingerprint leaves out.
const deliveryElement = "Leveranceinformation"

var leveranceinformation = delivery(sequence("LeveranceinformationType",
	optional("Dannelsestidspunkt", tidspunkt, func(l *Leveranceinformation) *Tidspunkt { return &l.Dannelsestidspunkt }),
	optional("TransaktionsId", unikID, func(l *Leveranceinformation) *ID { return &l.TransaktionsID }),
	optional("Kildesystem", aktoer, func(l *Leveranceinformation) *ID { return &l.Kildesystem }),
	optional("KildesystemIPAdresse", text, func(l *Leveranceinformation) *string { return &l.KildesystemIPAdresse }),
	optional("KildesystemAkkreditiver", text, func(l *Leveranceinformation) *string { return &l.KildesystemAkkreditiver }),
	optional("Sikkerhedsklassificering", unikID, func(l *Leveranceinformation) *ID { return &l.Sikkerhedsklassificering }),
	optional("Leveranceruter", leveranceruter, func(l *Leveranceinformation) *[]Leverancerute { return &l.Leveranceruter }),
	optional("LeveranceinformationLokalUdvidelse", leveranceUdvidelse, func(l *Leveranceinformation) *LeveranceinformationLokalUdvidelse { return &l.LokalUdvidelse }),
))

var leveranceUdvidelse = sequence("LeveranceinformationLokalUdvidelseType",
	optional("BeskedfordelerSignatur", signatureSlot("BeskedfordelerSignaturType"), func(u *LeveranceinformationLokalUdvidelse) *Element { return &u.BeskedfordelerSignatur }),
	extensions(func(u *LeveranceinformationLokalUdvidelse) *[]Element { return &u.Elements }),
)

var leveranceruter = sequence("LeveranceruterType",
	repeated("Leverancerute", leverancerute, itself[[]Leverancerute]),
)

var leverancerute = sequence("LeveranceruteType",
	optional("Fordelingssystem", unikID, func(r *Leverancerute) *ID { return &r.Fordelingssystem }),
	optional("ModtagelsesTidspunkt", tidspunkt, func(r *Leverancerute) *Tidspunkt { return &r.ModtagelsesTidspunkt }),
	optional("LeveranceTidspunkt", tidspunkt, func(r *Leverancerute) *Tidspunkt { return &r.LeveranceTidspunkt }),
	optional("ModtagetFraSystem", aktoer, func(r *Leverancerute) *ID { return &r.ModtagetFraSystem }),
	optional("ErLeveretIHenholdTil", unikID, func(r *Leverancerute) *ID { return &r.ErLeveretIHenholdTil }),
	optional("LeveranceruteLokalUdvidelse", ruteUdvidelse, func(r *Leverancerute) *LeveranceruteLokalUdvidelse { return &r.LokalUdvidelse }),
)

var ruteUdvidelse = sequence("LeveranceruteLokalUdvidelseType",
	optional("AntalLeveranceforsoeg", integer, func(u *LeveranceruteLokalUdvidelse) **int64 { return &u.AntalLeveranceforsoeg }),
	extensions(func(u *LeveranceruteLokalUdvidelse) *[]Element { return &u.Elements }),
)

var modtagerhandling = sequence("ModtagerhandlingType",
	optional("Handling", unikID, func(m *Modtagerhandling) *ID { return &m.Handling }),
	optional("Responsmodtager", aktoer, func(m *Modtagerhandling) *ID { return &m.Responsmodtager }),
)

var beskeddata = sequence("BeskeddataType",
	payloads(func(b *Beskeddata) *[]Payload { return &b.Payloads }),
)

func itself[T any](v *T) *T { return v }
