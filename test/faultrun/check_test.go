package main

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/beskedfordeler"
)

func TestCheckFindsEachKindOfWrong(t *testing.T) {
	flaky, doomed := message{temper: temper{failures: 2}}, message{temper: temper{failures: always}}
	s := &sender{sent: []message{{}, {}, {}, flaky, doomed, doomed}, broken: [][]byte{[]byte("<a"), []byte("<b")}}
	id := s.series.BeskedID
	ledger := []effect{{id(2), 1}, {id(1), 2}, {id(2), 1}, {id(3), 3}, {id(4), 1}, {id(6), 1}}
	got := check(s, dueslagOrder, ledger, []beskedfordeler.Entry{
		{Body: s.broken[0], Reason: beskedfordeler.ReasonMalformed},
		{Body: s.body(0, 1), BeskedID: id(0), Reason: beskedfordeler.ReasonExhausted, Detail: "gave up"},
		{Body: s.body(4, 2), BeskedID: id(4), Reason: beskedfordeler.ReasonExhausted},
		{Body: s.body(5, 1), BeskedID: id(5), Reason: beskedfordeler.ReasonCrashed, Detail: "died"},
	})
	want := audit{
		rows: 6, entries: 4,
		lost: []string{"message 0"}, doubled: []string{"message 2"}, invented: []string{id(4), id(6)},
		overtaken: []string{"message 1 after 2"}, blamed: []string{"message 1"},
		quarantined: []string{id(0) + ", exhausted: gave up", id(5) + ", crashed: died"},
		dropped:     []string{"broken message 1", "message 5"},
	}
	if diff := cmp.Diff(want, got, cmp.AllowUnexported(audit{})); diff != "" {
		t.Error(diff)
	}
}

func TestOrderIsCheckedWhereItIsPromised(t *testing.T) {
	s := &sender{sent: []message{{object: 1}, {object: 2}, {object: 2}}}
	id := s.series.BeskedID
	ledger := []effect{{id(2), 1}, {id(0), 1}, {id(1), 1}}
	for name, c := range map[string]struct {
		plan plan
		want []string
	}{
		"one worker":        {plan{store: onSQLite, workers: 1}, []string{"message 0 after 2", "message 1 after 2"}},
		"several workers":   {plan{store: onPostgres, processes: 1, workers: 4}, []string{"message 1 after 2"}},
		"changing workers":  {plan{store: onSQLite}, []string{"message 1 after 2"}},
		"several processes": {plan{store: onPostgres, workers: 1}, nil},
	} {
		if diff := cmp.Diff(c.want, check(s, c.plan.order(), ledger, nil).overtaken); diff != "" {
			t.Error(name, diff)
		}
	}
}
