package link

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/internal/handshake"
	"github.com/dueslag/dueslag/sasl"
)

const (
	vhost = "BF"
	// callTimeout bounds each exchange with the broker; closeTimeout the last.
	callTimeout  = 30 * time.Second
	closeTimeout = 2 * time.Second
)

// A conn is one connection with one channel. amqp091-go's calls take no context
// and can block for good, so each is bounded by closing the socket under it.
type conn struct {
	credentials
	socket *socket
	amqp   *amqp.Connection
	ch     *amqp.Channel
	// The connection's end is the channel's too, so one listener hears both.
	closed chan *amqp.Error
}

// connect logs in. It calls passed, if that is not nil, after each step.
func (l *Login) connect(ctx context.Context, creds credentials, passed func(string, *conn)) (_ *conn, err error) {
	if passed == nil {
		passed = func(string, *conn) {}
	}
	raw, err := (&net.Dialer{Timeout: callTimeout}).DialContext(ctx, "tcp", l.Address)
	if err != nil {
		return nil, explainDial(err)
	}
	config := l.Certificate.ClientTLS(l.RootCAs)
	config.ServerName, _, _ = net.SplitHostPort(l.Address)
	// The file may be renewed at any moment; this is the certificate that the token names.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return creds.cert, nil }
	progress := handshake.Watch(config)
	c := &conn{credentials: creds, socket: &socket{Conn: tls.Client(raw, config), broken: make(chan struct{})}}
	defer func() {
		if err != nil {
			c.socket.cut(net.ErrClosed)
		}
	}()
	passed(StepTCP, c)

	if err := c.call(ctx, c.socket.Handshake); err != nil {
		return nil, explainHandshake(c.cause(err), progress.Agreed())
	}

	err = c.call(ctx, func() (err error) {
		c.amqp, err = amqp.Open(c.socket, amqp.Config{
			SASL:       []amqp.Authentication{sasl.External(creds.token)},
			Vhost:      vhost,
			Heartbeat:  l.Heartbeat,
			Locale:     "en_US",
			Properties: amqp.Table{"product": "dueslag", "platform": "Go"},
		})
		if err != nil {
			return err
		}
		c.ch, err = c.amqp.Channel()
		return err
	})
	reached := []string{StepTLS, StepLogin, StepVhost}
	if err != nil {
		failure := c.explainLogin(err)
		if failure.refused {
			l.refused(creds.token)
		}
		reached, err = reached[:slices.Index(reached, failure.Step)], failure
	}
	for _, step := range reached {
		passed(step, c)
	}
	if err != nil {
		return nil, err
	}
	// Buffered, or the library drops the reason when nobody is receiving yet.
	c.closed = c.ch.NotifyClose(make(chan *amqp.Error, 1))
	return c, nil
}

var errNoAnswer = errors.New("the broker did not answer in time")

// call runs one blocking exchange, and cuts the link if it outlasts ctx or callTimeout.
func (c *conn) call(ctx context.Context, exchange func() error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, callTimeout, errNoAnswer)
	defer cancel()
	defer context.AfterFunc(ctx, func() { c.socket.cut(context.Cause(ctx)) })()
	return exchange()
}

// get fetches the message at the head of a dueslag. Unless it is acknowledged,
// it returns there when the link closes.
func (c *conn) get(ctx context.Context, dueslag string) (d amqp.Delivery, found bool, err error) {
	const autoAck = false
	err = c.call(ctx, func() (err error) {
		d, found, err = c.ch.Get(dueslag, autoAck)
		return err
	})
	return d, found, err
}

// close says goodbye, and reports whether the broker answered. Its answer to
// the channel's close proves that it has taken every acknowledgement before it.
func (c *conn) close() error {
	defer c.socket.cut(net.ErrClosed)
	ctx, cancel := context.WithTimeoutCause(context.Background(), closeTimeout, errNoAnswer)
	defer cancel()
	return c.call(ctx, func() error {
		defer c.amqp.Close()
		if c.ch.IsClosed() {
			return amqp.ErrClosed
		}
		return c.ch.Close()
	})
}

// cause prefers what broke the socket to the library's flattened account of it.
func (c *conn) cause(err error) error {
	if fromBroker(err) == nil {
		if broke := c.socket.broke.Load(); broke != nil && !errors.Is(*broke, net.ErrClosed) {
			return *broke
		}
	}
	return err
}
