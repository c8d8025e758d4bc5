package contract

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/sts"
)

func newSender(t *testing.T, cfg beskedfordeler.Config, change func(*beskedfordeler.SenderConfig)) *beskedfordeler.Sender {
	t.Helper()
	senderCfg := beskedfordeler.SenderConfig{
		Environment: cfg.Environment, Certificate: cfg.Certificate, CVR: cfg.CVR, Tokens: cfg.Tokens, Logger: slog.New(slog.DiscardHandler),
	}
	if change != nil {
		change(&senderCfg)
	}
	sender, err := beskedfordeler.NewSender(senderCfg)
	must(t, err)
	t.Cleanup(func() { must(t, sender.Close()) })
	return sender
}

func outgoing(name string, options ...kuvert.Option) *kuvert.Haendelsesbesked {
	return kuvert.New(testType, append(options, kuvert.WithBeskedID(name), kuvert.WithMyndighed(bftest.DefaultCVR))...)
}

func wantRefusal(t *testing.T, err error, status int, text string) {
	t.Helper()
	if refusal, ok := errors.AsType[*beskedfordeler.RefusedError](err); !ok || refusal.Status != status || !strings.Contains(refusal.Text, text) {
		t.Errorf("got %v, want status %d with %q", err, status, text)
	}
}

func wantUnknown(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, beskedfordeler.ErrOutcomeUnknown) {
		t.Errorf("got %v, want an unknown outcome", err)
	}
}

func TestConcurrentSendsReachAConsumer(t *testing.T) {
	server := bftest.New(t)
	sender := newSender(t, server.Config(), nil)
	names := numbered(50)
	var wg sync.WaitGroup
	for _, name := range names {
		wg.Go(func() { equal(t, "error", sender.Send(bounded(t), outgoing(name)), nil) })
	}
	wg.Wait()
	equal(t, "logins and tokens", server.Stats().Logins+server.Stats().TokensIssued, 2)

	r := drain(t, server.Config(), handle(func(_ context.Context, m *beskedfordeler.Message) error {
		delivery := m.Beskedkuvert.Leveranceinformation
		equal(t, "stamped", delivery.TransaktionsID.Present() && len(delivery.Leveranceruter) == 1, true)
		return nil
	}))
	equal(t, "received", slices.Sorted(slices.Values(r.called(0))), slices.Sorted(slices.Values(names)))
}

func TestRetryAfterALostReplyKeepsTheMessagesIdentity(t *testing.T) {
	server := bftest.New(t)
	server.LoseReplies(1)
	ctx, cancel := context.WithCancel(bounded(t))
	go func() {
		defer cancel()
		_ = server.Wait(ctx, func(s bftest.Stats) bool { return s.Ready == 1 })
	}()
	wantUnknown(t, newSender(t, server.Config(), nil).Send(ctx, outgoing("a")))
	must(t, newSender(t, server.Config(), nil).Send(bounded(t), outgoing("a")))
	equal(t, "outcomes", drain(t, server.Config(), accept).settled(0), []string{"handled", "duplicate"})
}

func TestSendWithoutAReplyIsUnknown(t *testing.T) {
	for name, end := range map[string]func(*bftest.Server, *beskedfordeler.Sender){
		"hung up|reset": func(s *bftest.Server, _ *beskedfordeler.Sender) { s.CutLink() },
		"closed":        func(_ *bftest.Server, s *beskedfordeler.Sender) { s.Close() },
		"no reply came": nil,
	} {
		server := bftest.New(t)
		server.LoseReplies(1)
		sender := newSender(t, server.Config(), func(c *beskedfordeler.SenderConfig) {
			if end == nil {
				c.ReplyTimeout = 10 * time.Millisecond
			}
		})
		result := make(chan error)
		go func() { result <- sender.Send(bounded(t), outgoing("a")) }()
		if end != nil {
			must(t, server.Wait(bounded(t), func(s bftest.Stats) bool { return s.Ready == 1 }))
			end(server, sender)
		}
		err := receive(t, result)
		wantUnknown(t, err)
		equal(t, fmt.Sprintf("%v says %s", err, name), regexp.MustCompile(name).MatchString(fmt.Sprint(err)), true)
		if name == "hung up|reset" {
			must(t, sender.Send(bounded(t), outgoing("b")))
		}
	}
}

func TestRefusalHasStatusAndText(t *testing.T) {
	server := bftest.New(t)
	server.AnswerSends(1, 40, "forkert struktur for 0101709999")
	wantRefusal(t, newSender(t, server.Config(), nil).Send(bounded(t), outgoing("a")), 40, "forkert struktur for **********")
	equal(t, "sends", server.Stats().Sends, 1)
}

func TestStatus41RenewsTheTokenOnce(t *testing.T) {
	server := bftest.New(t)
	sender := newSender(t, server.Config(), nil)
	server.AnswerSends(1, 41, "expired")
	must(t, sender.Send(bounded(t), outgoing("a")))
	equal(t, "sends and tokens", []int{server.Stats().Sends, server.Stats().TokensIssued}, []int{2, 2})

	for range 5 {
		server.AnswerSends(2, 41, "not authorised")
		wantRefusal(t, sender.Send(bounded(t), outgoing("b")), 41, "not authorised")
		server.AnswerSends(0, 0, "")
		must(t, sender.Send(bounded(t), outgoing("c")))
	}
	equal(t, "sends and tokens", []int{server.Stats().Sends, server.Stats().TokensIssued}, []int{2 + 6 + 5, 3})
}

func TestSenderChangesToEachNewToken(t *testing.T) {
	t.Parallel()
	server := bftest.New(t, bftest.Options{TokenLifetime: 3 * time.Second})
	sender := newSender(t, server.Config(), nil)
	ctx, pace := bounded(t), time.Tick(5*time.Millisecond)
	for n := 0; server.Stats().Logins < 3; n++ {
		<-pace
		must(t, sender.Send(ctx, outgoing(fmt.Sprint(n))))
	}
	equal(t, "refused", server.Stats().RefusedSends, nil)
}

func TestNothingIsDialledForAMessageThatCannotBeSent(t *testing.T) {
	server := bftest.New(t)
	sender := newSender(t, server.Config(), func(c *beskedfordeler.SenderConfig) {
		c.Checks = append(c.Checks, func(*kuvert.Haendelsesbesked) error { return errFailed })
	})
	equal(t, "is malformed", errors.Is(sender.SendXML(bounded(t), message("a")[:99]), kuvert.ErrMalformed), true)
	wantError(t, sender.Send(bounded(t), outgoing("")), "BeskedId is empty")
	equal(t, "is the check's error", errors.Is(sender.Send(bounded(t), outgoing("a")), errFailed), true)
	equal(t, "requests to the STS", server.Stats().STSRequests, 0)
}

// respond plays Beskedfordeler on RabbitMQ. It collects n messages, and answers
// them last first, each with the status in its BeskedId.
func respond(t *testing.T, broker *testbroker.Broker, ch *amqp.Channel, n int) <-chan []amqp.Delivery {
	queue := broker.NewQueue(t)
	must(t, ch.QueueBind(queue, "", testbroker.SendExchange, false, nil))
	deliveries, err := ch.Consume(queue, "", true, false, false, false, nil)
	must(t, err)
	done := make(chan []amqp.Delivery, 1)
	go func() {
		var got []amqp.Delivery
		for range n {
			got = append(got, <-deliveries)
		}
		for _, d := range slices.Backward(got) {
			h, err := kuvert.Decode(d.Body)
			if err != nil {
				t.Error(err)
				break
			}
			reply := `<StandardRetur xmlns="urn:oio:sagdok:3.0.0"><StatusKode>` + h.BeskedID.Value() + `</StatusKode></StandardRetur>`
			equal(t, "error", ch.Publish("", d.ReplyTo, false, false, amqp.Publishing{CorrelationId: d.CorrelationId, Body: []byte(reply)}), nil)
		}
		done <- got
	}()
	return done
}

func TestSendingThroughRabbitMQ(t *testing.T) {
	broker := testbroker.Shared(t, testbroker.Config{})
	conn, err := broker.Dial(bounded(t))
	must(t, err)
	defer conn.Close()
	ch, err := conn.Channel()
	must(t, err)
	sender := newSender(t, rabbitConfig(t, broker), nil)

	must(t, ch.ExchangeDelete(testbroker.SendExchange, false, false))
	wantRefusal(t, sender.Send(bounded(t), outgoing("20")), 404, "no exchange")
	must(t, ch.ExchangeDeclare(testbroker.SendExchange, "fanout", false, false, false, false, nil))
	wantRefusal(t, sender.Send(bounded(t), outgoing("20")), 312, "NO_ROUTE")

	bare := append(message("20"), "<!-- untouched -->"...)
	_, inner, _ := bytes.Cut(message("21"), []byte("?>"))
	bodies := map[int][]byte{20: bare, 21: fmt.Appendf(nil, `<ModtagBeskedInput xmlns="urn:oio:sts:1.0.0">%s</ModtagBeskedInput>`, inner)}
	for status := 100; status < 130; status++ {
		bodies[status] = message(fmt.Sprint(status))
	}
	received := respond(t, broker, ch, len(bodies))
	var wg sync.WaitGroup
	for status, body := range bodies {
		wg.Go(func() {
			if err := sender.SendXML(bounded(t), body); status == 20 {
				equal(t, "error", err, nil)
			} else {
				wantRefusal(t, err, status, "")
			}
		})
	}
	wg.Wait()

	got, ids := receive(t, received), map[string]bool{}
	equal(t, "a bare message is sent as it is", slices.ContainsFunc(got, func(d amqp.Delivery) bool { return bytes.Equal(d.Body, bare) }), true)
	for _, d := range got {
		ids[d.MessageId], ids[d.CorrelationId] = true, true
		equal(t, "has the token", d.Headers["token"] == string(broker.Token), true)
	}
	equal(t, "different identifiers", len(ids), 2*len(bodies))
	t.Run("valid under the official schema", func(t *testing.T) {
		for _, d := range got {
			validate(t, "Beskedkuvert.xsd", d.Body)
		}
	})
}

func TestSenderRecoversFromARefusedLoginAndEndsAtClose(t *testing.T) {
	server := bftest.New(t)
	sender := newSender(t, server.Config(), nil)
	server.RefuseLogins(1)
	must(t, sender.Send(bounded(t), outgoing("a")))
	equal(t, "tokens", server.Stats().TokensIssued, 2)
	must(t, sender.Close())
	equal(t, "error", sender.Send(bounded(t), outgoing("b")), beskedfordeler.ErrSenderClosed)
}

// An outlet is a broker that accepts messages of up to strictMessageSize.
type outlet struct {
	cfg        beskedfordeler.Config
	raiseAlarm func() (lower func())
}

func eachOutlet(t *testing.T, test func(*testing.T, outlet)) {
	t.Run("bftest", func(t *testing.T) {
		server := bftest.New(t)
		server.LimitMessageSize(strictMessageSize)
		test(t, outlet{server.Config(), server.MemoryAlarm})
	})
	t.Run("rabbitmq", func(t *testing.T) {
		broker := testbroker.Shared(t, strictRabbit)
		acceptSends(t, broker)
		test(t, outlet{rabbitConfig(t, broker), func() func() {
			must(t, broker.SetMemoryAlarm(bounded(t), true))
			return func() { must(t, broker.SetMemoryAlarm(bounded(t), false)) }
		}})
	})
}

// acceptSends plays a Beskedfordeler that answers each message with status 20.
func acceptSends(t *testing.T, broker *testbroker.Broker) {
	conn, err := broker.Dial(bounded(t))
	must(t, err)
	ch, err := conn.Channel()
	must(t, err)
	queue := broker.NewQueue(t)
	must(t, ch.ExchangeDeclare(testbroker.SendExchange, "fanout", false, false, false, false, nil))
	must(t, ch.QueueBind(queue, "", testbroker.SendExchange, false, nil))
	deliveries, err := ch.Consume(queue, "", true, false, false, false, nil)
	must(t, err)
	var wg sync.WaitGroup
	wg.Go(func() {
		for d := range deliveries {
			// A reply that is lost fails the send that waits for it.
			_ = ch.Publish("", d.ReplyTo, false, false, amqp.Publishing{CorrelationId: d.CorrelationId, Body: []byte("<StatusKode>20</StatusKode>")})
		}
	})
	t.Cleanup(func() {
		conn.Close()
		wg.Wait()
	})
}

func sendable(t *testing.T, name string, padding int) []byte {
	body, err := outgoing(name).Encode()
	must(t, err)
	return append(body, bytes.Repeat([]byte(" "), padding)...)
}

func loggingTo(t *testing.T) (*journal, func(*beskedfordeler.SenderConfig)) {
	var cfg beskedfordeler.Config
	return observe(t, &cfg), func(c *beskedfordeler.SenderConfig) { c.Logger = cfg.Logger }
}

func TestOnlyTheMessageAboveTheSizeLimitIsRefused(t *testing.T) {
	eachOutlet(t, func(t *testing.T, o outlet) {
		sender, large := newSender(t, o.cfg, nil), sendable(t, "large", strictMessageSize)
		must(t, sender.Send(bounded(t), outgoing("a")))
		wantRefusal(t, sender.SendXML(bounded(t), large), 406, "larger than")

		var wg sync.WaitGroup
		for _, name := range numbered(8) {
			wg.Go(func() {
				for range 20 {
					if err := sender.Send(bounded(t), outgoing(name)); err != nil {
						wantUnknown(t, err)
					}
				}
			})
		}
		for range 2 {
			wg.Go(func() { wantRefusal(t, sender.SendXML(bounded(t), large), 406, "larger than") })
		}
		wg.Wait()
		must(t, sender.Send(bounded(t), outgoing("b")))
	})
}

func TestMessageAheadOfOneThatIsTooLargeIsUnknown(t *testing.T) {
	server := bftest.New(t)
	server.LimitMessageSize(strictMessageSize)
	server.LoseReplies(1)
	sender, ahead := newSender(t, server.Config(), nil), make(chan error, 1)
	go func() { ahead <- sender.Send(bounded(t), outgoing("a")) }()
	must(t, server.Wait(bounded(t), func(s bftest.Stats) bool { return s.Ready == 1 }))
	wantRefusal(t, sender.SendXML(bounded(t), sendable(t, "large", strictMessageSize)), 406, "larger than")
	err := receive(t, ahead)
	wantUnknown(t, err)
	wantError(t, err, "closed over another message")
}

func TestMessageBehindOneThatIsTooLargeIsSentAgain(t *testing.T) {
	server := bftest.New(t)
	server.LimitMessageSize(strictMessageSize)
	log, logging := loggingTo(t)
	sender, large, behind := newSender(t, server.Config(), logging), make(chan error, 1), make(chan error, 1)
	body := sendable(t, "large", strictMessageSize)
	lower := server.MemoryAlarm() // holds the large one at the broker's door
	go func() { large <- sender.SendXML(bounded(t), body) }()
	log.awaitLog("blocked sending", 1)
	go func() { behind <- sender.Send(bounded(t), outgoing("a")) }()
	lower()
	wantRefusal(t, receive(t, large), 406, "larger than")
	must(t, receive(t, behind))
	equal(t, "messages distributed", server.Stats().Ready, 1)
}

func TestBlockedSendingIsReported(t *testing.T) {
	eachOutlet(t, func(t *testing.T, o outlet) {
		log, logging := loggingTo(t)
		sender := newSender(t, o.cfg, logging)
		lower := sync.OnceFunc(o.raiseAlarm())
		defer lower()
		ctx, cancel := context.WithCancel(bounded(t))
		result := make(chan error, 1)
		go func() { result <- sender.Send(ctx, outgoing("a")) }()
		log.awaitLog(`WARN msg="the broker has blocked sending`, 1)
		cancel()
		err := receive(t, result)
		wantUnknown(t, err)
		wantError(t, err, "blocked sending (low on memory)")
		equal(t, "is the context's error", errors.Is(err, context.Canceled), true)

		lower()
		log.awaitLog("takes messages again", 1)
		must(t, sender.Send(bounded(t), outgoing("b")))
	})
}

// swappedTokens hands out the token that was last stored.
type swappedTokens struct{ atomic.Pointer[sasl.Token] }

func (s *swappedTokens) Token(context.Context) (*sasl.Token, error) { return s.Load(), nil }

func TestSenderKeepsTheOldConnectionWhileTheNextIsRefused(t *testing.T) {
	server, tokens := bftest.New(t), new(swappedTokens)
	renew := func() {
		token, err := server.IssueToken(bftest.TokenOptions{Audience: sts.EntityAfsend})
		must(t, err)
		tokens.Store(token)
	}
	log, logging := loggingTo(t)
	cfg := server.Config()
	cfg.CVR, cfg.Tokens = "", tokens
	sender := newSender(t, cfg, logging)
	renew()
	must(t, sender.Send(bounded(t), outgoing("a")))

	const refusals = 3
	server.RefuseConnections(refusals, "connection limit is reached")
	renew()
	began, ctx, pace := time.Now(), bounded(t), time.Tick(5*time.Millisecond)
	warnings := func() int { return strings.Count(log.logged(), "sending over the old connection") }
	for warnings() < refusals {
		<-pace
		must(t, sender.Send(ctx, outgoing("b")))
	}
	equal(t, "backed off", time.Since(began) >= 150*time.Millisecond, true)
	equal(t, "names the cause", strings.Contains(log.logged(), "connection limit is reached"), true)
	for logins := server.Stats().Logins; server.Stats().Logins == logins; {
		<-pace
		must(t, sender.Send(ctx, outgoing("c")))
	}
	equal(t, "warnings", warnings(), refusals)

	server.RefuseConnections(1000, "connection limit is reached")
	renew()
	must(t, sender.Send(ctx, outgoing("d")))
	server.CutLink()
	err := sender.Send(ctx, outgoing("e"))
	if errors.Is(err, beskedfordeler.ErrOutcomeUnknown) { // it was written before the cut showed
		err = sender.Send(ctx, outgoing("e"))
	}
	wantError(t, err, "connection limit is reached")
}
