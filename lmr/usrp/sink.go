package usrp

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// A sink sends a talk group's calls to the remote.
type sink struct {
	module        *module
	defaultSource bridge.RadioID
	described     bool
	told          info
	buffer        [headerSize + frameSize]byte
}

// Output is steady because chan_usrp unkeys after 60 ms without a packet, and discards a long queue.
func (*sink) Output() bridge.Output {
	return bridge.Output{
		Format: codec.L16, Frames: 1, Steady: true, Lead: 10 * time.Millisecond, Grace: 30 * time.Millisecond,
	}
}

func (s *sink) Start(call *bridge.CallInfo, _ time.Time) bool {
	if node := s.module.node; node == nil || !node.Addr().IsValid() {
		return false
	}
	s.module.setKeyed(true)
	s.described = false
	s.describe(call)
	return true
}

func (*sink) Hindrance() bridge.Miss { return bridge.MissNoPeer }

func (s *sink) Voice(burst *bridge.Burst, _ time.Time) {
	s.describe(burst.Call)
	s.send(appendSwapped(s.header(true, typeVoice), burst.Data))
	burst.Missed = s.module.roster.Miss()
}

func (s *sink) End(bool, time.Time) bool {
	s.send(s.header(false, typeVoice))
	s.module.setKeyed(false)
	return true
}

// describe sends set-info once the source is known, and again when there is news. Voice never waits for it.
func (s *sink) describe(call *bridge.CallInfo) {
	if s.module.options.Load().NoMetadata || call.SourcePending {
		return
	}
	known := info{source: call.Source, destination: call.Destination, alias: call.Alias}
	if known.source == 0 || known.source > maxID {
		known.source = s.defaultSource
	}
	if known.destination > maxID {
		known.destination = 0
	}
	if !s.described || known != s.told {
		s.described, s.told = true, known
		s.send(known.appendTo(s.header(false, typeText)))
	}
}

func (s *sink) header(keyed bool, packetType byte) []byte {
	return appendHeader(s.buffer[:0], s.module.sequence.Add(1), keyed, packetType)
}

func (s *sink) send(datagram []byte) {
	s.module.env.Port.Send(datagram, s.module.node.Addr())
}
