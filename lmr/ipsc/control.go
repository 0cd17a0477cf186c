package ipsc

import (
	"encoding/binary"
	"net/netip"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A nodeID names a repeater or a program within one system.
type nodeID = dmrstream.Station

// A messageType is the first byte of a datagram. The sender's ID follows it.
type messageType uint8

const (
	typeCallStatus   messageType = 0x61
	typeSlotStatus   messageType = 0x62
	typeBlockStatus  messageType = 0x63
	typeGroupVoice   messageType = 0x80
	typePrivateVoice messageType = 0x81
	typeGroupData    messageType = 0x83
	typePrivateData  messageType = 0x84

	typeRegister           messageType = 0x90
	typeRegisterReply      messageType = 0x91
	typeListRequest        messageType = 0x92
	typeList               messageType = 0x93
	typePeerRegister       messageType = 0x94
	typePeerRegisterReply  messageType = 0x95
	typeKeepalive          messageType = 0x96
	typeKeepaliveReply     messageType = 0x97
	typePeerKeepalive      messageType = 0x98
	typePeerKeepaliveReply messageType = 0x99
	typeLeave              messageType = 0x9A
	typeLeaveReply         messageType = 0x9B
)

const (
	prefixSize  = 5
	maxDatagram = 1024
)

func senderOf(datagram []byte) nodeID { return nodeID(binary.BigEndian.Uint32(datagram[1:])) }

func appendPrefix(b []byte, t messageType, sender nodeID) []byte {
	return binary.BigEndian.AppendUint32(append(b, byte(t)), uint32(sender))
}

func (t messageType) isCall() bool { return t.isVoice() || t == typeGroupData || t == typePrivateData }

func (t messageType) isVoice() bool { return t == typeGroupVoice || t == typePrivateVoice }

func (t messageType) isStatus() bool { return t >= typeCallStatus && t <= typeBlockStatus }

// isIgnored reports whether repeaters send the type in normal service, and need no answer. One is the wake-up (85).
// Another is XNL (70), which can change a repeater's settings: no code here reads it, sends it or passes it on.
func (t messageType) isIgnored() bool {
	switch t {
	case 0x05, 0x54, 0x70, 0x85, 0x86, typeLeaveReply, 0x9C, 0x9D, 0x9E, 0xB2, 0xE0, 0xE1, 0xF0:
		return true
	}
	return false
}

// A mode says whether a node is in service, and which of its slots are linked.
type mode uint8

const (
	serviceMask mode = 0xC0
	inService   mode = 0x40
	digital     mode = 0x20
	slot1Mask   mode = 0x0C
	slot1Linked mode = 0x08
	slot2Mask   mode = 0x03
	slot2Linked mode = 0x02

	ourMode = inService | digital | slot1Linked | slot2Linked
)

// unlinked says for each slot whether the node must be sent no calls on it.
func (m mode) unlinked() [2]bool {
	isOut := m&serviceMask != inService
	return [2]bool{isOut || m&slot1Mask != slot1Linked, isOut || m&slot2Mask != slot2Linked}
}

// flags say what a node is and takes. Those of XNL have no name here, so that they cannot be set.
type flags uint32

const (
	flagMaster        flags = 0x0001
	flagVoice         flags = 0x0004
	flagData          flags = 0x0008
	flagAuthenticates flags = 0x0010
	flagApplication   flags = 0x2000
	flagMonitor       flags = 0x4000
	flagControlBlocks flags = 0x8000
)

// versions is the newest and the oldest version that a node speaks. Each starts with the kind of system.
type versions uint32

const (
	ourVersions versions = 0x04020401

	systemSiteConnect  = 0x04
	systemCapacityPlus = 0x08
)

var (
	faultCapacityPlus = drop.New(link.Unsupported, "the node is set up for Capacity Plus, and only IP Site Connect is spoken")
	faultOtherSystem  = drop.New(link.Unsupported, "the node is set up for another kind of system than IP Site Connect")
)

func (v versions) check() *drop.Cause {
	switch v >> 24 {
	case systemSiteConnect:
		return nil
	case systemCapacityPlus:
		return faultCapacityPlus
	}
	return faultOtherSystem
}

// A control is a message by which nodes find and watch each other. Its type says which fields it has.
type control struct {
	messageType
	sender nodeID
	mode   mode
	flags  flags
	// count is that of the master's peers.
	count    uint16
	versions versions
	// list is the entries of a peer list. It points into the datagram.
	list []byte
}

// A layout says which fields follow the prefix. They come in this order.
type layout struct{ hasMode, hasCount, hasVersions, hasList bool }

var layouts = map[messageType]layout{
	typeRegister:           {hasMode: true, hasVersions: true},
	typeRegisterReply:      {hasMode: true, hasCount: true, hasVersions: true},
	typeListRequest:        {},
	typeList:               {hasList: true},
	typePeerRegister:       {hasVersions: true},
	typePeerRegisterReply:  {hasVersions: true},
	typeKeepalive:          {hasMode: true, hasVersions: true},
	typeKeepaliveReply:     {hasMode: true, hasVersions: true},
	typePeerKeepalive:      {hasMode: true},
	typePeerKeepaliveReply: {hasMode: true},
	typeLeave:              {},
	typeLeaveReply:         {},
}

var (
	faultShort = drop.New(link.Short, "the datagram is shorter than its type requires")
	faultLong  = drop.New(link.Long, "the datagram is longer than 1,024 bytes")
	faultType  = drop.New(link.Unsupported, "the datagram is of no known type")
	faultList  = drop.New(link.Malformed, "the peer list does not end with a whole entry")
)

// A reader takes fields from the front of a message. Past its end they are zero.
type reader struct {
	rest    []byte
	isShort bool
}

func (r *reader) bytes(size int) []byte {
	if size > len(r.rest) {
		r.rest, r.isShort = nil, true
		return nil
	}
	field := r.rest[:size]
	r.rest = r.rest[size:]
	return field
}

func (r *reader) number(size int) (n uint32) {
	for _, b := range r.bytes(size) {
		n = n<<8 | uint32(b)
	}
	return n
}

// parseControl lets a message be longer than its fields, since dmrlink3 signs its goodbye twice.
func parseControl(message []byte) (c control, fault *drop.Cause) {
	r := reader{rest: message}
	c.messageType, c.sender = messageType(r.number(1)), nodeID(r.number(4))
	l, isKnown := layouts[c.messageType]
	if l.hasMode {
		c.mode, c.flags = mode(r.number(1)), flags(r.number(4))
	}
	if l.hasCount {
		c.count = uint16(r.number(2))
	}
	if l.hasVersions {
		c.versions = versions(r.number(4))
	}
	if l.hasList {
		c.list = r.bytes(int(r.number(2)))
	}
	switch {
	case r.isShort:
		return c, faultShort
	case !isKnown:
		return c, faultType
	case len(c.list)%entrySize != 0:
		return c, faultList
	}
	return c, nil
}

func (c *control) appendTo(b []byte) []byte {
	b = appendPrefix(b, c.messageType, c.sender)
	l := layouts[c.messageType]
	if l.hasMode {
		b = binary.BigEndian.AppendUint32(append(b, byte(c.mode)), uint32(c.flags))
	}
	if l.hasCount {
		b = binary.BigEndian.AppendUint16(b, c.count)
	}
	if l.hasVersions {
		b = binary.BigEndian.AppendUint32(b, uint32(c.versions))
	}
	if l.hasList {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(c.list))), c.list...)
	}
	return b
}

// An entry of a peer list gives the address from which the master saw that peer's registration.
type entry struct {
	id   nodeID
	addr netip.AddrPort
	mode mode
}

const (
	entrySize = 11
	// maxEntries bounds a peer list, since we send to every address in one for as long as it stands.
	maxEntries = 32
)

func parseEntry(b []byte) entry {
	r := reader{rest: b}
	id, host := nodeID(r.number(4)), netip.AddrFrom4([4]byte(r.bytes(4)))
	return entry{id, netip.AddrPortFrom(host, uint16(r.number(2))), mode(r.number(1))}
}

func (e entry) appendTo(b []byte) []byte {
	host := e.addr.Addr().As4()
	b = append(binary.BigEndian.AppendUint32(b, uint32(e.id)), host[:]...)
	return append(binary.BigEndian.AppendUint16(b, e.addr.Port()), byte(e.mode))
}
