package vaerdiliste

import (
	"context"
	"fmt"
	"io"
	"log/slog"
)

// Changes is the difference between a list and a set of values. Printed or
// logged, it shows only the counts.
type Changes struct {
	Add    []string // in the order of the set
	Remove []string // in the order of the list
}

// Empty reports whether there is no difference.
func (c Changes) Empty() bool { return len(c.Add) == 0 && len(c.Remove) == 0 }

func (c Changes) String() string { return fmt.Sprintf("+%d -%d", len(c.Add), len(c.Remove)) }

// Format prints [Changes.String] under every verb.
func (c Changes) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, c.String()) }

// LogValue keeps the values out of structured logs.
func (c Changes) LogValue() slog.Value {
	return slog.GroupValue(slog.Int("add", len(c.Add)), slog.Int("remove", len(c.Remove)))
}

// Diff returns the changes that [Client.Sync] would make, and makes none.
func (c *Client) Diff(ctx context.Context, id string, values []string) (Changes, error) {
	if err := checkNewValues(values); err != nil {
		return Changes{}, err
	}
	list, err := c.Read(ctx, id)
	if err != nil {
		return Changes{}, err
	}
	if list.Livscyklus == Passiveret || list.Livscyklus == Slettet {
		return Changes{}, invalid("list %s is out of use (%s): create a new one", list.ID, list.Livscyklus)
	}
	return Changes{Add: without(values, list.Values), Remove: without(list.Values, values)}, nil
}

// Sync makes a list hold exactly the given values, with the fewest changes, and
// returns the changes that the service confirmed, also along with an error.
// Values are compared byte for byte. No values means an empty list.
//
// It adds before it removes, so a failure midway never costs a message that the
// list matched before, and running it again finishes the job. After any change
// it reads the list back, and fails with [ErrOutOfSync] unless it is right.
func (c *Client) Sync(ctx context.Context, id string, values []string) (Changes, error) {
	planned, err := c.Diff(ctx, id, values)
	if err != nil || planned.Empty() {
		return Changes{}, err
	}
	id = normalID(id)
	var made Changes
	if made.Add, err = c.inChunks(ctx, addValues, id, planned.Add); err != nil {
		return made, err
	}
	if made.Remove, err = c.inChunks(ctx, removeValues, id, planned.Remove); err != nil {
		return made, err
	}
	left, err := c.Diff(ctx, id, values)
	if err == nil && !left.Empty() {
		err = fmt.Errorf("%w by %v: sync again, and check that nothing else writes to it", ErrOutOfSync, left)
	}
	return made, err
}
