package httppool

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/dueslag/dueslag/internal/testing/silence"
)

const patience = 20 * time.Second

// get returns the major version of HTTP that was spoken.
func get(client *http.Client, url string, timeout time.Duration) (int, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, err
	}
	reply, err := client.Do(request)
	if err != nil {
		return 0, err
	}
	defer reply.Body.Close()
	_, err = io.Copy(io.Discard, reply.Body)
	return reply.ProtoMajor, err
}

// automatic is a transport that turns HTTP/2 on by itself, which Clone does not carry over.
func automatic(server *silence.Server) *http.Transport {
	transport := &http.Transport{MaxIdleConnsPerHost: 8}
	transport.CloseIdleConnections() // makes it set up its TLS
	transport.TLSClientConfig.RootCAs = server.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
	return transport
}

func TestSilenceCostsOneRequest(t *testing.T) {
	const siblings = 4
	for _, version := range []int{1, 2} {
		for _, path := range []string{"/", "/mid-body"} {
			t.Run(fmt.Sprint("HTTP", version, path), func(t *testing.T) {
				var together, done sync.WaitGroup
				server := silence.NewServer(t, version == 2, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					switch r.URL.Path {
					case "/together":
						together.Done()
						together.Wait()
					case "/mid-body":
						_ = http.NewResponseController(w).Flush()
						<-t.Context().Done() // to end with the request would race with its deadline
					}
				}))
				client := Client(&http.Client{Transport: automatic(server)})
				for range 2 { // the original, and then a copy
					together.Add(siblings)
					for range siblings {
						done.Go(func() {
							if _, err := get(client, server.URL+"/together", patience); err != nil {
								t.Error(err)
							}
						})
					}
					done.Wait()

					if path == "/" {
						server.Silence()
					}
					if _, err := get(client, server.URL+path, 200*time.Millisecond); !errors.Is(err, context.DeadlineExceeded) {
						t.Fatalf("in the silence: %v", err)
					}
					server.Silence()
					if got, err := get(client, server.URL, patience); err != nil || got != version {
						t.Fatalf("after the silence: HTTP/%d, %v", got, err)
					}
				}
			})
		}
	}
}

func TestOneTimeoutSparesTheRequestsBesideIt(t *testing.T) {
	arrived, release := make(chan struct{}), make(chan struct{})
	server := silence.NewServer(t, true, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/beside" {
			close(arrived)
		}
		select {
		case <-release:
		case <-r.Context().Done():
		}
	}))
	client, beside := Client(server.Client()), make(chan error, 1)
	go func() {
		_, err := get(client, server.URL+"/beside", patience)
		beside <- err
	}()
	select {
	case <-arrived:
	case err := <-beside:
		t.Fatal(err)
	}
	if _, err := get(client, server.URL, 50*time.Millisecond); err == nil {
		t.Error("no timeout")
	}
	close(release)
	if err := <-beside; err != nil {
		t.Error(err)
	}
}

type foreign struct{ closed int }

func (*foreign) RoundTrip(*http.Request) (*http.Response, error) { return nil, io.ErrUnexpectedEOF }
func (f *foreign) CloseIdleConnections()                         { f.closed++ }

func TestAForeignTransportIsAskedToCloseItsIdleConnections(t *testing.T) {
	transport := new(foreign)
	if _, err := get(Client(&http.Client{Transport: transport}), "http://localhost/", patience); !errors.Is(err, io.ErrUnexpectedEOF) || transport.closed != 1 {
		t.Errorf("closed %d times after %v", transport.closed, err)
	}
}
