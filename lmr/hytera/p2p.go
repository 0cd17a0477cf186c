package hytera

import (
	"encoding/binary"
	"slices"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// A message on the P2P port has a header of 20 bytes, of which only those named here mean anything.
const (
	p2pHeaderSize = 20
	// maxP2PSize is more than any message has that a repeater sends without an authentication key.
	maxP2PSize = 64

	p2pOffsetKind     = 4
	p2pOffsetSize     = 8 // of the header
	p2pOffsetSequence = 12
	p2pOffsetSlave    = 13
	p2pOffsetService  = p2pHeaderSize

	p2pServiceSize = 4
	// slaveNumber is given to every repeater, as other masters do. Slaves need their own only to reach each other.
	slaveNumber = 0x01
)

// These are as recorded. A redirect's port, and a request's service, follow.
const (
	keepaliveAnswer = "\x5a\x5a\x5a\x5a\x0a\x00\x00\x00\x14\x00\x00\x00\xff\x5a\x01\x5a\x00\x00\x00\x00"
	redirectHeader  = "P2P8\x0b\x00\x00\x00\x14\x00\x00\x00\x00\xff\x01\x00\x00\x00\x00\x00"
	redirectToPort  = "\xff\x01"
	accepted        = "\x01"
)

type p2pKind uint32

const (
	p2pRequest     p2pKind = 0x01
	p2pAccept      p2pKind = 0x02
	p2pKeepalive   p2pKind = 0x0A
	p2pRedirect    p2pKind = 0x0B
	p2pRedirectAck p2pKind = 0x0C
	p2pMapAck      p2pKind = 0x0E
)

// A service is one of a node's three sockets.
type service uint32

const (
	serviceP2P service = 0x10 + iota
	serviceDMR
	serviceRDAC
)

// A p2pMessage points into its datagram.
type p2pMessage struct {
	kind p2pKind
	// service is that of a request, an acceptance or a redirect.
	service  service
	datagram []byte
}

var (
	faultP2PShort = drop.New(link.Short, "the message is too short for Hytera's P2P port")
	faultP2PLong  = drop.New(link.Long, "the message is too long for Hytera's P2P port; if it is a login, clear the repeater's authentication key")
	faultNotP2P   = drop.New(link.Malformed, "not a message that a Hytera master takes on its P2P port")
	faultService  = drop.New(link.Unsupported, "the repeater asks for a service other than P2P, DMR and RDAC")
)

func parseP2P(datagram []byte) (p2pMessage, *drop.Cause) {
	switch {
	case len(datagram) < p2pHeaderSize:
		return p2pMessage{}, faultP2PShort
	case len(datagram) > maxP2PSize:
		return p2pMessage{}, faultP2PLong
	case binary.LittleEndian.Uint32(datagram[p2pOffsetSize:]) != p2pHeaderSize:
		return p2pMessage{}, faultNotP2P
	}
	m := p2pMessage{kind: p2pKind(binary.LittleEndian.Uint32(datagram[p2pOffsetKind:])), datagram: datagram}
	if m.kind != p2pRequest && m.kind != p2pAccept && m.kind != p2pRedirect {
		return m, nil
	}
	if len(datagram) < p2pHeaderSize+p2pServiceSize {
		return p2pMessage{}, faultP2PShort
	}
	m.service = service(binary.LittleEndian.Uint32(datagram[p2pOffsetService:]))
	if m.service < serviceP2P || m.service > serviceRDAC {
		return p2pMessage{}, faultService
	}
	return m, nil
}

// acceptance answers a request.
func (m p2pMessage) acceptance() []byte {
	answer := append(slices.Clone(m.datagram[:p2pHeaderSize+p2pServiceSize]), accepted...)
	answer[p2pOffsetKind], answer[p2pOffsetSlave] = byte(p2pAccept), slaveNumber
	return answer
}

// redirect names our port for a service.
func redirect(sequence uint8, s service, port uint16) []byte {
	message := binary.LittleEndian.AppendUint32([]byte(redirectHeader), uint32(s))
	message[p2pOffsetSequence] = sequence
	return binary.LittleEndian.AppendUint16(append(message, redirectToPort...), port)
}
