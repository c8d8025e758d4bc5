package bftest_test

import (
	"errors"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/dataafgraensning"
	"github.com/dueslag/dueslag/kuvert"
)

func TestDistributionByAgreements(t *testing.T) {
	srv := bftest.New(t)
	aftaler := must(dataafgraensning.New(dataafgraensning.Aftale{
		Rolle: dataafgraensning.Modtag, Myndighed: bftest.DefaultCVR, Beskedtyper: []string{testType},
		KLE: []string{"27.*", "32.01.01"}, Foelsomhed: dataafgraensning.Foelsomme, AfsendendeMyndigheder: []string{otherCVR},
	}))
	d := must(srv.AddDueslag(bftest.DueslagOptions{Aftaler: aftaler}))
	ours, theirs := kuvert.URN("urn:oio:cvr-nr:"+bftest.DefaultCVR), kuvert.URN("urn:oio:cvr-nr:"+otherCVR)

	allowed := ownedBy(otherCVR)
	allowed.Beskedkuvert.Filtreringsdata.TilladtModtager = []kuvert.ID{theirs, ours}
	check(t, srv.Publish(allowed).Err())
	ch := must(connect(t, srv).Channel())
	for dueslag, want := range map[string]int{d.ID(): 1, bftest.DefaultDueslag: 2} {
		delivery, _, err := ch.Get(dueslag, true)
		check(t, err)
		got := must(kuvert.Decode(delivery.Body)).Beskedkuvert.Filtreringsdata.TilladtModtager
		equal(t, "TilladtModtager", len(got), want)
		equal(t, "the last of them", got[want-1], ours)
	}
	equal(t, "the publisher's own list", len(allowed.Beskedkuvert.Filtreringsdata.TilladtModtager), 2)

	denied := ownedBy(bftest.DefaultCVR)
	_, isDenial := errors.AsType[*dataafgraensning.DeniedError](d.Publish(denied).WaitAcked(bounded(t)))
	equal(t, "error is a denial", isDenial, true)
	s := newSender(t, srv)
	s.expect(s.send(must(denied.Encode())), 20, "")
	equal(t, "ready", d.Stats().Ready, 0)
	equal(t, "withheld", len(d.Withheld()), 2)
	equal(t, "BeskedId", d.Withheld()[1].BeskedID, denied.BeskedID)
	contains(t, d.Withheld()[1].Decision.String(), "afsendende_myndigheder")

	inToken := dataafgraensning.FromPrivileges(must(srv.IssueToken(bftest.TokenOptions{})).Privileges)
	equal(t, "agreements in the token", cmp.Diff(aftaler.Aftaler(), inToken.Aftaler()), "")
}
