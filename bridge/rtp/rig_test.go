package rtp

import (
	"bytes"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

const (
	ms    = time.Millisecond
	frame = codec.FrameDuration
)

var (
	rackAddr   = netip.MustParseAddrPort("127.0.0.1:5004")
	repairAddr = netip.MustParseAddrPort("127.0.0.1:5008")
	peerAddr   = netip.MustParseAddrPort("127.0.0.1:5006")
	serving    = RepairOptions{Listen: repairAddr}
)

func inBubble(t *testing.T, name string, test func(t *testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

type datagram struct {
	data     []byte
	from, to netip.AddrPort
	sent     time.Time
}

// A network carries datagrams in order, after a delay, and keeps a copy of each.
type network struct {
	t     *testing.T
	delay time.Duration
	queue chan datagram

	mu    sync.Mutex
	lose  func(datagram) bool
	ports map[netip.AddrPort]link.Handler
	sent  []datagram
}

func newNetwork(t *testing.T, delay time.Duration) *network {
	n := &network{t: t, delay: delay, queue: make(chan datagram, 10000), ports: map[netip.AddrPort]link.Handler{}}
	go func() {
		for {
			select {
			case <-t.Context().Done():
				return
			case d := <-n.queue:
				select {
				case <-t.Context().Done():
					return
				case <-time.After(time.Until(d.sent.Add(n.delay))):
				}
				n.mu.Lock()
				handle := n.ports[d.to]
				n.mu.Unlock()
				if handle != nil {
					handle(slices.Clone(d.data), d.from, time.Now())
				}
			}
		}
	}()
	return n
}

func (n *network) losing(lose func(datagram) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.lose = lose
}

func (n *network) to(address netip.AddrPort) []datagram {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(n.sent), func(d datagram) bool { return d.to != address })
}

type socket struct {
	*network
	address netip.AddrPort
}

func (s socket) Send(data []byte, to netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := datagram{slices.Clone(data), s.address, to, time.Now()}
	if s.sent = append(s.sent, d); s.lose == nil || !s.lose(d) {
		s.queue <- d
	}
}

// A node is an endpoint in a group of its own, with a member to talk and a member that records.
type node struct {
	*Endpoint
	group  *bridge.Group
	talker *bridge.Member
	heard  *bridgetest.Recorder
}

func (n *network) open(options Options, sendTo ...netip.AddrPort) *node {
	for _, to := range sendTo {
		options.Send = append(options.Send, link.FixedRemote(to))
	}
	g := bridgetest.NewGroup(n.t, bridge.Settings{})
	member := g.Join(bridge.MemberOptions{NoCatchUp: true})
	media, control := socket{n, options.Listen}, socket{n, nextPort(options.Listen)}
	e := newEndpoint(options, member, link.NewMonitor(slog.New(slog.DiscardHandler)), wiring{media, control, link.NewAlarm}, time.Now())
	n.t.Cleanup(e.Close)
	wrap := e.identity.guard.wrap
	n.mu.Lock()
	n.ports[options.Repair.Listen] = inlet{Endpoint: e, reply: wrap(socket{n, options.Repair.Listen}), controlOnly: true}.receive
	n.ports[media.address] = inlet{Endpoint: e, reply: wrap(media)}.receive
	n.ports[control.address] = inlet{Endpoint: e, reply: wrap(control), controlOnly: true}.receive
	n.mu.Unlock()
	member.Listen(e.Sink(), time.Now())
	heard, talker := bridgetest.Record(n.t, g, bridge.MemberOptions{NoCatchUp: true}, bridge.Output{Format: e.options.Format, Frames: 1})
	return &node{e, g, talker, heard}
}

func (n *node) say(info bridge.CallInfo, frames [][]byte) {
	talk := n.talker.Talk(info, bridge.TalkOptions{Format: n.options.Format, Timeout: time.Second}, time.Now())
	bridgetest.Say(talk, frames)
	talk.End(time.Now())
}

func wantHeard(t *testing.T, call bridgetest.Call, want [][]byte) {
	t.Helper()
	if !bytes.Equal(call.Data(), bytes.Join(want, nil)) {
		t.Errorf("heard %d frames that are not the %d wanted", len(call.Bursts), len(want))
	}
}

// stock is a sender that is not roipd.
type stock struct {
	socket
	rtp.Header
}

func newStock(n *network) *stock {
	return &stock{socket{n, peerAddr}, rtp.Header{Version: 2, SSRC: 1234, SequenceNumber: 65530, Timestamp: 1<<32 - 1000}}
}

// packet returns the next packet, with one byte a sample.
func (s *stock) packet(payload []byte) []byte {
	data, err := (&rtp.Packet{Header: s.Header, Payload: payload}).Marshal()
	if err != nil {
		s.t.Fatal(err)
	}
	s.SequenceNumber++
	s.Timestamp += uint32(len(payload))
	return data
}

func (s *stock) say(frames [][]byte) {
	for _, f := range frames {
		s.Send(s.packet(f), rackAddr)
		time.Sleep(frame)
	}
}

func parse(t *testing.T, d datagram) *rtp.Packet {
	t.Helper()
	p := &rtp.Packet{}
	if err := p.Unmarshal(d.data); err != nil {
		t.Fatal(err)
	}
	return p
}

func control(t *testing.T, packets ...rtcp.Packet) []byte {
	t.Helper()
	data, err := rtcp.Marshal(packets)
	if err != nil {
		t.Fatal(err)
	}
	return data
}
