package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

var recordTests = []test{
	{"attempts are kept and replaced", attemptsAreKept},
	{"attempts can be deleted", attemptsAreDeleted},
	{"pruning takes old keys of one dueslag, in steps", pruning},
	{"an entry is kept whole", entryIsKeptWhole},
	{"any bytes can be quarantined", anyBytes},
	{"a check for room leaves nothing behind", checkRoom},
	{"entries are listed, replayed and purged", listReplayPurge},
}

var noon = time.Date(2026, 3, 1, 12, 0, 0, 123e6, time.UTC)

func (t *trial) attempts(s beskedfordeler.Store, ids ...beskedfordeler.Key) map[beskedfordeler.Key]beskedfordeler.Attempts {
	records, err := s.Attempts(t.ctx, ids)
	t.must(err)
	for id, record := range records {
		record.LastFailure = record.LastFailure.UTC()
		records[id] = record
	}
	return records
}

func attemptsAreKept(t *trial) {
	a, b := keyOf("a"), keyOf("b")
	t.must(t.Store.SaveAttempts(t.ctx, map[beskedfordeler.Key]beskedfordeler.Attempts{a: {Unfinished: 4}}))
	want := map[beskedfordeler.Key]beskedfordeler.Attempts{a: {Failures: 3, Trying: time.Hour + 1, LastFailure: noon, Unfinished: 2}, b: {}}
	t.must(t.Store.SaveAttempts(t.ctx, want))
	equal(t, "attempts", t.attempts(t.reopened(), a, b, keyOf("never saved")), want)

	t.must(t.Store.Quarantine().Put(t.ctx, beskedfordeler.Entry{ID: a, Dueslag: dueslag}))
	equal(t, "attempts after the quarantine", t.attempts(t.Store, a, b), map[beskedfordeler.Key]beskedfordeler.Attempts{b: {}})
}

func attemptsAreDeleted(t *trial) {
	store, ok := t.Store.(beskedfordeler.AttemptsDeleter)
	if !ok {
		t.Skip("the store is no AttemptsDeleter")
	}
	a, b, c := keyOf("a"), keyOf("b"), keyOf("c")
	t.must(t.Store.SaveAttempts(t.ctx, map[beskedfordeler.Key]beskedfordeler.Attempts{a: {Failures: 1}, b: {Failures: 2}, c: {}}))
	t.must(store.DeleteAttempts(t.ctx, nil))
	t.must(store.DeleteAttempts(t.ctx, []beskedfordeler.Key{c, keyOf("never saved"), a, a}))
	equal(t, "attempts", t.attempts(t.reopened(), a, b, c), map[beskedfordeler.Key]beskedfordeler.Attempts{b: {Failures: 2}})
}

func checkRoom(t *trial) {
	store, ok := t.Store.(beskedfordeler.RoomChecker)
	if !ok {
		t.Skip("the store is no RoomChecker")
	}
	t.must(store.CheckRoom(t.ctx, 1<<20))
	entries, err := t.reopened().Quarantine().Count(t.ctx, beskedfordeler.Filter{})
	t.must(err)
	equal(t, "entries", entries, 0)
}

func pruning(t *trial) {
	elsewhere := claim("elsewhere", "1")
	elsewhere.Dueslag = "0f0e0d0c-0b0a-4908-8706-050403020100"
	t.expect(plainly, t.Store, elsewhere, beskedfordeler.VerdictFresh)
	for i := range 5 {
		t.expect(plainly, t.Store, claim(fmt.Sprint(i), "1"), beskedfordeler.VerdictFresh)
	}
	t.must(t.Store.SaveAttempts(t.ctx, map[beskedfordeler.Key]beskedfordeler.Attempts{keyOf("tried"): {}}))
	t.must(t.Store.Quarantine().Put(t.ctx, beskedfordeler.Entry{ID: keyOf("entry"), Dueslag: dueslag, Received: noon}))

	for _, step := range []struct {
		before time.Duration
		want   int
	}{{-time.Hour, 0}, {time.Hour, 3 + 1}, {time.Hour, 2}, {time.Hour, 0}} {
		deleted, err := t.Store.Prune(t.ctx, dueslag, time.Now().Add(step.before), 3)
		t.must(err)
		equal(t, "deleted", deleted, step.want)
	}
	t.expect(plainly, t.Store, claim("0", "1"), beskedfordeler.VerdictFresh)
	t.expect(plainly, t.Store, elsewhere, beskedfordeler.VerdictKnown)
	t.expectListed(beskedfordeler.Filter{}, "entry")
}

func entryIsKeptWhole(t *trial) {
	want := beskedfordeler.Entry{
		ID: keyOf("entry"), Dueslag: dueslag, Key: keyOf("key"), BeskedID: "blåbær'; --", Reason: beskedfordeler.ReasonCheck,
		Detail: `$1 ? "quoted"`, Received: noon, Body: []byte("<a>\r\n</a>"),
		Properties: beskedfordeler.Properties{MessageID: "m", Priority: 3, Timestamp: noon, Headers: map[string]string{"h": "v"}},
	}
	t.must(t.Store.Quarantine().Put(t.ctx, beskedfordeler.Entry{ID: want.ID, Dueslag: dueslag, Detail: "replaced", Replay: true}))
	t.must(t.Store.Quarantine().Put(t.ctx, want))
	got, err := t.reopened().Quarantine().Get(t.ctx, want.ID)
	t.must(err)
	got.Received = got.Received.UTC()
	equal(t, "entry", got, want)
}

func anyBytes(t *trial) {
	const awkward = "a\x00b\xff"
	for _, body := range [][]byte{nil, {}, []byte(awkward), bytes.Repeat([]byte(awkward), 1<<18)} {
		t.must(t.Store.Quarantine().Put(t.ctx, beskedfordeler.Entry{
			ID: keyOf("entry"), Dueslag: dueslag, BeskedID: awkward, Detail: awkward, Body: body,
			Properties: beskedfordeler.Properties{MessageID: awkward, Headers: map[string]string{awkward: awkward}},
		}))
		got, err := t.Store.Quarantine().Get(t.ctx, keyOf("entry"))
		t.must(err)
		equal(t, "body is unchanged", bytes.Equal(got.Body, body), true)
	}
}

func listReplayPurge(t *trial) {
	q := t.Store.Quarantine()
	for _, e := range []beskedfordeler.Entry{
		{ID: keyOf("c"), Dueslag: "other", Reason: beskedfordeler.ReasonInvalid, Received: noon.Add(2 * time.Second)},
		{ID: keyOf("a"), Dueslag: dueslag, Reason: beskedfordeler.ReasonInvalid, Received: noon, Body: []byte("body")},
		{ID: keyOf("b"), Dueslag: dueslag, Reason: beskedfordeler.ReasonConflict, Received: noon.Add(time.Second)},
	} {
		t.must(q.Put(t.ctx, e))
	}
	t.expectListed(beskedfordeler.Filter{}, "a", "b", "c")
	t.expectListed(beskedfordeler.Filter{Limit: 2}, "a", "b")
	t.expectListed(beskedfordeler.Filter{Dueslag: strings.ToUpper(dueslag)}, "a", "b")
	t.expectListed(beskedfordeler.Filter{Dueslag: "other", Reason: beskedfordeler.ReasonInvalid}, "c")
	t.expectListed(beskedfordeler.Filter{Replay: true})
	t.must(q.Replay(t.ctx, keyOf("b")))
	t.expectListed(beskedfordeler.Filter{Replay: true}, "b")
	t.must(q.Purge(t.ctx, keyOf("a")))
	t.expectListed(beskedfordeler.Filter{}, "b", "c")

	count, err := q.Count(t.ctx, beskedfordeler.Filter{Reason: beskedfordeler.ReasonInvalid})
	t.must(err)
	equal(t, "count", count, 1)
	_, err = q.Get(t.ctx, keyOf("a"))
	for _, err := range []error{err, q.Replay(t.ctx, keyOf("a")), q.Purge(t.ctx, keyOf("a"))} {
		if !errors.Is(err, beskedfordeler.ErrNoEntry) {
			t.Errorf("for a purged entry: got %v, want ErrNoEntry", err)
		}
	}
}

func (t *trial) expectListed(f beskedfordeler.Filter, names ...string) {
	t.Helper()
	list, err := t.Store.Quarantine().List(t.ctx, f)
	t.must(err)
	var got, want []beskedfordeler.Key
	for _, e := range list {
		got = append(got, e.ID)
		equal(t, "bytes of body in a list", len(e.Body), 0)
	}
	for _, name := range names {
		want = append(want, keyOf(name))
	}
	equal(t, fmt.Sprintf("list of %+v", f), got, want)
}
