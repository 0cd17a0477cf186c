// Package p25 is the P25 network protocol of the MMDVM family, in three roles: a reflector that gateways link
// to, a peer that links to a reflector, and the far end of an MMDVMHost.
//
// A datagram is one record. Voice records carry one IMBE frame each, and have no sequence number, stream ID or
// checksum: their type, which cycles through a superframe, is all that orders them.
package p25

import (
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// Records other than voice.
const (
	endType    = 0x80
	pollType   = 0xF0
	unlinkType = 0xF1
	// noticeType, when it is only noticeSize long, tells a host which talk group its gateway has selected.
	noticeType = 0x65

	endSize      = 17
	callsignSize = 10
	pollSize     = 1 + callsignSize
	noticeSize   = 4
)

var endRecord = []byte{endType, endSize - 1: 0}

type kind uint8

const (
	voice kind = iota
	end
	poll
	unlink
	notice
)

var (
	errShort      = drop.New(link.Short, "too short for its record type")
	errLong       = drop.New(link.Long, "too long for its record type")
	errType       = drop.New(link.Malformed, "not a P25 record")
	errNotAllowed = drop.New(link.NotAllowed, "the sender may not use this link")
)

func classify(datagram []byte) (kind, *drop.Cause) {
	if len(datagram) == 0 {
		return 0, errShort
	}
	var k kind
	var size int
	switch position, isVoice := p25ldu.PositionOf(datagram[0]); {
	case datagram[0] == noticeType && len(datagram) == noticeSize:
		return notice, nil
	case isVoice:
		k, size = voice, position.Size()
	case datagram[0] == endType:
		k, size = end, endSize
	case datagram[0] == pollType:
		k, size = poll, pollSize
	case datagram[0] == unlinkType:
		k, size = unlink, pollSize
	default:
		return 0, errType
	}
	switch {
	case len(datagram) < size:
		return 0, errShort
	case len(datagram) > size:
		return 0, errLong
	}
	return k, nil
}

// appendVoice appends a record as MMDVMHost sends it.
func appendVoice(dst []byte, p p25ldu.Position, word p25ldu.Word, frame []byte) []byte {
	if p < p25ldu.Frames {
		word = word.WithFixedParity()
	}
	dst = p25ldu.AppendRecord(dst, p, &word, frame)
	p25ldu.Record(dst[len(dst)-p.Size():]).SetFixedBytes()
	return dst
}
