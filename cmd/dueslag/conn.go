package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/dueslag/dueslag/beskedfordeler"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/oces"
	"github.com/dueslag/dueslag/sasl/sts"
)

const (
	passwordVariable = "DUESLAG_CERT_PASSWORD"
	passwordAdvice   = "put it in " + passwordVariable + ", or in a file named by --cert-password-file"

	connHelp = `CONN is (--env test|prod | --address HOST:PORT [--sts URL] [--ca PEM])
--cert FILE [--key FILE] (--cvr N | --token-file FILE).
The certificate's password comes from ` + passwordVariable + ` or --cert-password-file.`
)

// certFlags name the system's certificate.
type certFlags struct{ oces.Files }

func (f *certFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.Certificate, "cert", "", "the `FILE` with the system's certificate: PKCS#12 or PEM")
	f.registerKey(flags)
}

func (f *certFlags) registerKey(flags *pflag.FlagSet) {
	flags.StringVar(&f.Key, "key", "", "the `FILE` with the private key, if it is not with the certificate")
	flags.StringVar(&f.PasswordFile, "cert-password-file", "", "the `FILE` with the certificate's password, in place of "+passwordVariable)
}

var errNoCert = usagef("--cert is missing: name the system's certificate, a .p12 or PEM file")

func (a *app) loadCertificate(f certFlags) (*oces.Certificate, error) {
	if f.Certificate == "" {
		return nil, errNoCert
	}
	cert, err := oces.LoadFiles(f.Files, a.getenv(passwordVariable))
	return cert, badFlag("cert", withCertAdvice(err))
}

func withCertAdvice(err error) error {
	switch {
	case errors.Is(err, oces.ErrPassword):
		return fmt.Errorf("%w (%s)", err, passwordAdvice)
	case errors.Is(err, oces.ErrNoKey):
		return fmt.Errorf("%w (--key names a key's file)", err)
	}
	return err
}

func readCertificates(flag string, paths ...string) (all []*x509.Certificate, err error) {
	for _, path := range paths {
		certs, err := oces.ReadCertificates(path)
		if err != nil {
			return nil, badFlag(flag, err)
		}
		all = append(all, certs...)
	}
	return all, nil
}

// readRoots returns nil, which means the system's roots, if no file is named.
func readRoots(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	certs, err := readCertificates("ca", path)
	roots := x509.NewCertPool()
	for _, cert := range certs {
		roots.AddCert(cert)
	}
	return roots, err
}

// connFlags are CONN: where the broker is, and how to log in.
type connFlags struct {
	env, address, sts, ca string
	cert                  certFlags
	cvr, tokenFile        string
}

func (f *connFlags) register(flags *pflag.FlagSet) {
	flags.Var(choice(&f.env, "", "test", "prod"), "env", "KOMBIT's external test or production")
	flags.StringVar(&f.address, "address", "", "the `HOST:PORT` of another broker, such as the sandbox")
	flags.StringVar(&f.sts, "sts", "", "the `URL` of that broker's token service")
	flags.StringVar(&f.ca, "ca", "", "the `PEM` file with the roots that verify the servers, in place of the system's")
	f.cert.register(flags)
	flags.Var(newValue(&f.cvr, "", "N", parseCVR), "cvr", "the CVR number of the authority to fetch tokens for")
	flags.StringVar(&f.tokenFile, "token-file", "", "the `FILE` with a token that something else keeps fresh")
	exclusive(flags, "env", "address")
	exclusive(flags, "env", "sts")
	exclusive(flags, "cvr", "token-file")
}

// check returns all that is missing for a login, on behalf of each of the given
// authorities. An empty one stands for that of --cvr or --token-file.
func (f *connFlags) check(cvrs ...string) error {
	var problems []error
	if f.env == "" {
		problems = append(problems, checkAddress(f.address))
	}
	if f.cert.Certificate == "" {
		problems = append(problems, errNoCert)
	}
	var unnamed, fetches bool
	for _, cvr := range cvrs {
		unnamed = unnamed || cvr == "" && f.cvr == "" && f.tokenFile == ""
		fetches = fetches || cvr != "" || f.cvr != ""
	}
	if unnamed {
		problems = append(problems, usagef("--cvr is missing: give the CVR number of the authority that the service agreement is with, or a --token-file"))
	}
	if fetches && f.address != "" && f.sts == "" {
		problems = append(problems, usagef("--sts is missing: with --address, name the token service's URL, or give a --token-file"))
	}
	return errors.Join(problems...)
}

// checkAddress never quotes the address, which may be a URL with a password.
func checkAddress(address string) error {
	if address == "" {
		return usagef("no broker is named: give --env test, --env prod or --address HOST:PORT; to try without access, see 'dueslag sandbox'")
	}
	host, port, err := net.SplitHostPort(address)
	if n, _ := strconv.Atoi(port); err != nil || host == "" || strings.ContainsAny(host, "/@ ") || n < 1 || n > 65535 {
		return usagef("--address must be HOST:PORT, such as localhost:5671, with no scheme, user or path")
	}
	return nil
}

// A login is CONN with its files read.
type login struct {
	connFlags
	environment beskedfordeler.Environment
	certificate *oces.Certificate
	client      *sts.Client // nil without a token service
}

// openLogin dials nothing.
func (a *app) openLogin(f connFlags) (l *login, err error) {
	l = &login{connFlags: f, environment: beskedfordeler.Environment{Address: f.address, STS: f.sts}}
	switch f.env {
	case "test":
		l.environment = beskedfordeler.ExtTest
	case "prod":
		l.environment = beskedfordeler.Prod
	}
	if l.environment.RootCAs, err = readRoots(f.ca); err != nil {
		return nil, err
	}
	if l.certificate, err = a.loadCertificate(f.cert); err != nil {
		return nil, err
	}
	if l.environment.STS != "" {
		l.client, err = sts.NewClient(sts.Config{URL: l.environment.STS, Certificate: l.certificate, RootCAs: l.environment.RootCAs, Logger: a.log})
		if err != nil {
			return nil, usagef("--sts: %s", strings.TrimPrefix(err.Error(), "sts: "))
		}
	}
	return l, nil
}

func (l *login) close() {
	if l.client != nil {
		l.client.Close()
	}
}

// tokens returns the same source for the same authority. An empty cvr stands for
// that of --cvr or --token-file.
func (l *login) tokens(ctx context.Context, cvr, entityID string) (sasl.TokenSource, error) {
	if cvr == "" {
		cvr = l.cvr
	}
	if cvr != "" {
		return l.client.Source(cvr, entityID), nil
	}
	source := sasl.File(l.tokenFile)
	_, err := source.Token(ctx)
	return source, badFlag("token-file", err)
}

// A dueslag is one value of --dueslag: UUID, or UUID=CVR.
type dueslag struct{ id, cvr string }

func parseDueslag(text string) (d dueslag, err error) {
	id, cvr, named := strings.Cut(text, "=")
	var ok bool
	if d.id, ok = kuvert.UUID(id).UUID(); !ok {
		return d, usagef(`--dueslag %.60q is not a UUID: copy "Dueslag ident" from Beskedfordeler's user interface`, id)
	}
	if named {
		d.cvr, err = parseCVR(strings.TrimSpace(cvr))
	}
	return d, badFlag("dueslag "+d.id, err)
}

func parseDueslagList(texts []string) (list []dueslag, err error) {
	seen := map[string]bool{}
	for _, text := range texts {
		d, err := parseDueslag(text)
		if err != nil {
			return nil, err
		}
		if seen[d.id] {
			return nil, usagef("--dueslag %s is given twice: give it once", d.id)
		}
		seen[d.id], list = true, append(list, d)
	}
	return list, nil
}

// checkWith returns the dueslag to log in to, or all that is missing for it.
func (f *connFlags) checkWith(texts []string) ([]dueslag, error) {
	list, err := parseDueslagList(texts)
	if len(texts) == 0 {
		err = usagef(`--dueslag is missing: copy "Dueslag ident" from Beskedfordeler's user interface`)
	}
	cvrs := make([]string, max(len(list), 1))
	for i, d := range list {
		cvrs[i] = d.cvr
	}
	return list, errors.Join(f.check(cvrs...), err)
}
