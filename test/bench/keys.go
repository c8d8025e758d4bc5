package main

import (
	"context"
	"fmt"
	"time"

	"github.com/dueslag/dueslag/internal/testing/workload"
)

// The keys are random and go in unsorted, as real ones do: sorted ones would
// give a tighter index than a store in use has. Their ages span 80 days.
var fillKeys = map[engine]string{
	onSQLite: `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < $1)
		INSERT INTO dueslag_keys (message_key, fingerprint, dueslag, written_ms)
		SELECT randomblob(16), randomblob(16), $2, $3 + i * $4 FROM n`,
	onPostgres: `INSERT INTO dueslag_keys (message_key, fingerprint, dueslag, written_ms)
		SELECT substr(sha256(int8send(i)), 1, 16), substr(sha256(int8send(-i)), 1, 16), $2, $3::bigint + i * $4
		FROM generate_series(1, $1::bigint) AS i`,
}

// manyKeys compares a store that has been in use for long with an empty one.
func (b *bench) manyKeys(ctx context.Context) error {
	for _, r := range b.chosen(sqliteInsert, postgresInsert) {
		if err := b.compareWithFull(ctx, r); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) compareWithFull(ctx context.Context, r row) error {
	empty := b.startingEmpty(r)
	r.name = fmt.Sprintf("%s, %d keys", r.name, b.keys)
	full, err := b.newReceiver(ctx, r)
	if err != nil {
		return err
	}
	defer full.close()
	fmt.Fprintf(b.progress, "filling %s\n", r.name)
	if err := b.storeKeys(ctx, full); err != nil {
		return fmt.Errorf("filling %s: %w", r.name, err)
	}
	return b.compare(ctx, "A full store against an empty one", []contender{
		empty,
		{r.name, func(ctx context.Context) (float64, error) { return b.drain(ctx, full) }},
	})
}

// storeKeys works on a connection of its own, so that the large cache which
// makes it quick is gone before anything is measured.
func (b *bench) storeKeys(ctx context.Context, rc *receiver) error {
	store, err := workload.OpenStore(ctx, rc.location)
	if err != nil {
		return err
	}
	defer store.Close()
	conn, err := store.DB().Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()

	before, after := "PRAGMA cache_size = -3000000", []string{"PRAGMA wal_checkpoint(TRUNCATE)"}
	if rc.engine == onPostgres {
		before, after = "SET jit = off", []string{"VACUUM ANALYZE dueslag_keys", "CHECKPOINT"}
	}
	if _, err := conn.ExecContext(ctx, before); err != nil {
		return err
	}
	const span = 80 * 24 * time.Hour
	oldest, step := time.Now().Add(-span).UnixMilli(), span.Milliseconds()/int64(b.keys)
	if _, err := conn.ExecContext(ctx, fillKeys[rc.engine], b.keys, rc.queue, oldest, step); err != nil {
		return err
	}
	for _, statement := range after {
		if _, err := conn.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	var stored int
	err = conn.QueryRowContext(ctx, "SELECT count(*) FROM dueslag_keys").Scan(&stored)
	if err == nil && stored != b.keys {
		err = fmt.Errorf("it has %d keys", stored)
	}
	return err
}
