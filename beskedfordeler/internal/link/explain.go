package link

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/internal/handshake"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/sasl/sts"
)

// The steps on the way to a subscription, in order.
const (
	StepCertificate = "certificate"
	StepSTS         = "sts"
	StepToken       = "token"
	StepClock       = "clock"
	StepTCP         = "tcp"
	StepTLS         = "tls"
	StepLogin       = "login"
	StepVhost       = "vhost"
	StepDueslag     = "dueslag"
)

// An Error says at which step a connection failed, and what to check.
type Error struct {
	Step string
	Err  error
	Hint string
	// Misconfigured says that a retry with the same settings will fail too.
	Misconfigured bool

	refused bool // the broker may have said no to the token
}

func (e *Error) Error() string {
	text := redact.Text(e.Err.Error())
	for _, pkg := range []string{"oces: ", "sts: ", "sasl: ", "tls: "} {
		text = strings.TrimPrefix(text, pkg) // the step says as much
	}
	text = e.Step + ": " + text
	if e.Hint != "" {
		text += ": " + e.Hint
	}
	return text
}

func (e *Error) Unwrap() error { return e.Err }

func explainDial(err error) *Error {
	hint := "check the host and port, and that a firewall lets this machine reach them"
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		hint = "check the host's name and this machine's DNS"
	}
	return &Error{Step: StepTCP, Err: err, Hint: hint}
}

const certificateRefusedHint = "the server ended the handshake, most likely over the client certificate: check that it is an OCES certificate, with its chain in the file"

func explainHandshake(err error, agreed bool) *Error {
	failure := &Error{Step: StepTLS, Err: err, Misconfigured: isUnverified(err)}
	switch {
	case is[x509.UnknownAuthorityError](err):
		failure.Hint = "the server's certificate is from a CA that is not trusted here: check the CA file, or the system's roots and any proxy that intercepts TLS"
	case is[x509.HostnameError](err):
		failure.Hint = "dial the server by a name that its certificate has"
	case failure.Misconfigured:
		failure.Hint = "check this machine's clock and the server's certificate"
	case is[tls.RecordHeaderError](err):
		failure.Hint = "this port does not speak TLS: the broker's is 5671"
	case !agreed && (handshake.IsAlert(err) || strings.Contains(err.Error(), "protocol version")):
		failure.Hint = handshake.Disagreement(err)
	case handshake.IsAlert(err):
		failure.Hint = certificateRefusedHint
	case !agreed:
		failure.Hint = "the handshake was cut short: check that the port is the broker's TLS port, and any proxy in between; some servers also hang up when there is no cipher suite in common"
	default:
		failure.Hint = "the handshake was cut short: check that the port is the broker's TLS port, and any proxy in between"
	}
	return failure
}

// explainLogin sorts the errors of amqp.Open. The library makes up a 403 of its
// own for any failure after the token is sent, so the code alone says little.
func (c *conn) explainLogin(err error) *Error {
	cause := c.cause(err)
	said := fromBroker(err)
	switch {
	case handshake.IsAlert(cause): // under TLS 1.3, a refused certificate shows at the first read
		return &Error{Step: StepTLS, Err: cause, Hint: certificateRefusedHint}
	case errors.Is(err, amqp.ErrSASL):
		return &Error{
			Step: StepLogin, Err: errors.New("the server does not offer SASL EXTERNAL"), Misconfigured: true,
			Hint: "check that it is Beskedfordeler; a RabbitMQ needs the plugin rabbitmq_auth_mechanism_ssl",
		}
	case said != nil && said.Code == amqp.NotAllowed:
		return &Error{
			Step: StepVhost, Err: brokerError{said},
			Hint: "the vhost " + vhost + " is missing or forbidden, or a limit on connections is reached; the broker's text says which",
		}
	case said != nil && said.Code == amqp.AccessRefused:
		return &Error{Step: StepLogin, Err: brokerError{said}, Hint: c.loginCandidates(), refused: true}
	case said != nil:
		return &Error{Step: StepLogin, Err: brokerError{said}, Hint: "the broker may be starting or stopping"}
	case errors.Is(err, amqp.ErrCredentials) && !errors.Is(cause, errNoAnswer):
		return &Error{Step: StepLogin, Err: errors.New("the broker hung up on the token"), Hint: c.loginCandidates(), refused: true}
	case errors.Is(err, amqp.ErrVhost):
		return &Error{Step: StepVhost, Err: cause, Hint: "the link was lost after the login"}
	}
	return &Error{Step: StepLogin, Err: cause, Hint: "no AMQP 0-9-1 conversation came of it: check that the port is the broker's, and that it accepts the client certificate"}
}

// loginCandidates lists what a silent refusal can mean, the likeliest first.
func (c *conn) loginCandidates() string {
	candidates := "the wire does not say why; the candidates are "
	if early := time.Until(c.token.NotBefore); early > 0 {
		candidates += fmt.Sprintf("a token that is not valid for another %s by this machine's clock; ", early.Round(time.Second))
	}
	return candidates + fmt.Sprintf("a token for another service or environment (its audience is %s); "+
		"no approved service agreement with CVR %s; a signature that the broker does not trust; "+
		"a token of %d bytes where the login frame is limited (RabbitMQ allows 4096, or 8192 from version 4.1, unless initial_frame_max is raised); or a lost link",
		redact.Text(fmt.Sprint(c.token.Audience)), redact.Text(cmp.Or(c.token.CVR, "(none in the token)")), len(c.token.Assertion()))
}

const noRightHint = "the token gives no right to this dueslag: check that it belongs to this system and CVR number, and that the service agreement has the role Modtag"

func (c *conn) isForAnotherService() bool {
	return len(c.token.Audience) > 0 && !slices.Contains(c.token.Audience, sts.EntityModtag)
}

func (c *conn) audienceHint() string {
	return fmt.Sprintf("the token is for %s, and receiving takes one for %s", redact.Text(c.token.Audience[0]), sts.EntityModtag)
}

func (c *conn) explainSubscribe(err error) *Error {
	said := fromBroker(err)
	if said == nil {
		return &Error{Step: StepDueslag, Err: c.cause(err), Hint: "the link was lost while asking for the dueslag"}
	}
	failure := &Error{Step: StepDueslag, Err: brokerError{said}}
	switch said.Code {
	case amqp.NotFound:
		failure.Hint = `there is no such dueslag: compare with "Dueslag ident" in Beskedfordeler's user interface, in this environment, and check that it is set to be fetched (BeskedHent)`
	case amqp.AccessRefused:
		if failure.Hint = noRightHint; c.isForAnotherService() {
			failure.Hint = c.audienceHint()
		}
		failure.refused = true
	}
	return failure
}

// explainLoss says why an open link ended.
func (c *conn) explainLoss(reason *amqp.Error) error {
	if reason == nil {
		reason = amqp.ErrClosed
	}
	cause := c.cause(reason)
	switch {
	case reason.Server && reason.Code == amqp.PreconditionFailed:
		return fmt.Errorf("%w: if it is a timeout, a message waited too long for its acknowledgement: it comes again, and nothing is lost", brokerError{reason})
	case reason.Server:
		return brokerError{reason}
	case errors.Is(cause, os.ErrDeadlineExceeded):
		return fmt.Errorf("the broker's heartbeats stopped: %w", cause)
	case errors.Is(cause, io.EOF):
		return fmt.Errorf("the broker hung up: %w", cause)
	case reason.Code == amqp.FrameError && errors.Is(cause, reason):
		return fmt.Errorf("the broker sent a frame that cannot be read (%w): if this repeats, a message near the head of the dueslag "+
			"has AMQP headers that cannot be parsed, and has to be removed at the broker", redact.Error(reason))
	}
	return redact.Error(cause)
}

// A brokerError is a close that the broker sent.
type brokerError struct{ said *amqp.Error }

func (e brokerError) Error() string {
	return fmt.Sprintf("the broker said %d %s", e.said.Code, redact.Text(e.said.Reason))
}

func fromBroker(err error) *amqp.Error {
	if said, ok := errors.AsType[*amqp.Error](err); ok && said.Server {
		return said
	}
	return nil
}

func isUnverified(err error) bool { return is[*tls.CertificateVerificationError](err) }

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}
