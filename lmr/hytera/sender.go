package hytera

import (
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrpace"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	// A repeater that has had no traffic for sleepTime may have dropped its carrier. It is woken, and given wakeTime.
	sleepTime = 3 * time.Second
	wakeTime  = 360 * time.Millisecond

	// dataHeaderSize leaves out the CRC.
	dataHeaderSize = 10
)

var faultNoKind = drop.New(link.Unsupported, "Hytera's link has no form for this type of data burst")

// A sender writes the packets for one far end, in the way of recent firmware. No recording shows what a repeater
// needs, so it leaves out nothing that a repeater sends.
type sender struct {
	port     link.Sender
	to       netip.AddrPort
	colour   dmr.ColourCode
	sequence uint32
	// lastTraffic is either way. awake is when the last wake-up will have worked.
	lastTraffic, awake time.Time
	datagram           [packetSize]byte
}

// wake wakes a repeater that may be asleep, and returns how long a transmission must wait for it.
func (s *sender) wake(now time.Time) time.Duration {
	if now.Sub(s.lastTraffic) >= sleepTime {
		for _, slot := range [...]lmr.Slot{1, 2} {
			p := packet{slot: slot, kind: kindWakeUp, colour: s.colour}
			p.put(&s.datagram)
			s.port.Send(s.datagram[:], s.to)
		}
		s.lastTraffic, s.awake = now, now.Add(wakeTime)
	}
	return max(s.awake.Sub(now), 0)
}

// send sends a burst, after the sync packet that it calls for. call is for a burst of a voice call.
func (s *sender) send(burst *dmrstream.Packet, call dmr.Call, now time.Time) *drop.Cause {
	k, ok := kindOf(burst.Kind)
	if !ok {
		return faultNoKind
	}
	p := packet{slot: burst.Slot, kind: kindSync, colour: s.colour, parties: parties{burst.Source, burst.Destination, burst.Private}}
	switch burst.Kind {
	case dmrstream.Header, dmrstream.Voice(dmr.E):
		lc := call.LC()
		s.sendSync(&p, syncOfCall, lc[:])
	case dmrstream.Data(dmr.TypeDataHeader):
		header := burst.Burst.Block(dmr.TypeDataHeader)
		s.sendSync(&p, syncOfDataHeader, header.Data[:dataHeaderSize])
	}
	s.sequence++
	s.lastTraffic = now
	p.sequence, p.kind, p.burst = s.sequence, k, inColour(burst, s.colour)
	p.put(&s.datagram)
	s.port.Send(s.datagram[:], s.to)
	return nil
}

func (s *sender) sendSync(p *packet, syncOf uint8, block []byte) {
	p.put(&s.datagram)
	putSyncBlock(&s.datagram, syncOf, block)
	s.port.Send(s.datagram[:], s.to)
}

// inColour returns the burst as a base station with that colour code airs it.
func inColour(p *dmrstream.Packet, colour dmr.ColourCode) dmr.Burst {
	burst := p.Burst
	switch {
	case !p.Kind.IsVoice():
		block := burst.Block(p.Kind.DataType())
		return block.Burst(colour)
	case p.Kind.Letter() == dmr.A:
		burst.SetVoiceSync()
	default:
		emb, ok := burst.EMB()
		burst.SetSignalling(dmr.EMB{Colour: colour, Reverse: ok && emb.Reverse, Part: p.Kind.Letter().Part()}, burst.Fragment())
	}
	return burst
}

// A wire holds the senders of a master's repeaters, for its pacer. Its lock comes after all others.
type wire struct {
	monitor *link.Monitor

	mu      sync.Mutex
	senders map[netip.AddrPort]*sender
}

// open starts sending to a repeater, or changes the port and colour code with which that is done.
func (w *wire) open(to netip.AddrPort, port link.Sender, colour dmr.ColourCode) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.senders[to] == nil {
		w.senders[to] = &sender{to: to}
	}
	w.senders[to].port, w.senders[to].colour = port, colour
}

func (w *wire) close(to netip.AddrPort) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.senders, to)
}

// heard notes a burst from a repeater, which is therefore awake.
func (w *wire) heard(from netip.AddrPort, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if s := w.senders[from]; s != nil {
		s.lastTraffic = now
	}
}

func (w *wire) wake(to netip.AddrPort, _ lmr.Slot, now time.Time) time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	if s := w.senders[to]; s != nil {
		return s.wake(now)
	}
	return 0
}

func (w *wire) Send(p *dmrpace.Packet, to netip.AddrPort, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if s := w.senders[to]; s != nil {
		s.send(&p.Packet, p.Call, now).Count(w.monitor, to, now)
	}
}
