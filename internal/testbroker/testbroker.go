// Package testbroker runs real RabbitMQ, set up to stand in for Beskedfordeler:
// mutual TLS, SASL EXTERNAL with a large token, vhost BF, and a client that may
// read every queue, publish to the send exchange and declare nothing.
//
// A start takes ten seconds or more, so tests share a broker and take a queue each:
//
//	broker := testbroker.Shared(t, testbroker.Config{})
//	dueslag := broker.NewQueue(t)
//	err := broker.Publish(ctx, dueslag, body)
//
// Nothing is left behind when the program ends, even without Close. No
// goroutine runs between calls, so a broker can be used inside a leak check.
package testbroker

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/dueslag/dueslag/internal/testing/testproc"
)

// Names that the broker has in common with Beskedfordeler.
const (
	Vhost        = "BF"
	SendExchange = "AFSEND_BESKED_EXCHANGE"
)

// CVR is the made-up authority that the token names.
const CVR = "12345678"

// ShortAckTimeout is a [Config.AckTimeout] that a test can wait for. Tests that
// agree on it share a broker.
const ShortAckTimeout = 2 * time.Second

// patience bounds a start or a stop, which are slow on a loaded machine.
const patience = 4 * time.Minute

// A Runtime is a way to run RabbitMQ.
type Runtime string

// The runtimes. The zero Runtime is Container if DUESLAG_RABBITMQ_IMAGE is set,
// and otherwise Local.
const (
	Local     Runtime = "local"     // the rabbitmq-server installed on this machine
	Container Runtime = "container" // an image that Docker already has
)

// Config sets up a broker. The zero value is ready to use.
type Config struct {
	Runtime Runtime

	// InitialFrameMax limits the login frame, and so the token. The default is
	// 131072. RabbitMQ's own is 4096, and 8192 from version 4.1.
	InitialFrameMax int

	// AckTimeout is how long a delivery may stay unacknowledged before its
	// channel is closed. The default is RabbitMQ's, 30 minutes.
	AckTimeout time.Duration

	// Settings are further lines for rabbitmq.conf.
	Settings string
}

func (c Config) withDefaults() Config {
	if c.Runtime == "" {
		c.Runtime = Local
		if os.Getenv(imageVariable) != "" {
			c.Runtime = Container
		}
	}
	c.InitialFrameMax = cmp.Or(c.InitialFrameMax, 131072)
	return c
}

// A Broker is a running RabbitMQ. Its methods are safe for concurrent use.
type Broker struct {
	Address     string          // host:port on loopback; the same after a restart
	RootCAs     *x509.CertPool  // verifies the server
	Certificate tls.Certificate // the client's, with Leaf set
	Token       []byte          // a SAML assertion of 9 KB for Certificate; its signature is not real

	// The same as PEM and XML files, for other processes.
	CAFile, CertFile, KeyFile, TokenFile string

	admin          tls.Certificate
	controlAddress string
	dir            *testproc.Dir

	mu     sync.Mutex
	server server
}

// A server is RabbitMQ under one of the runtimes. start does not wait for it
// to be ready.
type server interface {
	start(ctx context.Context) error
	running(ctx context.Context) bool
	stop(ctx context.Context) error
	kill(ctx context.Context) error
	log(ctx context.Context) string
	remove(ctx context.Context) error
}

// ports are where the broker is reached on 127.0.0.1.
type ports struct{ amqp, control int }

// Start starts a broker and waits until it accepts connections. If the machine
// lacks the runtime, the error is a [testproc.MissingError].
func Start(ctx context.Context, config Config) (_ *Broker, err error) {
	config = config.withDefaults()
	b := new(Broker)
	if b.dir, err = testproc.TempDir("dueslag-rabbitmq-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, b.Close())
		}
	}()

	var p ports
	if err := freePorts(&p.amqp, &p.control); err != nil {
		return nil, err
	}
	b.Address, b.controlAddress = testproc.Loopback(p.amqp), testproc.Loopback(p.control)
	serverFiles, err := b.issueCredentials()
	if err != nil {
		return nil, err
	}
	switch config.Runtime {
	case Local:
		b.server, err = newLocal(config, b.dir.Path, p, serverFiles)
	case Container:
		b.server, err = newContainer(ctx, config, p, serverFiles)
	default:
		err = fmt.Errorf("unknown runtime %q", config.Runtime)
	}
	if err != nil {
		return nil, err
	}
	if err := b.Resume(ctx); err != nil {
		return nil, err
	}
	return b, nil
}

// New starts a broker for this test alone, or skips the test.
func New(tb testing.TB, config Config) *Broker {
	tb.Helper()
	b, err := Start(tb.Context(), config)
	testproc.Check(tb, err)
	tb.Cleanup(func() {
		if err := b.Close(); err != nil {
			tb.Error(err)
		}
	})
	return b
}

var shared sync.Map // Config to func() (*Broker, error)

// Shared returns the test binary's one broker with this configuration, or skips
// the test. The first call starts it, and it ends with the binary. A test that
// restarts it must not run in parallel with others.
func Shared(tb testing.TB, config Config) *Broker {
	tb.Helper()
	start, _ := shared.LoadOrStore(config.withDefaults(), sync.OnceValues(func() (*Broker, error) {
		return Start(context.Background(), config)
	}))
	b, err := start.(func() (*Broker, error))()
	testproc.Check(tb, err)
	return b
}

// Stop shuts the broker down in good order: clients are closed with code 320.
func (b *Broker) Stop(ctx context.Context) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return b.server.stop(ctx)
}

// Kill ends the broker with SIGKILL. Confirmed messages survive, and
// acknowledged ones may come back.
func (b *Broker) Kill(ctx context.Context) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.server.kill(ctx)
}

// Resume starts the broker after Stop or Kill, with its queues and messages,
// and waits until it accepts connections.
func (b *Broker) Resume(ctx context.Context) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if !b.server.running(ctx) {
		if err := b.server.start(ctx); err != nil {
			return fmt.Errorf("start RabbitMQ: %w", err)
		}
	}
	for {
		err := b.ping(ctx)
		if err == nil {
			return nil
		}
		if ctx.Err() != nil || !b.server.running(ctx) {
			return fmt.Errorf("RabbitMQ did not come up: %w; its log ends:\n%s",
				errors.Join(ctx.Err(), err), b.server.log(context.WithoutCancel(ctx)))
		}
		time.Sleep(200 * time.Millisecond)
	}
}

// Restart is Stop, then Resume.
func (b *Broker) Restart(ctx context.Context) error {
	if err := b.Stop(ctx); err != nil {
		return err
	}
	return b.Resume(ctx)
}

// Crash is Kill, then Resume.
func (b *Broker) Crash(ctx context.Context) error {
	if err := b.Kill(ctx); err != nil {
		return err
	}
	return b.Resume(ctx)
}

// Close ends the broker and removes its files.
func (b *Broker) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var err error
	if b.server != nil {
		err = b.server.remove(ctx)
		b.server = nil
	}
	return errors.Join(err, b.dir.Remove())
}

func freePorts(ports ...*int) (err error) {
	for _, port := range ports {
		if *port, err = testproc.FreePort(); err != nil {
			return err
		}
	}
	return nil
}
