package main

import (
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

func TestAMoveCountsOnceThoughTheLinkIsCut(t *testing.T) {
	broker, count := bftest.New(t), moves{}
	consumer, err := beskedfordeler.NewConsumer(broker.Config())
	if err != nil {
		t.Fatal(err)
	}
	broker.CutLinkOnAck(1)
	broker.Publish(moveTo("8000"))
	if err := consumer.Drain(t.Context(), count); err != nil || count["8000"] != 1 {
		t.Errorf("got %v and %v, want one move", count, err)
	}
}

func TestAMessageWithoutAPayloadIsQuarantined(t *testing.T) {
	broker := bftest.New(t)
	consumer, err := beskedfordeler.NewConsumer(broker.Config())
	if err != nil {
		t.Fatal(err)
	}
	broker.Publish(kuvert.New(flytning))
	if err := consumer.Drain(t.Context(), moves{}); err != nil || consumer.Status().Quarantined != 1 {
		t.Errorf("got %+v and %v, want one in the quarantine", consumer.Status(), err)
	}
}
