package bftest

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/sts"
)

const mechanism = "EXTERNAL"

var serverProperties = wire.Table{
	"product": wire.String("bftest"),
	"capabilities": wire.Table{
		"authentication_failure_close": wire.Bool(true),
		"basic.nack":                   wire.Bool(true),
		"connection.blocked":           wire.Bool(true),
		"consumer_cancel_notify":       wire.Bool(true),
		"direct_reply_to":              wire.Bool(true),
		"per_consumer_qos":             wire.Bool(true),
		"publisher_confirms":           wire.Bool(true),
	},
}

func (c *connection) greet(certificate *x509.Certificate) {
	if c.phase != awaitingHeader {
		return
	}
	c.certificate, c.phase = certificate, awaitingLogin
	c.sendMethod(0, wire.ConnectionStart.Encode().Octet(0).Octet(9).
		Table(serverProperties).LongString(mechanism).LongString("en_US"))
}

func (c *connection) handshake(method wire.Method, args *wire.Decoder, frameSize int) *exception {
	switch {
	case c.phase == awaitingLogin && method == wire.ConnectionStartOK:
		return c.login(args, frameSize)
	case c.phase == awaitingTune && method == wire.ConnectionTuneOK:
		return c.tune(args)
	case c.phase == awaitingOpen && method == wire.ConnectionOpen:
		return c.openVhost(args)
	}
	return unexpectedFrame.because("method %v is out of turn in the handshake", method)
}

func (c *connection) login(args *wire.Decoder, frameSize int) *exception {
	s := c.server
	if limit := s.faults.loginFrameMax; limit > 0 && frameSize > limit {
		s.noteRefusal(fmt.Sprintf("the login frame of %d bytes is over the limit of %d", frameSize, limit))
		c.drop()
		return nil
	}
	properties, chosen, response := args.Table(), args.ShortString(), args.LongString()
	if e := malformed(args); e != nil {
		return e
	}
	c.capabilities, _ = properties["capabilities"].(wire.Table)

	token, err := c.authenticate(chosen, response)
	if err != nil {
		s.noteRefusal(err.Error())
		if c.supports("authentication_failure_close") {
			c.close(accessRefused.because("Login was refused using authentication mechanism %s", chosen))
		} else {
			c.drop()
		}
		return nil
	}
	c.token, c.phase = token, awaitingTune
	heartbeat := uint16(math.Ceil(s.options.Heartbeat.Seconds()))
	c.sendMethod(0, wire.ConnectionTune.Encode().Short(channelMax).Long(frameMax).Short(heartbeat))
	return nil
}

func (c *connection) authenticate(chosen, response string) (*sasl.Token, error) {
	s := c.server
	if s.faults.refuseLogins.strikes() {
		return nil, errors.New("refused by RefuseLogins")
	}
	if chosen != mechanism {
		return nil, fmt.Errorf("the SASL mechanism is %q, not %s", chosen, mechanism)
	}
	token, err := s.verifyToken(response)
	if err != nil {
		return nil, err
	}
	return token, s.checkToken(token, c.certificate, sts.EntityModtag, sts.EntityAfsend)
}

func (c *connection) supports(capability string) bool {
	return c.capabilities[capability] == wire.Bool(true)
}

func (c *connection) tune(args *wire.Decoder) *exception {
	_, size, heartbeat := args.Short(), cmp.Or(args.Long(), frameMax), args.Short()
	if e := malformed(args); e != nil {
		return e
	}
	if size < frameMin || size > frameMax {
		return notAllowed.because("frame_max %d is outside %d to %d", size, frameMin, frameMax)
	}
	c.frameMax, c.heartbeat, c.phase = int(size), time.Duration(heartbeat)*time.Second, awaitingOpen
	return nil
}

func (c *connection) openVhost(args *wire.Decoder) *exception {
	s := c.server
	name := args.ShortString()
	if e := malformed(args); e != nil {
		return e
	}
	var refusal *exception
	switch {
	case name != vhost:
		refusal = notAllowed.because("vhost %s not found", name)
	case s.faults.refuseConnections.strikes():
		refusal = &exception{code: notAllowed.code, text: s.faults.refusalText}
	}
	if refusal != nil {
		refusal.method = wire.ConnectionOpen
		s.noteRefusal(refusal.Error())
		c.close(refusal)
		return nil
	}

	c.phase = open
	c.after(c.token.NotOnOrAfter.Sub(s.now()), func() { c.close(errTokenExpired) })
	c.sendMethod(0, wire.ConnectionOpenOK.Encode().ShortString(""))
	s.stats.Logins++
	s.options.Logger.Info("login accepted", "cvr", c.token.CVR, "until", c.token.NotOnOrAfter)
	return nil
}

func (s *Server) noteRefusal(reason string) {
	reason = redact.Text(reason)
	s.stats.RefusedLogins = append(s.stats.RefusedLogins, reason)
	s.options.Logger.Warn("login refused", "reason", reason)
}
