package wire

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

const (
	// MaxDatagram fits every path that IPv6 does.
	MaxDatagram = 1200

	profile                       = srtp.ProtectionProfileAeadAes128Gcm
	masterKeySize, masterSaltSize = 16, 12
	tagSize                       = 16
	replayWindow                  = 256

	rtpVersion  = 2 << 6
	payloadType = 96
	rtpHeader   = 12
	tick        = time.Second / 8000
	ticksPerMs  = uint32(time.Millisecond / tick)

	// The payload starts with a byte of flags, an echo and an acknowledgement.
	prefixSize           = 5
	probeFlag            = 1 << 7
	levelShift, kindMask = 5, 1<<5 - 1
	noEcho               = math.MaxUint16

	// outageRun or more packets missing in a row are an outage, which is for heartbeats to find, and not loss. So
	// are two or more in a silence of outageTime.
	outageRun, outageTime = 6, time.Second
)

// A Session is the SSRC of a line's primary path. Those of the others follow it.
type Session uint32

// pathMask is the bits of an SSRC that are its path.
const pathMask = 3

// NewSession makes one of a random number.
func NewSession(random uint32) Session { return Session(random &^ pathMask) }

// SessionOf reports whether the datagram has the shape of a line's, and whose.
func SessionOf(datagram []byte) (Session, bool) {
	if len(datagram) < rtpHeader+prefixSize+tagSize || datagram[0] != rtpVersion || datagram[1] != payloadType {
		return 0, false
	}
	ssrc := binary.BigEndian.Uint32(datagram[8:])
	return NewSession(ssrc), Path(ssrc&pathMask) != NoPath
}

// A Line is one end of a session: an SRTP stream each way on each path, and over them one sequence of messages
// that arrive once and in order, whichever paths they take.
type Line struct {
	Session Session
	// Levels is this end's judgement of each path, which its packets carry.
	Levels [MaxPaths]Level

	transmit     func(path Path, datagram []byte)
	seal, unseal *srtp.Context
	epoch        time.Time
	lanes        [MaxPaths]lane
	header       rtp.Header
	parser       Parser
	voice        Voice
	// What has been opened stays in its buffer while something else is sent.
	sealed, opened []byte

	outbox
	inbox
}

type lane struct {
	sequence uint16 // of the next packet to send
	isHeard  bool
	highest  int64  // the index, which is the sequence number with its roll-overs
	missing  uint64 // a bit for each packet back from the highest
	transit  uint32
	// heardAt is the line's start until a packet has come.
	heardAt, searchedAt time.Time
	// owesEcho means that the last packet to arrive has not been echoed.
	owesEcho bool
}

// NewLine returns a line that sends through transmit, which must not keep the slice.
func NewLine(keys Keys, transmit func(path Path, datagram []byte), now time.Time) *Line {
	context := func(key []byte) *srtp.Context {
		c, _ := srtp.CreateContext(key[:masterKeySize], key[masterKeySize:], profile, srtp.SRTPReplayProtection(replayWindow)) // the sizes fit
		return c
	}
	l := &Line{Session: keys.Session, transmit: transmit, seal: context(keys.send), unseal: context(keys.take), epoch: now}
	for path := range l.lanes {
		l.lanes[path].heardAt = now
	}
	return l
}

func (l *Line) clock(now time.Time) uint32 { return uint32(now.Sub(l.epoch) / tick) }

// Signal sends a message once, on any path. A probe asks for an answer there.
func (l *Line) Signal(path Path, m Message, isProbe bool, now time.Time) {
	l.finish(path, l.parser.Append(l.begin(path, m.Kind(), isProbe, now), m))
}

func (l *Line) begin(path Path, kind Kind, isProbe bool, now time.Time) []byte {
	lane, clock := &l.lanes[path], l.clock(now)
	flags, echo := byte(l.Levels[path])<<levelShift|byte(kind), uint16(noEcho)
	if isProbe {
		flags |= probeFlag
	}
	if lane.owesEcho { // the other end's clock as it would read if packets took no time to come here
		echo, lane.owesEcho = min(uint16((clock-lane.transit)/ticksPerMs), noEcho-1), false
	}
	packet := binary.BigEndian.AppendUint16(append(l.sealed[:0], rtpVersion, payloadType), lane.sequence)
	packet = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(packet, clock), uint32(l.Session)|uint32(path))
	lane.sequence++
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(append(packet, flags), echo), l.wanted)
}

func (l *Line) finish(path Path, packet []byte) {
	var err error
	if l.sealed, err = l.seal.EncryptRTP(packet, packet, &l.header); err == nil {
		l.transmit(path, l.sealed)
	}
}

// An Arrival is a packet that the other end made, and what it shows of its path.
type Arrival struct {
	Path Path
	// IsNewest means that none which was sent later on the path has come before it.
	IsNewest bool
	IsProbe  bool
	// IsAnswer means that the other end has heard us on the path since its last packet there. RoundTrip is then set.
	IsAnswer  bool
	RoundTrip time.Duration
	// Jitter is the change in transit time since the packet before, and is below zero for the first.
	Jitter time.Duration
	// Loss is the share of the last 64 packets that are missing, in percent.
	Loss float64
	// Level is the other end's judgement of the path.
	Level Level
	// Signal is the message, unless that is a numbered one. Those come from Next.
	Signal Message
	// WantsAck means that it is numbered, and is a repeat or not voice. Voice waits for the next heartbeat.
	WantsAck bool
}

// ErrForged is for a packet that was altered, replayed, or made without the keys.
var ErrForged = errors.New("an SRTP packet that is forged or replayed")

// Open takes a datagram for which SessionOf gave this line's. The caller must then call Next until that fails.
func (l *Line) Open(datagram []byte, now time.Time) (a Arrival, err error) {
	packet, index, err := l.decrypt(datagram, now)
	if err != nil {
		return a, err
	}
	l.opened = packet
	payload, clock := packet[rtpHeader:], l.clock(now)
	a = Arrival{Path: Path(l.header.SSRC & pathMask), IsProbe: payload[0]&probeFlag != 0, Level: Level(payload[0]>>levelShift) & Bad}
	l.lanes[a.Path].note(&a, index, clock-l.header.Timestamp, now)
	if echo := binary.BigEndian.Uint16(payload[1:]); echo != noEcho {
		a.IsAnswer, a.RoundTrip = true, time.Duration(max(int16(uint16(clock/ticksPerMs)-echo), 0))*time.Millisecond
	}
	ack := binary.BigEndian.Uint16(payload[3:])
	l.acknowledge(ack)
	kind, body := Kind(payload[0]&kindMask), payload[prefixSize:]
	if kind >= KindRegister {
		return a, l.takeNumbered(&a, kind, body, now)
	}
	a.Signal, err = l.parser.Parse(kind, body)
	if gaps, ok := a.Signal.(*Gaps); ok && ack == l.oldest {
		l.fill(gaps.Held, now)
	}
	return a, err
}

func (l *lane) note(a *Arrival, index int64, transit uint32, now time.Time) {
	ahead := index - l.highest
	a.IsNewest, a.Jitter = ahead > 0 || !l.isHeard, (time.Duration(int32(transit-l.transit)) * tick).Abs()
	switch {
	case !l.isHeard || ahead > outageRun || ahead > 2 && now.Sub(l.heardAt) > outageTime:
		l.highest, l.missing, a.Jitter = index, 0, -1
	case ahead > 0:
		l.highest, l.missing = index, l.missing<<ahead|(1<<ahead-2)
	case ahead > -64:
		l.missing &^= 1 << -ahead
	}
	l.isHeard, l.transit, l.heardAt, l.owesEcho = true, transit, now, true
	a.Loss = float64(bits.OnesCount64(l.missing)) * 100 / 64
}
