package contract

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/beskedfordeler/bftest"
	"github.com/dueslag/dueslag/internal/pki"
	"github.com/dueslag/dueslag/sasl/oces"
)

// replaceFile never shows a reader half of the content.
func replaceFile(t *testing.T, path string, content []byte) {
	t.Helper()
	must(t, os.WriteFile(path+".new", content, 0o600))
	must(t, os.Rename(path+".new", path))
}

func TestAFailedReloadIsLoggedAtOnceAndANewPasswordIsTakenUp(t *testing.T) {
	server := bftest.New(t)
	for name, use := range map[string]func(*testing.T, beskedfordeler.Config) *journal{
		"consumer": func(t *testing.T, cfg beskedfordeler.Config) *journal {
			cfg.Store = silentStore{cfg.Store}
			return start(t, cfg, accept).journal
		},
		"push": func(t *testing.T, cfg beskedfordeler.Config) *journal {
			return newEndpoint(t, cfg, behindProxy, accept).journal
		},
		"sender": func(t *testing.T, cfg beskedfordeler.Config) *journal {
			j := observe(t, &cfg)
			newSender(t, cfg, func(c *beskedfordeler.SenderConfig) { c.Logger = cfg.Logger })
			return j
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				files := oces.Files{Certificate: filepath.Join(t.TempDir(), "system.p12"), PasswordFile: filepath.Join(t.TempDir(), "password")}
				renew := func(password string) {
					pair, err := pki.Issue(pki.Template("system"), pki.NewECDSAKey, nil)
					must(t, err)
					p12, err := pkcs12.Modern.Encode(pair.PrivateKey, pair.Leaf, nil, password)
					must(t, err)
					replaceFile(t, files.Certificate, p12)
				}
				renew("first")
				replaceFile(t, files.PasswordFile, []byte("first"))
				cfg := server.Config()
				var err error
				cfg.Certificate, err = oces.LoadFiles(files, "")
				must(t, err)
				j := use(t, cfg)
				wantLogged := func(text string, times int) {
					t.Helper()
					time.Sleep(5 * time.Second) // by the bubble's clock
					equal(t, text, strings.Count(j.logged(), text), times)
				}

				wantLogged("needs attention", 0)
				renew("second")
				wantLogged("the password is wrong", 1)
				replaceFile(t, files.PasswordFile, []byte("mistyped"))
				wantLogged("the password is wrong", 2)
				must(t, os.Remove(files.PasswordFile))
				wantLogged("cannot read the password file", 1)
				replaceFile(t, files.PasswordFile, []byte("second"))
				wantLogged("took up a new certificate", 1)
				wantLogged("needs attention", 3)
			})
		})
	}
}

// A silentStore keeps a consumer from dialling, which would stop a bubble's clock.
type silentStore struct{ beskedfordeler.Store }

func (s silentStore) Quarantine() beskedfordeler.Quarantine {
	return silentQuarantine{s.Store.Quarantine()}
}

type silentQuarantine struct{ beskedfordeler.Quarantine }

func (silentQuarantine) List(ctx context.Context, _ beskedfordeler.Filter) ([]beskedfordeler.Entry, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}
