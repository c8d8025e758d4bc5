package wire

import "fmt"

// Method is a class ID and a method ID, as they open a method frame.
type Method uint32

const (
	classConnection Method = 10 << 16
	classChannel    Method = 20 << 16
	classExchange   Method = 40 << 16
	classQueue      Method = 50 << 16
	classBasic      Method = 60 << 16
	classConfirm    Method = 85 << 16
)

// The methods that bftest sends or understands.
const (
	ConnectionStart   = classConnection | 10
	ConnectionStartOK = classConnection | 11
	ConnectionTune    = classConnection | 30
	ConnectionTuneOK  = classConnection | 31
	ConnectionOpen    = classConnection | 40
	ConnectionOpenOK  = classConnection | 41
	ConnectionClose   = classConnection | 50
	ConnectionCloseOK = classConnection | 51

	ConnectionBlocked   = classConnection | 60
	ConnectionUnblocked = classConnection | 61

	ChannelOpen    = classChannel | 10
	ChannelOpenOK  = classChannel | 11
	ChannelClose   = classChannel | 40
	ChannelCloseOK = classChannel | 41

	QueueDeclare   = classQueue | 10
	QueueDeclareOK = classQueue | 11

	BasicQos       = classBasic | 10
	BasicQosOK     = classBasic | 11
	BasicConsume   = classBasic | 20
	BasicConsumeOK = classBasic | 21
	BasicCancel    = classBasic | 30
	BasicCancelOK  = classBasic | 31
	BasicPublish   = classBasic | 40
	BasicDeliver   = classBasic | 60
	BasicGet       = classBasic | 70
	BasicGetOK     = classBasic | 71
	BasicGetEmpty  = classBasic | 72
	BasicAck       = classBasic | 80
	BasicReject    = classBasic | 90
	BasicNack      = classBasic | 120

	ConfirmSelect   = classConfirm | 10
	ConfirmSelectOK = classConfirm | 11
)

// Configures reports whether m declares, binds, purges or deletes a queue or
// an exchange.
func (m Method) Configures() bool {
	class := m &^ 0xFFFF
	return class == classExchange || class == classQueue
}

func (m Method) String() string { return fmt.Sprintf("%d.%d", uint32(m>>16), uint16(m)) }

// Encode begins the payload of a frame that carries m.
func (m Method) Encode() Encoder { return make(Encoder, 0, 128).Long(uint32(m)) }

// DecodeMethod splits a method frame's payload into method and arguments.
func DecodeMethod(payload []byte) (Method, *Decoder) {
	d := NewDecoder(payload)
	return Method(d.Long()), d
}
