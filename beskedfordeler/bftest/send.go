package bftest

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/google/uuid"

	"github.com/dueslag/dueslag/beskedfordeler/bftest/internal/wire"
	"github.com/dueslag/dueslag/internal/redact"
	"github.com/dueslag/dueslag/kuvert"
	"github.com/dueslag/dueslag/sasl"
	"github.com/dueslag/dueslag/sasl/sts"
)

const (
	sendExchange  = "AFSEND_BESKED_EXCHANGE"
	directReplyTo = "amq.rabbitmq.reply-to"
	// maxSendBytes is RabbitMQ 4's default; the live broker's limit is unknown.
	maxSendBytes = 16 << 20
	// brokerSystemID is the Fordelingssystem in the routes that bftest stamps.
	brokerSystemID = "bf7e5700-0000-4000-8000-000000000000"

	sagdokNamespace = "urn:oio:sagdok:3.0.0"
)

// The values of StatusKode.
const (
	statusOK           = 20
	statusBadMessage   = 40
	statusUnauthorised = 41
)

// sending is the part of a channel's state that publishing uses.
type sending struct {
	confirming bool
	confirmed  uint64
	replies    *consumer
	incoming   *incoming

	// The last token header and what it says, to verify its signature once.
	presented string
	token     *sasl.Token
}

// incoming is a published message whose frames are still arriving.
type incoming struct {
	header *wire.Header
	body   []byte
}

func (c *consumer) subscribeToReplies(string) *exception {
	switch {
	case !c.noAck:
		return preconditionFailed.because("reply consumer cannot acknowledge")
	case c.channel.replies != nil:
		return preconditionFailed.because("reply consumer already set")
	}
	c.channel.replies = c
	return nil
}

func (ch *channel) selectConfirms(args *wire.Decoder) *exception {
	ch.confirming = true
	if noWait := args.Bits()[0]; !noWait {
		ch.send(wire.ConfirmSelectOK.Encode())
	}
	return malformed(args)
}

func (ch *channel) publish(args *wire.Decoder) *exception {
	_, exchange, _, immediate := args.Short(), args.ShortString(), args.ShortString(), args.Bits()[1]
	if e := malformed(args); e != nil {
		return e
	}
	switch {
	case immediate:
		return notImplemented.because("immediate=true")
	case exchange != sendExchange || !slices.Contains(ch.conn.token.Audience, sts.EntityAfsend):
		return accessRefused.because("access to exchange '%s' in vhost '%s' refused for user '%s'", exchange, vhost, ch.conn.token.CVR)
	}
	ch.incoming = &incoming{}
	if ch.conn.server.faults.memoryAlarm {
		ch.conn.block()
	}
	return nil
}

func (ch *channel) receiveContent(frame wire.Frame) *exception {
	in := ch.incoming
	switch {
	case in != nil && in.header == nil && frame.Type == wire.FrameHeader:
		header, err := wire.DecodeHeader(frame.Payload)
		if err != nil {
			return frameError.because("%v", err)
		}
		if e := ch.conn.server.checkSize(header.BodySize); e != nil {
			return e
		}
		in.header = &header
	case in != nil && in.header != nil && frame.Type == wire.FrameBody:
		in.body = append(in.body, frame.Payload...)
	default:
		return unexpectedFrame.because("a frame of type %d is out of turn", frame.Type)
	}

	switch size := uint64(len(in.body)); {
	case size < in.header.BodySize:
		return nil
	case size > in.header.BodySize:
		return frameError.because("the body is longer than its header said")
	}
	ch.incoming = nil
	return ch.answer(*in.header, in.body)
}

func (s *Server) checkSize(size uint64) *exception {
	switch limit := s.faults.messageSizeMax; {
	case limit > 0 && size > uint64(limit):
		s.stats.Sends++
		return overLimit.because("message size %d is larger than configured max size %d", size, limit)
	case limit <= 0 && size > maxSendBytes:
		return preconditionFailed.because("message size %d is larger than max size %d", size, maxSendBytes)
	}
	return nil
}

func (ch *channel) answer(header wire.Header, body []byte) *exception {
	s := ch.conn.server
	wantsReply := header.ReplyTo == directReplyTo
	if wantsReply && ch.replies == nil {
		return preconditionFailed.because("fast reply consumer does not exist")
	}
	if ch.confirming {
		ch.confirmed++
		ch.send(wire.BasicAck.Encode().LongLong(ch.confirmed).Bits(false))
	}

	s.stats.Sends++
	status, text := s.faults.sendStatus, s.faults.sendText
	if !s.faults.answerSends.strikes() {
		status, text = ch.accept(header, body)
	}
	if status != statusOK {
		s.stats.RefusedSends = append(s.stats.RefusedSends, redact.Text(fmt.Sprintf("%d %s", status, text)))
		s.options.Logger.Warn("message refused", "status", status, "reason", redact.Text(text))
	}
	if wantsReply && !s.faults.loseReplies.strikes() {
		reply := newContent(standardRetur(status, text), wire.Header{CorrelationID: header.CorrelationID})
		ch.replies.sendDelivery(ch.nextTag(), false, directReplyTo, reply)
	}
	return nil
}

// accept judges a sent message, and distributes it if it is in order.
func (ch *channel) accept(header wire.Header, body []byte) (status int, text string) {
	s := ch.conn.server
	token, err := ch.headerToken(header.Headers)
	if err != nil {
		return statusUnauthorised, err.Error()
	}
	h, err := kuvert.Decode(body)
	if err != nil {
		return statusBadMessage, err.Error()
	}
	if isPushInput(body) {
		return statusBadMessage, "the root must be Haendelsesbesked"
	}
	for _, r := range h.Beskedkuvert.Filtreringsdata.ObjektRegistrering {
		if cvr, _ := r.ObjektAnsvarligMyndighed.CVR(); r.ObjektAnsvarligMyndighed.Present() && cvr != token.CVR {
			return statusUnauthorised, "ObjektAnsvarligMyndighed is not the token's authority, " + token.CVR
		}
	}

	s.stamp(h, header.MessageID)
	if err := distribute(&Message{server: s}, h, s.dueslag); err != nil {
		return statusBadMessage, err.Error()
	}
	return statusOK, ""
}

func (ch *channel) headerToken(headers wire.Table) (*sasl.Token, error) {
	s := ch.conn.server
	presented, _ := headers["token"].(wire.String)
	if presented == "" {
		return nil, errors.New(`the header "token" is missing, or is not a string`)
	}
	if string(presented) != ch.presented {
		token, err := s.verifyToken(string(presented))
		if err != nil {
			return nil, err
		}
		ch.presented, ch.token = string(presented), token
	}
	return ch.token, s.checkToken(ch.token, ch.conn.certificate, sts.EntityAfsend)
}

// stamp adds what the broker adds. KOMBIT's samples call the AMQP message-id
// the transaction's ID, so a sender that keeps it on a retry makes a duplicate
// that receivers recognise.
func (s *Server) stamp(h *kuvert.Haendelsesbesked, messageID string) {
	if !isUUID(messageID) {
		messageID = uuid.NewString()
	}
	now := kuvert.At(s.now())
	info := &h.Beskedkuvert.Leveranceinformation
	info.TransaktionsID = kuvert.UUID(messageID)
	info.Leveranceruter = append(info.Leveranceruter, kuvert.Leverancerute{
		Fordelingssystem:     kuvert.UUID(brokerSystemID),
		ModtagelsesTidspunkt: now,
		LeveranceTidspunkt:   now,
		ModtagetFraSystem:    h.Beskedkuvert.Filtreringsdata.BeskedAnsvarligAktoer,
	})
}

func standardRetur(status int, text string) []byte {
	root := add(nil, "StandardRetur", "xmlns", sagdokNamespace)
	add(root, "StatusKode").SetText(strconv.Itoa(status))
	if text != "" {
		add(root, "FejlbeskedTekst").SetText(text)
	}
	return serialize(root)
}
