package rtp

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"
)

// What RTCP has no words for travels between roipd's own ends in APP packets, all with the same 12 bytes:
//
//	0         1        2-3     4-5    6-7    8-11
//	+---------+--------+-------+------+------+------------+
//	| version | detail | first | next | age  | media SSRC |
//	+---------+--------+-------+------+------+------------+
//
// first and next are sequence numbers: the run from first up to, and not including, next.
const (
	appName        = "ROIP"
	messageVersion = 1
	messageSize    = 12
	ageUnit        = 10 * time.Millisecond
)

// messageKind is the APP subtype.
type messageKind uint8

const (
	// kindMark, from a sender, says which packets its latest call has, and how long ago it started.
	kindMark messageKind = iota
	// kindWhere asks for a mark, and for refusals by name.
	kindWhere
	// kindRange asks for a run of packets.
	kindRange
	// kindBefore asks for the packets before next, from the start of their call.
	kindBefore
	// kindRefusal says that a run will not be sent.
	kindRefusal
	// kindReceipt says that the call from first has been heard to its end, and that nothing more will be asked.
	kindReceipt
)

// The detail of a mark: these flags, and in the low two bits the frames in a packet.
const (
	markEnded      = 0x80
	markRepairable = 0x40
	markFrames     = 0x03
)

// The detail of a refusal.
const (
	refusedNotHeld    = 1
	refusedNotCovered = 2
	refusedRate       = 3 // ask again later
)

type message struct {
	kind        messageKind
	detail      byte
	first, next uint16
	age         time.Duration
	media       uint32
}

func (m message) packet(sender uint32) *rtcp.ApplicationDefined {
	data := make([]byte, messageSize)
	data[0], data[1] = messageVersion, m.detail
	binary.BigEndian.PutUint16(data[2:], m.first)
	binary.BigEndian.PutUint16(data[4:], m.next)
	binary.BigEndian.PutUint16(data[6:], uint16(min(m.age/ageUnit, 0xFFFF)))
	binary.BigEndian.PutUint32(data[8:], m.media)
	return &rtcp.ApplicationDefined{SubType: uint8(m.kind), SSRC: sender, Name: appName, Data: data}
}

func messageOf(app *rtcp.ApplicationDefined) (message, bool) {
	if app.Name != appName || len(app.Data) < messageSize || app.Data[0] != messageVersion {
		return message{}, false
	}
	return message{
		kind:   messageKind(app.SubType),
		detail: app.Data[1],
		first:  binary.BigEndian.Uint16(app.Data[2:]),
		next:   binary.BigEndian.Uint16(app.Data[4:]),
		age:    time.Duration(binary.BigEndian.Uint16(app.Data[6:])) * ageUnit,
		media:  binary.BigEndian.Uint32(app.Data[8:]),
	}, true
}

// identity is the SSRCs of an endpoint's stream and of its repairs. A follower takes on those of its leader.
type identity struct {
	both  atomic.Uint64
	guard *guard
}

func (id *identity) set(ssrc, rtxSSRC uint32) { id.both.Store(uint64(ssrc)<<32 | uint64(rtxSSRC)) }
func (id *identity) ssrc() uint32             { return uint32(id.both.Load() >> 32) }
func (id *identity) rtxSSRC() uint32          { return uint32(id.both.Load()) }

// compound returns a report, the names of our streams and the rest as one datagram (RFC 3550, section 6.1).
func (id *identity) compound(report rtcp.Packet, rest ...rtcp.Packet) []byte {
	if report == nil {
		report = &rtcp.ReceiverReport{SSRC: id.ssrc()}
	}
	cname := fmt.Sprintf("roipd-%016x", id.both.Load())
	datagram, err := rtcp.Marshal(append([]rtcp.Packet{report, rtcp.NewCNAMESourceDescription(id.ssrc(), cname)}, rest...))
	if err != nil {
		panic(err) // every field is of our own making and within its limits
	}
	return datagram
}
