package store

import (
	"context"
	"database/sql"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/inbox"
	"github.com/dueslag/dueslag/beskedfordeler/inbox/storetest"
	"github.com/dueslag/dueslag/internal/testing/ledger"
	"github.com/dueslag/dueslag/internal/testing/testdb"
)

func TestConformsBehindPgBouncer(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Subject {
		d := ledger.Empty(t, inbox.Postgres)
		d.Location = testdb.Shared(t).NewBouncer(t).URL(d.Location)
		l := d.Open(t)
		return storetest.Subject{
			Store:   l.Store,
			Reopen:  func() beskedfordeler.Store { return d.Open(t).Store },
			Shared:  true,
			Write:   func(ctx context.Context, value string) error { return asHandler(l.Store, writing(value))(ctx) },
			Written: l.Values,
		}
	})
}

func TestURLsTimeZoneSurvivesASharedCommitBehindPgBouncer(t *testing.T) {
	d := ledger.Empty(t, inbox.Postgres)
	store := openScaled(t, testdb.Shared(t).NewBouncer(t).URL(d.Location)+"&timezone=Asia/Tokyo")
	var zones []string
	note := func(ctx context.Context, tx *sql.Tx) error {
		zones = append(zones, "")
		return tx.QueryRowContext(ctx, "SHOW timezone").Scan(&zones[len(zones)-1])
	}
	share(t, store, note, note)
	equal(t, "zones", zones, []string{"Asia/Tokyo", "Asia/Tokyo"})
}
