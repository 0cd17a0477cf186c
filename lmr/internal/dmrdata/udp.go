package dmrdata

import (
	"encoding/binary"
	"fmt"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr/dmr"
)

type port uint16

const (
	portLRRP port = 4001
	portARS  port = 4005
	portTMS  port = 4007
	portText port = 5016
	portLIP  port = 5017
	portNMEA port = 10110
)

// portCodes stand for ports in a compressed header. With code 0, the port follows.
var portCodes = map[byte]port{1: portText, 2: portLIP, 0x5F: portLRRP, 0x62: portTMS}

const (
	ipHeaderSize   = 20
	ipVersion4     = 0x45 // with a header of the least size
	ipLength       = 2
	ipID           = 4
	ipFragment     = 6
	ipTTL          = 8
	ipProtocol     = 9
	ipChecksum     = 10
	ipSource       = 12
	ipDestination  = 16
	protocolUDP    = 17
	udpHeaderSize  = 8
	udpLength      = 4
	udpChecksum    = 6
	compressedSize = 5

	// An address is one of these, and the three bytes of an ID.
	radioNetwork = 12
	groupNetwork = 225
)

// A datagram is the UDP in a packet. The addresses are the DMR header's, since radios do not keep those of IP true.
type datagram struct {
	id      [2]byte
	port    port
	payload []byte
}

func (p *packet) holdsIP() bool {
	isPlain := p.header.format() == formatConfirmed || p.header.format() == formatUnconfirmed
	return isPlain && p.header.service() == serviceIP && len(p.payload) >= ipHeaderSize && p.payload[0] == ipVersion4
}

// udpIn returns the UDP header and payload of an IP packet that is whole, or nil.
func udpIn(ip []byte) []byte {
	udp := ip[ipHeaderSize:]
	if ip[ipProtocol] != protocolUDP || len(udp) < udpHeaderSize || binary.BigEndian.Uint16(ip[ipFragment:])&0x3FFF != 0 {
		return nil
	}
	length := int(binary.BigEndian.Uint16(udp[udpLength:]))
	if length < udpHeaderSize || length > len(udp) {
		return nil
	}
	return udp[:length]
}

func (p *packet) datagram() (d datagram, ok bool) {
	if p.header.service() == serviceCompressedUDP {
		return readCompressed(p.payload)
	}
	if !p.holdsIP() {
		return d, false
	}
	udp := udpIn(p.payload)
	if udp == nil {
		return d, false
	}
	return datagram{[2]byte(p.payload[ipID:]), port(binary.BigEndian.Uint16(udp[2:])), udp[udpHeaderSize:]}, true
}

func readCompressed(data []byte) (d datagram, ok bool) {
	if len(data) < compressedSize {
		return d, false
	}
	d.id, d.payload = [2]byte(data), data[compressedSize:]
	for _, code := range data[3:compressedSize] { // the source's, then the destination's
		d.port = portCodes[code&0x7F]
		if code&0x7F != 0 {
			continue
		}
		if len(d.payload) < 2 {
			return d, false
		}
		d.port, d.payload = port(binary.BigEndian.Uint16(d.payload)), d.payload[2:]
	}
	return d, true
}

func (d *datagram) read(m *direct.Message) {
	var reply []byte
	switch d.port {
	case portTMS:
		reply = readTMS(m, d.payload)
	case portARS:
		reply = readARS(m, d.payload)
	case portText:
		readStandardText(m, d.payload)
	case portLRRP:
		readLRRP(m, d.payload)
	case portLIP:
		readLIP(m, d.payload)
	case portNMEA:
		readSentences(m, d.payload)
	}
	if m.Kind == direct.Data && m.Detail == "" {
		m.Detail = fmt.Sprintf("%d bytes for UDP port %d", len(d.payload), d.port)
	}
	if reply != nil && m.IsPrivate {
		back := direct.Message{Source: bridge.RadioID(m.Destination), Destination: uint32(m.Source), IsPrivate: true, Number: d.id[1]}
		m.Replies = append(m.Replies, composeUDP(&back, d.port, reply).Raw())
	}
}

// checksum is the Internet's, of parts that all but the last have an even length.
func checksum(parts ...[]byte) uint16 {
	var sum uint32
	for _, part := range parts {
		for i, octet := range part {
			sum += uint32(octet) << (8 * (1 - i%2))
		}
	}
	for sum > 0xFFFF {
		sum = sum&0xFFFF + sum>>16
	}
	return ^uint16(sum)
}

func setChecksums(ip []byte) {
	clear(ip[ipChecksum:ipSource])
	binary.BigEndian.PutUint16(ip[ipChecksum:], checksum(ip[:ipHeaderSize]))
	if udp := udpIn(ip); udp != nil {
		clear(udp[udpChecksum:udpHeaderSize])
		sum := checksum(ip[ipSource:ipHeaderSize], []byte{0, protocolUDP}, udp[udpLength:udpChecksum], udp)
		if sum == 0 {
			sum = 0xFFFF // zero would mean that there is none
		}
		binary.BigEndian.PutUint16(udp[udpChecksum:], sum)
	}
}

// readdressIP reports whether the packet was addressed to the old group, and so has changed.
func readdressIP(ip []byte, old, group dmr.ID) bool {
	if dmr.ReadID(ip[ipDestination+1:]) != old {
		return false
	}
	group.Put(ip[ipDestination+1:])
	setChecksums(ip)
	return true
}

func composeUDP(m *direct.Message, to port, payload []byte) Transmission {
	ip := append(make([]byte, ipHeaderSize+udpHeaderSize), payload...)
	ip[0], ip[ipID+1], ip[ipTTL], ip[ipProtocol] = ipVersion4, m.Number, 64, protocolUDP
	ip[ipSource], ip[ipDestination] = radioNetwork, radioNetwork
	if !m.IsPrivate {
		ip[ipDestination], ip[ipTTL] = groupNetwork, 1
	}
	binary.BigEndian.PutUint16(ip[ipLength:], uint16(len(ip)))
	dmr.ID(m.Source).Put(ip[ipSource+1:])
	dmr.ID(m.Destination).Put(ip[ipDestination+1:])
	udp := ip[ipHeaderSize:]
	binary.BigEndian.PutUint16(udp, uint16(to))
	binary.BigEndian.PutUint16(udp[2:], uint16(to))
	binary.BigEndian.PutUint16(udp[udpLength:], uint16(len(udp)))
	setChecksums(ip)

	p := newPacket(m, formatUnconfirmed, serviceIP, ip)
	p.header[8] = flagWhole
	if m.IsConfirmed {
		p.header[0] = p.header[0]&0xF0 | byte(formatConfirmed)
		p.header[9] = m.Sequence%direct.Sequences<<4 | lastFragment
	}
	return p.build()
}

// newPacket takes the rates that radios do: 3/4 where a damaged packet is sent again, and 1/2 elsewhere.
func newPacket(m *direct.Message, f format, s service, payload []byte) packet {
	p := packet{header: newHeader(f, s, dmr.ID(m.Source), dmr.ID(m.Destination)), rate: dmr.TypeRate12, payload: payload}
	if !m.IsPrivate {
		p.header[0] |= flagGroup
	}
	if m.IsConfirmed {
		p.header[0] |= flagResponse
		p.rate = dmr.TypeRate34
	}
	return p
}
