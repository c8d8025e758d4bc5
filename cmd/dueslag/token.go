package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/sts"
)

const maxTokenBytes = 1 << 20

type tokenFlags struct {
	conn         connFlags
	rolle        string
	signers      []string
	json, reveal bool
}

func (a *app) tokenCommand() *cobra.Command {
	var f tokenFlags
	cmd := &cobra.Command{
		Use:   "token (FILE | CONN) [flags]",
		Short: "Show what a token says",
		Long: `Show what the token in FILE says, or fetch one and show that. The token itself is
a credential, and is printed only with --reveal. The exit status is 1 if it has
expired, belongs to another certificate than --cert, or is not signed by a --signer.

` + connHelp,
		Args: takes(0, 1, "at most one file, or - for standard input"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return a.token(cmd.Context(), f)
			}
			for _, name := range []string{"env", "address", "sts", "cvr", "token-file"} {
				if cmd.Flags().Changed(name) {
					return usagef("a FILE and --%s exclude each other: keep one", name)
				}
			}
			if !cmd.Flags().Changed("cert") {
				f.conn.cert = certFlags{} // DUESLAG_CERT need have nothing to do with this file
			}
			f.conn.cvr, f.conn.tokenFile = "", args[0]
			return a.token(cmd.Context(), f)
		},
	}
	flags := cmd.Flags()
	f.conn.register(flags)
	flags.Var(choice(&f.rolle, "", "modtag", "aflever"), "rolle", "a token for receiving (the default when fetching) or for sending")
	flags.StringArrayVar(&f.signers, "signer", nil, "verify the signature against the certificates in `PEM`; may be repeated")
	flags.BoolVar(&f.json, "json", false, "print what it says as JSON")
	flags.BoolVar(&f.reveal, "reveal", false, "print the token itself and nothing else, as --token-file reads it")
	exclusive(flags, "json", "reveal")
	return cmd
}

func (a *app) token(ctx context.Context, f tokenFlags) error {
	signers, err := readCertificates("signer", f.signers...)
	if err != nil {
		return err
	}
	entityID := map[string]string{"modtag": sts.EntityModtag, "aflever": sts.EntityAfsend}[f.rolle]
	var (
		token  *sasl.Token
		holder *x509.Certificate
	)
	if f.conn.tokenFile != "" {
		token, holder, err = a.readToken(f.conn)
	} else {
		if entityID == "" {
			entityID = sts.EntityModtag
		}
		token, holder, err = a.fetchToken(ctx, f.conn, entityID)
	}
	if err != nil {
		return err
	}

	now := time.Now()
	signature := "not verified; --signer names the certificate to verify it with"
	if len(signers) > 0 {
		at := now
		if errors.Is(token.Check(nil, now), sasl.ErrExpired) && !token.IssuedAt.IsZero() {
			at = token.IssuedAt // its signer may have expired since
		}
		if token, err = sasl.VerifyToken(token.Assertion(), signers, at); err != nil {
			return err
		}
		signature = "verified"
	}
	for _, warning := range token.Warnings(entityID, now) {
		a.log.Warn(warning)
	}
	switch {
	case f.reveal:
		a.out.verbatim(token.Assertion())
	case f.json:
		a.out.jsonLine(token)
	default:
		a.printToken(token, signature)
	}
	return token.Check(holder, now)
}

func (a *app) readToken(f connFlags) (token *sasl.Token, holder *x509.Certificate, err error) {
	data, err := a.readInput(f.tokenFile, maxTokenBytes)
	if err == nil {
		token, err = sasl.ParseToken(data)
	}
	if err != nil {
		return nil, nil, inFile(f.tokenFile, err)
	}
	if f.cert.Certificate == "" {
		return token, nil, nil
	}
	contents, err := a.inspect(f.cert)
	if err != nil {
		return nil, nil, badFlag("cert", err)
	}
	return token, contents.Chain[0], nil
}

func (a *app) fetchToken(ctx context.Context, f connFlags, entityID string) (*sasl.Token, *x509.Certificate, error) {
	if f.cvr == "" || f.env == "" && f.sts == "" {
		return nil, nil, usagef("name a token's FILE, or fetch one with --cert, --cvr and either --env or --sts")
	}
	login, err := a.openLogin(f)
	if err != nil {
		return nil, nil, err
	}
	defer login.close()
	token, err := login.client.Source(f.cvr, entityID).Token(ctx)
	return token, login.certificate.Current().Leaf, err
}

func (a *app) printToken(t *sasl.Token, signature string) {
	field := func(label, value string) { a.out.field(label, redact.CPR(value)) }
	a.out.field("id", t.ID)
	field("issuer", t.Issuer)
	field("cvr", t.CVR)
	field("audience", strings.Join(t.Audience, ", "))
	field("issued", moment(t.IssuedAt))
	field("valid from", moment(t.NotBefore))
	field("valid until", moment(t.NotOnOrAfter))
	if t.Certificate != nil {
		a.out.field("holder", fmt.Sprintf("%s (serial %X)", redact.CPR(t.Certificate.Subject.CommonName), t.Certificate.SerialNumber))
	}
	field("size", fmt.Sprintf("%d bytes", len(t.Assertion())))
	field("signature", signature)
	for _, privilege := range t.Privileges {
		field("privilege", fmt.Sprintf("%s, from %s", privilege.Role, privilege.CVR))
		for _, constraint := range privilege.Constraints {
			field("  constraint", constraint.Name+" = "+constraint.Value)
		}
	}
}
