package main

import (
	"context"
	"errors"
	"net"
	"os"

	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/beskedfordeler"
)

type listenFlags struct {
	addr, dueslag string
	cert          certFlags
	brokerCerts   []string
	options       beskedfordeler.PushOptions
	receiveFlags
}

func (a *app) listenCommand() *cobra.Command {
	var f listenFlags
	cmd := &cobra.Command{
		Use:   "listen --addr ADDR --cert FILE [--key FILE] --broker-cert PEM... [SINK] [flags]",
		Short: "Receive the messages that the broker pushes",
		Long: `Serve HTTPS, at any path, for a dueslag that pushes. Only a caller with one of the
broker's certificates may post, and it is told "received" only once the message is
safe in the sink or in the quarantine.

` + sinkHelp,
		Example: "  dueslag listen --addr :8443 --cert server.p12 --broker-cert beskedfordeler.pem --out inbox",
		Args:    continues("broker-cert"),
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.listen(cmd.Context(), f) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.addr, "addr", "", "the `ADDR` to listen on, such as :8443")
	f.cert.register(flags)
	flags.StringArrayVar(&f.brokerCerts, "broker-cert", nil, "a `PEM` file with a certificate that may post, read again when it changes; may be repeated")
	flags.BoolVar(&f.options.TrustProxy, "trust-proxy", false, "admit every caller, since a proxy checks the broker's certificate; without --cert, serve plain HTTP")
	exclusive(flags, "broker-cert", "trust-proxy")
	flags.StringVar(&f.dueslag, "dueslag", "", "the dueslag's `UUID`, if it shares the store with another or has been fetched from before")
	flags.Var(duration(&f.options.Timeout, "1m"), "push-timeout", "how long one message may take to read and handle")
	f.register(flags)
	return cmd
}

func (f *listenFlags) check() error {
	var problems []error
	if _, _, err := net.SplitHostPort(f.addr); err != nil {
		problems = append(problems, usagef("--addr must be the address to listen on, such as :8443 or localhost:8443"))
	}
	if f.cert.Certificate == "" && !f.options.TrustProxy {
		problems = append(problems, usagef("--cert is missing: name the certificate to serve HTTPS with"))
	}
	if len(f.brokerCerts) == 0 && !f.options.TrustProxy {
		problems = append(problems, usagef("--broker-cert is missing: name the certificate that the broker posts with, or give --trust-proxy if a proxy checks it"))
	}
	if f.dueslag != "" {
		d, err := parseDueslag(f.dueslag)
		f.config.Dueslag, problems = d.id, append(problems, err)
	}
	return errors.Join(problems...)
}

// pinBrokerCerts reads each file now, so that a mistake is found before a store is created.
func (f *listenFlags) pinBrokerCerts() error {
	for _, path := range f.brokerCerts {
		certs, err := readCertificates("broker-cert", path)
		if err != nil {
			return err
		}
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			f.options.BrokerCertificateFiles = append(f.options.BrokerCertificateFiles, path)
		} else { // a pipe can be read only once
			f.options.BrokerCertificates = append(f.options.BrokerCertificates, certs...)
		}
	}
	return nil
}

func (a *app) listen(ctx context.Context, f listenFlags) (err error) {
	if err := f.check(); err != nil {
		return err
	}
	if err := f.pinBrokerCerts(); err != nil {
		return err
	}
	scheme := "http"
	if f.cert.Certificate != "" {
		scheme = "https"
		if f.config.Certificate, err = a.loadCertificate(f.cert); err != nil {
			return err
		}
	}
	listener, err := net.Listen("tcp", f.addr)
	if err != nil {
		return badFlag("addr", err)
	}
	defer listener.Close()
	ctx, stop := a.untilSignal(ctx)
	defer stop()

	r, err := a.openReceiver(ctx, f.receiveFlags)
	if err != nil {
		return err
	}
	defer r.close()
	endpoint, err := beskedfordeler.NewPushEndpoint(r.config, f.options, r.handler)
	if err != nil {
		return usageError{err}
	}

	tally := r.watch(endpoint)
	a.log.Info("listening", "url", scheme+"://"+listener.Addr().String())
	err = endpoint.Serve(ctx, listener)
	a.summarise(tally, false)
	return errors.Join(err, f.quarantineError(tally))
}
