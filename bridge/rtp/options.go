// Package rtp joins a talk group to RTP streams, unicast or multicast, with repair of lost packets both ways.
// docs/reference/rtp.md, docs/dev/repair-protocols.md and docs/dev/floor-messages.md describe the wire.
package rtp

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

// PayloadType is an RTP payload type.
type PayloadType uint8

// Payload types that RFC 3551 fixes, and the two that roipd chooses.
const (
	typePCMU         PayloadType = 0
	typePCMA         PayloadType = 8
	typeComfortNoise PayloadType = 13
	firstDynamicType PayloadType = 96

	typeRTX     PayloadType = 96
	typeDefault PayloadType = 97
)

// Defaults for the zero values in Options.
const (
	defaultTimeout     = 500 * time.Millisecond
	DefaultRepairLimit = 5 * time.Second

	defaultVoxHang = 700 * time.Millisecond
)

// PTTMode is how the senders of an endpoint ask for the floor.
type PTTMode uint8

// The ways of asking.
const (
	PTTPackets PTTMode = iota // by sending
	PTTVox                    // by speaking, in a stream that may never stop
	PTTFloor                  // with the messages of docs/dev/floor-messages.md
)

// maxDatagram is the largest packet taken: more than any that crosses an Ethernet whole.
const maxDatagram = 2048

// Options describes an endpoint.
type Options struct {
	// Listen is the RTP port; RTCP is taken there and on the next port. Port zero picks a free one. A multicast
	// address joins that group.
	Listen netip.AddrPort
	// Send is where calls go. The endpoint joins the multicast groups among them, and closes none of them.
	Send []*link.Remote
	// Allow lists who may send. If it is empty, the hosts of Send, the groups and loopback may.
	Allow     []netip.Prefix
	Multicast link.Multicast
	Network   link.Network

	TalkGroup bridge.GroupID
	Format    codec.Format
	// PayloadType is for formats that have no fixed one. Without it 97 is sent, and any dynamic one accepted.
	PayloadType PayloadType
	// Packet is the voice in each packet sent: 20 (the default), 40 or 60 ms.
	Packet time.Duration
	// Timeout ends the call of a sender that has stopped without saying so.
	Timeout time.Duration

	PTT PTTMode
	// VoxHang is the silence that ends a call with PTTVox: 700 ms by default.
	VoxHang time.Duration
	// AnnounceDSCP, unless zero, makes an announcement of a call whose first packet bears that DSCP.
	AnnounceDSCP uint8

	Repair RepairOptions
	// SRTP, if set, protects all that is sent and received, under one key.
	SRTP Key
	// Redundant lets a follower send the stream too: see [Endpoint.Double]. It is ignored with SRTP, since two senders
	// could use one keystream for two payloads.
	Redundant bool
	// Reports measures the streams, and exchanges receiver reports and extended reports about them.
	Reports bool
	// Backlog, if set, is the voice that has arrived and is waiting to be played, for those reports.
	Backlog func() time.Duration
	Phone   PhoneOptions
}

// RepairOptions describes the second channel.
type RepairOptions struct {
	// Listen, if valid, is the port for requests. With it the endpoint keeps what it sends for History, answers
	// requests on all of its ports, and tries asking any sender for what it misses.
	Listen  netip.AddrPort
	History time.Duration
	// Limit is the longest hole that is repaired, and the longest wait for a repair.
	Limit time.Duration
	// AskAt, if set, gets the requests that would otherwise go to the sender's own port.
	AskAt *link.Remote
	// NeverAsk conceals losses even from a sender that offers repair.
	NeverAsk bool
}

func (o Options) withDefaults() Options {
	o.Format = cmp.Or(o.Format, codec.PCMU)
	o.Packet = cmp.Or(o.Packet, codec.FrameDuration)
	o.Timeout = cmp.Or(o.Timeout, defaultTimeout)
	o.VoxHang = cmp.Or(o.VoxHang, defaultVoxHang)
	o.Repair.History = cmp.Or(o.Repair.History, bridge.DefaultHistory)
	o.Repair.Limit = cmp.Or(o.Repair.Limit, DefaultRepairLimit)
	o.Redundant = o.Redundant && o.SRTP.key == nil
	return o
}

func (o *Options) serves() bool { return o.Repair.Listen.IsValid() }

// holderTimeout is how long a sender that was granted the floor may be silent.
func (o *Options) holderTimeout() time.Duration { return max(endOfMedia, o.Timeout) }

func (o *Options) packetFrames() int { return int(o.Packet / codec.FrameDuration) }

func (o *Options) sentType() PayloadType {
	switch o.Format {
	case codec.PCMU:
		return typePCMU
	case codec.PCMA:
		return typePCMA
	default:
		return cmp.Or(o.PayloadType, typeDefault)
	}
}

// formatOf returns the format that a sender without a tag means by a payload type, or zero.
func (o *Options) formatOf(t PayloadType) codec.Format {
	switch {
	case t == typePCMU:
		return codec.PCMU
	case t == typePCMA:
		return codec.PCMA
	case t == o.sentType(), t >= firstDynamicType && o.PayloadType == 0 && o.sentType() >= firstDynamicType:
		return o.Format
	default:
		return 0
	}
}

// ticksPerSample is the RTP clock rate over 8 kHz. The clock of Opus is always 48 kHz (RFC 7587).
func ticksPerSample(format codec.Format) int64 {
	if format == codec.Opus {
		return 6
	}
	return 1
}
