package star

import (
	"context"
	"fmt"
	"regexp"
	"time"
)

// metadata is what a context says about the calls made with it.
type metadata struct {
	caller    Caller
	cpr       string
	requestID string
	at        time.Time
}

type metadataKey struct{}

func stored(ctx context.Context) metadata {
	m, _ := ctx.Value(metadataKey{}).(metadata)
	return m
}

// WithCaller returns a context whose calls are made as caller. Every call needs one.
func WithCaller(ctx context.Context, caller Caller) context.Context {
	m := stored(ctx)
	m.caller = caller
	return context.WithValue(ctx, metadataKey{}, m)
}

// WithCPR returns a context whose calls concern the citizen with the given CPR
// number, written with or without its hyphen. An empty one means no citizen,
// and so no CPR header. In SOAP calls it only goes into the audit record.
func WithCPR(ctx context.Context, cpr string) context.Context {
	if len(cpr) == 11 && cpr[6] == '-' {
		cpr = cpr[:6] + cpr[7:]
	}
	m := stored(ctx)
	m.cpr = cpr
	return context.WithValue(ctx, metadataKey{}, m)
}

// WithRequestID returns a context whose REST calls carry x-requestId, which
// some operations demand. STAR answers a repeated one with HTTP 412.
func WithRequestID(ctx context.Context, id string) context.Context {
	m := stored(ctx)
	m.requestID = id
	return context.WithValue(ctx, metadataKey{}, m)
}

var (
	// STAR accepts any day that its month can have, and ten zeros.
	cprPattern       = regexp.MustCompile(`^(((0[1-9]|[12]\d)(0[1-9]|1[0-2])|30(0[13-9]|1[0-2])|31(0[13578]|1[02]))\d{6}|0{10})$`)
	requestIDPattern = regexp.MustCompile(`^[!-~]{0,46}$`)
)

// metadataNow returns the checked metadata for a call that is made now.
func metadataNow(ctx context.Context) (metadata, error) {
	m := stored(ctx)
	m.at = time.Now()
	switch {
	case m.caller == Caller{}:
		return m, fmt.Errorf("%w: the context names no caller: use WithCaller", ErrInvalid)
	case m.cpr != "" && !cprPattern.MatchString(m.cpr):
		return m, fmt.Errorf("%w: a CPR number is ten digits that begin with a day and a month", ErrInvalid)
	case !requestIDPattern.MatchString(m.requestID):
		return m, fmt.Errorf("%w: a request ID is at most 46 ASCII characters, without spaces", ErrInvalid)
	}
	return m, m.caller.Validate()
}
