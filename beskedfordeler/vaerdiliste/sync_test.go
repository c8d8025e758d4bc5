package vaerdiliste_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste/vltest"
)

func TestSyncMakesTheFewestChanges(t *testing.T) {
	f := start(t, nil)
	for _, c := range []struct{ have, want, calls string }{
		{"", "", "Laes"},
		{"a b b", "b a a", "Laes"},
		{"a b", "", "Laes FjernVaerdier[a b] Laes"},
		{"a", "A", "Laes TilfoejVaerdier[A] FjernVaerdier[a] Laes"},
		{"a b b c", "c d e d f g", "Laes TilfoejVaerdier[d e f] TilfoejVaerdier[g] FjernVaerdier[a b] Laes"},
	} {
		id := f.server.Put(vaerdiliste.List{Name: "A", Values: strings.Fields(c.have)})
		planned := must(f.Diff(t.Context(), id, strings.Fields(c.want)))
		if calls := f.calls(); calls != "Laes" {
			t.Errorf("Diff sent %s", calls)
		}
		made := must(f.Sync(t.Context(), id, strings.Fields(c.want)))
		if calls := f.calls(); calls != c.calls || !slices.Equal(made.Add, planned.Add) || !slices.Equal(made.Remove, planned.Remove) {
			t.Errorf("%q to %q: sent %s; planned %v, made %v", c.have, c.want, calls, planned, made)
		}
	}
}

func TestSyncRemovesValuesThatItWouldNotAdd(t *testing.T) {
	f := start(t, nil)
	id := f.server.Put(vaerdiliste.List{Name: "A", Values: []string{"", "a\r", " a"}})
	if _, err := f.Sync(t.Context(), id, []string{"a"}); err != nil || !slices.Equal(f.values(id), []string{"a"}) {
		t.Errorf("got %q, %v", f.values(id), err)
	}
}

// Whichever request fails, no value that should stay is lost, the changes that
// are reported are those that were made, and a second run finishes the job.
func TestSyncSurvivesAFailureAtAnyPoint(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func() []string {
		return slices.DeleteFunc(strings.Split("abcdefghijklmnop", ""), func(string) bool { return random.IntN(2) == 0 })
	}
	for failAt := range int64(7) {
		var seen atomic.Int64
		f := start(t, func(vltest.Request) error {
			if seen.Add(1) == failAt+1 {
				return errors.New("down")
			}
			return nil
		})
		have, want := pick(), pick()
		id := f.server.Put(vaerdiliste.List{Name: "A", Values: have})
		made, err := f.Sync(t.Context(), id, want)
		if failed := seen.Load() > failAt; failed != (err != nil) {
			t.Fatalf("failing request %d: got %v", failAt, err)
		}
		reported := slices.DeleteFunc(slices.Concat(have, made.Add), func(v string) bool { return slices.Contains(made.Remove, v) })
		if slices.Sort(reported); !slices.Equal(reported, f.values(id)) {
			t.Errorf("failing request %d: reported %v, but the list is %v", failAt, reported, f.values(id))
		}
		for _, value := range want {
			if (slices.Contains(have, value) || len(made.Remove) > 0) && !slices.Contains(f.values(id), value) {
				t.Errorf("failing request %d: %s is missing", failAt, value)
			}
		}
		if err != nil {
			_, err = f.Sync(t.Context(), id, want)
		}
		if err != nil || !slices.Equal(f.values(id), want) {
			t.Errorf("failing request %d: ended with %v, %v; want %v", failAt, f.values(id), err, want)
		}
	}
}

func TestSyncNoticesAnotherWriter(t *testing.T) {
	var f *fixture
	f = start(t, func(r vltest.Request) error {
		if r.Operation == "TilfoejVaerdier" {
			f.server.Put(vaerdiliste.List{ID: someID, Name: "A", Values: []string{"theirs"}})
		}
		return nil
	})
	f.server.Put(vaerdiliste.List{ID: someID, Name: "A"})
	if made, err := f.Sync(t.Context(), someID, []string{"ours"}); !errors.Is(err, vaerdiliste.ErrOutOfSync) || len(made.Add) != 1 {
		t.Errorf("got %v, %v", made, err)
	}
}

func TestSyncRefusesAListOutOfUse(t *testing.T) {
	f := start(t, nil)
	for _, stage := range []vaerdiliste.Livscyklus{vaerdiliste.Passiveret, vaerdiliste.Slettet} {
		id := f.server.Put(vaerdiliste.List{Name: "A", Values: []string{"a"}, Livscyklus: stage})
		if _, err := f.Sync(t.Context(), id, []string{"a"}); !errors.Is(err, vaerdiliste.ErrInvalid) {
			t.Errorf("%s: got %v", stage, err)
		}
	}
}

func TestCreateReturnsTheIDOfAHalfFilledList(t *testing.T) {
	f := start(t, func(r vltest.Request) error {
		if r.Operation == "TilfoejVaerdier" {
			return errors.New("down")
		}
		return nil
	})
	id, err := f.Create(t.Context(), vaerdiliste.List{Name: "A", Values: strings.Fields("a b c d")})
	if err == nil || len(f.values(id)) != 3 {
		t.Errorf("got %q, %v", id, err)
	}
}

// BenchmarkSync replaces a hundredth of a list of 100,000 values.
func BenchmarkSync(b *testing.B) {
	values := make([]string, 101_000)
	for i := range values {
		values[i] = fmt.Sprintf("%010d", i)
	}
	server := must(vltest.Start(vltest.Options{}))
	defer server.Close()
	client := must(vaerdiliste.NewClient(server.ClientConfig()))
	for b.Loop() {
		server.Put(vaerdiliste.List{ID: someID, Name: "A", Values: values[:100_000]})
		if made := must(client.Sync(b.Context(), someID, values[1000:])); len(made.Add) != 1000 || len(made.Remove) != 1000 {
			b.Fatal(made)
		}
	}
}
