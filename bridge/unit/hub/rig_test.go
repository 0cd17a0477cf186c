package hub_test

import (
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/hub"
	"github.com/roipd/roipd/bridge/unit/internal/hubtest"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
)

const fire, police = hubtest.Fire, hubtest.Police

// The units: two of the fire service, one of them that may only listen, and a police car.
const (
	engine bridge.RadioID = iota + 1
	ladder
	kitchen
	cruiser
)

// A rig is one hub, whose units are the test's own and send whatever it likes.
type rig struct {
	*hubtest.Site
	t        testing.TB
	hub      *hub.Hub
	keys     map[bridge.RadioID]wire.Secret
	accounts []hub.Account
	console  *bridgetest.Recorder
	desk     *bridge.Member

	mu    sync.Mutex
	sent  map[netip.AddrPort][][]byte
	hosts uint16
}

func newRig(t testing.TB) *rig {
	r := &rig{Site: hubtest.NewSite(t), t: t, keys: map[bridge.RadioID]wire.Secret{}, sent: map[netip.AddrPort][][]byte{}}
	for id := engine; id <= cruiser; id++ {
		r.keys[id] = wire.NewSecret()
		r.accounts = append(r.accounts, hubtest.Account(id, r.keys[id], fire, hubtest.Everything))
	}
	r.accounts[kitchen-1].Rights = hub.Rights{}
	r.accounts[cruiser-1] = hubtest.Account(cruiser, r.keys[cruiser], police, hubtest.Everything)
	r.accounts[cruiser-1].Groups = []bridge.GroupID{police, fire} // so that only its agency keeps it out
	r.hub = r.AddRack("north", r, r.accounts...)
	r.console, r.desk = bridgetest.Record(t, r.Groups[fire], bridge.MemberOptions{}, bridge.Output{Format: codec.PCMU, Frames: 1})
	return r
}

func (r *rig) Send(datagram []byte, to netip.AddrPort) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sent[to] = append(r.sent[to], slices.Clone(datagram))
}

func (r *rig) dropped(reason link.Reason) uint64 { return r.hub.Monitor.Dropped(reason) }

// A peer is one end of a session, or of an attempt at one.
type peer struct {
	*rig
	address netip.AddrPort
	line    *wire.Line
	last    []byte // that the line has sent
}

func (r *rig) newPeer() *peer {
	r.hosts++
	return &peer{rig: r, address: netip.AddrPortFrom(netip.MustParseAddr("192.0.2.9"), r.hosts)}
}

func (p *peer) write(datagram []byte) { p.hub.Receive(datagram, p.address, time.Now()) }

func (p *peer) datagrams() [][]byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer delete(p.sent, p.address)
	return p.sent[p.address]
}

func (r *rig) login(id bridge.RadioID, key wire.Secret) *wire.Login {
	bond, err := wire.NewBond(key, r.Key.Public())
	if err != nil {
		r.t.Fatal(err)
	}
	return bond.Login(id, uint64(time.Now().UnixMicro())+uint64(r.hosts))
}

// greet has the keys of a session, and has not registered.
func (r *rig) greet(id bridge.RadioID) *peer {
	p := r.newPeer()
	login := r.login(id, r.keys[id])
	p.write(login.Hello)
	keys, ok := login.Finish(p.datagrams()[0])
	if !ok {
		r.t.Fatal("the welcome is not the site's")
	}
	p.line = wire.NewLine(keys, func(_ wire.Path, datagram []byte) {
		p.last = slices.Clone(datagram)
		p.write(datagram)
	}, time.Now())
	return p
}

func registration(groups ...bridge.GroupID) *wire.Register {
	return &wire.Register{
		Groups: groups, Format: codec.PCMU, Frames: 1, OpenMicrophone: true, Limits: wire.Limits{Deviations: 2, Loss: 15, RoundTrip: 800},
		Timers: wire.Timers{Idle: time.Minute, Quick: time.Second, Misses: 4, Window: 10 * time.Second},
	}
}

// register asks for both talk groups, and forgets the answer.
func (r *rig) register(id bridge.RadioID) *peer {
	p := r.greet(id)
	p.say(registration(fire, police))
	p.hear()
	return p
}

func (p *peer) say(messages ...wire.Message) {
	for _, m := range messages {
		if m.Kind() < wire.KindRegister {
			p.line.Signal(wire.Primary, m, false, time.Now())
		} else {
			p.line.Post(m, time.Now())
		}
	}
}

// hear waits a moment, and returns the messages that have come, but for acknowledgements. Voice has no data.
func (p *peer) hear() (messages []wire.Message) {
	time.Sleep(200 * time.Millisecond)
	for _, datagram := range p.datagrams() {
		if wire.IsLogin(datagram) {
			continue
		}
		if a, _ := p.line.Open(datagram, time.Now()); a.Signal != nil && a.Signal.Kind() != wire.KindAck {
			messages = append(messages, a.Signal)
		}
		for m, more, _ := p.line.Next(); more; m, more, _ = p.line.Next() {
			if m.Kind() == wire.KindVoice {
				m = &wire.Voice{}
			}
			messages = append(messages, m)
		}
	}
	return messages
}

func (r *rig) dispatch(frames int) {
	talk := r.desk.Talk(bridge.CallInfo{}, bridge.TalkOptions{Format: codec.PCMU, Timeout: time.Second}, time.Now())
	bridgetest.Say(talk, bridgetest.Numbered(1, frames))
	talk.End(time.Now())
}

func kinds(messages []wire.Message) (all []wire.Kind) {
	for _, m := range messages {
		all = append(all, m.Kind())
	}
	return all
}

var voice = &wire.Voice{Data: bridgetest.Numbered(2, 1)[0]}
