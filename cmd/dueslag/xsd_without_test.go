//go:build !libxml2

package main

import "testing"

func TestXSDSaysWhatBuildItNeeds(t *testing.T) {
	t.Parallel()
	newUser(t).run(2, "validate", "--xsd", "a.xsd", "-").logs("--xsd: .*-tags libxml2")
}
