package bftest

import (
	"fmt"
	"strings"

	"github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"
)

// exception is AMQP's word for an error that closes a channel or a connection.
type exception struct {
	code    uint16
	text    string
	method  wire.Method // the request that caused it, if any
	fatal   bool        // closes the connection, not only the channel
	mistake bool        // no correct client causes it
}

// The kinds of exception, under the names that RabbitMQ opens their texts with.
var (
	connectionForced   = exception{code: 320, text: "CONNECTION_FORCED", fatal: true}
	accessRefused      = exception{code: 403, text: "ACCESS_REFUSED"}
	configureRefused   = exception{code: 403, text: "ACCESS_REFUSED", mistake: true}
	notFound           = exception{code: 404, text: "NOT_FOUND"}
	resourceLocked     = exception{code: 405, text: "RESOURCE_LOCKED"}
	overLimit          = exception{code: 406, text: "PRECONDITION_FAILED"}
	preconditionFailed = exception{code: 406, text: "PRECONDITION_FAILED", mistake: true}
	frameError         = exception{code: 501, text: "FRAME_ERROR", fatal: true, mistake: true}
	channelError       = exception{code: 504, text: "CHANNEL_ERROR", fatal: true, mistake: true}
	unexpectedFrame    = exception{code: 505, text: "UNEXPECTED_FRAME", fatal: true, mistake: true}
	notAllowed         = exception{code: 530, text: "NOT_ALLOWED", fatal: true, mistake: true}
	notForThisQueue    = exception{code: 540, text: "NOT_IMPLEMENTED", fatal: true}
	notImplemented     = exception{code: 540, text: "NOT_IMPLEMENTED", fatal: true, mistake: true}
)

var errTokenExpired = connectionForced.because("the token has expired")

func (e exception) because(format string, args ...any) *exception {
	e.text += " - " + fmt.Sprintf(format, args...)
	return &e
}

func (e *exception) Error() string { return fmt.Sprintf("%d %s", e.code, e.text) }

// encode makes a connection.close or a channel.close, which look alike.
func (e *exception) encode(closeMethod wire.Method) []byte {
	text := strings.ToValidUTF8(e.text[:min(len(e.text), wire.MaxShortString)], "")
	return closeMethod.Encode().Short(e.code).ShortString(text).Long(uint32(e.method))
}

// malformed returns an exception if a method's arguments could not be read.
func malformed(args *wire.Decoder) *exception {
	if err := args.Err(); err != nil {
		return frameError.because("%v", err)
	}
	return nil
}
