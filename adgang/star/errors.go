package star

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/dueslag/dueslag/internal/soap"
)

var (
	// ErrInvalid is input that was refused before anything was sent.
	ErrInvalid = errors.New("star: invalid input")
	// ErrReply is a reply that is too large or cannot be understood. The call
	// was made, and may have had its effect.
	ErrReply = errors.New("star: unusable reply")
	// ErrOtherHost is a request, or a redirect, to another scheme, host or port
	// than that of Config.URL. Nothing was sent there.
	ErrOtherHost = errors.New("star: not the host of Config.URL")
	// ErrAudit is a failure of Config.Audit. The call was made, and may have
	// had its effect.
	ErrAudit = errors.New("star: the call was made, but its audit record was not saved")
)

// Code is one of STAR's error codes. Each service has more of its own.
type Code int

// The codes that all services share.
const (
	CodeNoSuchPerson            Code = 1
	CodeStartAfterEnd           Code = 2
	CodeUnknownCPR              Code = 1010
	CodeInternalError           Code = 1011
	CodeLogonFailed             Code = 1012
	CodeInsufficientPermissions Code = 1013
	CodeInvalidMessage          Code = 1014
	CodeGeneralError            Code = 1100
	CodeMissingCertificate      Code = 1101
	CodeInvalidCodeListName     Code = 2001
	CodeInvalidCodeListValue    Code = 2002
	CodeExpiredCodeListValue    Code = 2003
	CodeInvalidAuthorityType    Code = 4413
	CodeNotAuthorized           Code = 4575
	CodeInvalidOrganisationType Code = 8173
	CodeInvalidUserType         Code = 8174
	CodeMissingActiveHeader     Code = 8232
	CodeMissingUserHeader       Code = 8233
	CodeUnreadableActiveHeader  Code = 8234
	CodeUnreadableUserHeader    Code = 8235
)

// Error is STAR's refusal of a call, over REST or SOAP. CPR numbers in its texts
// are masked; [Record] has the reply as it came.
type Error struct {
	HTTPStatus    int
	Code          Code // zero where the reply has none, as from a proxy
	Message       string
	Details       string
	CorrelationID string // what STAR's support asks for; REST only
}

func (e *Error) Error() string {
	text := fmt.Sprintf("star: HTTP %d", e.HTTPStatus)
	if e.Code != 0 {
		text += fmt.Sprintf(", error %d", e.Code)
	}
	if e.Message != "" {
		text += ": " + e.Message
	}
	if e.Details != "" {
		text += ": " + e.Details
	}
	if e.CorrelationID != "" {
		text += " (correlation ID " + e.CorrelationID + ")"
	}
	return text
}

// CheckResponse returns nil for a successful response, and else an [*Error]. It
// is for users of [Client.Transport], and leaves the body to be read again.
func CheckResponse(resp *http.Response) error {
	if resp.StatusCode/100 == 2 {
		return nil
	}
	// Whatever part of the body arrives, the status alone is a refusal.
	body, _ := io.ReadAll(io.LimitReader(resp.Body, soap.DefaultMaxReplyBytes))
	resp.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(body), resp.Body), resp.Body}
	return refusal(resp, body)
}

// refusal returns the [*Error] that a reply amounts to, or nil.
func refusal(resp *http.Response, body []byte) error {
	e := &Error{HTTPStatus: resp.StatusCode}
	switch {
	case e.readFault(resp.Header.Get("Content-Type"), body):
	case resp.StatusCode/100 == 2:
		return nil
	case resp.StatusCode/100 == 3:
		e.Message = "redirected: set the URL to the service itself"
	default:
		e.readJSON(body)
	}
	if e.Code == 0 && e.Message == "" {
		e.Message = http.StatusText(resp.StatusCode)
	}
	e.Message, e.Details, e.CorrelationID = soap.Scrub(e.Message), soap.Scrub(e.Details), soap.Scrub(e.CorrelationID)
	return e
}

func (e *Error) readFault(contentType string, body []byte) bool {
	message, err := soap.Parse(body, contentType)
	if err != nil {
		return false
	}
	fault := message.Fault()
	if fault == nil {
		return false
	}
	var detail struct{ ErrorCode, Message, InnerException string }
	fault.Detail("FaultDetails", &detail)
	e.Code = cmp.Or(parseCode(detail.ErrorCode), parseCode(fault.Code))
	e.Message, e.Details = cmp.Or(detail.Message, fault.Reason), detail.InnerException
	return true
}

// STAR's own example of an error escapes apostrophes, which JSON does not allow.
var bareApostrophes = strings.NewReplacer(`\\`, `\\`, `\'`, `'`)

func (e *Error) readJSON(body []byte) {
	var reply struct{ ErrorCode, ErrorMessage, Details, CorrelationID json.RawMessage }
	if json.Unmarshal([]byte(bareApostrophes.Replace(string(withoutBOM(body)))), &reply) != nil {
		return
	}
	e.Code = parseCode(jsonText(reply.ErrorCode))
	e.Message, e.Details, e.CorrelationID = jsonText(reply.ErrorMessage), jsonText(reply.Details), jsonText(reply.CorrelationID)
}

// jsonText returns a string's content, and any other value as it is written.
func jsonText(value json.RawMessage) string {
	var text string
	if json.Unmarshal(value, &text) != nil {
		return string(value)
	}
	return text
}

// parseCode takes no number that is long enough to be a CPR number.
func parseCode(text string) Code {
	code, err := strconv.ParseUint(strings.TrimSpace(text), 10, 24)
	if err != nil {
		return 0
	}
	return Code(code)
}

func withoutBOM(body []byte) []byte { return bytes.TrimPrefix(body, []byte("\uFEFF")) }
