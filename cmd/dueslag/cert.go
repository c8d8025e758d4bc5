package main

import (
	"cmp"
	"crypto/sha256"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/sasl/oces"
)

func (a *app) certCommand() *cobra.Command {
	var f certFlags
	cmd := &cobra.Command{
		Use:   "cert FILE [--key FILE] [flags]",
		Short: "Show a certificate's subject, CVR number, expiry and chain",
		Long: `Show the certificate in a PKCS#12, PEM or DER file. The exit status is 1 if it is
not valid now. Its password comes from ` + passwordVariable + ` or --cert-password-file.`,
		Args: takes(1, 1, "one file"),
		RunE: func(cmd *cobra.Command, args []string) error {
			f.Certificate = args[0]
			if usual := a.getenv(variableOf("cert")); usual != "" && !sameFile(usual, f.Certificate) && !cmd.Flags().Changed("key") {
				f.Key = "" // DUESLAG_KEY is that other certificate's
			}
			contents, err := a.inspect(f)
			if _, unreadable := errors.AsType[*fs.PathError](err); unreadable || errors.Is(err, oces.ErrPassword) {
				return usageError{err}
			}
			if err != nil {
				return err
			}
			a.printCertificate(contents)
			if err := contents.Check(time.Now()); err != nil {
				return err
			}
			a.out.field("warning", contents.Warning(time.Now()))
			return nil
		},
	}
	f.registerKey(cmd.Flags())
	return cmd
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

func (a *app) inspect(f certFlags) (*oces.Contents, error) {
	contents, err := oces.Inspect(f.Files, a.getenv(passwordVariable))
	return contents, withCertAdvice(err)
}

func (a *app) printCertificate(c *oces.Contents) {
	leaf := c.Chain[0]
	subject := oces.SubjectOf(leaf)
	kind, key := "not in the form of OCES", "not here, so this file alone cannot log in"
	if subject.Generation != 0 {
		kind = fmt.Sprintf("OCES%d", subject.Generation)
	}
	if c.HasKey {
		key = "present"
	}
	a.out.field("subject", nameOf(leaf.Subject))
	a.out.field("organization", subject.Organization)
	a.out.field("cvr", subject.CVR)
	a.out.field("kind", kind)
	a.out.field("identifier", subject.SerialNumber)
	a.out.field("valid from", moment(leaf.NotBefore))
	a.out.field("valid until", moment(leaf.NotAfter))
	a.out.field("serial", fmt.Sprintf("%X", leaf.SerialNumber))
	a.out.field("sha256", fmt.Sprintf("%X", sha256.Sum256(leaf.Raw)))
	a.out.field("private key", key)
	a.out.field("issuer", nameOf(leaf.Issuer))
	for _, issuer := range c.Chain[1:] {
		a.out.field("chain", fmt.Sprintf("%s, valid until %s", nameOf(issuer.Subject), stamp(issuer.NotAfter)))
	}
	if len(c.Chain) == 1 {
		a.out.field("chain", "no issuer's certificate is in the file")
	}
}

func nameOf(name pkix.Name) string { return redact.CPR(cmp.Or(name.CommonName, name.String())) }
