package secure

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"

	"github.com/roipd/roipd/bridge/internal/mcpt"
)

const (
	rtpHeader, rtcpHeader = 12, 8
	rtpSSRC, rtcpSSRC     = 8, 4 // offsets
	// room holds any datagram that is sent, with its tag.
	room = 4096

	// A receiver that starts late takes the roll-over count for zero. So a stream under a lasting key goes back to
	// zero, as a new SSRC, after a pause of renewalPause, or else at maxRollOvers, up to which an Opener searches.
	renewalPause = 10 * time.Second
	maxRollOvers = 64

	maxControlIndex = 1<<31 - 1
)

// A Sealer encrypts what one endpoint sends. The keystream depends on the key, the SSRC and the packet's index, so
// it sends only under SSRCs that were drawn for it alone, and under each only rising indices. A stream that it takes
// over from another rack, or whose numbers jump, goes out under a new SSRC, with its own as the CSRC.
// It is not safe for concurrent use.
type Sealer struct {
	context   *srtp.Context
	isLasting bool
	// own is for floor messages, whose sender must not change.
	own           uint32
	voice, repair lane
	controlIndex  uint32

	header        rtp.Header
	controlHeader rtcp.Header
	buffer        []byte
}

// A lane is a run of packets under one SSRC.
type lane struct {
	ssrc      uint32
	rollOvers uint32
	last      uint16
	sentAt    time.Time // zero before the first
}

// NewSealer takes the SSRC that the endpoint drew for itself. A lasting key is one that listeners may start to use
// at any time.
func NewSealer(key Key, own uint32, isLasting bool) *Sealer {
	return &Sealer{
		context: key.context(), isLasting: isLasting, own: own,
		voice: lane{ssrc: own}, repair: lane{ssrc: rand.Uint32()}, buffer: make([]byte, 0, room),
	}
}

// SSRC is that under which voice goes out now.
func (s *Sealer) SSRC() uint32 { return s.voice.ssrc }

// Seal returns the datagram as it goes on the wire, in a buffer that the next call overwrites, or nil if it cannot
// be sent.
func (s *Sealer) Seal(datagram []byte, isRepair bool, now time.Time) []byte {
	switch {
	case IsControl(datagram) && len(datagram) >= rtcpHeader:
		return s.sealControl(datagram)
	case len(datagram) < rtpHeader:
		return nil
	}
	l := &s.voice
	if isRepair {
		l = &s.repair
	}
	s.advance(l, binary.BigEndian.Uint16(datagram[2:]), now)
	b := binary.BigEndian.AppendUint32(append(s.buffer[:0], datagram[:rtpSSRC]...), l.ssrc)
	if isRepair || binary.BigEndian.Uint32(datagram[rtpSSRC:]) == l.ssrc {
		b = append(b, datagram[rtpHeader:]...)
	} else {
		b = append(b, datagram[rtpSSRC:]...)
		b[0]++ // the count of CSRCs
	}
	s.context.SetROC(l.ssrc, l.rollOvers)
	sealed, _ := s.context.EncryptRTP(b, b, &s.header) // nil if it fails
	return sealed
}

func (s *Sealer) advance(l *lane, sequence uint16, now time.Time) {
	if !l.sentAt.IsZero() {
		if sequence == 0 {
			l.rollOvers++
		}
		isDue := l.rollOvers >= maxRollOvers || l.rollOvers > 0 && now.Sub(l.sentAt) >= renewalPause
		if sequence != l.last+1 || s.isLasting && isDue {
			*l = lane{ssrc: rand.Uint32()}
		}
	}
	l.last, l.sentAt = sequence, now
}

func (s *Sealer) sealControl(datagram []byte) []byte {
	if s.controlIndex == maxControlIndex {
		s.own, s.voice, s.controlIndex = rand.Uint32(), lane{ssrc: rand.Uint32()}, 0
	}
	ssrc := s.voice.ssrc
	if mcpt.Is(datagram) {
		ssrc = s.own
	}
	b := s.buffer[:0]
	b = append(b, datagram...)
	binary.BigEndian.PutUint32(b[rtcpSSRC:], ssrc)
	s.context.SetIndex(ssrc, s.controlIndex)
	s.controlIndex++
	sealed, _ := s.context.EncryptRTCP(b, b, &s.controlHeader) // nil if it fails
	return sealed
}
