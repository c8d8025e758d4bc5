package beskedfordeler

import (
	"context"
	"fmt"

	"github.com/dueslag/dueslag/kuvert"
)

// A Mux routes messages by Beskedtype, to plain and transactional handlers
// alike. The zero value is ready for use. Set its routes before running it.
type Mux struct {
	// Default gets the types that have no route. If it is nil they are
	// quarantined, and can be replayed once they have one.
	Default Handler

	routes map[string]Handler
}

// Route sends messages of one type to h. It panics if h is nil or the type
// already has a route.
func (x *Mux) Route(beskedtype string, h Handler) {
	beskedtype = folded(kuvert.UUID(beskedtype))
	if h == nil || x.routes[beskedtype] != nil {
		panic(fmt.Sprintf("beskedfordeler: Beskedtype %q needs exactly one handler", beskedtype))
	}
	if x.routes == nil {
		x.routes = map[string]Handler{}
	}
	x.routes[beskedtype] = h
}

// Handle calls the handler for m's type.
func (x *Mux) Handle(ctx context.Context, m *Message) error {
	return x.handlerFor(m).Handle(ctx, m)
}

func (x *Mux) handlerFor(m *Message) Handler {
	if h := x.routes[folded(m.Beskedtype())]; h != nil {
		return h
	}
	if x.Default != nil {
		return x.Default
	}
	return HandlerFunc(refuseUnrouted)
}

func refuseUnrouted(_ context.Context, m *Message) error {
	return Permanent(fmt.Errorf("no handler for Beskedtype %s: add a route or a default, then replay", m.Beskedtype()))
}
