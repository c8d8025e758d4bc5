package beskedfordeler

import (
	"context"
	"errors"

	"github.com/dueslag/dueslag/beskedfordeler/internal/link"
	"github.com/dueslag/dueslag/sasl/sts"
)

// A Step is a stage on the way to a subscription.
type Step string

// The steps, in order.
const (
	StepCertificate Step = link.StepCertificate
	StepSTS         Step = link.StepSTS
	StepToken       Step = link.StepToken
	StepClock       Step = link.StepClock
	StepTCP         Step = link.StepTCP
	StepTLS         Step = link.StepTLS
	StepLogin       Step = link.StepLogin
	StepVhost       Step = link.StepVhost
	StepDueslag     Step = link.StepDueslag
)

// A ConnectError says at which step a connection failed, and what to check.
type ConnectError struct {
	Step Step
	Err  error
	// Hint is empty where Err names the remedy itself.
	Hint string

	misconfigured bool // a retry with the same settings will fail too
}

func (e *ConnectError) Error() string {
	return (&link.Error{Step: string(e.Step), Err: e.Err, Hint: e.Hint}).Error()
}

func (e *ConnectError) Unwrap() error { return e.Err }

// exported gives a failure to connect the type that users know.
func exported(err error) error {
	if e, ok := errors.AsType[*link.Error](err); ok {
		return &ConnectError{Step: Step(e.Step), Err: e.Err, Hint: e.Hint, misconfigured: e.Misconfigured}
	}
	return err
}

// A Finding is a step of [Diagnose] that did not fail.
type Finding struct {
	Step   Step
	Detail string
	// Warnings are about what may fail later or was not checked, and Advice what to check if it does.
	Warnings []string
	Advice   []string
}

// Diagnose takes the steps to a subscription once, and reports each that
// passes. The first that fails is returned as a [*ConnectError]; any other
// error is about cfg, which needs no Store.
//
// It has no message delivered, so it is safe to run at any time. It asks the
// broker to count the dueslag's messages, which does not show the right to read
// them. If the broker will not count, the last finding has a warning that says
// what was not checked.
func Diagnose(ctx context.Context, cfg Config, report func(Finding)) error {
	const fetch = false
	return diagnose(ctx, cfg, fetch, report)
}

// DiagnoseByFetching is like [Diagnose], but shows the right to read by fetching
// the first message and leaving it unacknowledged.
//
// That spends one of the message's deliveries. A quorum queue drops a message
// that is delivered too often, by default after 20 times in RabbitMQ 4, so do
// not call this on a schedule.
func DiagnoseByFetching(ctx context.Context, cfg Config, report func(Finding)) error {
	const fetch = true
	return diagnose(ctx, cfg, fetch, report)
}

func diagnose(ctx context.Context, cfg Config, fetch bool, report func(Finding)) error {
	login := cfg.login(sts.EntityModtag)
	dueslag, err := parseDueslag(cfg.Dueslag)
	if err := configError(login.Resolve(), err); err != nil {
		return err
	}
	return exported(login.Diagnose(ctx, dueslag, fetch, func(f link.Finding) {
		report(Finding{Step: Step(f.Step), Detail: f.Detail, Warnings: f.Warnings, Advice: f.Advice})
	}))
}
