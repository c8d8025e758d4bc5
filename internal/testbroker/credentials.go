package testbroker

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"time"

	"github.com/google/uuid"
)

// issueCredentials makes a CA, the certificates and the token. It fills in the
// client's side of b, and returns the files that the server needs.
func (b *Broker) issueCredentials() (files, error) {
	ca, err := issue("dueslag test CA", nil)
	if err != nil {
		return nil, err
	}
	server, serverErr := issue("localhost", &ca)
	client, clientErr := issue(clientUser, &ca)
	admin, adminErr := issue(adminUser, &ca)
	if err := errors.Join(serverErr, clientErr, adminErr); err != nil {
		return nil, err
	}
	serverKey, serverErr := keyPEM(server)
	clientKey, clientErr := keyPEM(client)
	if err := errors.Join(serverErr, clientErr); err != nil {
		return nil, err
	}

	b.RootCAs = x509.NewCertPool()
	b.RootCAs.AddCert(ca.Leaf)
	b.Certificate, b.admin, b.Token = client, admin, assertion(client.Leaf, time.Now())
	clientFiles := files{}
	add := func(name string, content []byte) string {
		clientFiles[name] = content
		return filepath.Join(b.dir.Path, name)
	}
	b.CAFile = add("ca.pem", certificatePEM(ca))
	b.CertFile = add("client.pem", certificatePEM(client))
	b.KeyFile = add("client.key", clientKey)
	b.TokenFile = add("token.xml", b.Token)
	return files{"ca.pem": certificatePEM(ca), "server.pem": certificatePEM(server), "server.key": serverKey}, clientFiles.write(b.dir.Path)
}

// issue makes a certificate for either end of a loopback connection, or a CA
// if issuer is nil.
func issue(name string, issuer *tls.Certificate) (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             time.Now().Add(-time.Hour),
		NotAfter:              time.Now().AddDate(1, 0, 0),
		BasicConstraintsValid: true,
	}
	if issuer == nil {
		template.IsCA, template.KeyUsage = true, x509.KeyUsageCertSign
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	} else {
		template.KeyUsage = x509.KeyUsageDigitalSignature
		template.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
		template.DNSNames, template.IPAddresses = []string{"localhost"}, []net.IP{net.IPv4(127, 0, 0, 1)}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

func certificatePEM(c tls.Certificate) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Leaf.Raw})
}

func keyPEM(c tls.Certificate) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(c.PrivateKey)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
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
