package main

import (
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste"
	"github.com/dueslag/dueslag/beskedfordeler/vaerdiliste/vltest"
)

// The command is where the module's clients and servers meet, so they are all tried here.

func TestNoClientOffersLessThanTLS12(t *testing.T) {
	t.Parallel()
	for name, connect := range map[string]func(u *user, server *bftest.Server, address string){
		"STS": func(u *user, _ *bftest.Server, address string) {
			u.start("token", "--sts", "https://"+address)
		},
		"consumer": func(u *user, _ *bftest.Server, address string) {
			u.start("consume", "--address", address)
		},
		"sender": func(u *user, _ *bftest.Server, address string) {
			u.start("send", "--address", address, u.write("message.xml", encoded(newMessage())))
		},
		"forward": func(u *user, server *bftest.Server, address string) {
			server.Publish(newMessage())
			u.start("consume", "--forward", "https://"+address)
		},
		"value lists": func(u *user, server *bftest.Server, address string) {
			client := must(vaerdiliste.NewClient(vaerdiliste.Config{URL: "https://" + address, Certificate: server.Certificate()}))
			_, _ = client.Read(patient(u.t), testType) // fails with the handshake
		},
		"bftest's push": func(_ *user, server *bftest.Server, address string) {
			must(server.AddDueslag(bftest.DueslagOptions{Push: bftest.Push{URL: "https://" + address}})).Publish(newMessage())
		},
	} {
		t.Run(name, func(t *testing.T) {
			offered := make(chan []uint16, 1)
			peer := httptest.NewUnstartedServer(nil)
			peer.Config.ErrorLog = log.New(io.Discard, "", 0)
			peer.TLS = &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
				select {
				case offered <- hello.SupportedVersions:
				default:
				}
				return nil, errors.New("the hello is all that is wanted")
			}}
			peer.StartTLS()
			t.Cleanup(peer.Close)

			u, server, _ := connected(t)
			connect(u, server, peer.Listener.Addr().String())
			select {
			case versions := <-offered:
				if least := slices.Min(versions); least != tls.VersionTLS12 {
					t.Errorf("the least version offered is %s", tls.VersionName(least))
				}
			case <-patient(t).Done():
				t.Fatal("the client never called")
			}
		})
	}
}

func TestNoServerAcceptsLessThanTLS12(t *testing.T) {
	t.Parallel()
	u, server, _ := connected(t)
	files := must(server.WriteFiles(u.path("https"), must(server.IssueCertificate(bftest.CertificateOptions{Hosts: []string{"127.0.0.1"}}))))
	listen := u.start("listen", "--addr", "127.0.0.1:0", "--cert", files.Certificate, "--key", files.Key, "--broker-cert", files.Broker)
	lists := must(vltest.Start(vltest.Options{}))
	defer lists.Close()
	client, listsClient := server.Certificate().ClientTLS(server.RootCAs()), lists.ClientConfig()

	for name, c := range map[string]struct {
		address string
		config  *tls.Config
	}{
		"push endpoint":   {listen.await(&listen.stderr, `url=https://(\S+)`), client},
		"bftest's broker": {server.Address(), client},
		"bftest's STS":    {must(url.Parse(server.STSURL())).Host, client},
		"vltest":          {must(url.Parse(listsClient.URL)).Host, listsClient.Certificate.ClientTLS(listsClient.RootCAs)},
	} {
		handshake := func(most uint16) error {
			dialer := tls.Dialer{Config: c.config.Clone()}
			dialer.Config.MinVersion, dialer.Config.MaxVersion = tls.VersionTLS10, most
			conn, err := dialer.DialContext(patient(t), "tcp", c.address)
			if err == nil {
				conn.Close()
			}
			return err
		}
		if err := handshake(tls.VersionTLS11); err == nil || !strings.Contains(err.Error(), "protocol version not supported") {
			t.Errorf("%s, with TLS 1.1 at most: %v", name, err)
		}
		if err := handshake(tls.VersionTLS12); err != nil {
			t.Errorf("%s, with TLS 1.2: %v", name, err)
		}
	}
}

func TestEachClientNamesAServerWithNoCipherSuiteInCommon(t *testing.T) {
	t.Parallel()
	peer := httptest.NewUnstartedServer(nil)
	peer.Config.ErrorLog = log.New(io.Discard, "", 0)
	peer.TLS = &tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_CBC_SHA256}}
	peer.StartTLS()
	defer peer.Close()
	const named = "no cipher suite in common"
	address := peer.Listener.Addr().String()

	u, server, _ := connected(t)
	u.run(1, "doctor", "--sts", peer.URL).prints("^FAIL +sts .*" + named).hides("client certificate")
	u.run(1, "doctor", "--address", address).prints("^FAIL +tls ", named).hides("client certificate")
	u.run(1, "send", "--address", address, u.write("message.xml", encoded(newMessage()))).prints(named).hides("client certificate")
	u.run(1, "vaerdiliste", "list", "--url", peer.URL).logs(named)
	server.Publish(newMessage())
	u.run(1, "consume", "--drain", "--drain-patience", "1ms", "--forward", peer.URL).logs(named)
}
