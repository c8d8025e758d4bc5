package star

import (
	"fmt"
	"io"
	"log/slog"
	"time"
)

// Record is what STAR obliges a caller to log about a call: the user, the
// user's organisation, the time, the receipt, and for a failure the whole error
// and the message that was sent.
//
// Its fields hold personal data, unmasked, and belong in a protected audit
// store. Printed or logged as a whole, it shows none of that.
type Record struct {
	Time   time.Time
	Caller Caller
	CPR    string // empty where the call concerned no citizen

	Method     string
	URL        string
	SOAPAction string // empty for REST
	RequestID  string
	Request    []byte // the body that was sent

	HTTPStatus int    // zero where no reply came
	Reply      []byte // the receipt or the error, as it came
	Err        error  // nil for a success; an [*Error] for a refusal
}

func (r Record) String() string {
	if r.Err != nil {
		return fmt.Sprintf("%s by %v: %v", r.Method, r.Caller, r.Err)
	}
	return fmt.Sprintf("%s by %v: HTTP %d", r.Method, r.Caller, r.HTTPStatus)
}

// Format prints [Record.String] under every verb.
func (r Record) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, r.String()) }

// LogValue keeps the personal data out of structured logs.
func (r Record) LogValue() slog.Value { return slog.StringValue(r.String()) }
