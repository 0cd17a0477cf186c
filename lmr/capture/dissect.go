package capture

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/google/gopacket/layers"
)

// linkType is a number from tcpdump.org's list of link-layer header types.
type linkType uint16

const (
	linkNull       linkType = 0 // BSD loopback
	linkEthernet   linkType = 1
	linkRawOld     linkType = 12
	linkRawOpenBSD linkType = 14
	linkRaw        linkType = 101
	linkLoop       linkType = 108 // OpenBSD loopback
	linkCooked     linkType = 113
	linkIPv4       linkType = 228
	linkIPv6       linkType = 229
	linkCookedV2   linkType = 276
)

const noEtherType = -1

// linkHeaders gives the size of each link header, and the offset of the EtherType in it.
var linkHeaders = map[linkType]struct{ size, etherType int }{
	linkEthernet:   {14, 12},
	linkCooked:     {16, 14},
	linkCookedV2:   {20, 0},
	linkNull:       {4, noEtherType},
	linkLoop:       {4, noEtherType},
	linkRaw:        {0, noEtherType},
	linkRawOld:     {0, noEtherType},
	linkRawOpenBSD: {0, noEtherType},
	linkIPv4:       {0, noEtherType},
	linkIPv6:       {0, noEtherType},
}

func (l linkType) supported() bool {
	_, ok := linkHeaders[l]
	return ok
}

func (l linkType) unsupported() error {
	return fmt.Errorf("link type %d is not supported: capture Ethernet, Linux cooked, loopback or raw IP", l)
}

const (
	etherTypeOldQinQ = 0x9100
	vlanTagSize      = 4
	ipv6HeaderSize   = 40
	extensionUnit    = 8 // IPv6 extension headers come in multiples of this
)

// A finding is what a packet turned out to be.
type finding uint8

const (
	wholeDatagram finding = iota
	tcpSegment
	otherProtocol
	fragment
	broken
	unknownLink
)

// A dissector keeps its layers from packet to packet, so that it allocates nothing.
type dissector struct {
	vlan layers.Dot1Q
	ipv4 layers.IPv4
	udp  layers.UDP
	// segment is set when the finding is tcpSegment.
	segment segmentHead
}

// SetTruncated implements gopacket.DecodeFeedback. The UDP length tells whether a datagram is whole.
func (*dissector) SetTruncated() {}

func (s *dissector) dissect(d *Datagram, link linkType, data []byte) finding {
	header, ok := linkHeaders[link]
	if !ok {
		return unknownLink
	}
	if len(data) <= header.size {
		return broken
	}
	payload := data[header.size:]
	if header.etherType != noEtherType {
		return s.etherPayload(d, layers.EthernetType(binary.BigEndian.Uint16(data[header.etherType:])), payload)
	}
	// The address family in a loopback header differs from system to system; the IP version does not.
	switch payload[0] >> 4 {
	case 4:
		return s.overIPv4(d, payload)
	case 6:
		return s.overIPv6(d, payload)
	}
	return otherProtocol
}

func (s *dissector) etherPayload(d *Datagram, kind layers.EthernetType, data []byte) finding {
	for kind == layers.EthernetTypeDot1Q || kind == layers.EthernetTypeQinQ || kind == etherTypeOldQinQ {
		if len(data) < vlanTagSize || s.vlan.DecodeFromBytes(data, s) != nil {
			return broken
		}
		kind, data = s.vlan.Type, s.vlan.Payload
	}
	switch kind {
	case layers.EthernetTypeIPv4:
		return s.overIPv4(d, data)
	case layers.EthernetTypeIPv6:
		return s.overIPv6(d, data)
	}
	return otherProtocol
}

func (s *dissector) overIPv4(d *Datagram, data []byte) finding {
	switch ip := &s.ipv4; {
	case ip.DecodeFromBytes(data, s) != nil:
		return broken
	case ip.Protocol == layers.IPProtocolTCP && ip.FragOffset == 0:
		return s.overTCP(d, ip.SrcIP, ip.DstIP, ip.Payload)
	case ip.Protocol != layers.IPProtocolUDP:
		return otherProtocol
	case ip.Flags&layers.IPv4MoreFragments != 0 || ip.FragOffset != 0:
		return fragment
	default:
		return s.datagram(d, ip.SrcIP, ip.DstIP, ip.Payload)
	}
}

// overIPv6 walks the chain of extension headers, of which layers.IPv6 reads only the first.
func (s *dissector) overIPv6(d *Datagram, data []byte) finding {
	const payloadLength, nextHeader, source, destination = 4, 6, 8, 24
	if len(data) < ipv6HeaderSize {
		return broken
	}
	next, rest := layers.IPProtocol(data[nextHeader]), data[ipv6HeaderSize:]
	for {
		switch next {
		case layers.IPProtocolUDP:
			return s.datagram(d, data[source:destination], data[destination:ipv6HeaderSize], rest)
		case layers.IPProtocolTCP:
			trailer := max(len(data)-ipv6HeaderSize-int(binary.BigEndian.Uint16(data[payloadLength:])), 0)
			return s.overTCP(d, data[source:destination], data[destination:ipv6HeaderSize], rest[:max(len(rest)-trailer, 0)])
		case layers.IPProtocolIPv6Fragment:
			if len(rest) > 0 && layers.IPProtocol(rest[0]) != layers.IPProtocolUDP {
				return otherProtocol
			}
			return fragment
		case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
			if len(rest) < extensionUnit || len(rest) < (int(rest[1])+1)*extensionUnit {
				return broken
			}
			next, rest = layers.IPProtocol(rest[0]), rest[(int(rest[1])+1)*extensionUnit:]
		default:
			return otherProtocol
		}
	}
}

// datagram does not check the checksum, which is wrong in every capture of a sender that offloads it.
func (s *dissector) datagram(d *Datagram, from, to, data []byte) finding {
	if s.udp.DecodeFromBytes(data, s) != nil || int(s.udp.Length) > len(data) {
		return broken
	}
	source, _ := netip.AddrFromSlice(from)
	destination, _ := netip.AddrFromSlice(to)
	d.From = netip.AddrPortFrom(source, uint16(s.udp.SrcPort))
	d.To = netip.AddrPortFrom(destination, uint16(s.udp.DstPort))
	d.Payload = s.udp.Payload
	return wholeDatagram
}
