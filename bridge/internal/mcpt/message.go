// Package mcpt encodes the floor control messages of 3GPP TS 24.380, which are RTCP APP packets named "MCPT".
// docs/dev/floor-messages.md says how roipd uses them.
package mcpt

import (
	"strconv"
	"strings"

	"github.com/roipd/roipd/bridge"
)

// Kind is the APP subtype, without the bit that asks for an Ack.
type Kind uint8

// The kinds that roipd knows. Others are parsed all the same.
const (
	Request            Kind = 0
	Granted            Kind = 1
	Taken              Kind = 2
	Deny               Kind = 3
	Release            Kind = 4
	Idle               Kind = 5
	Revoke             Kind = 6
	PositionRequest    Kind = 8
	PositionInfo       Kind = 9
	Ack                Kind = 10
	ReleaseMultiTalker Kind = 15
)

// IsFromServer reports whether only a floor's server sends this kind.
func (k Kind) IsFromServer() bool {
	return k == Granted || k == Taken || k == Deny || k == Idle || k == Revoke || k == PositionInfo || k == ReleaseMultiTalker
}

// Fields is a set of fields. The bit of each is its ID on the wire.
type Fields uint32

// The fields that roipd knows. Others are skipped.
const (
	HasPriority   Fields = 1 << 0
	HasSeconds    Fields = 1 << 1
	HasCause      Fields = 1 << 2
	HasPosition   Fields = 1 << 3
	HasParty      Fields = 1 << 4
	HasMayRequest Fields = 1 << 5
	HasUser       Fields = 1 << 6
	HasSequence   Fields = 1 << 8
	HasRole       Fields = 1 << 10
	HasAcked      Fields = 1 << 12
	HasIndicator  Fields = 1 << 13
	HasSSRC       Fields = 1 << 14
	HasUsers      Fields = 1 << 15
	HasSSRCs      Fields = 1 << 16
)

// Indicator is the Floor Indicator: what kind of call it is, and what the floor can do.
type Indicator uint16

// The bits of an Indicator.
const (
	Normal      Indicator = 0x8000
	Broadcast   Indicator = 0x4000
	Emergency   Indicator = 0x1000
	Queueing    Indicator = 0x0400
	MultiTalker Indicator = 0x0080
)

// IndicatorOf returns the bits for a kind of call.
func IndicatorOf(emergency, broadcast bool) Indicator {
	var bits Indicator
	if emergency {
		bits |= Emergency
	}
	if broadcast {
		bits |= Broadcast
	}
	if bits == 0 {
		return Normal
	}
	return bits
}

// Cause is a Reject Cause. Deny and Revoke number theirs differently.
type Cause uint16

// The causes that roipd sends.
const (
	DenyBusy        Cause = 1
	DenyListenOnly  Cause = 5
	DenyNoResources Cause = 6
	DenyQueueFull   Cause = 7

	RevokeTooLong   Cause = 2
	RevokeNoFloor   Cause = 3
	RevokePreempted Cause = 4

	OtherCause Cause = 255
)

// Role is the Source field of an Ack.
type Role uint16

// The two ends.
const (
	Participant Role = 0
	Controller  Role = 2
)

// Queue positions count from 1, up to LastPosition.
const (
	LastPosition = 253
	NotQueued    = 254
)

// A Message is one floor message. Has says which of the fields after it are present.
type Message struct {
	Kind     Kind
	WantsAck bool
	Sender   uint32
	Has      Fields

	Priority uint8
	Seconds  uint16
	// Cause and Text are one field, and so are Position and QueuePriority.
	Cause                   Cause
	Text                    string
	Position, QueuePriority uint8
	Party                   string // who was granted the floor
	MayRequest              bool
	User                    string
	Sequence                uint16
	Role                    Role
	Acked                   Kind
	Indicator               Indicator
	SSRC                    uint32 // of the talker's audio
	Users                   []string
	SSRCs                   []uint32
}

// AckOf returns the Ack of a message.
func AckOf(m *Message, sender uint32, role Role) *Message {
	return &Message{Kind: Ack, Sender: sender, Has: HasRole | HasAcked, Role: role, Acked: m.Kind}
}

// MaxNamed is how many names made by URI fit in one list.
const MaxNamed = 12

// URI names a radio.
func URI(id bridge.RadioID) string {
	if id == 0 {
		return "sip:anonymous@roipd"
	}
	return "sip:" + strconv.FormatUint(uint64(id), 10) + "@roipd"
}

// RadioOf returns the number that is the user part of a URI, or zero.
func RadioOf(uri string) bridge.RadioID {
	user, _, _ := strings.Cut(uri, "@")
	id, err := strconv.ParseUint(user[strings.IndexByte(user, ':')+1:], 10, 32)
	if err != nil {
		return 0
	}
	return bridge.RadioID(id)
}
