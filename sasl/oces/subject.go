package oces

import (
	"crypto/x509"
	"encoding/asn1"
	"regexp"
	"strings"
)

// Subject is who an OCES certificate was issued to.
type Subject struct {
	// Generation is 2 or 3, or 0 if the subject has neither form.
	Generation   int
	Name         string
	Organization string
	// CVR is the holder's, often a supplier's. It need not be that of the
	// authority for which tokens are fetched.
	CVR string
	// SerialNumber identifies the holder, and outlives renewals:
	// "UI:DK-O:G:<uuid>" in OCES3, "CVR:<cvr>-FID:<number>" in OCES2.
	SerialNumber string
}

var (
	oidOrganizationIdentifier = asn1.ObjectIdentifier{2, 5, 4, 97}

	oces3Organization = regexp.MustCompile(`^NTRDK-(\d{8})$`)
	oces2Serial       = regexp.MustCompile(`^CVR:(\d{8})-[FUR]ID:`)
)

// SubjectOf reads the subject of cert. It says nothing of who issued it.
func SubjectOf(cert *x509.Certificate) Subject {
	s := Subject{
		Name:         cert.Subject.CommonName,
		Organization: strings.Join(cert.Subject.Organization, ", "),
		SerialNumber: cert.Subject.SerialNumber,
	}
	if match := oces2Serial.FindStringSubmatch(s.SerialNumber); match != nil {
		s.Generation, s.CVR = 2, match[1]
		s.Organization = strings.TrimSuffix(s.Organization, " // CVR:"+s.CVR)
		return s
	}
	if strings.HasPrefix(s.SerialNumber, "UI:DK-") {
		s.Generation = 3
	}
	for _, attribute := range cert.Subject.Names {
		value, _ := attribute.Value.(string)
		if match := oces3Organization.FindStringSubmatch(value); match != nil && attribute.Type.Equal(oidOrganizationIdentifier) {
			s.Generation, s.CVR = 3, match[1]
		}
	}
	return s
}
