package client

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/codec"
)

const (
	ms       = time.Millisecond
	oneWay   = 5 * ms
	rackPort = 5004
	earPort  = 6000
)

func at(port uint16) netip.AddrPort { return netip.AddrPortFrom(anyPort.Addr(), port) }

// A world is a rack and its clients, on a network that takes oneWay and may lose datagrams.
type world struct {
	t     *testing.T
	queue chan func()

	mu    sync.Mutex
	lose  func(data []byte, to netip.AddrPort) bool
	ports map[uint16]link.Handler // by RTP port

	group *bridge.Group
	heard *bridgetest.Recorder
	radio *bridge.Member
}

func newWorld(t *testing.T, mode rtp.PTTMode, settings bridge.Settings) *world {
	w := &world{t: t, queue: make(chan func(), 100_000), ports: map[uint16]link.Handler{}}
	go func() {
		for t.Context().Err() == nil {
			select {
			case <-t.Context().Done():
			case deliver := <-w.queue:
				deliver()
			}
		}
	}()
	w.startRack(mode, settings)
	return w
}

// startRack takes the place of any earlier rack, and knows nothing of it.
func (w *world) startRack(mode rtp.PTTMode, settings bridge.Settings) {
	w.group = bridgetest.NewGroup(w.t, settings)
	member := w.group.Join(bridge.MemberOptions{NoCatchUp: true, MayAnnounce: true, Acknowledgers: 1})
	options := rtp.Options{PTT: mode, Format: codec.L16, Send: []*link.Remote{link.FixedRemote(at(earPort))}, Listen: at(rackPort)}
	options.Repair.Listen = options.Listen
	endpoint, _ := w.open(options, member, link.NewMonitor(slog.New(slog.DiscardHandler)))
	w.t.Cleanup(endpoint.Close)
	member.Listen(endpoint.Sink(), time.Now())
	w.heard, w.radio = bridgetest.Record(w.t, w.group, bridge.MemberOptions{NoCatchUp: true, MayAnnounce: true}, bridge.Output{Format: codec.L16, Frames: 1})
}

func (w *world) open(options rtp.Options, member *bridge.Member, monitor *link.Monitor) (*rtp.Endpoint, error) {
	endpoint, handle := rtp.Over(plug{w, options.Listen}, options, member, monitor)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ports[options.Listen.Port()] = handle
	return endpoint, nil
}

func (w *world) losing(lose func(data []byte, to netip.AddrPort) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lose = lose
}

type plug struct {
	*world
	address netip.AddrPort
}

func (p plug) Send(data []byte, to netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	handle, due, data := p.ports[to.Port()&^1], time.Now().Add(oneWay), slices.Clone(data)
	if handle == nil || p.lose != nil && p.lose(data, to) {
		return
	}
	p.queue <- func() {
		select {
		case <-p.t.Context().Done():
		case <-time.After(time.Until(due)):
			handle(data, p.address, time.Now())
		}
	}
}

func (w *world) client(port uint16, options Options) *Client {
	options.Listen, options.Rack, options.Format = at(port), at(rackPort).String(), codec.L16
	c, err := openWith(options, w.open)
	if err != nil {
		w.t.Fatal(err)
	}
	w.t.Cleanup(c.Close)
	return c
}

// key has a radio say a tone in the background.
func (w *world) key(info bridge.CallInfo, frames int) {
	talk := w.radio.Talk(info, bridge.TalkOptions{Format: codec.L16, Timeout: time.Second, Sender: uint64(info.Source)}, time.Now())
	go func() {
		bridgetest.Say(talk, bridgetest.Tone(440, frames))
		talk.End(time.Now())
	}()
}

// numbers undoes a counter.
func numbers(call bridgetest.Call) (frames []int16) {
	for _, frame := range call.Bursts {
		frames = append(frames, int16(binary.BigEndian.Uint16(frame)))
	}
	return frames
}
