package main

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
)

// The sabotages show that the check can fail.
const (
	ackBeforeCommit = "ack-before-commit"
	noDeduplication = "no-deduplication"
	noPartitions    = "no-partitions"
)

var sabotages = []string{ackBeforeCommit, noDeduplication, noPartitions}

// ignorePartitions lets any message pass any other.
func ignorePartitions(config *beskedfordeler.Config) {
	config.Workers = max(config.Workers, manyWorkers)
	config.Partition = func(m *beskedfordeler.Message) string { return m.BeskedID.Value() }
}

func sabotaged(store beskedfordeler.Store, sabotage string) beskedfordeler.Store {
	switch sabotage {
	case ackBeforeCommit:
		return &hastyStore{Store: store}
	case noDeduplication:
		return forgetfulStore{store}
	}
	return store
}

// A hastyStore says that it has committed, which has the messages
// acknowledged, and commits a moment later.
type hastyStore struct {
	beskedfordeler.Store
	pending sync.WaitGroup
}

type hastyTx struct {
	beskedfordeler.Tx
	store    *hastyStore
	promised bool
}

func (s *hastyStore) Begin(ctx context.Context, claims []beskedfordeler.Claim) (beskedfordeler.Tx, error) {
	// A stop must not undo the commit: only a crash may lose messages here.
	tx, err := s.Store.Begin(context.WithoutCancel(ctx), claims)
	if err != nil {
		return nil, err
	}
	return &hastyTx{Tx: tx, store: s}, nil
}

func (tx *hastyTx) Commit() error {
	tx.promised = true
	tx.store.pending.Go(func() {
		time.Sleep(50 * time.Millisecond)
		_ = tx.Tx.Commit()
		tx.Tx.Rollback()
	})
	return nil
}

func (tx *hastyTx) Rollback() {
	if !tx.promised {
		tx.Tx.Rollback()
	}
}

// A forgetfulStore gives each delivery a key that it has never seen.
type forgetfulStore struct{ beskedfordeler.Store }

type forgetfulTx struct {
	beskedfordeler.Tx
	claims []beskedfordeler.Claim
}

func (s forgetfulStore) Begin(ctx context.Context, claims []beskedfordeler.Claim) (beskedfordeler.Tx, error) {
	var strangers []beskedfordeler.Claim
	for _, c := range claims {
		rand.Read(c.Key[:])
		strangers = append(strangers, c)
	}
	tx, err := s.Store.Begin(ctx, strangers)
	if err != nil {
		return nil, err
	}
	return &forgetfulTx{tx, strangers}, nil
}

func (tx *forgetfulTx) Once(ctx context.Context, _ beskedfordeler.Claim, handle func(context.Context) error) (beskedfordeler.Verdict, error) {
	stranger := tx.claims[0]
	tx.claims = tx.claims[1:]
	return tx.Tx.Once(ctx, stranger, handle)
}
