package vaerdiliste

import (
	"bytes"
	"context"
	"slices"

	"github.com/dueslag/dueslag/internal/soap"
	"github.com/dueslag/dueslag/kuvert"
)

// FlytBeskedTilFejlkoe asks the broker to move a message to its error queue.
//
// It is unproven. The WSDL defines it, but no public client calls it, the
// request names no dueslag, and the 2016 server only wrote it to a log. Keep
// your own copy of the message, whatever the answer.
func (c *Client) FlytBeskedTilFejlkoe(ctx context.Context, besked *kuvert.Haendelsesbesked) error {
	if besked == nil {
		return invalid("there is no message to move")
	}
	element, err := besked.Encode()
	if err != nil {
		return invalid("%v", err)
	}
	if bytes.HasPrefix(element, []byte("<?xml ")) {
		_, element, _ = bytes.Cut(element, []byte("?>"))
	}
	// A default namespace here would leak into a payload that has none.
	request := slices.Concat(
		[]byte(`<bf:FlytBeskedTilFejlkoeInput xmlns:bf="urn:oio:sts:beskedfordeler:1.0.0">`),
		element,
		[]byte(`</bf:FlytBeskedTilFejlkoeInput>`))
	_, err = c.call(ctx, "FlytBeskedTilFejlkoe", "flytbeskedtilfejlkoe", soap.Raw(request))
	return err
}
