package toy

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// A datagram is "TOY1", the talk group, the source and the frame's number, four bytes each, and then the frame. One
// without a frame ends the call.
const (
	magic      = "TOY1"
	headerSize = 16
	frameSize  = 160
)

type packet struct {
	group  bridge.GroupID
	source bridge.RadioID
	number bridge.FrameNumber
	frame  []byte
}

func parse(datagram []byte) (p packet, ok bool) {
	if len(datagram) != headerSize && len(datagram) != headerSize+frameSize || string(datagram[:4]) != magic {
		return p, false
	}
	word := func(i int) uint32 { return binary.BigEndian.Uint32(datagram[4*i:]) }
	return packet{bridge.GroupID(word(1)), bridge.RadioID(word(2)), bridge.FrameNumber(word(3)), datagram[headerSize:]}, true
}

func (p *packet) appendTo(datagram []byte) []byte {
	datagram = append(datagram, magic...)
	for _, word := range [...]uint32{uint32(p.group), uint32(p.source), uint32(p.number)} {
		datagram = binary.BigEndian.AppendUint32(datagram, word)
	}
	return append(datagram, p.frame...)
}

// A receiver turns packets into talks, for a module and for a tap alike.
type receiver struct {
	route lmr.Route
	talks map[bridge.GroupID]*bridge.Talk
}

func newTap(route lmr.Route) lmr.Tap { return &receiver{route, map[bridge.GroupID]*bridge.Talk{}} }

func (r *receiver) Receive(datagram []byte, now time.Time) {
	if p, ok := parse(datagram); ok {
		r.put(p, now)
	}
}

// put returns false for voice that has no route.
func (r *receiver) put(p packet, now time.Time) bool {
	talk := r.talks[p.group]
	if len(p.frame) == 0 {
		if talk != nil {
			talk.End(now)
			delete(r.talks, p.group)
		}
		return true
	}
	if talk == nil || talk.Ended() {
		member := r.route(lmr.Address{TalkGroup: p.group}, false)
		if member == nil {
			return false
		}
		options := bridge.TalkOptions{Format: codec.PCMU, Patience: 60 * time.Millisecond, Timeout: 2 * time.Second}
		talk = member.Talk(bridge.CallInfo{Source: p.source, Destination: p.group}, options, now)
		r.talks[p.group] = talk
	}
	talk.Put(p.number, p.frame, now)
	return true
}

type module struct {
	setup    lmr.Setup
	greeting string

	mu       sync.Mutex
	members  map[lmr.Address]*bridge.Member
	receiver receiver
}

func newModule(setup lmr.Setup, greeting string) *module {
	m := &module{setup: setup, greeting: greeting, members: map[lmr.Address]*bridge.Member{}}
	route := func(address lmr.Address, _ bool) *bridge.Member { return m.members[address] }
	m.receiver = receiver{route, map[bridge.GroupID]*bridge.Talk{}}
	return m
}

func (m *module) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch p, ok := parse(datagram); {
	case !m.setup.Allow.Admits(from.Addr()):
		m.setup.Monitor.Drop(link.NotAllowed, from, "the host is not in the allow list", now)
	case !ok:
		m.setup.Monitor.Drop(link.Malformed, from, "it is no toy packet", now)
	case !m.receiver.put(p, now):
		m.setup.Monitor.Drop(link.Unmapped, from, "no leg has its talk group", now)
	}
}

func (m *module) ServeConn(_ int, conn net.Conn) {
	_, _ = fmt.Fprintln(conn, m.greeting) // the caller may have gone
}

func (m *module) Attach(leg lmr.Leg) bridge.Sink {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.members[leg.Address] = leg.Member
	return &sink{module: m, next: packet{group: leg.TalkGroup}}
}

func (m *module) Detach(address lmr.Address) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.members, address)
	delete(m.receiver.talks, address.TalkGroup)
}

func (m *module) Status() lmr.Status {
	if !m.setup.Remote.Addr().IsValid() {
		return lmr.Status{Reason: "the name to send to has not been resolved"}
	}
	return lmr.Status{Up: true, Peers: 1}
}

func (*module) Close() {}

// A sink sends the calls of one leg.
type sink struct {
	module *module
	next   packet
	buffer [headerSize + frameSize]byte
}

func (*sink) Output() bridge.Output { return bridge.Output{Format: codec.PCMU, Frames: 1} }

func (s *sink) Start(call *bridge.CallInfo, _ time.Time) bool {
	s.next.source, s.next.number = call.Source, 0
	return s.module.Status().Up
}

func (s *sink) Voice(burst *bridge.Burst, _ time.Time) { s.send(burst.Data) }

func (s *sink) End(bool, time.Time) bool {
	s.send(nil)
	return true
}

func (s *sink) send(frame []byte) {
	p := s.next
	p.frame = frame
	s.next.number++
	s.module.setup.Port.Send(p.appendTo(s.buffer[:0]), s.module.setup.Remote.Addr())
}
