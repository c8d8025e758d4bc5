package nets

import "fmt"

// Status is the service's answer to one call. Only 0, STATUS_OK, grants anything,
// and this package reports that as a nil error. Every other status comes as an
// [*Error] that holds it.
type Status int

// The ten statuses of the specification.
const (
	StatusOK                            Status = 0
	StatusUnknownAttribute              Status = 101
	StatusReferralAttribute             Status = 102
	StatusLookupNotAllowed              Status = 103
	StatusVerificationNotAllowed        Status = 104
	StatusIssuerNotSupported            Status = 105
	StatusUnknownUser                   Status = 106
	StatusAttributeNotConfiguredForUser Status = 107
	StatusError                         Status = 108
	StatusValueNotVerified              Status = 109
)

var statusNames = map[Status]string{
	StatusOK:                            "STATUS_OK",
	StatusUnknownAttribute:              "UNKNOWN_ATTRIBUTE",
	StatusReferralAttribute:             "REFERRAL_ATTRIBUTE",
	StatusLookupNotAllowed:              "LOOKUP_NOT_ALLOWED",
	StatusVerificationNotAllowed:        "VERIFICATION_NOT_ALLOWED",
	StatusIssuerNotSupported:            "ISSUER_NOT_SUPPORTED",
	StatusUnknownUser:                   "UNKNOWN_USER",
	StatusAttributeNotConfiguredForUser: "ATTRIBUTE_NOT_CONFIGURED_FOR_USER",
	StatusError:                         "STATUS_ERROR",
	StatusValueNotVerified:              "VALUE_NOT_VERIFIED",
}

// String returns the specification's name for the status.
func (s Status) String() string {
	if name, ok := statusNames[s]; ok {
		return name
	}
	return fmt.Sprintf("unknown status %d", int(s))
}
