package pgpool

import (
	"maps"
	"testing"
)

// The watch has no connection here, so it would panic if it tried to end a session.
func TestLeasesRunOutTogetherButOnlyOneInTheWayIsEnded(t *testing.T) {
	const stopped, alive, thawed, gone = 1, 2, 3, 4
	w := &watch{unvouched: map[token]lease{}}
	for range 2 * leaseTicks {
		w.expireLeases(map[token]sighting{stopped: {}, alive: {hasPulse: true, inTheWay: true}, thawed: {}, gone: {}})
	}
	w.expireLeases(map[token]sighting{stopped: {}, thawed: {hasPulse: true}})
	if want := (map[token]lease{stopped: {rounds: 2*leaseTicks + 1}}); !maps.Equal(w.unvouched, want) {
		t.Errorf("got %v, want %v", w.unvouched, want)
	}
}
