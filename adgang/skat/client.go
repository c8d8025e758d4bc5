package skat

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dueslag/dueslag/internal/httppool"
	"github.com/dueslag/dueslag/internal/soap"
)

// Config configures a [Client].
type Config struct {
	// URL is the endpoint: https, or http on loopback. There is no default.
	URL string
	// HentURL, OpdaterURL and SletURL take the place of URL for a service that
	// has an endpoint of its own.
	HentURL, OpdaterURL, SletURL string
	// HTTPClient carries whatever credentials SKAT asks for. Nil means
	// http.DefaultClient. Redirects are not followed.
	HTTPClient *http.Client

	// Namespace is that of the operations, such as SingleSignOnSessionHent_I. It
	// is required, since SKAT's documents do not give it.
	Namespace string
	// SessionNamespace is that of the session and its ID in a request. Zero
	// means the one in SKAT's examples.
	SessionNamespace string
	// OmitIdentValg writes each identifier directly in its level, as SKAT's
	// examples do, and not in a SikkerhedIdentValg. The documents allow either reading.
	OmitIdentValg bool

	// CacheSize is how many sessions Hent keeps. Zero means 10,000, and a
	// negative number none.
	CacheSize int
	// Logger gets the notices (Advis) in SKAT's replies. Nil means slog.Default.
	Logger *slog.Logger
}

// Client calls the three session services. It is safe for concurrent use.
type Client struct {
	hent, opdater, slet service

	namespace namespace
	encoder   encoder
	cache     *cache
	logger    *slog.Logger
}

type service struct {
	name string
	soap soap.Client
}

// NewClient checks cfg and dials nothing. The error wraps [ErrInvalid].
func NewClient(cfg Config) (*Client, error) {
	at := func(name, url string) service {
		return service{name, soap.Client{URL: cmp.Or(url, cfg.URL), HTTP: httppool.Client(cfg.HTTPClient), MaxReplyBytes: maxBytes}}
	}
	c := &Client{
		hent:      at("SingleSignOnSessionHent", cfg.HentURL),
		opdater:   at("SingleSignOnSessionOpdater", cfg.OpdaterURL),
		slet:      at("SingleSignOnSessionSlet", cfg.SletURL),
		namespace: namespace(cfg.Namespace),
		encoder:   encoder{namespace(cmp.Or(cfg.SessionNamespace, sessionNamespace)), cfg.OmitIdentValg},
		cache:     newCache(cmp.Or(cfg.CacheSize, 10_000)),
		logger:    cmp.Or(cfg.Logger, slog.Default()),
	}
	for _, s := range []service{c.hent, c.opdater, c.slet} {
		if err := soap.CheckURL(s.soap.URL); err != nil {
			return nil, invalid(fmt.Errorf("%s: %w", s.name, err))
		}
	}
	if err := cmp.Or(
		checkText("Config.Namespace, the target namespace of the service's WSDL,", cfg.Namespace, maxText),
		checkText("Config.SessionNamespace", string(c.encoder.namespace), maxText),
	); err != nil {
		return nil, invalid(err)
	}
	return c, nil
}

// Hent returns the session with the given ID. It answers from the cache for as
// long as SKAT allows, counted from when the request was sent. Until then, a
// change made through another Client goes unseen. A refusal is an [*Error].
func (c *Client) Hent(ctx context.Context, id string) (Session, error) {
	if err := checkID(id); err != nil {
		return Session{}, invalid(err)
	}
	return c.cache.load(id, func() (Session, error) {
		sent := time.Now()
		reply, err := c.call(ctx, c.hent, c.encoder.id(id))
		if err != nil {
			return Session{}, err
		}
		s, err := parseHent(reply, id, sent)
		if err != nil {
			return Session{}, unusable(err)
		}
		return s, nil
	})
}

// Opdater creates a session, or replaces the one that s.ID names, and returns its ID.
func (c *Client) Opdater(ctx context.Context, s Session) (id string, err error) {
	if err := s.Validate(); err != nil {
		return "", err
	}
	c.cache.forget(s.ID)
	defer c.cache.forget(s.ID)
	reply, err := c.call(ctx, c.opdater, c.encoder.session(s))
	if err != nil {
		return "", err
	}
	id, err = reply.takeText("SingleSignOnSessionIdent")
	if err = cmp.Or(err, checkID(id)); err != nil {
		return "", unusable(err)
	}
	c.cache.forget(id)
	return id, nil
}

// Slet ends the session. The cache forgets it even if the call fails.
func (c *Client) Slet(ctx context.Context, id string) error {
	if err := checkID(id); err != nil {
		return invalid(err)
	}
	// Twice, since a Hent may fetch the session while this call is on its way.
	c.cache.forget(id)
	defer c.cache.forget(id)
	_, err := c.call(ctx, c.slet, c.encoder.id(id))
	return err
}

// call returns the service's _O element, if that holds no Fejl.
func (c *Client) call(ctx context.Context, s service, input element) (element, error) {
	req := soap.Request{
		Body:    c.namespace.group(s.name+"_I", c.namespace.group("Kontekst", hovedOplysninger()), input),
		Secrets: sessionIDs(input),
	}
	var reply element
	if err := s.soap.Call(ctx, req, &reply); err != nil {
		return element{}, callError(err)
	}
	secrets := sessionIDs(input, reply)
	if err := refusal(reply, secrets); err != nil {
		return element{}, err
	}
	if reply.XMLName != c.namespace.group(s.name+"_O").XMLName {
		return element{}, unusable(fmt.Errorf("it is no %s_O in Config.Namespace", s.name))
	}
	for _, advis := range reply.find(named("Advis")) {
		nummer, tekst := reaction(advis, secrets)
		c.logger.WarnContext(ctx, "SKAT sent a notice", "service", s.name, "nummer", nummer, "tekst", tekst)
	}
	return reply, nil
}

func sessionIDs(in ...element) []string {
	var ids []string
	for _, id := range (element{Children: in}).find(named("SingleSignOnSessionIdent")) {
		ids = append(ids, strings.TrimSpace(id.Text))
	}
	return ids
}

// longestCacheTime keeps SKAT's 18 digits of milliseconds within a time.Duration.
const longestCacheTime = 100 * 365 * 24 * time.Hour

func parseHent(reply element, id string, sent time.Time) (Session, error) {
	const cacheTime = "SingleSignOnSessionTilladtCacheTid"
	text, err := reply.takeText(cacheTime)
	if err != nil {
		return Session{}, err
	}
	millis, err := strconv.ParseInt(text, 10, 64)
	if err != nil || millis < 0 || millis >= 1e18 {
		return Session{}, errors.New(cacheTime + " must be 0 or more, in at most 18 digits")
	}
	sessions := reply.find(named("SingleSignOnSession"))
	if len(sessions) != 1 {
		return Session{}, fmt.Errorf("it holds %d sessions, not one", len(sessions))
	}
	s, err := parseSession(sessions[0])
	if err != nil {
		return Session{}, err
	}
	if s.ID != "" && s.ID != id {
		return Session{}, errors.New("it holds another session than the one asked for")
	}
	s.ID = id
	s.ValidUntil = sent.Add(time.Duration(min(millis, longestCacheTime.Milliseconds())) * time.Millisecond)
	return s, nil
}
