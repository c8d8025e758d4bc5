package main

import (
	"context"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

func TestAMoveCountsOnceThoughTheLinkIsCut(t *testing.T) {
	broker, count := bftest.New(t), moves{}
	broker.CutLinkOnAck(1)
	broker.Publish(moveTo("8000"))
	bftest.Drain(t, broker.Config(), count)
	if count["8000"] != 1 {
		t.Errorf("got %v, want one move", count)
	}
}

// The handler is meant to fail here, which bftest.Drain would not allow.
func TestAMessageWithoutAPayloadIsQuarantined(t *testing.T) {
	broker := bftest.New(t)
	consumer, err := beskedfordeler.NewConsumer(broker.Config())
	if err != nil {
		t.Fatal(err)
	}
	broker.Publish(kuvert.New(flytning))
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	if err := consumer.Drain(ctx, moves{}); err != nil || consumer.Status().Quarantined != 1 {
		t.Errorf("got %+v and %v, want one in the quarantine", consumer.Status(), err)
	}
}
