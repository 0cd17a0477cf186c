//go:build linux

package bench

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/lmr/openbridge"
	"github.com/roipd/roipd/lmr/p25"
)

const (
	firstRadioID = 1_000_000
	// remembered is how many of its last bursts a talker knows the times of.
	remembered = 512
)

// A talker makes one call after another in its talk group.
type talker struct {
	script      *script
	sink        bridge.Sink
	info        bridge.CallInfo
	burstFrames int
	rounds      int
	burst       bridge.Burst

	// said counts the frames of all its calls so far.
	said   atomic.Int64
	sentAt [remembered]atomic.Int64
}

func newTalker(load *Load, call int, s *script, from *station, password string) *talker {
	t := &talker{script: s, burstFrames: load.From.burstFrames(), sink: newSink(call, from, password)}
	t.info = bridge.CallInfo{Source: bridge.RadioID(firstRadioID + call), Destination: TalkGroup(call), Emergency: load.isEmergency(call)}
	_, t.rounds = load.shape()
	return t
}

// newSink has a module of the link's own build the datagrams. Those of the local links need no login.
func newSink(call int, from *station, password string) bridge.Sink {
	env := lmr.Env{Port: from, Monitor: link.NewMonitor(slog.New(slog.DiscardHandler))}
	server, leg := link.FixedRemote(from.server), lmr.Leg{Address: lmr.Address{TalkGroup: TalkGroup(call)}}
	switch from.link {
	case DMR:
		env.Port, leg.Slot = repeater{from}, Slot(call)
		return homebrew.NewHost(env, homebrew.HostOptions{Host: server}).Attach(leg)
	case IPSC:
		return &mototrbo{station: from, slot: Slot(call)}
	case OpenBridge:
		return openbridge.New(env, openbridge.Options{Remote: server, NetworkID: from.id, Passphrase: password}).Attach(leg)
	case P25:
		return p25.NewHost(env, p25.HostOptions{Remote: server}).Attach(leg)
	default:
		return &plainRTP{station: from, ssrc: ssrcOf(call)}
	}
}

// repeater puts its ID into the DMRD datagrams that it sends.
type repeater struct{ *station }

func (r repeater) Send(datagram []byte, to netip.AddrPort) {
	binary.BigEndian.PutUint32(datagram[dmrdStation:], r.id)
	r.station.Send(datagram, to)
}

// beats is how long all of its calls take, with the pauses between them.
func (t *talker) beats() int { return t.rounds*t.cycle() - pauseFrames/t.burstFrames + 2 }

func (t *talker) cycle() int { return (len(t.script.said) + pauseFrames) / t.burstFrames }

// step sends what is due on a beat: a header, a burst, a terminator or nothing.
func (t *talker) step(beat int) {
	if beat < 0 || beat >= t.beats() {
		return
	}
	switch first, now := (beat%t.cycle()-1)*t.burstFrames, time.Now(); {
	case first < 0:
		t.sink.Start(&t.info, now)
	case first < len(t.script.said):
		t.burst = bridge.Burst{Call: &t.info, Number: bridge.FrameNumber(beat), Data: t.burst.Data[:0]}
		for _, frame := range t.script.said[first:][:t.burstFrames] {
			t.burst.Data = append(t.burst.Data, frame...)
		}
		t.sentAt[int(t.said.Load())/t.burstFrames%remembered].Store(now.UnixNano())
		t.said.Add(int64(t.burstFrames))
		t.sink.Voice(&t.burst, now)
	case first == len(t.script.said):
		t.sink.End(true, now)
	}
}

// spoken is when a frame would have been played by somebody who had its burst at once.
func (t *talker) spoken(frame int) time.Time {
	return time.Unix(0, t.sentAt[frame/t.burstFrames%remembered].Load()).Add(time.Duration(frame%t.burstFrames) * codec.FrameDuration)
}

const rtpHeaderSize = 12

func ssrcOf(call int) uint32 { return uint32(call + 1) }

// plainRTP sends PCMU as any program would, with no extension and no RTCP. A burst's number is its beat.
type plainRTP struct {
	*station
	ssrc     uint32
	sequence uint16
	marker   byte
	packet   []byte
}

func (*plainRTP) Output() bridge.Output { return bridge.Output{Format: codec.PCMU, Frames: 1} }

func (p *plainRTP) Start(*bridge.CallInfo, time.Time) bool {
	p.marker = 0x80
	return true
}

func (p *plainRTP) Voice(burst *bridge.Burst, _ time.Time) {
	const version2 = 0x80
	p.packet = binary.BigEndian.AppendUint16(append(p.packet[:0], version2, p.marker), p.sequence)
	p.packet = binary.BigEndian.AppendUint32(p.packet, uint32(burst.Number)*codec.FrameSamples)
	p.packet = append(binary.BigEndian.AppendUint32(p.packet, p.ssrc), burst.Data...)
	p.Send(p.packet, p.server)
	p.sequence, p.marker = p.sequence+1, 0
}

func (*plainRTP) End(bool, time.Time) bool { return true }
