package dfsi

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// ends is how often the end of a call is sent, since a station that misses it stays keyed.
const ends = 3

// A dataUnit is what a start block says comes next.
type dataUnit uint16

const (
	unitHeader dataUnit = 0x0
	unitLDU1   dataUnit = 0x5
	unitLDU2   dataUnit = 0xA
)

// A stream is the RTP that one end sends. The line's lock guards it.
type stream struct {
	port  link.Sender
	to    netip.AddrPort // not valid while there is no connection
	ssrc  uint32
	nac   accessCode
	alarm bridge.Alarm // calls repeatEnd

	sequence  uint16
	timestamp uint32
	// isKeyed is set from a call's start to its end. Until it isAcknowledged, every packet repeats the start.
	isKeyed, isAcknowledged bool
	// unacknowledged counts the frames that wait for that. isDoubted means that the station may have missed them.
	unacknowledged int
	isDoubted      bool
	superframes    byte
	endsLeft       int
	buffer         [64]byte
}

// begin starts a packet with blocks of these types.
func (s *stream) begin(types ...blockType) []byte {
	s.sequence++
	p := append(s.buffer[:0], rtpVersion, payloadType)
	p = binary.BigEndian.AppendUint16(p, s.sequence)
	p = binary.BigEndian.AppendUint32(p, s.timestamp)
	p = binary.BigEndian.AppendUint32(p, s.ssrc)
	p = append(p, compactHeaders|byte(len(types)))
	for _, kind := range types {
		p = append(p, byte(kind))
	}
	return p
}

func (s *stream) send(packet []byte) {
	if s.to.IsValid() {
		s.port.Send(packet, s.to)
	}
}

func (s *stream) appendStart(packet []byte, unit dataUnit) []byte {
	return append(binary.BigEndian.AppendUint16(packet, uint16(s.nac)<<4|uint16(unit)), 0)
}

// sendVoice starts the call if it has yet to. header is nil for any record but the first of a call that has one.
func (s *stream) sendVoice(record p25ldu.Record, header *p25ldu.HeaderWord) {
	position, unit := record.Position(), unitLDU1
	if position >= p25ldu.Frames {
		unit = unitLDU2
	}
	if !s.isKeyed {
		s.sendStart(unit, header)
	} else if position == 0 {
		s.superframes++
	}
	var block [fieldOffset + len(p25ldu.Field{}) + 1]byte
	block[0], block[countOffset] = record[0], s.superframes<<superframeShift&superframeBits
	copy(block[frameOffset:], record.Voice())
	if position.HasField() {
		field := record.Field()
		copy(block[fieldOffset:], field[:])
	}
	if voice := block[:voiceSize(position)]; s.isAcknowledged {
		s.send(append(s.begin(blockVoice), voice...))
	} else {
		s.send(s.appendStart(append(s.begin(blockVoice, blockStart), voice...), unit))
	}
	s.timestamp += codec.FrameSamples
}

func (s *stream) sendStart(unit dataUnit, header *p25ldu.HeaderWord) {
	s.isKeyed, s.isAcknowledged, s.superframes, s.endsLeft = true, false, 0, 0
	s.unacknowledged, s.isDoubted = 0, false
	if header == nil {
		s.send(s.appendStart(s.begin(blockStart), unit))
		return
	}
	s.send(s.appendStart(s.begin(blockStart), unitHeader))
	for part := range 2 {
		block := [headerSize]byte{header1Type + byte(part)}
		copy(block[1:], header.Half(part))
		s.send(append(s.begin(blockHeader1+blockType(part)), block[:]...))
	}
}

func (s *stream) sendEnd(now time.Time) {
	if s.isKeyed {
		s.isKeyed, s.endsLeft = false, ends
		s.repeatEnd(now)
	}
}

func (s *stream) repeatEnd(now time.Time) {
	if s.endsLeft == 0 {
		return
	}
	s.endsLeft--
	s.send(s.begin(blockEnd))
	if s.endsLeft > 0 {
		s.alarm.Set(now.Add(codec.FrameDuration))
	}
}

// stop ends any call at once, and sends nothing more.
func (s *stream) stop(now time.Time) {
	s.sendEnd(now)
	for s.endsLeft > 0 {
		s.repeatEnd(now)
	}
	s.alarm.Stop()
	s.to = netip.AddrPort{}
}
