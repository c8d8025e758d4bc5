package beskedfordeler

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/sasl"
)

const (
	vhost = "BF"
	// callTimeout bounds each exchange with the broker; closeTimeout the last.
	callTimeout  = 30 * time.Second
	closeTimeout = 2 * time.Second
)

// A link is one connection with one channel. amqp091-go's calls take no context
// and can block for good, so each is bounded by closing the socket under it.
type link struct {
	credentials
	socket *socket
	conn   *amqp.Connection
	ch     *amqp.Channel
	// The connection's end is the channel's too, so one listener hears both.
	closed chan *amqp.Error
}

// connect logs in. It calls passed, if that is not nil, after each step.
func (a *access) connect(ctx context.Context, creds credentials, passed func(Step, *link)) (_ *link, err error) {
	if passed == nil {
		passed = func(Step, *link) {}
	}
	raw, err := (&net.Dialer{Timeout: callTimeout}).DialContext(ctx, "tcp", a.env.Address)
	if err != nil {
		return nil, explainDial(err)
	}
	config := a.cert.ClientTLS(a.env.RootCAs)
	config.ServerName, _, _ = net.SplitHostPort(a.env.Address)
	// The file may be renewed at any moment; this is the certificate that the token names.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return creds.cert, nil }
	l := &link{credentials: creds, socket: &socket{Conn: tls.Client(raw, config), broken: make(chan struct{})}}
	defer func() {
		if err != nil {
			l.socket.cut(net.ErrClosed)
		}
	}()
	passed(StepTCP, l)

	if err := l.call(ctx, l.socket.Handshake); err != nil {
		return nil, explainHandshake(l.cause(err))
	}

	err = l.call(ctx, func() (err error) {
		l.conn, err = amqp.Open(l.socket, amqp.Config{
			SASL:       []amqp.Authentication{sasl.External(creds.token)},
			Vhost:      vhost,
			Heartbeat:  a.heartbeat,
			Locale:     "en_US",
			Properties: amqp.Table{"product": "dueslag", "platform": "Go"},
		})
		if err != nil {
			return err
		}
		l.ch, err = l.conn.Channel()
		return err
	})
	reached := []Step{StepTLS, StepLogin, StepVhost}
	if err != nil {
		failure := l.explainLogin(err)
		if failure.refused {
			a.refused(creds.token)
		}
		reached, err = reached[:slices.Index(reached, failure.Step)], failure
	}
	for _, step := range reached {
		passed(step, l)
	}
	if err != nil {
		return nil, err
	}
	// Buffered, or the library drops the reason when nobody is receiving yet.
	l.closed = l.ch.NotifyClose(make(chan *amqp.Error, 1))
	return l, nil
}

var errNoAnswer = errors.New("the broker did not answer in time")

// call runs one blocking exchange, and cuts the link if it outlasts ctx or callTimeout.
func (l *link) call(ctx context.Context, exchange func() error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, callTimeout, errNoAnswer)
	defer cancel()
	defer context.AfterFunc(ctx, func() { l.socket.cut(context.Cause(ctx)) })()
	return exchange()
}

// get fetches the message at the head of a dueslag. Unless it is acknowledged,
// it returns there when the link closes.
func (l *link) get(ctx context.Context, dueslag string) (d amqp.Delivery, found bool, err error) {
	const autoAck = false
	err = l.call(ctx, func() (err error) {
		d, found, err = l.ch.Get(dueslag, autoAck)
		return err
	})
	return d, found, err
}

// close says goodbye, and reports whether the broker answered. Its answer to
// the channel's close proves that it has taken every acknowledgement before it.
func (l *link) close() error {
	defer l.socket.cut(net.ErrClosed)
	ctx, cancel := context.WithTimeoutCause(context.Background(), closeTimeout, errNoAnswer)
	defer cancel()
	return l.call(ctx, func() error {
		defer l.conn.Close()
		if l.ch.IsClosed() {
			return amqp.ErrClosed
		}
		return l.ch.Close()
	})
}

// cause prefers what broke the socket to the library's flattened account of it.
func (l *link) cause(err error) error {
	if fromBroker(err) == nil {
		if broke := l.socket.broke.Load(); broke != nil && !errors.Is(*broke, net.ErrClosed) {
			return *broke
		}
	}
	return err
}

// A socket remembers its first read error, and closes itself on it: a write
// that is blocked would otherwise hold the lock that the library needs to shut down.
type socket struct {
	*tls.Conn
	broke  atomic.Pointer[error]
	broken chan struct{} // closed once broke is set
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	if err != nil {
		s.cut(err)
	}
	return n, err
}

// Write gives the reader a moment after a failure, for the peer's last words:
// a TLS alert or an AMQP close says more than a reset.
func (s *socket) Write(p []byte) (int, error) {
	n, err := s.Conn.Write(p)
	if err != nil {
		select {
		case <-s.broken:
		case <-time.After(closeTimeout):
			s.cut(err)
		}
	}
	return n, err
}

func (s *socket) cut(why error) {
	if s.broke.CompareAndSwap(nil, &why) {
		close(s.broken)
	}
	_ = s.NetConn().Close() // it may be closed already
}
