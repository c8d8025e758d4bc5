package testbroker

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/internal/pki"
)

// issueCredentials makes a CA, the certificates and the token. It fills in the
// client's side of b, and returns the files that the server needs.
func (b *Broker) issueCredentials() (files, error) {
	ca, err := issueAuthority()
	if err != nil {
		return nil, err
	}
	server, serverErr := issuePeer("localhost", &ca)
	client, clientErr := issuePeer(clientUser, &ca)
	admin, adminErr := issuePeer(adminUser, &ca)
	if err := errors.Join(serverErr, clientErr, adminErr); err != nil {
		return nil, err
	}
	serverKey, serverErr := pki.KeyPEM(server.PrivateKey)
	clientKey, clientErr := pki.KeyPEM(client.PrivateKey)
	if err := errors.Join(serverErr, clientErr); err != nil {
		return nil, err
	}

	b.RootCAs = pki.Pool(ca.Leaf)
	b.Certificate, b.admin, b.Token = client, admin, assertion(client.Leaf, time.Now())
	clientFiles := files{}
	add := func(name string, content []byte) string {
		clientFiles[name] = content
		return filepath.Join(b.dir.Path, name)
	}
	b.CAFile = add("ca.pem", pki.CertificatePEM(ca.Leaf.Raw))
	b.CertFile = add("client.pem", pki.CertificatePEM(client.Leaf.Raw))
	b.KeyFile = add("client.key", clientKey)
	b.TokenFile = add("token.xml", b.Token)
	serverFiles := files{"ca.pem": pki.CertificatePEM(ca.Leaf.Raw), "server.pem": pki.CertificatePEM(server.Leaf.Raw), "server.key": serverKey}
	return serverFiles, clientFiles.write(b.dir.Path)
}

func issueAuthority() (tls.Certificate, error) {
	template := pki.Template("dueslag test CA")
	template.IsCA, template.BasicConstraintsValid, template.KeyUsage = true, true, x509.KeyUsageCertSign
	return pki.Issue(template, pki.NewECDSAKey, nil)
}

// issuePeer makes a certificate for either end of a loopback connection.
func issuePeer(name string, ca *tls.Certificate) (tls.Certificate, error) {
	template := pki.LoopbackTemplate(name, x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth)
	template.DNSNames = []string{"localhost"}
	return pki.Issue(template, pki.NewECDSAKey, ca)
}

const tokenSize = 9 << 10

const assertionXML = `<Assertion xmlns="urn:oasis:names:tc:SAML:2.0:assertion" ID="_%[1]s" IssueInstant="%[2]s" Version="2.0">` +
	`<Issuer>https://sts.invalid</Issuer>` +
	`<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignatureValue>%[6]s</SignatureValue></Signature>` +
	`<Subject><NameID Format="urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName">CN=` + clientUser + `</NameID>` +
	`<SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:holder-of-key"><SubjectConfirmationData>` +
	`<KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>%[4]s</X509Certificate></X509Data></KeyInfo>` +
	`</SubjectConfirmationData></SubjectConfirmation></Subject>` +
	`<Conditions NotBefore="%[2]s" NotOnOrAfter="%[3]s"><AudienceRestriction>` +
	`<Audience>http://entityid.kombit.dk/service/bfo_modtag/2</Audience>` +
	`</AudienceRestriction></Conditions><AttributeStatement>` +
	`<Attribute Name="dk:gov:saml:attribute:CvrNumberIdentifier"><AttributeValue>` + CVR + `</AttributeValue></Attribute>` +
	`<Attribute Name="dk:gov:saml:attribute:Privileges_intermediate"><AttributeValue>%[5]s</AttributeValue></Attribute>` +
	`</AttributeStatement></Assertion>`

const privilegesXML = `<bpp:PrivilegeList xmlns:bpp="http://itst.dk/oiosaml/basic_privilege_profile">` +
	`<PrivilegeGroup Scope="urn:dk:gov:saml:cvrNumberIdentifier:` + CVR + `">` +
	`<Privilege>http://broker.invalid/roles/servicesystemrole/Modtag/1</Privilege></PrivilegeGroup></bpp:PrivilegeList>`

// assertion returns a token with the shape, size and life of a real one.
// RabbitMQ ignores its content, so the signature is only padding.
func assertion(holder *x509.Certificate, now time.Time) []byte {
	const layout = "2006-01-02T15:04:05.000Z"
	encode := base64.StdEncoding.EncodeToString
	render := func(signature string) []byte {
		return fmt.Appendf(nil, assertionXML, uuid.NewString(), now.UTC().Format(layout), now.UTC().Add(8*time.Hour).Format(layout),
			encode(holder.Raw), encode([]byte(privilegesXML)), signature)
	}
	return render(strings.Repeat("AAAA", (tokenSize-len(render(""))+3)/4))
}
