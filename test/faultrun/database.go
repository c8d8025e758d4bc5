package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/internal/testing/testdb"
	"github.com/dueslag/dueslag/internal/testing/testproc"
	"github.com/dueslag/dueslag/internal/testing/workload"
)

const (
	onSQLite   = "sqlite"
	onPostgres = "postgres"
)

// The ledger has no constraint on what it is given, so nothing but the inbox can
// keep a row out. The ballast makes it need new pages often, so that a full store is felt.
const (
	createLedger = "CREATE TABLE ledger (position %s PRIMARY KEY, besked_id TEXT, attempt INTEGER, ballast TEXT)"
	writeLedger  = "INSERT INTO ledger (besked_id, attempt, ballast) VALUES ($1, $2, $3)"
)

// An effect is a row of the ledger.
type effect struct {
	beskedID string
	attempt  int
}

// A database holds the inbox and the ledger.
type database struct {
	dir      *testproc.Dir
	location string

	// PostgreSQL has its tables on the small disk, and its log on the real one.
	server     *testdb.Server
	relay      *testdb.Relay // the consumers' way to the server, in a run of stalls
	disk       *disk
	cannotFill error
}

func newDatabase(ctx context.Context, p plan) (_ *database, err error) {
	db := new(database)
	if db.dir, err = testproc.TempDir("dueslag-faultrun-"); err != nil {
		return nil, err
	}
	db.location = filepath.Join(db.dir.Path, "inbox.db")
	if p.store == onPostgres {
		err = db.startPostgres(ctx, p)
	}
	if err == nil {
		err = db.prepare(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, db.close())
	}
	return db, nil
}

func (db *database) startPostgres(ctx context.Context, p plan) (err error) {
	if db.server, err = testdb.Start(ctx); err != nil {
		return err
	}
	if p.stalls > 0 {
		if db.relay, err = db.server.StartRelay(); err != nil {
			return err
		}
	}
	db.location = db.server.URL("faultrun")
	create := "CREATE DATABASE faultrun"
	db.disk, db.cannotFill = mountDisk(filepath.Join(db.dir.Path, "disk"), 64<<20+p.messages<<12+p.others<<22)
	if db.cannotFill == nil {
		if err := testproc.GiveToNobody(db.dir.Path, db.disk.dir); err != nil {
			return err
		}
		if err := db.server.Exec(ctx, "CREATE TABLESPACE small LOCATION $path$"+db.disk.dir+"$path$"); err != nil {
			return err
		}
		create += " TABLESPACE small"
	}
	return db.server.Exec(ctx, create)
}

func (db *database) prepare(ctx context.Context) error {
	store, err := workload.OpenStore(ctx, db.location)
	if err != nil {
		return err
	}
	defer store.Close()
	rising := "INTEGER"
	if db.server != nil {
		rising = "BIGSERIAL"
	}
	_, err = store.DB().ExecContext(ctx, fmt.Sprintf(createLedger, rising))
	return err
}

// read returns the ledger in the order that it was written, and the quarantine with its bodies.
func (db *database) read(ctx context.Context) (ledger []effect, quarantine []beskedfordeler.Entry, err error) {
	store, err := workload.OpenStore(ctx, db.location)
	if err != nil {
		return nil, nil, err
	}
	defer store.Close()
	if quarantine, err = store.Quarantine().List(ctx, beskedfordeler.Filter{}); err != nil {
		return nil, nil, err
	}
	for i, e := range quarantine {
		if quarantine[i], err = store.Quarantine().Get(ctx, e.ID); err != nil {
			return nil, nil, err
		}
	}

	rows, err := store.DB().QueryContext(ctx, "SELECT besked_id, attempt FROM ledger ORDER BY position")
	if err != nil {
		return nil, nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var e effect
		if err := rows.Scan(&e.beskedID, &e.attempt); err != nil {
			return nil, nil, err
		}
		ledger = append(ledger, e)
	}
	return ledger, quarantine, rows.Err()
}

func (db *database) close() error {
	var problems []error
	if db.relay != nil {
		db.relay.Close()
	}
	if db.server != nil {
		problems = append(problems, db.server.Close())
	}
	if db.disk != nil {
		problems = append(problems, db.disk.unmount())
	}
	return errors.Join(append(problems, db.dir.Remove())...)
}
