package signatur

import (
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/dueslag/dueslag/internal/charset"
	"github.com/dueslag/dueslag/internal/xmlsig"
	"github.com/dueslag/dueslag/kuvert"
)

// paths lead from Haendelsesbesked to each slot.
var paths = map[Slot][]string{
	Beskedfordeler: {"Beskedkuvert", "Leveranceinformation", "LeveranceinformationLokalUdvidelse", string(Beskedfordeler)},
	AfsenderSystem: {"Beskedkuvert", "Filtreringsdata", "ObjektRegistrering", "ObjektRegistreringLokalUdvidelse", string(AfsenderSystem)},
}

// A document is a message as goxmldsig sees it.
type document struct {
	root    *etree.Element
	message *etree.Element // root, or its child in ModtagBeskedInput
}

// parse returns h's raw bytes as a tree, once it is sure that the tree says what h's fields say.
func parse(h *kuvert.Haendelsesbesked) (*document, error) {
	raw := h.Raw()
	if raw == nil {
		return nil, fmt.Errorf("%w: the message was built, not decoded", ErrNotCovered)
	}
	text, err := charset.XML(raw)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnsupported, err)
	}
	root, err := xmlsig.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnsupported, err)
	}
	doc := &document{root, root}
	if inner := xmlsig.Find(root, kuvert.Namespace, "Haendelsesbesked"); root.Tag == "ModtagBeskedInput" && len(inner) == 1 {
		doc.message = inner[0]
	}
	if !doc.readsAs(h) {
		return nil, fmt.Errorf("%w: the message's fields differ from the bytes that it was decoded from", ErrNotCovered)
	}
	return doc, nil
}

// readsAs guards against changed fields, and against the two parsers reading
// the same bytes differently.
func (d *document) readsAs(h *kuvert.Haendelsesbesked) bool {
	out := etree.NewDocumentWithRoot(xmlsig.Detach(d.message))
	out.WriteSettings = etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true}
	text, err := out.WriteToBytes()
	if err != nil {
		return false
	}
	const unlimited = math.MaxInt32 // h has passed its own decoder's limits
	read, err := kuvert.Decoder{Lenient: true, MaxBytes: unlimited, MaxDepth: unlimited, MaxAttributes: unlimited, MaxNamespaces: unlimited}.Decode(text)
	if err != nil || read.Fingerprint() != h.Fingerprint() {
		return false
	}
	// The fingerprint leaves out Leveranceinformation.
	fieldsA, elementsA := split(read.Beskedkuvert.Leveranceinformation)
	fieldsB, elementsB := split(h.Beskedkuvert.Leveranceinformation)
	return reflect.DeepEqual(fieldsA, fieldsB) && slices.EqualFunc(elementsA, elementsB, kuvert.Element.Equal)
}

// split takes out the elements, which may be spelled differently and yet be equal.
func split(info kuvert.Leveranceinformation) (fields kuvert.Leveranceinformation, elements []kuvert.Element) {
	elements = append(elements, info.LokalUdvidelse.BeskedfordelerSignatur)
	elements = append(elements, info.LokalUdvidelse.Elements...)
	info.LokalUdvidelse = kuvert.LeveranceinformationLokalUdvidelse{}
	info.Leveranceruter = slices.Clone(info.Leveranceruter)
	for i := range info.Leveranceruter {
		extension := &info.Leveranceruter[i].LokalUdvidelse
		elements = append(append(elements, kuvert.Element{}), extension.Elements...) // the zero one parts the lists
		extension.Elements = nil
	}
	return info, elements
}

func (d *document) verify(slot Slot, signers []*x509.Certificate, at time.Time) (*x509.Certificate, error) {
	verify := func(signed, message *etree.Element) (*x509.Certificate, error) {
		var signatures []*etree.Element
		for _, holder := range xmlsig.Find(message, kuvert.Namespace, paths[slot]...) {
			signatures = append(signatures, xmlsig.Find(holder, xmlsig.Namespace, "Signature")...)
		}
		if len(signatures) != 1 {
			return nil, fmt.Errorf("%w: there are %d in their places, and only one can cover the whole message", ErrUnsupported, len(signatures))
		}
		_, signer, err := xmlsig.Verify(signed, signatures[0], signers, at)
		return signer, err
	}
	if d.message == d.root {
		return verify(d.root, d.message)
	}
	// A pushed message may have been signed before it was wrapped, or after.
	alone := xmlsig.Detach(d.message)
	signer, err := verify(alone, alone)
	if errors.Is(err, ErrAltered) {
		if signer, err := verify(d.root, d.message); err == nil {
			return signer, nil
		}
	}
	return signer, err
}

// peelBrokerSlot removes the broker's slot, or else the empty extension that
// held it, and reports whether there was either.
func (d *document) peelBrokerSlot() bool {
	path := paths[Beskedfordeler]
	found := xmlsig.Find(d.message, kuvert.Namespace, path...)
	if len(found) == 0 {
		found = slices.DeleteFunc(xmlsig.Find(d.message, kuvert.Namespace, path[:len(path)-1]...),
			func(extension *etree.Element) bool { return len(extension.ChildElements()) > 0 })
	}
	if len(found) == 0 {
		return false
	}
	found[0].Parent().RemoveChild(found[0])
	return true
}
