package beskedfordeler

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
	"github.com/dueslag/dueslag/beskedfordeler/internal/rules"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
	"github.com/dueslag/dueslag/sasl/sts"
)

// An Environment says where the broker and its token service are.
type Environment struct {
	// Address is the broker's host:port.
	Address string
	// STS is the token service's URL. It is not needed with [Config.Tokens].
	STS string
	// RootCAs verifies both servers. Nil means the system's roots.
	RootCAs *x509.CertPool
}

// KOMBIT's two environments.
var (
	ExtTest = Environment{Address: "beskedfordeler.eksterntest-stoettesystemerne.dk:5671", STS: sts.ExtTestURL}
	Prod    = Environment{Address: "beskedfordeler.stoettesystemerne.dk:5671", STS: sts.ProdURL}
)

// Forever sets no limit, as [Config.GiveUpAfter] or [Config.KeepKeys].
const Forever time.Duration = math.MaxInt64

// Config describes how one dueslag is received. A zero field means its default.
type Config struct {
	// Environment has no default: nothing is dialled unless it is named.
	Environment Environment
	// Certificate is the system's OCES certificate. It is required.
	Certificate *oces.Certificate
	// CVR is the authority to fetch tokens for. Set either CVR or Tokens.
	CVR string
	// Tokens supplies the tokens, in place of the environment's STS.
	Tokens sasl.TokenSource
	// Dueslag is the queue's UUID. It is required.
	Dueslag string
	// Store holds the keys and the quarantine. It is required, and consumers
	// may share one.
	Store Store

	// Decoder sets the limits on a message, and lenient reading.
	Decoder kuvert.Decoder
	// MajorVersions lists the accepted major numbers of BeskedVersion. Default 1.
	MajorVersions []int
	// Checks run before the handler. An error quarantines the message, unless
	// it is marked with [Unavailable] or [Halt].
	Checks []func(*kuvert.Haendelsesbesked) error
	// KeyOnBeskedID leaves TransaktionsId out of the [Key], so that a message
	// which its sender sent twice counts as one. Changing it changes all keys.
	KeyOnBeskedID bool
	// KeepKeys is how long a repeated message is recognised. Default 90 days.
	KeepKeys time.Duration
	// GiveUpAfter is how long a failing message is tried before it is
	// quarantined. Default 15 minutes.
	GiveUpAfter time.Duration
	// HandlerTimeout cancels the context of a handler that has run for so long,
	// and the attempt counts as failed. By default there is none.
	HandlerTimeout time.Duration
	// PauseAfter pauses the handling once the handler or the checks have got so
	// many new messages in a row quarantined. One message is then let through now and
	// then, and the first to succeed ends the pause. By default there is none.
	PauseAfter int
	// RescueAt is the delivery at which a message is saved in the quarantine and
	// acknowledged, since a quorum queue drops what it has delivered too often.
	// It is handled from there, before its followers. Default 15, least 2.
	RescueAt int
	// Backoff paces retries and reconnects.
	Backoff Backoff

	// Workers is how many messages are handled at once. With the default, 1,
	// all are handled in order; with more, order is kept within a partition.
	Workers int
	// Partition names a message's partition. The default is its first ObjektId.
	// A message whose partition is "" waits for no other.
	Partition func(*Message) string
	// Prefetch bounds the messages that are delivered and not yet acknowledged.
	// A consumer starts with one, and takes more as it shows that it can finish
	// them. Default 256.
	Prefetch int
	// MaxBatch bounds the waiting messages that share a transaction. Default
	// half of Prefetch, so that the broker refills while one half commits.
	MaxBatch int

	// Heartbeat is asked of the broker; a link that is silent for one and a
	// half times as long is given up. Default 10 seconds, least 1 second.
	Heartbeat time.Duration
	// StopTimeout is how long a running handler gets to finish, after a stop,
	// before its context is cancelled. Default 5 seconds.
	StopTimeout time.Duration
	// DrainPatience is how long [Consumer.Drain] waits for a broker, store or
	// destination that is unavailable. Default 1 minute.
	DrainPatience time.Duration

	// Logger defaults to [slog.Default].
	Logger *slog.Logger
	// Hooks observe the messages; package telemetry has ready ones.
	Hooks Hooks
}

// Backoff is a wait that doubles from Min to Max, less a jitter of up to half.
type Backoff struct {
	Min time.Duration // default 100 milliseconds
	Max time.Duration // default 30 seconds
}

var defaultBackoff = Backoff{Min: 100 * time.Millisecond, Max: 30 * time.Second}

func (b Backoff) wait(failures int) time.Duration { return jitter(rules.Backoff(b).After(failures)) }

func jitter(wait time.Duration) time.Duration { return wait - rand.N(wait/2+1) }

// resolved returns c with its defaults, or all that is wrong with the fields
// that pulling and pushing share.
func (c Config) resolved() (Config, error) {
	var problems []error
	dueslag, err := parseDueslag(c.Dueslag)
	problems = append(problems, err)
	if c.Store == nil {
		problems = append(problems, errors.New("no Store is set: open one with sqlite.Open or postgres.Open, or use NewMemoryStore in a test"))
	}
	problems = append(problems, noNilCheck(c.Checks),
		notNegative("KeepKeys", c.KeepKeys), notNegative("GiveUpAfter", c.GiveUpAfter),
		notNegative("Backoff.Min", c.Backoff.Min), notNegative("Backoff.Max", c.Backoff.Max),
		notNegative("Workers", c.Workers), notNegative("Prefetch", c.Prefetch), notNegative("MaxBatch", c.MaxBatch),
		notNegative("HandlerTimeout", c.HandlerTimeout), notNegative("PauseAfter", c.PauseAfter),
		notNegative("StopTimeout", c.StopTimeout), notNegative("DrainPatience", c.DrainPatience))
	if c.RescueAt = cmp.Or(c.RescueAt, 15); c.RescueAt < 2 {
		problems = append(problems, errors.New("RescueAt must be 2 or more, since only a redelivery can be rescued: leave it zero for the default"))
	}
	if c.Prefetch > math.MaxUint16 {
		problems = append(problems, fmt.Errorf("a Prefetch of %d is more than AMQP allows: use at most %d", c.Prefetch, math.MaxUint16))
	}

	c.Dueslag = dueslag
	if len(c.MajorVersions) == 0 {
		c.MajorVersions = []int{1}
	}
	c.KeepKeys = cmp.Or(c.KeepKeys, 90*24*time.Hour)
	c.GiveUpAfter = cmp.Or(c.GiveUpAfter, 15*time.Minute)
	c.Backoff.Max = cmp.Or(c.Backoff.Max, max(c.Backoff.Min, defaultBackoff.Max))
	c.Backoff.Min = min(cmp.Or(c.Backoff.Min, defaultBackoff.Min), c.Backoff.Max)
	c.Workers = cmp.Or(c.Workers, 1)
	if c.Partition == nil {
		c.Partition = firstObjektID
	}
	c.Heartbeat = cmp.Or(c.Heartbeat, link.DefaultHeartbeat)
	c.Prefetch = cmp.Or(c.Prefetch, 256)
	c.MaxBatch = cmp.Or(c.MaxBatch, (c.Prefetch+1)/2)
	c.StopTimeout = cmp.Or(c.StopTimeout, 5*time.Second)
	c.DrainPatience = cmp.Or(c.DrainPatience, time.Minute)
	c.Logger = cmp.Or(c.Logger, slog.Default()).With("dueslag", c.Dueslag)
	return c, errors.Join(problems...)
}

func (c Config) login(entityID string) *link.Login {
	return &link.Login{
		Address: c.Environment.Address, STS: c.Environment.STS, RootCAs: c.Environment.RootCAs,
		Certificate: c.Certificate, CVR: c.CVR, Tokens: c.Tokens,
		EntityID: entityID, Heartbeat: c.Heartbeat, Logger: cmp.Or(c.Logger, slog.Default()),
	}
}

func parseDueslag(s string) (string, error) {
	if s == "" {
		return "", errors.New(`no Dueslag is set: copy "Dueslag ident" from Beskedfordeler's user interface`)
	}
	dueslag, ok := kuvert.UUID(s).UUID()
	if !ok {
		return "", fmt.Errorf(`the dueslag %.60q is not a UUID: copy "Dueslag ident" from Beskedfordeler's user interface`, s)
	}
	return dueslag, nil
}

func noNilCheck(checks []func(*kuvert.Haendelsesbesked) error) error {
	for _, check := range checks {
		if check == nil {
			return errors.New("one of Checks is nil: leave it out")
		}
	}
	return nil
}

func notNegative[N int | time.Duration](field string, n N) error {
	if n < 0 {
		return fmt.Errorf("%s is negative: leave it zero for the default", field)
	}
	return nil
}

func configError(problems ...error) error {
	if err := errors.Join(problems...); err != nil {
		return fmt.Errorf("beskedfordeler: %w", err)
	}
	return nil
}
