package xmlsig_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/dueslag/dueslag/internal/testing/signtest"
	"github.com/dueslag/dueslag/internal/xmlsig"
)

const inclusive = string(dsig.CanonicalXML10RecAlgorithmId)

// verify checks the last signature in the first element called doc.
func verify(document string, signers []*x509.Certificate) (*etree.Element, error) {
	root, err := xmlsig.Parse([]byte(document))
	if err != nil {
		return nil, err
	}
	signed := root.FindElement("//doc")
	signatures := root.FindElements("//Signature")
	if signed == nil || len(signatures) == 0 {
		return nil, errors.New("no doc or no signature")
	}
	verified, _, err := xmlsig.Verify(signed, signatures[len(signatures)-1], signers, time.Now())
	return verified, err
}

func plain(signature fmt.Stringer) string {
	return `<doc ID="a" xmlns="urn:doc" xmlns:unused="urn:unused"><v k="x y">100</v><slot>` + signature.String() + `</slot></doc>`
}

func TestAcceptsWhatXmlsec1Signs(t *testing.T) {
	const more = "http://www.w3.org/2001/04/xmldsig-more#"
	usual := signtest.Template{}.String()
	nested := func(c14n string) string {
		return `<outer xmlns="urn:doc" xmlns:p="urn:p"><doc ID="a"><v p:k="1">100</v><slot xmlns:q="urn:q">` +
			signtest.Template{URI: "#a", Canonicalization: c14n}.String() + `</slot></doc></outer>`
	}
	documents := map[string]string{
		"by ID":                  plain(signtest.Template{URI: "#a"}),
		"SHA-384":                plain(signtest.Template{Method: more + "rsa-sha384", Digest: more + "sha384"}),
		"SHA-512":                plain(signtest.Template{Method: more + "rsa-sha512", Digest: "http://www.w3.org/2001/04/xmlenc#sha512"}),
		"no second transform":    `<doc><!-- c --><v>100</v>` + signtest.Template{Transform: " "}.String() + `</doc>`,
		"prefix list":            plain(signtest.Template{Transform: `<ds:Transform Algorithm="` + signtest.Exclusive + `"><InclusiveNamespaces xmlns="` + signtest.Exclusive + `" PrefixList="unused"/></ds:Transform>`}),
		"inherited, exclusive":   nested(signtest.Exclusive),
		"inherited, inclusive":   nested(inclusive),
		"after 5,000 elements":   `<doc><v>100</v>` + strings.Repeat("<e/>", 5000) + usual + `</doc>`,
		"escapes and CDATA":      `<doc a="&#10;&#9;&lt;&quot;'>"><v>100</v><e>&#13;æ&amp;"'<![CDATA[<]]>></e><?pi  x ?>` + usual + `</doc>`,
		"idle undeclaration":     `<p:doc xmlns:p="urn:p"><v xmlns="">100</v>` + usual + `</p:doc>`,
		"needed undeclaration":   `<doc xmlns="urn:p"><v xmlns="">100</v>` + usual + `</doc>`,
		"default namespace only": `<doc><v>100</v>` + strings.NewReplacer("ds:", "", "xmlns:ds", "xmlns").Replace(usual) + `</doc>`,
	}
	for _, c14n := range []dsig.AlgorithmID{
		dsig.CanonicalXML10ExclusiveAlgorithmId, dsig.CanonicalXML10ExclusiveWithCommentsAlgorithmId,
		dsig.CanonicalXML10RecAlgorithmId, dsig.CanonicalXML10WithCommentsAlgorithmId,
		dsig.CanonicalXML11AlgorithmId, dsig.CanonicalXML11WithCommentsAlgorithmId,
	} {
		documents[string(c14n)] = signtest.Replace(t, plain(signtest.Template{Canonicalization: string(c14n)}), "100", "1<!-- c -->00")
	}
	for name, document := range documents {
		t.Run(name, func(t *testing.T) {
			signed := signtest.Trusted().Xmlsec1(t, document, "--id-attr:ID", "doc")
			verified, err := verify(signed, signtest.Trusted().Pins())
			if err != nil {
				t.Fatal(err)
			}
			if got := xmlsig.Text(verified.SelectElement("v")); got != "100" || verified.FindElement("//Signature") != nil {
				t.Errorf("the result has v = %q, or still has its signature", got)
			}
			if _, err := verify(signtest.Replace(t, signed, "00</v>", "01</v>"), signtest.Trusted().Pins()); !errors.Is(err, xmlsig.ErrAltered) {
				t.Errorf("altered: %v", err)
			}
		})
	}
}

// These are listed in docs/maintainers/xml.md. If goxmldsig learns one, strike it there too.
func TestFormsThatGoxmldsigGetsWrongAreRefused(t *testing.T) {
	usual := signtest.Template{}.String()
	list := func(element, prefixes string) string {
		return `<ds:` + element + ` Algorithm="` + signtest.Exclusive + `"><InclusiveNamespaces xmlns="` + signtest.Exclusive +
			`" PrefixList="` + prefixes + `"/></ds:` + element + `>`
	}
	for name, document := range map[string]string{
		"attribute order": `<doc xmlns:a="urn:a" xmlns:b="urn:b" a:z="" b:y="">` + usual + `</doc>`,
		"undeclaration":   `<p:doc xmlns:p="urn:p" xmlns="urn:q"><v xmlns=""/>` + usual + `</p:doc>`,
		"#default":        `<p:doc xmlns:p="urn:p" xmlns="urn:q">` + signtest.Template{Transform: list("Transform", "#default")}.String() + `</p:doc>`,
		"list for SignedInfo": signtest.Replace(t, plain(signtest.Template{}),
			`<ds:CanonicalizationMethod Algorithm="`+signtest.Exclusive+`"/>`, list("CanonicalizationMethod", "unused")),
		"instruction": `<?pi?><doc>` + usual + `</doc>`,
	} {
		if _, err := verify(signtest.Trusted().Xmlsec1(t, document), signtest.Trusted().Pins()); !errors.Is(err, xmlsig.ErrAltered) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestECDSA(t *testing.T) {
	for _, curve := range []elliptic.Curve{elliptic.P256(), elliptic.P384()} {
		signer := signtest.New("EC", signtest.Must(ecdsa.GenerateKey(curve, rand.Reader)))
		if _, err := verify(signer.Xmlsec1(t, plain(signtest.Template{Method: dsig.ECDSASHA256SignatureMethod})), signer.Pins()); err != nil {
			t.Errorf("%s: %v", curve.Params().Name, err)
		}
	}
}

func TestChangesAfterSigning(t *testing.T) {
	signed := signtest.Trusted().Xmlsec1(t, plain(signtest.Template{URI: "#a"}), "--id-attr:ID", "doc")
	keyInfo := signtest.Between(t, signed, "<ds:KeyInfo>", "</ds:KeyInfo>")
	signedInfo := signtest.Between(t, signed, "<ds:SignedInfo>", "</ds:SignedInfo>")
	doc := signtest.Between(t, signed, "<doc ", "</doc>")
	signature := signtest.Between(t, signed, "<ds:Signature ", "</ds:Signature>")
	bare := signtest.Replace(t, doc, signature, "")

	for name, c := range map[string]struct {
		old, new string
		want     error
	}{
		"a comment":                 {">100", ">1<!---->00", nil},
		"a line end in a value":     {"x y", "x\r\ny", nil},
		"spaces in the signature":   {"<ds:SignatureValue>", "<ds:SignatureValue>\n  ", nil},
		"no KeyInfo":                {keyInfo, "", nil},
		"a key's name only":         {keyInfo, "<ds:KeyInfo><ds:KeyName>k</ds:KeyName></ds:KeyInfo>", nil},
		"an escaped line end":       {"x y", "x&#10;y", xmlsig.ErrAltered},
		"indenting":                 {"<slot>", " <slot>", xmlsig.ErrAltered},
		"an instruction":            {">100", ">1<?x?>00", xmlsig.ErrAltered},
		"another namespace":         {"<v ", `<v xmlns="urn:other" `, xmlsig.ErrAltered},
		"a stripped transform":      {`<ds:Transform Algorithm="` + signtest.Exclusive + `"/>`, "", xmlsig.ErrAltered},
		"an Object":                 {keyInfo, keyInfo + "<ds:Object/>", xmlsig.ErrUnsupported},
		"two SignedInfo":            {signedInfo, signedInfo + signedInfo, xmlsig.ErrUnsupported},
		"a shadowed algorithm":      {"<ds:DigestMethod ", `<ds:DigestMethod unused:Algorithm="x" `, xmlsig.ErrUnsupported},
		"a shadowed URI":            {"<ds:Reference ", `<ds:Reference unused:URI="" `, xmlsig.ErrUnsupported},
		"a bloated KeyInfo":         {"<ds:KeyInfo>", "<ds:KeyInfo>" + strings.Repeat("<e/>", 300), xmlsig.ErrUnsupported},
		"a value that is no base64": {"<ds:SignatureValue>", "<ds:SignatureValue>!", xmlsig.ErrUnsupported},
		"an ID used twice":          {"<ds:KeyInfo>", `<ds:KeyInfo Id="a">`, xmlsig.ErrNotCovered},
		"a URI without #":           {`URI="#a"`, `URI="xa"`, xmlsig.ErrNotCovered},
		"wrapped under a new ID":    {doc, `<doc ID="b"><v>9</v>` + doc + `</doc>`, xmlsig.ErrNotCovered},
		"wrapped under its ID":      {doc, `<doc ID="a"><v>9</v>` + signature + bare + `</doc>`, xmlsig.ErrNotCovered},
		"the signature outside":     {doc, `<outer>` + bare + signature + `</outer>`, xmlsig.ErrNotCovered},
	} {
		t.Run(name, func(t *testing.T) {
			pins := append(signtest.Stranger().Pins(), nil, signtest.Trusted().Cert)
			if _, err := verify(signtest.Replace(t, signed, c.old, c.new), pins); !errors.Is(err, c.want) {
				t.Errorf("got %v, want %v", err, c.want)
			}
		})
	}
}

func TestRefusesValidSignaturesOutsideTheProfile(t *testing.T) {
	second := signtest.Between(t, signtest.Template{}.String(), "<ds:Reference ", "</ds:Reference>")
	for want, template := range map[string]signtest.Template{
		"SignatureMethod uses SHA-1": {Method: dsig.RSASHA1SignatureMethod},
		"DigestMethod uses SHA-1":    {Digest: "http://www.w3.org/2000/09/xmldsig#sha1"},
		"nothing more":               {Reference: second},
		"REC-xpath":                  {Transform: `<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><ds:XPath>self::slot</ds:XPath></ds:Transform>`},
	} {
		_, err := verify(signtest.Trusted().Xmlsec1(t, plain(template)), signtest.Trusted().Pins())
		if !errors.Is(err, xmlsig.ErrUnsupported) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func goSigned(signer signtest.Signer) string {
	return `<doc><v>100</v>` + signer.Signature(`<doc><v>100</v></doc>`) + `</doc>`
}

func TestTrust(t *testing.T) {
	trusted, forged := signtest.Trusted(), signtest.Signer{Key: signtest.Stranger().Key, Cert: signtest.Trusted().Cert}
	if _, err := verify(goSigned(signtest.Stranger()), trusted.Pins()); !errors.Is(err, xmlsig.ErrUntrusted) || !strings.Contains(err.Error(), "Stranger") {
		t.Errorf("a stranger: %v", err)
	}
	if _, err := verify(goSigned(forged), trusted.Pins()); !errors.Is(err, xmlsig.ErrAltered) {
		t.Errorf("a borrowed certificate: %v", err)
	}
	if _, err := verify(goSigned(trusted), nil); !errors.Is(err, xmlsig.ErrUntrusted) {
		t.Errorf("no pins: %v", err)
	}
	root := signtest.Must(xmlsig.Parse([]byte(goSigned(trusted))))
	for _, at := range []time.Time{trusted.Cert.NotBefore.Add(-time.Second), trusted.Cert.NotAfter.Add(time.Second)} {
		if _, _, err := xmlsig.Verify(root, root.SelectElement("Signature"), trusted.Pins(), at); !errors.Is(err, xmlsig.ErrUntrusted) {
			t.Errorf("at %v: %v", at, err)
		}
	}
}

func TestRefusesWhatWouldStall(t *testing.T) {
	var namespaces strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&namespaces, ` xmlns:p%d="urn:p"`, i)
	}
	for name, document := range map[string]string{
		"namespaces": `<doc` + namespaces.String() + `>` + strings.Repeat("<e/>", 21_000) + signtest.Template{}.String() + `</doc>`,
		"levels": `<doc>` + strings.Repeat("<e>", 1000) + strings.Repeat("<e/>", 21_000) + strings.Repeat("</e>", 1000) +
			signtest.Template{Canonicalization: inclusive}.String() + `</doc>`,
	} {
		if _, err := verify(document, signtest.Trusted().Pins()); err == nil || !strings.Contains(err.Error(), "in time") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for document, want := range map[string]string{
		``:                      "cut short",
		`<a><b>secret`:          "cut short",
		`<a>&secret;</a>`:       "not well-formed",
		`<a/><a/>`:              "second root",
		`<a/>secret`:            "outside its root",
		`<!DOCTYPE a><a/>`:      "DOCTYPE",
		`<a k="1" k="secret"/>`: "repeats an attribute",
		`<a xmlns="http://www.w3.org/XML/1998/namespace"/>`:                                 "reserved",
		"<a" + strings.Repeat(` k=""`, 2000) + "/>":                                         "too many attributes",
		`<a xmlns:p="` + strings.Repeat("u", 1<<16) + `">` + strings.Repeat("<p:e/>", 3000): "too long a namespace",
		strings.Repeat("<a>", 2000):                                                         "too deeply",
		"<a>" + strings.Repeat("<?p?> ", 500_001):                                           "more than 1,000,000",
	} {
		_, err := xmlsig.Parse([]byte(document))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.30s: got %v, want %q", document, err, want)
		}
	}
}

// Whatever verifies says what was signed, both in the result and in the input.
func FuzzVerify(f *testing.F) {
	f.Add(goSigned(signtest.Trusted()), uint16(0), "")
	f.Add("", uint16(9), "<!---->")
	f.Add("", uint16(7), ` xmlns:a="b"`)
	signed := goSigned(signtest.Trusted())
	f.Fuzz(func(t *testing.T, other string, at uint16, inserted string) {
		i := int(at) % len(signed)
		for _, document := range []string{other, signed[:i] + inserted + signed[i:]} {
			verified, err := verify(document, signtest.Trusted().Pins())
			if err != nil {
				continue
			}
			for _, root := range []*etree.Element{verified, signtest.Must(xmlsig.Parse([]byte(document)))} {
				if v := xmlsig.Find(root, "", "v"); len(v) != 1 || xmlsig.Text(v[0]) != "100" {
					t.Errorf("accepted %q", document)
				}
			}
		}
	})
}
