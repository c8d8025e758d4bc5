package nets

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/dueslag/dueslag/internal/httppool"
	"github.com/dueslag/dueslag/internal/soap"
)

// The specification sets no limits; these are the package's own.
const (
	maxQueries    = 1000
	maxText       = 4096
	maxReplyBytes = 4 << 20
)

// Config configures a [Client].
type Config struct {
	// URL is the endpoint: https, or http on loopback. There is no default.
	URL string
	// HTTPClient carries the service provider's certificate. Nil means
	// http.DefaultClient. Redirects are not followed.
	HTTPClient *http.Client
	// Namespace is the target namespace of the service's WSDL. It is required,
	// since Nets' document does not give it.
	Namespace string
	// Issuer is who issued the employees' certificates. Zero means "TRUST 2408".
	Issuer string
}

// Client calls the attribute service. It is safe for concurrent use.
type Client struct {
	soap      soap.Client
	namespace string
	issuer    string
}

// AttributeID is the ID that Nets has given an attribute.
type AttributeID string

// Query asks for one attribute of one employee.
type Query struct {
	Attribute AttributeID
	Subject   string // see [SubjectSerialNumber]
}

// Result answers a [Query]. The employee has the attribute only if Err is nil.
type Result struct {
	Query
	Value string
	Err   error
}

// NewClient checks cfg and dials nothing. The error wraps [ErrInvalid].
func NewClient(cfg Config) (*Client, error) {
	issuer := cmp.Or(cfg.Issuer, "TRUST 2408")
	err := cmp.Or(
		soap.CheckURL(cfg.URL),
		checkText("Config.Namespace, the target namespace of the service's WSDL,", cfg.Namespace),
		checkText("Config.Issuer", issuer),
	)
	if err != nil {
		return nil, invalid(err)
	}
	return &Client{
		soap:      soap.Client{URL: cfg.URL, HTTP: httppool.Client(cfg.HTTPClient), MaxReplyBytes: maxReplyBytes},
		namespace: cfg.Namespace,
		issuer:    issuer,
	}, nil
}

// PublishAttribute lets the administrators of a company assign the attribute.
func (c *Client) PublishAttribute(ctx context.Context, attribute AttributeID, cvr string) error {
	return c.publish(ctx, "publishAttribute", attribute, cvr)
}

// EndPublishAttribute hides the attribute from the administrators of a company.
func (c *Client) EndPublishAttribute(ctx context.Context, attribute AttributeID, cvr string) error {
	return c.publish(ctx, "endPublishAttribute", attribute, cvr)
}

// GetAttribute returns the value that the attribute has for an employee. The
// value may be empty: it is the nil error that says that the employee has it.
func (c *Client) GetAttribute(ctx context.Context, q Query) (string, error) {
	args, err := c.arguments(q)
	if err != nil {
		return "", invalid(err)
	}
	answers, err := c.call(ctx, "getAttribute", request{arguments: args})
	if err != nil {
		return "", err
	}
	return answers[0].value(args)
}

// GetAttributes makes 1 to 1000 look-ups in one call, and returns their results
// in order. A nil error grants nothing: each [Result] has its own.
func (c *Client) GetAttributes(ctx context.Context, queries []Query) ([]Result, error) {
	if len(queries) == 0 || len(queries) > maxQueries {
		return nil, invalid(fmt.Errorf("one call takes 1 to %d queries, not %d", maxQueries, len(queries)))
	}
	var batch request
	for n, q := range queries {
		args, err := c.arguments(q)
		if err != nil {
			return nil, invalid(fmt.Errorf("query %d: %w", n+1, err))
		}
		batch.Queries = append(batch.Queries, args)
	}
	answers, err := c.call(ctx, "getAttributes", batch)
	if err != nil {
		return nil, err
	}
	results := make([]Result, len(queries))
	for n, q := range queries {
		value, err := answers[n].value(batch.Queries[n])
		results[n] = Result{Query: q, Value: value, Err: err}
	}
	return results, nil
}

// VerifyAttribute returns nil if the attribute has this value for the employee.
func (c *Client) VerifyAttribute(ctx context.Context, q Query, value string) error {
	args, err := c.arguments(q)
	if err = cmp.Or(err, checkText("the value", value)); err != nil {
		return invalid(err)
	}
	args.Value = value
	return c.confirm(ctx, "verifyAttribute", args)
}

var cvrNumber = regexp.MustCompile(`^\d{8}$`)

func (c *Client) publish(ctx context.Context, operation string, attribute AttributeID, cvr string) error {
	if err := attribute.check(); err != nil {
		return invalid(err)
	}
	if !cvrNumber.MatchString(cvr) {
		return invalid(errors.New("the CVR number must be 8 digits"))
	}
	return c.confirm(ctx, operation, arguments{Attribute: attribute, CVR: cvr})
}

func (c *Client) arguments(q Query) (arguments, error) {
	args := arguments{Issuer: c.issuer, Attribute: q.Attribute, Subject: q.Subject}
	return args, cmp.Or(q.Attribute.check(), checkSubject(q.Subject))
}

// confirm makes a call whose whole answer is its status.
func (c *Client) confirm(ctx context.Context, operation string, args arguments) error {
	answers, err := c.call(ctx, operation, request{arguments: args})
	if err != nil {
		return err
	}
	return answers[0].verdict(args)
}

// call returns one answer for each query, or just one where there are no queries.
func (c *Client) call(ctx context.Context, operation string, req request) ([]answer, error) {
	req.XMLName = xml.Name{Space: c.namespace, Local: operation}
	var reply response
	if err := c.soap.Call(ctx, soap.Request{Body: req, Secrets: []string{req.Value}}, &reply); err != nil {
		return nil, callError(err)
	}
	if reply.XMLName != (xml.Name{Space: c.namespace, Local: operation + "Response"}) {
		return nil, unusable("it is no %sResponse in Config.Namespace", operation)
	}
	if len(reply.Others) > 0 {
		return nil, unusable("it holds something besides its results")
	}
	if want := max(1, len(req.Queries)); len(reply.Answers) != want {
		return nil, unusable("it holds %d results, not %d", len(reply.Answers), want)
	}
	return reply.Answers, nil
}

func (id AttributeID) check() error { return checkText("the attribute ID", string(id)) }

func checkText(name, text string) error {
	if strings.TrimSpace(text) == "" {
		return fmt.Errorf("%s is empty", name)
	}
	if utf8.RuneCountInString(text) > maxText {
		return fmt.Errorf("%s is longer than %d characters", name, maxText)
	}
	if err := soap.CheckText(text); err != nil {
		return fmt.Errorf("%s holds %w", name, err)
	}
	return nil
}
