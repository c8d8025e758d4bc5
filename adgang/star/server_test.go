package star_test

import (
	"cmp"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/mtlstest"
	"github.com/dueslag/dueslag/internal/soap"
)

// The server's certificate holder may act for these authorities, and it knows
// one citizen. No one has that number: 1901 had no 29 February.
var authorities = map[string]bool{"8/10100": true, "7/751": true, "2/15": true}

const knownCPR = "2902010001"

// visit is what the server understood of a call, and is also its answer.
type visit struct {
	XMLName              xml.Name `json:"-" xml:"urn:test Visit"`
	Active, Organisation string
	UserType             int
	Name, ID, Email, CPR string
	Body                 string
}

type denial struct {
	status, code int
	message      string
}

// startSTAR serves, behind mutual TLS and STAR's security model, the REST
// operations /status (about a citizen) and /codes, and a SOAP service at /soap.
func startSTAR() (*mtlstest.Server, error) {
	mux := http.NewServeMux()
	mux.HandleFunc("/status", serveREST)
	mux.HandleFunc("/codes", serveREST)
	mux.HandleFunc("POST /soap", serveSOAP)
	return mtlstest.Start(mux)
}

func (v visit) check(at string) *denial {
	_, err := time.Parse(time.RFC3339, at)
	switch {
	case err != nil || v.Name == "" || v.ID == "":
		return &denial{400, 1014, "The submitted message is not valid"}
	case v.UserType < 1 || v.UserType > 4:
		return &denial{400, 8174, "No such user type"}
	case !authorities[v.Active]:
		return &denial{401, 4575, "You are not authorized to execute the operation"}
	case v.CPR != "" && v.CPR != knownCPR:
		return &denial{400, 1010, "Unknown cpr " + v.CPR}
	}
	return nil
}

func serveREST(w http.ResponseWriter, r *http.Request) {
	v, denied := readREST(r)
	w.Header().Set("Content-Type", "application/json")
	if denied != nil {
		w.WriteHeader(denied.status)
		fmt.Fprintf(w, `{"errorCode":%d,"errorMessage":%q,"correlationId":"c1"}`, denied.code, denied.message)
		return
	}
	_ = json.NewEncoder(w).Encode(v)
}

func readREST(r *http.Request) (visit, *denial) {
	var active struct {
		OrganisationType int
		OrganisationCode string
	}
	var metadata struct {
		RequestUserStructure struct {
			UserFullName, UserIdentifier, UserEmail string
			RequestUserType                         int
		}
		RequestOrganisationStructure struct {
			OrganisationType int
			OrganisationCode string
		}
		RegistrationDateTime string
	}
	header := func(name string, v any) error {
		return json.Unmarshal([]byte(strings.Join(r.Header.Values(name), ",")), v)
	}
	cprs := r.Header.Values("x-civilRegistrationIdentifier")
	err := cmp.Or(header("x-activeOrganisation", &active), header("x-requestUserMetadata", &metadata))
	if err != nil || (len(cprs) > 0) != (r.URL.Path == "/status") {
		return visit{}, &denial{400, 1014, "The submitted message is not valid"}
	}
	body, _ := io.ReadAll(r.Body)
	user, organisation := metadata.RequestUserStructure, metadata.RequestOrganisationStructure
	v := visit{
		Active:       fmt.Sprint(active.OrganisationType, "/", active.OrganisationCode),
		Organisation: fmt.Sprint(organisation.OrganisationType, "/", organisation.OrganisationCode),
		UserType:     user.RequestUserType, Name: user.UserFullName, ID: user.UserIdentifier, Email: user.UserEmail,
		CPR: strings.Join(cprs, ","), Body: string(body),
	}
	return v, v.check(metadata.RegistrationDateTime)
}

func serveSOAP(w http.ResponseWriter, r *http.Request) {
	v, denied := readSOAP(r)
	var body any = v
	w.Header().Set("Content-Type", soap.ContentType)
	if denied != nil {
		w.WriteHeader(http.StatusInternalServerError)
		body = soap.FaultBody("Client", denied.message, struct {
			XMLName   xml.Name `xml:"http://service.bm.dk/xml/schemas/2011/01/12/ FaultDetails"`
			ErrorCode int
		}{ErrorCode: denied.code})
	}
	envelope, _ := soap.Envelope(body)
	_, _ = w.Write(envelope)
}

func readSOAP(r *http.Request) (visit, *denial) {
	var active struct{ OrganisationTypeIdentifier, OrganisationCode string }
	var metadata struct {
		Name     string `xml:"RequestUserStructure>UserFullName"`
		UserType int    `xml:"RequestUserStructure>RequestUserTypeIdentifier>CodeListItemIdentifier"`
		ID       string `xml:"RequestUserStructure>UserIdentifier"`
		Email    string `xml:"RequestUserStructure>UserEmail"`
		Type     string `xml:"RequestOrganisationStructure>OrganisationTypeIdentifier>CodeListItemIdentifier"`
		Code     string `xml:"RequestOrganisationStructure>OrganisationCode"`
		At       string `xml:"RegistrationDateTime"`
	}
	var body string
	message, err := soap.Read(r.Body, r.Header.Get("Content-Type"), 0)
	switch {
	case err != nil || message.Body(&body) != nil || r.Header.Get("SOAPAction") != `"urn:test#Visit"`:
		return visit{}, &denial{code: 1014, message: "The submitted message is not valid"}
	case message.Header("ActiveOrganisationHeader", &active) != nil:
		return visit{}, &denial{code: 8232, message: "No ActiveOrganisationHeader"}
	case message.Header("RequestUserMetadataHeader", &metadata) != nil:
		return visit{}, &denial{code: 8233, message: "No RequestUserMetadataHeader"}
	}
	v := visit{
		Active: active.OrganisationTypeIdentifier + "/" + active.OrganisationCode, Organisation: metadata.Type + "/" + metadata.Code,
		UserType: metadata.UserType, Name: metadata.Name, ID: metadata.ID, Email: metadata.Email,
		CPR: r.Header.Get("x-civilRegistrationIdentifier"), Body: body,
	}
	return v, v.check(metadata.At)
}
