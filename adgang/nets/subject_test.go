package nets_test

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"testing"

	"github.com/dueslag/dueslag/adgang/nets"
	"github.com/dueslag/dueslag/internal/pki"
)

// certificate has the OCES2 shape: the name and the serial numbers share one RDN.
func certificate(t *testing.T, serials ...string) *x509.Certificate {
	t.Helper()
	rdn := pkix.RelativeDistinguishedNameSET{{Type: asn1.ObjectIdentifier{2, 5, 4, 3}, Value: "Test Testesen"}}
	for _, serial := range serials {
		rdn = append(rdn, pkix.AttributeTypeAndValue{Type: asn1.ObjectIdentifier{2, 5, 4, 5}, Value: serial})
	}
	subject, err := asn1.Marshal(pkix.RDNSequence{rdn})
	if err != nil {
		t.Fatal(err)
	}
	issued, err := pki.Issue(&x509.Certificate{RawSubject: subject}, pki.NewECDSAKey, nil)
	if err != nil {
		t.Fatal(err)
	}
	return issued.Leaf
}

func TestSubjectSerialNumber(t *testing.T) {
	for _, want := range []string{employee, "CVR:11223344-RID:løn_7"} {
		if got, err := nets.SubjectSerialNumber(certificate(t, want)); got != want || err != nil {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
	for name, cert := range map[string]*x509.Certificate{
		"nil":       nil,
		"none":      certificate(t),
		"two":       certificate(t, employee, colleague),
		"personal":  certificate(t, "PID:9208-2002-2-000000000001"),
		"company":   certificate(t, "CVR:11223344-UID:4711"),
		"OCES3":     certificate(t, "UI:DK-E:G:7f0c8a52-3c1e-4b7a-9d55-0a1b2c3d4e5f"),
		"no RID":    certificate(t, "CVR:11223344-RID:"),
		"short CVR": certificate(t, "CVR:1122334-RID:4711"),
		"two lines": certificate(t, employee+"\n"),
	} {
		if got, err := nets.SubjectSerialNumber(cert); got != "" || !errors.Is(err, nets.ErrInvalid) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}
