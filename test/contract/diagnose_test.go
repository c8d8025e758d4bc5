package contract

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/testbroker"
	"github.com/dueslag/dueslag/internal/testing/testproc"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
	"github.com/dueslag/dueslag/sasl/sts"
)

func diagnose(t *testing.T, cfg beskedfordeler.Config) (findings []beskedfordeler.Finding, err error) {
	err = beskedfordeler.Diagnose(bounded(t), cfg, func(f beskedfordeler.Finding) { findings = append(findings, f) })
	return findings, err
}

func diagnoseByFetching(t *testing.T, cfg beskedfordeler.Config) (findings []beskedfordeler.Finding, err error) {
	err = beskedfordeler.DiagnoseByFetching(bounded(t), cfg, func(f beskedfordeler.Finding) { findings = append(findings, f) })
	return findings, err
}

type diagnosis func(*testing.T, beskedfordeler.Config) ([]beskedfordeler.Finding, error)

// ofDueslag wants every step to pass, and returns the last.
func (d diagnosis) ofDueslag(t *testing.T, cfg beskedfordeler.Config) beskedfordeler.Finding {
	t.Helper()
	findings, err := d(t, cfg)
	must(t, err)
	equal(t, "steps", stepsOf(findings), "certificate sts token clock tcp tls login vhost dueslag")
	return findings[len(findings)-1]
}

var counting, fetching diagnosis = diagnose, diagnoseByFetching

func mentions(f beskedfordeler.Finding, text string) bool {
	return strings.Contains(fmt.Sprint(f), text)
}

func stepsOf(findings []beskedfordeler.Finding) string {
	var steps []string
	for _, f := range findings {
		steps = append(steps, string(f.Step))
	}
	return strings.Join(steps, " ")
}

// A setup is a working configuration, about to be spoiled.
type setup struct {
	beskedfordeler.Config
	t      *testing.T
	server *bftest.Server
}

func (s *setup) useToken(from *bftest.Server, options bftest.TokenOptions) {
	token, err := from.IssueToken(options)
	must(s.t, err)
	s.CVR, s.Tokens = "", sasl.Static(token)
}

func (s *setup) certificate(options bftest.CertificateOptions) *oces.Certificate {
	cert, err := s.server.IssueCertificate(options)
	must(s.t, err)
	return cert
}

func (s *setup) closedPort() string {
	port, err := testproc.FreePort()
	must(s.t, err)
	return testproc.Loopback(port)
}

var misconfigurations = []struct {
	name  string
	spoil func(*setup)
	step  beskedfordeler.Step
	text  string
	// final says that Run gives up at once.
	final bool
}{
	{"expired certificate", func(s *setup) {
		s.Certificate = s.certificate(bftest.CertificateOptions{NotAfter: time.Now().Add(-time.Hour)})
	}, "certificate", "expired", true},
	{"unregistered certificate", func(s *setup) {
		s.Certificate = s.certificate(bftest.CertificateOptions{Unregistered: true})
	}, "sts", "5607", true},
	{"unknown CVR", func(s *setup) { s.CVR = "99999999" }, "sts", "5015", true},
	{"wrong CA for the STS", func(s *setup) { s.Environment.RootCAs = x509.NewCertPool() }, "sts", "unknown authority", true},
	{"STS down", func(s *setup) { s.server.STSDown() }, "sts", "503", false},
	{"expired token", func(s *setup) { s.useToken(s.server, bftest.TokenOptions{Lifetime: -time.Hour}) }, "token", "expired", true},
	{"token for another certificate", func(s *setup) {
		s.useToken(s.server, bftest.TokenOptions{Certificate: s.certificate(bftest.CertificateOptions{Name: "another"})})
	}, "token", "another", true},
	{"closed port", func(s *setup) { s.Environment.Address = s.closedPort() }, "tcp", "firewall", false},
	{"wrong CA for the broker", func(s *setup) {
		s.useToken(s.server, bftest.TokenOptions{})
		s.Environment.RootCAs = x509.NewCertPool()
	}, "tls", "not trusted", true},
	{"port without TLS", func(s *setup) {
		s.Environment.Address = serve(s.t, func(conn net.Conn) {
			_, _ = io.WriteString(conn, "AMQP\x00\x00\x09\x01")
			_, _ = io.Copy(io.Discard, conn)
		})
	}, "tls", "does not speak TLS", false},
	{"server with TLS 1.1", func(s *setup) {
		config := &tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11}
		s.Environment.Address = serve(s.t, func(conn net.Conn) { _ = tls.Server(conn, config).Handshake() })
	}, "tls", "TLS 1.2", false},
	{"no cipher suite in common", func(s *setup) {
		config := &tls.Config{
			Certificates: []tls.Certificate{*s.Certificate.Current()},
			MaxVersion:   tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_CBC_SHA256},
		}
		s.Environment.Address = serve(s.t, func(conn net.Conn) { _ = tls.Server(conn, config).Handshake() })
	}, "tls", "no cipher suite in common", false},
	{"no cipher suite in common, in RabbitMQ's words", func(s *setup) {
		s.Environment.Address = serve(s.t, func(conn net.Conn) {
			const insufficientSecurityAlert = "\x15\x03\x03\x00\x02\x02\x47"
			_, _ = io.WriteString(conn, insufficientSecurityAlert)
			_, _ = io.Copy(io.Discard, conn)
		})
	}, "tls", "no cipher suite in common", false},
	{"client certificate refused under TLS 1.2", func(s *setup) {
		own := s.certificate(bftest.CertificateOptions{Hosts: []string{"127.0.0.1"}})
		config := &tls.Config{
			Certificates: []tls.Certificate{*own.Current()},
			MaxVersion:   tls.VersionTLS12, ClientAuth: tls.RequireAnyClientCert,
			VerifyConnection: func(tls.ConnectionState) error { return errFailed },
		}
		s.Environment.Address = serve(s.t, func(conn net.Conn) {
			_ = tls.Server(conn, config).Handshake()
			_, _ = io.Copy(io.Discard, conn)
		})
	}, "tls", "client certificate", false},
	{"client certificate from another CA", func(s *setup) {
		other := bftest.New(s.t)
		s.useToken(other, bftest.TokenOptions{})
		s.Certificate = other.Certificate()
	}, "tls", "client certificate", false},
	{"token for sending", func(s *setup) { s.useToken(s.server, bftest.TokenOptions{Audience: sts.EntityAfsend}) }, "dueslag", "bfo_afsend", false},
	{"token for another service", func(s *setup) {
		s.useToken(s.server, bftest.TokenOptions{Audience: "http://entityid.example/service/other/1"})
	}, "login", "service/other/1", false},
	{"oversized login frame", func(s *setup) { s.server.LimitLoginFrame(4096) }, "login", "initial_frame_max", false},
	{"vhost refused", func(s *setup) { s.server.RefuseConnections(9, "vhost BF not found") }, "vhost", "vhost BF not found", false},
	{"missing dueslag", func(s *setup) { s.server.Dueslag().Remove() }, "dueslag", "no such dueslag", false},
	{onlyFetchingShows, (*setup).useAnotherAuthoritysDueslag, "dueslag", "no right to this dueslag", false},
}

const onlyFetchingShows = "another authority's dueslag"

func (s *setup) useAnotherAuthoritysDueslag() {
	dueslag, err := s.server.AddDueslag(bftest.DueslagOptions{CVR: "87654321"})
	must(s.t, err)
	s.Dueslag = dueslag.ID()
}

func TestEachMisconfigurationHasItsOwnMessage(t *testing.T) {
	const order = "certificate sts token clock tcp tls login vhost dueslag"
	seen, port := map[string]string{}, regexp.MustCompile(`:\d{4,5}`)
	for _, c := range misconfigurations {
		t.Run(c.name, func(t *testing.T) {
			s := &setup{t: t, server: bftest.New(t)}
			s.Config = s.server.Config()
			c.spoil(s)

			findings, err := diagnoseByFetching(t, s.Config)
			failure, ok := errors.AsType[*beskedfordeler.ConnectError](err)
			if !ok {
				t.Fatalf("got %v, want a ConnectError", err)
			}
			t.Log(err)
			wantError(t, err, c.text)
			equal(t, "step", failure.Step, c.step)
			passed, _, _ := strings.Cut(order, string(c.step))
			equal(t, "steps passed", stepsOf(findings), strings.TrimSpace(passed))
			text := port.ReplaceAllString(err.Error(), "")
			equal(t, "same message as", seen[text], "")
			seen[text] = c.name

			s.server.AllowPassiveDeclare()
			if c.name != onlyFetchingShows {
				_, err = diagnose(t, s.Config)
				wantError(t, err, c.text)
			}

			if c.final {
				wantError(t, newRun(t, s.Config).Run(bounded(t), accept), c.text)
			} else {
				start(t, s.Config, accept).awaitLog("could not connect", 2)
			}
		})
	}
}

func TestDiagnoseMeasuresTheClock(t *testing.T) {
	server := bftest.New(t)
	for skew, want := range map[time.Duration]string{time.Hour: "behind", -time.Hour: "ahead"} {
		server.SkewClock(skew)
		findings, err := diagnose(t, server.Config())
		must(t, err)
		if clock := findings[3]; !strings.Contains(clock.Detail, want) || len(clock.Warnings) != 1 {
			t.Errorf("with the STS %v off: %+v", skew, clock)
		}
	}
	server.SkewClock(-9 * time.Hour)
	_, err := diagnose(t, server.Config())
	wantError(t, err, "clock")
}

func TestConfigNamesEachMistake(t *testing.T) {
	server := bftest.New(t)
	type config = beskedfordeler.Config
	for want, spoil := range map[string]func(*config){
		"no Environment":  func(c *config) { c.Environment = beskedfordeler.Environment{} },
		"host:port":       func(c *config) { c.Environment.Address = "amqps://guest:secret@localhost:5671/BF" },
		"has no STS":      func(c *config) { c.Environment.STS = "" },
		"no Certificate":  func(c *config) { c.Certificate = nil },
		"neither CVR":     func(c *config) { c.CVR = "" },
		"both CVR":        func(c *config) { c.Tokens = sasl.File("token.xml") },
		"eight digits":    func(c *config) { c.CVR = "12 45678" },
		"no Dueslag":      func(c *config) { c.Dueslag = "" },
		"not a UUID":      func(c *config) { c.Dueslag = "orders" },
		"no Store":        func(c *config) { c.Store = nil },
		"Workers is neg":  func(c *config) { c.Workers = -1 },
		"AMQP allows":     func(c *config) { c.Prefetch = 65536 },
		"under a second":  func(c *config) { c.Heartbeat = time.Millisecond },
		"Checks is nil":   func(c *config) { c.Checks = append(c.Checks, nil) },
		"Backoff.Min is ": func(c *config) { c.Backoff.Min = -1 },
	} {
		cfg := server.Config()
		spoil(&cfg)
		_, err := beskedfordeler.NewConsumer(cfg)
		if wantError(t, err, want); err != nil && strings.Contains(err.Error(), "secret") {
			t.Errorf("the error shows a password: %v", err)
		}
	}
	equal(t, "requests to the STS", server.Stats().STSRequests, 0)
}

func TestDiagnoseConsumesNothing(t *testing.T) {
	const deliveryLimit = 20
	eachWorldWith(t, brokerSetup{queue: testbroker.QueueKind{DeliveryLimit: deliveryLimit}}, func(t *testing.T, w *world) {
		empty := counting.ofDueslag(t, w.cfg)
		equal(t, "detail", empty.Detail, "exists, with 0 waiting and no consumer")
		equal(t, "advice on agreements", mentions(empty, "Abonnementsudtryk"), true)

		w.publish(messages("a", "b")...)
		w.await(2, 0)
		for range deliveryLimit + 1 {
			equal(t, "detail", counting.ofDueslag(t, w.cfg).Detail, "exists, with 2 waiting")
		}
		w.await(2, 0)
		r := drain(t, w.cfg, handle(func(_ context.Context, m *beskedfordeler.Message) error {
			equal(t, "redelivered", m.Redelivered, false)
			return nil
		}))
		equal(t, "calls", r.called(0), []string{"a", "b"})

		w.remove()
		_, err := diagnose(t, w.cfg)
		wantError(t, err, "no such dueslag")
	})
}

func TestDiagnoseByFetchingWarnsOfTheDeliveryItSpends(t *testing.T) {
	eachWorldWith(t, brokerSetup{}, func(t *testing.T, w *world) {
		empty := fetching.ofDueslag(t, w.cfg)
		equal(t, "detail", empty.Detail, "readable, with 0 waiting and no consumer")
		equal(t, "warnings", empty.Warnings, nil)

		w.publish(messages("a", "b")...)
		finding := fetching.ofDueslag(t, w.cfg)
		equal(t, "detail", finding.Detail, "readable, with 2 waiting")
		equal(t, "warns", strings.Contains(fmt.Sprint(finding.Warnings), "spent one of its deliveries"), true)
		w.await(2, 0)
		equal(t, "calls", drain(t, w.cfg, accept).called(0), []string{"a", "b"})
	})
}

func TestDiagnoseBesideAConsumerDoesNotCallTheDueslagEmpty(t *testing.T) {
	eachWorldWith(t, brokerSetup{}, func(t *testing.T, w *world) {
		w.publish(message("a"))
		g := newGate()
		defer g.open()
		start(t, w.cfg, g)
		receive(t, g.reached)
		for state, d := range map[string]diagnosis{"exists": counting, "readable": fetching} {
			finding := d.ofDueslag(t, w.cfg)
			equal(t, "detail", finding.Detail, state+", with 0 waiting; 1 consumer is subscribed, and may hold more")
			equal(t, "speaks of an empty dueslag", mentions(finding, "empty") || mentions(finding, "agreement"), false)
		}
	})
}

func TestDiagnoseWorksWithASingleActiveConsumer(t *testing.T) {
	eachWorldWith(t, brokerSetup{queue: testbroker.QueueKind{Quorum: true, SingleActiveConsumer: true}}, func(t *testing.T, w *world) {
		w.publish(message("a"))
		w.await(1, 0)
		equal(t, "detail", counting.ofDueslag(t, w.cfg).Detail, "exists, with 1 waiting")
		finding := fetching.ofDueslag(t, w.cfg)
		equal(t, "detail", finding.Detail, "exists, with 1 waiting")
		equal(t, "says why nothing was fetched", mentions(finding, "nothing was fetched") && mentions(finding, "405"), true)
	})
}

func TestDiagnoseSaysWhatItDidNotCheck(t *testing.T) {
	s := &setup{t: t, server: bftest.New(t)}
	s.Config = s.server.Config()
	publish(s.server, message("a"))
	refused := counting.ofDueslag(t, s.Config)
	equal(t, "detail", refused.Detail, "not checked, since the broker would not count its messages")
	equal(t, "says how to check", strings.Contains(fmt.Sprint(refused.Warnings), "DiagnoseByFetching"), true)
	equal(t, "names the candidate", mentions(refused, "no right to this dueslag"), true)
	equal(t, "delivered", s.server.Stats().MaxUnacked, 0)
	equal(t, "detail", fetching.ofDueslag(t, s.Config).Detail, "readable, with 1 waiting; a consumer, if there is one, may hold more")

	s.server.Dueslag().QuorumQueue(0)
	s.server.Dueslag().SingleActiveConsumer()
	equal(t, "detail", fetching.ofDueslag(t, s.Config).Detail, "exists, but the broker would not count its messages")

	sending := *s
	sending.useToken(s.server, bftest.TokenOptions{Audience: sts.EntityAfsend})
	_, err := diagnose(t, sending.Config)
	wantError(t, err, "bfo_afsend")

	s.server.AllowPassiveDeclare()
	s.useAnotherAuthoritysDueslag()
	foreign := counting.ofDueslag(t, s.Config)
	equal(t, "calls it readable", mentions(foreign, "readable"), false)
	equal(t, "says so", mentions(foreign, "the right to read it was not checked"), true)
}
