//go:build libxml2

package main

import (
	"os"
	"testing"

	"github.com/dueslag/dueslag/kuvert"
)

func TestXSDChecksWhatItDeclares(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	check(t, os.CopyFS(u.path("xsd"), kuvert.XSD()))
	envelope := u.path("xsd/kuvert.xsd")
	payload := u.write("n.xsd", `<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:test"><element name="n" type="int"/></schema>`)
	const good, bad = `<n xmlns="urn:test">1</n>`, `<n xmlns="urn:test">one</n>`
	inMessage := func(payload string) *user {
		return u.typing(encoded(newMessage(kuvert.WithXML(`<other xmlns="urn:other"/>`), kuvert.WithXML(payload))))
	}

	inMessage(good).run(0, "validate", "--xsd", payload, "-").prints("-: ok")
	inMessage(bad).run(0, "validate", "--xsd", envelope, "-")
	inMessage(bad).run(1, "validate", "--xsd", envelope, "--xsd", payload, "-").prints("-: payload 2: 1:")
	u.typing(good).run(0, "validate", "--xsd", payload, "-")
	u.typing(bad).run(1, "validate", "--xsd", payload, "-").prints("^-:1:1: ")
	u.typing(encoded(newMessage())).run(1, "validate", "--xsd", payload, "-").prints("no --xsd file declares")
	u.typing(withUnknownElement()).run(1, "validate", "--xsd", payload, "-").prints("Nyhed")
	u.run(2, "validate", "--xsd", u.path("none.xsd"), "-").logs("--xsd: ")
}
