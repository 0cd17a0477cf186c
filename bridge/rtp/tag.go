package rtp

import (
	"encoding/binary"
	"slices"
	"unicode/utf8"

	"github.com/pion/rtp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// The header extensions (RFC 8285, one-byte form). The tag is on every packet:
//
//	0               1               2-3             4-7        8-10
//	+-------+-------+---------------+---------------+----------+------------+
//	|version|format | flags         | first seq     | radio ID | talk group |
//	+-------+-------+---------------+---------------+----------+------------+
//
// The alias follows now and then, as UTF-8 cut into up to three extensions.
const (
	tagID      = 10
	tagSize    = 11
	tagVersion = 1

	aliasID       = 11
	aliasParts    = 3
	aliasPartSize = 16
	maxAlias      = aliasParts * aliasPartSize

	flagEmergency     = 0x80
	flagBroadcast     = 0x40
	flagSourcePending = 0x20
	flagRepairable    = 0x10
)

// wireFormats numbers the formats on the wire, for good.
var wireFormats = [...]codec.Format{1: codec.PCMU, 2: codec.PCMA, 3: codec.L16, 4: codec.AMBE, 5: codec.IMBE, 6: codec.Opus}

// tag says whose call a packet belongs to.
type tag struct {
	format    codec.Format
	flags     byte
	first     uint16 // the sequence number of the call's first packet, which also names the call
	source    bridge.RadioID
	talkGroup bridge.GroupID
}

func flagsOf(call *bridge.CallInfo, serves bool) byte {
	bit := func(set bool, flag byte) byte {
		if set {
			return flag
		}
		return 0
	}
	return bit(call.Emergency, flagEmergency) | bit(call.Broadcast, flagBroadcast) |
		bit(call.SourcePending, flagSourcePending) | bit(serves && call.Repairable, flagRepairable)
}

func (t tag) isOurs() bool     { return t.format != 0 }
func (t tag) repairable() bool { return t.flags&flagRepairable != 0 }

func (t tag) info(alias string) bridge.CallInfo {
	return bridge.CallInfo{
		Source: t.source, Destination: t.talkGroup, Alias: alias,
		Emergency: t.flags&flagEmergency != 0, Broadcast: t.flags&flagBroadcast != 0,
		SourcePending: t.flags&flagSourcePending != 0,
	}
}

func (t tag) marshal(dst *[tagSize]byte) {
	dst[0] = tagVersion<<4 | byte(slices.Index(wireFormats[:], t.format))
	dst[1] = t.flags
	binary.BigEndian.PutUint16(dst[2:], t.first)
	binary.BigEndian.PutUint32(dst[4:], uint32(t.source))
	dst[8], dst[9], dst[10] = byte(t.talkGroup>>16), byte(t.talkGroup>>8), byte(t.talkGroup)
}

// tagOf returns the zero tag for a packet from any other program. Later versions may make the tag longer.
func tagOf(header *rtp.Header) tag {
	b := header.GetExtension(tagID)
	if len(b) < tagSize || b[0]>>4 != tagVersion || int(b[0]&0x0F) >= len(wireFormats) || b[0]&0x0F == 0 {
		return tag{}
	}
	return tag{
		format:    wireFormats[b[0]&0x0F],
		flags:     b[1],
		first:     binary.BigEndian.Uint16(b[2:]),
		source:    bridge.RadioID(binary.BigEndian.Uint32(b[4:])),
		talkGroup: bridge.GroupID(b[8])<<16 | bridge.GroupID(b[9])<<8 | bridge.GroupID(b[10]),
	}
}

// appendAlias appends as many whole characters as the extensions hold.
func appendAlias(dst []byte, alias string) []byte {
	end := min(len(alias), maxAlias)
	for end < len(alias) && end > 0 && !utf8.RuneStart(alias[end]) {
		end--
	}
	return append(dst, alias[:end]...)
}

// aliasOf returns the packet's alias, or known if it has none. It allocates only when the alias is new.
func aliasOf(header *rtp.Header, known string) string {
	var buffer [maxAlias]byte
	n := 0
	for part := range uint8(aliasParts) {
		n += copy(buffer[n:], header.GetExtension(aliasID+part))
	}
	if n == 0 || string(buffer[:n]) == known || !utf8.Valid(buffer[:n]) {
		return known
	}
	return string(buffer[:n])
}
