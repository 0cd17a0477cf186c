package fne

import (
	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// The start that P25, DMR and analog messages have in common.
const (
	tagSize           = 4
	counterOffset     = 4 // in P25, the link control format
	sourceOffset      = 5
	destinationOffset = 8
	controlOffset     = 14
	flagsOffset       = 15 // in P25, the manufacturer
	// Every message ends in padding, which is not insisted on.
	paddingSize = 8

	grantDemand    = 0x80 // in the control byte
	privateControl = 0x01
	privateFlag    = 0x40
)

// A role is what a message does in its call.
type role uint8

const (
	voice role = iota
	grant      // asks trunked sites for a channel, before the voice
	terminator
	signalling // is no part of a call
)

// traffic is a message of a P25 or analog call. It points into its datagram.
type traffic struct {
	role    role
	source  bridge.RadioID
	address lmr.Address
	private bool
	// frames is how many the message holds.
	frames bridge.FrameNumber
	// ldu is the position of the first record, in P25.
	ldu     p25ldu.Position
	message []byte
}

func parseCommon(message []byte, tag string, format codec.Format, least, most int) (traffic, *drop.Cause) {
	switch {
	case len(message) < least:
		return traffic{}, errShort
	case len(message) > most:
		return traffic{}, errLong
	case string(message[:tagSize]) != tag:
		return traffic{}, errMessage
	}
	return traffic{
		source:  bridge.RadioID(p25ldu.Field(message[sourceOffset:]).Number()),
		address: lmr.Address{TalkGroup: bridge.GroupID(p25ldu.Field(message[destinationOffset:]).Number()), Format: format},
		private: message[controlOffset]&privateControl != 0,
		message: message,
	}, nil
}

func putCommon(message []byte, tag string, source bridge.RadioID, group bridge.GroupID) {
	copy(message, tag)
	*(*p25ldu.Field)(message[sourceOffset:]) = p25ldu.FieldOf(uint32(source))
	*(*p25ldu.Field)(message[destinationOffset:]) = p25ldu.FieldOf(uint32(group))
}
