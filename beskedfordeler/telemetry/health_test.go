package telemetry_test

import (
	"context"
	"errors"
	"math"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
)

func (r *rig) awaitReadiness(wantStatus int, wantBody string) {
	r.t.Helper()
	r.await("/readyz to say "+wantBody, func() bool {
		status, body := get(r.Health(), "/readyz")
		return status == wantStatus && body == wantBody+"\n"
	})
	if status, _ := get(r.Health(), "/healthz"); status != http.StatusOK {
		r.t.Errorf("/healthz answered %d", status)
	}
}

func TestReadinessFallsWhenTheLinkIsCut(t *testing.T) {
	r, broker, elsewhere := newRig(t), bftest.New(t), bftest.New(t)
	other, err := elsewhere.AddDueslag(bftest.DueslagOptions{})
	r.check(err)
	r.awaitReadiness(http.StatusServiceUnavailable, "no receiver is watched")
	r.consume(broker.Config(), accept)
	r.consume(other.Config(), accept)
	r.awaitReadiness(http.StatusOK, "ok")

	broker.RefuseConnections(math.MaxInt32, "not now")
	broker.CutLink()
	r.awaitReadiness(http.StatusServiceUnavailable, bftest.DefaultDueslag+": not connected")
	r.scrape().want(t, 0, "dueslag_connected", bftest.DefaultDueslag)
	r.scrape().want(t, 1, "dueslag_connected", other.ID())

	broker.RefuseConnections(0, "")
	r.awaitReadiness(http.StatusOK, "ok")
}

func TestReadinessFallsInAnOutageAndWhenAnEndpointCloses(t *testing.T) {
	r, broker := newRig(t), bftest.New(t)
	var up atomic.Bool
	box, endpoint := r.listen(broker, broker.Config(), beskedfordeler.HandlerFunc(func(context.Context, *beskedfordeler.Message) error {
		if up.Load() {
			return nil
		}
		return beskedfordeler.Unavailable(errors.New("words that are not for a probe"))
	}))
	r.awaitReadiness(http.StatusOK, "ok")

	box.Publish(kuvert.New(beskedtype))
	r.awaitReadiness(http.StatusServiceUnavailable, box.ID()+": the store or destination is unavailable")
	r.scrape().want(t, 1, "dueslag_outage")
	up.Store(true)
	r.awaitReadiness(http.StatusOK, "ok")

	r.check(endpoint.Close())
	r.awaitReadiness(http.StatusServiceUnavailable, box.ID()+": not connected")
}

func TestAPauseLowersTheReadinessOfAConsumerOnly(t *testing.T) {
	r := newRig(t)
	r.Watch(fixed{Dueslag: "pushed", Connected: true, Paused: true}, nil)
	r.awaitReadiness(http.StatusOK, "ok")
	r.Watch(fixed{Dueslag: "pulled", Connected: true, Connections: 1, Paused: true}, nil)
	r.awaitReadiness(http.StatusServiceUnavailable, "pulled: paused after a run of quarantines")
}
