package star

import (
	"fmt"
	"regexp"
)

// OrganisationType is an entry in STAR's OrganisationTypeIdentifier code list.
type OrganisationType int

// The organisation types, each with the code that identifies an organisation.
const (
	OrgArbejdsformidlingen    OrganisationType = 1  // a number
	OrgAKasse                 OrganisationType = 2  // a-kasse code, 2 digits
	OrgUdgaaetKommune         OrganisationType = 3  // municipality code, 3 digits
	OrgAndenAktoer            OrganisationType = 4  // CVR number
	OrgSTAR                   OrganisationType = 5  // the number of one of STAR's systems
	OrgDriftsselskab          OrganisationType = 6  // job centre code, 5 digits
	OrgKommune                OrganisationType = 7  // municipality code, 3 digits
	OrgJobcenter              OrganisationType = 8  // job centre code, 5 digits
	OrgBeskaeftigelsesregion  OrganisationType = 9  // a number
	OrgUddannelsesinstitution OrganisationType = 11 // CVR number
	OrgSamarbejdspartner      OrganisationType = 12 // CVR number
	OrgSygehusregion          OrganisationType = 13 // CVR number
	OrgKriminalforsorgen      OrganisationType = 14 // CVR number
	OrgSTIL                   OrganisationType = 15 // Styrelsen for It og Læring; CVR number
	OrgSVU                    OrganisationType = 16 // Styrelsen for Videregående Uddannelser; CVR number
	OrgFagforbund             OrganisationType = 17 // CVR or CPR number
	OrgUdbetalingDanmark      OrganisationType = 18 // CVR number
	OrgUIBM                   OrganisationType = 19 // Udlændinge-, Integrations- og Boligministeriet; CVR number
	OrgJobbank                OrganisationType = 20 // private job bank or temp agency; CVR or CPR number
	OrgAUB                    OrganisationType = 21 // Arbejdsgivernes Uddannelsesbidrag; CVR number
	OrgRevisor                OrganisationType = 22 // CVR number
	OrgMinisterie             OrganisationType = 23 // CVR number
	OrgVirksomhed             OrganisationType = 24 // CVR number
	OrgKlientsystem           OrganisationType = 25 // the client system's number
)

// Organisation is an authority or a company, as STAR identifies it.
type Organisation struct {
	Type OrganisationType
	Code string
}

type codeFormat struct {
	pattern     *regexp.Regexp
	description string
}

var (
	numberCode    = codeFormat{regexp.MustCompile(`^\d{1,8}$`), "a number of at most 8 digits"}
	aKasseCode    = codeFormat{regexp.MustCompile(`^\d{2}$`), "an a-kasse code of 2 digits"}
	kommuneCode   = codeFormat{regexp.MustCompile(`^\d{3}$`), "a municipality code of 3 digits"}
	jobcenterCode = codeFormat{regexp.MustCompile(`^\d{5}$`), "a job centre code of 5 digits"}
	cvrCode       = codeFormat{regexp.MustCompile(`^\d{8}$`), "a CVR number of 8 digits"}
	cvrOrCPRCode  = codeFormat{regexp.MustCompile(`^\d{8}(\d{2})?$`), "a CVR number of 8 digits or a CPR number of 10"}
)

func (t OrganisationType) format() (codeFormat, bool) {
	switch t {
	case OrgArbejdsformidlingen, OrgSTAR, OrgBeskaeftigelsesregion, OrgKlientsystem:
		return numberCode, true
	case OrgAKasse:
		return aKasseCode, true
	case OrgUdgaaetKommune, OrgKommune:
		return kommuneCode, true
	case OrgDriftsselskab, OrgJobcenter:
		return jobcenterCode, true
	case OrgFagforbund, OrgJobbank:
		return cvrOrCPRCode, true
	case OrgAndenAktoer, OrgUddannelsesinstitution, OrgSamarbejdspartner, OrgSygehusregion, OrgKriminalforsorgen,
		OrgSTIL, OrgSVU, OrgUdbetalingDanmark, OrgUIBM, OrgAUB, OrgRevisor, OrgMinisterie, OrgVirksomhed:
		return cvrCode, true
	}
	return codeFormat{}, false
}

// validate matters because STAR does not check the format: a wrong code would
// end up in its logs unnoticed.
func (o Organisation) validate(field string) error {
	format, known := o.Type.format()
	if !known {
		return fmt.Errorf("%w: %s.Type %d is not one of STAR's organisation types", ErrInvalid, field, o.Type)
	}
	if !format.pattern.MatchString(o.Code) {
		return fmt.Errorf("%w: %s.Code must be %s for organisation type %d", ErrInvalid, field, format.description, o.Type)
	}
	return nil
}
