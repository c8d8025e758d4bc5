package link

import (
	"context"
	"errors"
	"fmt"
	"slices"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/sasl/sts"
)

const (
	howToFetch    = "DiagnoseByFetching checks that, but spends one of the first message's deliveries"
	deliverySpent = "the first message was fetched and put back, which spent one of its deliveries: " +
		"a quorum queue drops a message that is delivered too often, by default after 20 times"
)

// emptyDueslagAdvice is from appendix 2 of SF1460_D.
var emptyDueslagAdvice = []string{
	`if it stays empty, check that dueslag, Abonnement and Abonnementsudtryk all say "ja" under Aktiv in Beskedfordeler's overview`,
	`an Abonnementsudtryk that cannot be set to "ja" means that the service agreement has not been provisioned`,
	"the dueslag needs an Abonnementsudtryk for each Beskedtype that you expect",
	"the agreement must list each sending authority's CVR number under Afsendende myndighed; a wildcard does not work there",
	"the agreement's Foelsomhed must be the exact UUID; pasting it can bring stray characters along",
}

// inspectByCounting delivers nothing, and so cannot show the right to read.
// RabbitMQ answers a passive declare for anyone before 4.2.6; in 4.2.6 and 4.3.0
// only with the right to configure; and after those with any right at all.
func (c *conn) inspectByCounting(ctx context.Context, dueslag string) (Finding, error) {
	queue, err := c.count(ctx, dueslag)
	switch {
	case err != nil && !c.onlyCountIsRefused(err):
		return Finding{}, c.explainSubscribe(err)
	case c.isForAnotherService() && slices.Contains(c.token.Audience, sts.EntityAfsend):
		return Finding{}, &Error{Step: StepDueslag, Err: errors.New("a token for sending gives no right to read"), Hint: c.audienceHint()}
	case err != nil:
		return uncounted(fromBroker(err)), nil
	}
	finding := counted("exists", queue)
	finding.Advice = slices.Insert(finding.Advice, 0, "the right to read it was not checked: "+howToFetch)
	return finding, nil
}

// inspectByFetching asks for the first message, which returns when the link closes.
func (c *conn) inspectByFetching(ctx context.Context, dueslag string) (Finding, error) {
	d, found, err := c.get(ctx, dueslag)
	if said := fromBroker(err); said != nil && said.Code == amqp.ResourceLocked {
		return c.inspectUnfetchable(ctx, dueslag, said)
	}
	if err != nil {
		return Finding{}, c.explainSubscribe(err)
	}
	waiting := 0
	if found {
		waiting = int(d.MessageCount) + 1
	}
	finding := Finding{Step: StepDueslag, Detail: fmt.Sprintf("readable, with %d waiting; a consumer, if there is one, may hold more", waiting)}
	if queue, err := c.count(ctx, dueslag); err == nil { // only to learn of consumers
		queue.Messages = waiting
		finding = counted("readable", queue)
	}
	if found {
		finding.Warnings = []string{deliverySpent}
	}
	return finding, nil
}

// inspectUnfetchable is for a quorum queue with a single active consumer, which
// takes subscriptions only. A queue that is locked for good refuses the count too.
func (c *conn) inspectUnfetchable(ctx context.Context, dueslag string, refusal *amqp.Error) (Finding, error) {
	queue, err := c.count(ctx, dueslag)
	if err != nil && !c.onlyCountIsRefused(err) {
		return Finding{}, c.explainSubscribe(err)
	}
	finding := counted("exists", queue)
	if err != nil {
		finding = Finding{Step: StepDueslag, Detail: "exists, but the broker would not count its messages"}
	}
	finding.Warnings = []string{fmt.Sprintf("nothing was fetched, so the right to read was not checked; a consumer subscribes instead, and is not affected: %v", brokerError{refusal})}
	return finding, nil
}

// onlyCountIsRefused reports whether a subscription may succeed after a count that failed with err.
func (c *conn) onlyCountIsRefused(err error) bool {
	said := fromBroker(err)
	if said == nil {
		return false
	}
	switch said.Code {
	case amqp.AccessRefused:
		return !c.isForAnotherService()
	case amqp.NotAllowed, amqp.NotImplemented, amqp.CommandInvalid, amqp.PreconditionFailed:
		return true
	}
	return false
}

// counted gives advice on agreements only if no consumer can be holding the messages.
func counted(state string, queue amqp.Queue) Finding {
	finding := Finding{Step: StepDueslag, Detail: fmt.Sprintf("%s, with %d waiting", state, queue.Messages)}
	switch {
	case queue.Consumers == 1:
		finding.Detail += "; 1 consumer is subscribed, and may hold more"
	case queue.Consumers > 1:
		finding.Detail += fmt.Sprintf("; %d subscriptions, of one consumer or more, may hold more", queue.Consumers)
	case queue.Messages == 0:
		finding.Detail += " and no consumer"
		finding.Advice = slices.Clone(emptyDueslagAdvice)
	}
	return finding
}

func uncounted(refusal *amqp.Error) Finding {
	why := brokerError{refusal}.Error()
	finding := Finding{
		Step: StepDueslag, Detail: "not checked, since the broker would not count its messages",
		Warnings: []string{"it is not known whether the dueslag exists and may be read: " + howToFetch},
		Advice:   []string{why},
	}
	if refusal.Code == amqp.AccessRefused {
		finding.Advice = append(finding.Advice, "either this broker lets no receiver count, or "+noRightHint)
	}
	return finding
}
