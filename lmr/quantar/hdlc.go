package quantar

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// An HDLC frame is an address, a control byte and data. Addresses vary, so only the control byte is read.
const (
	controlOffset = 1
	dataOffset    = 2
	pollFinalBit  = 0x10
	// An RR has a count in its top bits.
	supervisoryMask = 0x0F

	headSABM = "\xFD\x3F"
	headUA   = "\xFD\x73"
	headRR   = "\xFD\x01"
	headUI   = "\x07\x03"
)

// A frameKind is a control byte without its poll bit.
type frameKind uint8

const (
	frameRR   frameKind = 0x01 // keepalive
	frameUI   frameKind = 0x03 // a record
	frameSABM frameKind = 0x2F // asks for a link
	frameUA   frameKind = 0x63 // grants that
	frameXID  frameKind = 0xAF // says who is there
)

var (
	errShortFrame = drop.New(link.Short, "too short for an HDLC frame")
	errFrameKind  = drop.New(link.Unsupported, "an HDLC frame of a kind that this link does not use")
)

func parseFrame(frame []byte) (frameKind, []byte, *drop.Cause) {
	if len(frame) < dataOffset {
		return 0, nil, errShortFrame
	}
	switch kind := frameKind(frame[controlOffset] &^ pollFinalBit); {
	case kind&supervisoryMask == frameRR:
		return frameRR, nil, nil
	case kind == frameUI, kind == frameSABM, kind == frameUA, kind == frameXID:
		return kind, frame[dataOffset:], nil
	}
	return 0, nil, errFrameKind
}

// The data of an XID is 01, site × 2 + 1, the kind of equipment, and 00 00 00 00 FF.
const xidSite = 1

func (s *station) sendXID(site int, as equipment) {
	head, kind := "\xFD\xBF", byte(0xC2)
	if as == aConsole {
		head, kind = "\x0B\xBF", 0x00
	}
	s.out.sendNow(head, []byte{0x01, byte(2*site + 1), kind, 0, 0, 0, 0, 0xFF})
}

// siteOf returns zero for an XID that is too short to say.
func siteOf(xid []byte) uint32 {
	if len(xid) <= xidSite {
		return 0
	}
	return uint32(xid[xidSite] / 2)
}

// A role is one end's part in setting the link up.
type role interface {
	// answer is given every frame, under the lock for receiving.
	answer(s *station, kind frameKind, data []byte, now time.Time)
	// timing is how often it sends a keepalive, and how long a silent far end is waited for.
	timing() (keepalive, life time.Duration)
}

// server is the rack's role.
//
//	unlinked ──XID, RR or a record──▶ linked
//	    ▲─────────────SABM──────────────┘
//
// An RR or a record is enough because a station does not notice that its router has connected to another rack.
type server struct{}

func (server) timing() (keepalive, life time.Duration) { return 2 * time.Second, 30 * time.Second }

func (server) answer(s *station, kind frameKind, data []byte, now time.Time) {
	switch settings := &s.module.settings; kind {
	case frameSABM:
		s.unlink(now)
		s.out.sendNow(headUA, nil)
		if settings.SendSABM {
			s.out.sendNow(headSABM, nil)
		}
	case frameXID:
		s.sendXID(settings.SiteNumber, settings.AnswerAs)
		s.link(siteOf(data), now)
	case frameRR, frameUI:
		s.link(s.site, now)
	}
}
