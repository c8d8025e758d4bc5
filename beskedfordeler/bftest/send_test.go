package bftest_test

import (
	"bytes"
	"encoding/xml"
	"testing"
	"time"

	"github.com/google/uuid"
	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl/sts"
)

const (
	exchange = "AFSEND_BESKED_EXCHANGE"
	replyTo  = "amq.rabbitmq.reply-to"
)

// sender sends as KOMBIT's samples do.
type sender struct {
	t       *testing.T
	ch      *amqp.Channel
	token   external
	replies <-chan amqp.Delivery
}

func newSender(t *testing.T, srv *bftest.Server) sender {
	token := issue(srv, bftest.TokenOptions{Audience: sts.EntityAfsend})
	ch := must(must(dial(t, srv, token)).Channel())
	check(t, ch.Confirm(false))
	return sender{t, ch, token, must(ch.Consume(replyTo, "", true, false, false, false, nil))}
}

// send waits for the confirm, and returns the ID of both message and reply.
func (s sender) send(body []byte) (id string) {
	id = uuid.NewString()
	confirm := must(s.ch.PublishWithDeferredConfirm(exchange, "", true, false, amqp.Publishing{
		Body: body, MessageId: id, CorrelationId: id, ReplyTo: replyTo,
		ContentType: "application/xml", DeliveryMode: amqp.Persistent, Timestamp: time.Now(), AppId: "test",
		Headers: amqp.Table{"token": string(s.token), "n": 1, "f": 1.5, "list": []any{"a"}, "at": time.Now(), "none": nil},
	}))
	equal(s.t, "confirmed", must(confirm.WaitContext(bounded(s.t))), true)
	return id
}

func (s sender) expect(id string, status int, text string) {
	s.t.Helper()
	var retur struct {
		XMLName         xml.Name `xml:"urn:oio:sagdok:3.0.0 StandardRetur"`
		StatusKode      int
		FejlbeskedTekst string
	}
	reply := next(s.t, s.replies)
	check(s.t, xml.Unmarshal(reply.Body, &retur))
	equal(s.t, "correlation ID", reply.CorrelationId, id)
	contains(s.t, retur.FejlbeskedTekst, text)
	equal(s.t, "status", retur.StatusKode, status)
}

func ownedBy(cvr string) *kuvert.Haendelsesbesked {
	h := kuvert.New(testType)
	h.Beskedkuvert.Filtreringsdata.ObjektRegistrering = []kuvert.ObjektRegistrering{
		{ObjektAnsvarligMyndighed: kuvert.URN("urn:oio:cvr-nr:" + cvr)},
	}
	return h
}

func TestSentMessageIsStampedAndDistributed(t *testing.T) {
	srv := bftest.New(t)
	other := must(srv.AddDueslag(bftest.DueslagOptions{}))
	s, h := newSender(t, srv), ownedBy(bftest.DefaultCVR)
	id := s.send(append(must(h.Encode()), bytes.Repeat([]byte(" "), 300_000)...))
	s.expect(id, 20, "")

	_, deliveries := subscribe(t, connect(t, srv), 0)
	got := must(kuvert.Decode(next(t, deliveries).Body))
	equal(t, "BeskedId", got.BeskedID, h.BeskedID)
	equal(t, "TransaktionsId", got.Beskedkuvert.Leveranceinformation.TransaktionsID.Value(), id)
	equal(t, "routes", len(got.Beskedkuvert.Leveranceinformation.Leveranceruter), 1)
	equal(t, "ready in the other dueslag", other.Stats().Ready, 1)
}

func TestRefusedSends(t *testing.T) {
	srv := bftest.New(t)
	s, good := newSender(t, srv), must(kuvert.New(testType).Encode())
	s.expect(s.send(nil), 40, "")
	s.expect(s.send(good[:len(good)/2]), 40, "")
	s.expect(s.send(must(ownedBy(otherCVR).Encode())), 41, "ObjektAnsvarligMyndighed")
	for reason, token := range map[string]external{
		"missing":   "",
		"signature": "<forged/>",
		"audience":  issue(srv, bftest.TokenOptions{}),
		"expired":   issue(srv, bftest.TokenOptions{Audience: sts.EntityAfsend, Lifetime: -time.Second}),
	} {
		s.token = token
		s.expect(s.send(good), 41, reason)
	}
	equal(t, "refused", len(srv.Stats().RefusedSends), 7)
	equal(t, "ready", srv.Stats().Ready, 0)
}

func TestSendFaults(t *testing.T) {
	srv := bftest.New(t)
	s, body := newSender(t, srv), must(kuvert.New(testType).Encode())
	srv.AnswerSends(1, 44, "<busy> & odd")
	s.expect(s.send(body), 44, "<busy> & odd")
	equal(t, "ready after a given status", srv.Stats().Ready, 0)

	srv.LoseReplies(1)
	s.send(body)
	s.expect(s.send(body), 20, "")
	equal(t, "ready after a lost reply and a retry", srv.Stats().Ready, 2)
	equal(t, "sends", srv.Stats().Sends, 3)
}

func TestSendingMistakesCloseTheChannel(t *testing.T) {
	srv := bftest.New(t)
	sending := must(dial(t, srv, issue(srv, bftest.TokenOptions{Audience: sts.EntityAfsend})))
	for _, test := range []struct {
		conn     *amqp.Connection
		exchange string
		code     int
		text     string
	}{
		{connect(t, srv), exchange, 403, exchange},
		{sending, "", 403, "exchange ''"},
		{sending, exchange, 406, "reply consumer does not exist"},
	} {
		ch := must(test.conn.Channel())
		closed := closeOf(ch)
		check(t, ch.Publish(test.exchange, "", true, false, amqp.Publishing{ReplyTo: replyTo, Body: []byte("x")}))
		closedByBroker(t, next(t, closed), test.code, test.text)
	}
	_, err := must(sending.Channel()).Consume(replyTo, "", false, false, false, false, nil)
	closedByBroker(t, err, 406, "cannot acknowledge")
}
