package nets

import (
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"regexp"
)

var (
	oidSerialNumber = asn1.ObjectIdentifier{2, 5, 4, 5}
	// The RID is usually digits, but nothing in the specification says that it must be.
	employeeSerial = regexp.MustCompile(`^CVR:\d{8}-RID:[^\pC\x{FFFD}]{1,64}$`)
)

// SubjectSerialNumber returns the name under which the service knows the holder
// of an OCES2 employee certificate, such as "CVR:12345678-RID:4711". It is the
// serialNumber in the subject, not the certificate's own serial number.
//
// It does not verify the certificate. Pass one whose chain has been verified and
// whose key the user has proved to hold. The error wraps [ErrInvalid].
func SubjectSerialNumber(cert *x509.Certificate) (string, error) {
	if cert == nil {
		return "", invalid(errors.New("no certificate"))
	}
	count := 0
	for _, name := range cert.Subject.Names {
		if name.Type.Equal(oidSerialNumber) {
			count++
		}
	}
	if count > 1 {
		return "", invalid(fmt.Errorf("the certificate's subject has %d serial numbers, so it names no one employee", count))
	}
	if err := checkSubject(cert.Subject.SerialNumber); err != nil {
		return "", invalid(err)
	}
	return cert.Subject.SerialNumber, nil
}

func checkSubject(serial string) error {
	if !employeeSerial.MatchString(serial) {
		return errors.New("the subject serial number must be CVR:<8 digits>-RID:<id>, as in an OCES2 employee certificate; personal, company and OCES3 certificates have no attributes")
	}
	return nil
}
