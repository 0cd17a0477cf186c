package unit

import (
	"bytes"
	"io"
	"math/rand/v2"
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
	"github.com/roipd/roipd/codec"
)

const (
	fire     = hubtest.Fire
	engine   = bridge.RadioID(104)
	ladder   = bridge.RadioID(105)
	holdDown = 10 * time.Second
	// airDelay is how long a simulated radio system takes.
	airDelay = 100 * time.Millisecond
	// ipOverhead is the IPv4 and UDP headers.
	ipOverhead = 28
)

// A pipe does things in order, each no sooner than its time.
type pipe chan errand

type errand struct {
	at time.Time
	do func()
}

func newPipe(t testing.TB) pipe {
	p := make(pipe, 4096)
	go func() {
		for {
			select {
			case e := <-p:
				time.Sleep(time.Until(e.at))
				e.do()
			case <-t.Context().Done():
				return
			}
		}
	}()
	return p
}

func (p pipe) after(delay time.Duration, do func()) {
	select {
	case p <- errand{time.Now().Add(delay), do}:
	default: // the test is over
	}
}

// weather gives a packet's delay, or less than zero to lose it.
type weather func(*rand.Rand) time.Duration

func fair(*rand.Rand) time.Duration { return 20 * time.Millisecond }
func dead(*rand.Rand) time.Duration { return -1 }

// A route is one data path of one unit.
type route struct {
	world   *world
	address netip.AddrPort

	mu       sync.Mutex
	weather  [2]weather // up, down
	pipes    [2]pipe
	random   [2]*rand.Rand
	bytes    [2]int // at the IP layer
	receiver link.Handler
}

func (r *route) set(w weather) { r.setEach(w, w) }

func (r *route) setEach(up, down weather) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.weather = [2]weather{up, down}
}

func (r *route) used() (up, down int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.bytes[0], r.bytes[1]
}

func (r *route) carry(way int, datagram []byte, from netip.AddrPort, to link.Handler) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.bytes[way] += len(datagram) + ipOverhead
	if delay, datagram := r.weather[way](r.random[way]), slices.Clone(datagram); delay >= 0 && to != nil {
		r.pipes[way].after(delay, func() { to(datagram, from, time.Now()) })
	}
}

func (r *route) Send(datagram []byte, to netip.AddrPort) {
	r.carry(0, datagram, r.address, r.world.handler(to))
}

func (*route) Close() {}

// rackPort is a rack's end of every route.
type rackPort struct {
	world   *world
	address netip.AddrPort
}

func (p rackPort) Send(datagram []byte, to netip.AddrPort) {
	p.world.mu.Lock()
	r, isAlive := p.world.routes[to], p.world.racks[p.address] != nil
	p.world.mu.Unlock()
	if isAlive {
		r.carry(1, datagram, p.address, r.receiver)
	}
}

// A world is a site with two racks and a fallback leg, another site, and the networks and the air between them
// and the units.
type world struct {
	t          testing.TB
	seed       uint64
	site, voip *hubtest.Site
	keys       map[bridge.RadioID]Secret
	console    *bridgetest.Recorder
	desk       *bridge.Member

	mu     sync.Mutex
	racks  map[netip.AddrPort]*hub.Hub
	routes map[netip.AddrPort]*route
}

var (
	north     = netip.MustParseAddrPort("192.0.2.1:5600")
	south     = netip.MustParseAddrPort("192.0.2.2:5600")
	elsewhere = netip.MustParseAddrPort("192.0.2.3:5600")
	asSent    = bridge.Output{Format: codec.PCMU, Frames: 1}
)

func newWorld(t testing.TB) *world {
	w := &world{
		t: t, site: hubtest.NewSite(t), voip: hubtest.NewSite(t), keys: map[bridge.RadioID]Secret{engine: NewSecret(), ladder: NewSecret()},
		racks: map[netip.AddrPort]*hub.Hub{}, routes: map[netip.AddrPort]*route{},
	}
	w.startRack(w.site, north)
	w.startRack(w.site, south)
	w.startRack(w.voip, elsewhere)
	w.console, w.desk = bridgetest.Record(t, w.site.Groups[fire], bridge.MemberOptions{NoCatchUp: true}, asSent)
	t.Cleanup(func() { time.Sleep(5 * time.Second) }) // for the pipes to run dry
	return w
}

func (w *world) startRack(site *hubtest.Site, address netip.AddrPort) {
	h := site.AddRack(address.String(), rackPort{w, address},
		hubtest.Account(engine, w.keys[engine], fire, hubtest.Everything), hubtest.Account(ladder, w.keys[ladder], fire, hubtest.Everything))
	w.mu.Lock()
	defer w.mu.Unlock()
	w.racks[address] = h
}

// killNorth leaves it no last word. South notices, and recalls its unit.
func (w *world) killNorth() {
	h, entry := w.rack(north), w.site.Unit(engine)
	w.mu.Lock()
	delete(w.racks, north)
	w.mu.Unlock()
	h.Configure(nil, Secret{}, nil, time.Now())
	time.AfterFunc(300*time.Millisecond, func() { w.rack(south).Recall(entry.Session, entry.Address) })
}

func (w *world) rack(address netip.AddrPort) *hub.Hub {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.racks[address]
}

func (w *world) handler(address netip.AddrPort) link.Handler {
	if h := w.rack(address); h != nil {
		return h.Receive
	}
	return nil
}

// A vehicle is a unit, and all that it has shown.
type vehicle struct {
	*Unit
	t       testing.TB
	routes  []*route // its site's paths, and then the other service's
	speaker *speaker

	mu      sync.Mutex
	changes []change
	texts   []Text
}

type change struct {
	State
	at time.Time
}

// kit is what a vehicle has. adjust may be nil.
type kit struct {
	id            bridge.RadioID
	paths, radios int
	hasVoIP       bool
	isSteady      bool
	weather       weather
	adjust        func(*Options)
}

// drive starts a vehicle, and gives it time to register. Its radios are up.
func (w *world) drive(k kit) *vehicle {
	if k.id == 0 {
		k.id = engine
	}
	v := &vehicle{t: w.t, speaker: &speaker{isSteady: k.isSteady}}
	o := Options{
		ID: k.id, Key: w.keys[k.id], Groups: []bridge.GroupID{fire}, Format: codec.PCMU, HoldDown: holdDown, Speaker: v.speaker,
		Service: Service{SiteKey: w.site.Key.Public()}, VoIP: Service{SiteKey: w.voip.Key.Public()}, Changed: v.changed, Received: v.received,
		Radios: slices.Repeat([]Radio{{System: "county", Channels: []Channel{{TalkGroup: fire, Name: "fire"}}}}, k.radios),
		listen: func(path *DataPath, _ *link.Monitor, receive link.Handler) (socket, error) {
			w.mu.Lock()
			defer w.mu.Unlock()
			r := w.routes[netip.AddrPortFrom(path.Local, 1)]
			r.receiver = receive
			return r, nil
		},
	}
	for range k.paths {
		o.Service.Paths = append(o.Service.Paths, w.addRoute(v, k.weather, north.String(), south.String()))
	}
	if k.hasVoIP {
		o.VoIP.Paths = []DataPath{w.addRoute(v, nil, elsewhere.String())}
	}
	if k.adjust != nil {
		k.adjust(&o)
	}
	var err error
	if v.Unit, err = Open(o); err != nil {
		w.t.Skip(err) // a build without the codec
	}
	w.t.Cleanup(v.Close)
	w.wireRadios(v, k.radios)
	time.Sleep(2 * time.Second)
	return v
}

func (w *world) addRoute(v *vehicle, sky weather, racks ...string) DataPath {
	w.mu.Lock()
	defer w.mu.Unlock()
	local := netip.AddrFrom4([4]byte{10, 0, 0, byte(len(w.routes) + 1)})
	r := &route{world: w, address: netip.AddrPortFrom(local, 1), pipes: [2]pipe{newPipe(w.t), newPipe(w.t)}}
	for way := range r.random {
		r.random[way] = rand.New(rand.NewPCG(w.seed, uint64(2*len(w.routes)+way)))
	}
	if r.set(fair); sky != nil {
		r.set(sky)
	}
	w.routes[r.address], v.routes = r, append(v.routes, r)
	return DataPath{Racks: racks, Local: local}
}

// wireRadios gives each radio a leg that transmits only while the unit has fallen back, as a rack does.
func (w *world) wireRadios(v *vehicle, count int) {
	var legs []*bridge.Member
	var transmitters []*air
	for i := range count {
		leg, radio := w.site.Groups[fire].Join(bridge.MemberOptions{Leg: "county", NoCatchUp: true}), v.RadioMember(i, fire)
		legs, transmitters = append(legs, leg), append(transmitters, &air{pipe: newPipe(w.t), to: radio})
		radio.Listen(&air{pipe: newPipe(w.t), to: leg}, time.Now())
		v.SetRadio(i, true)
	}
	if count == 0 {
		return
	}
	chores, isRaised := newPipe(w.t), false
	w.site.Watch(func(status hub.Status) {
		chores.after(0, func() {
			wasRaised := isRaised
			isRaised = status.State.Cause != OnData
			for i, leg := range legs {
				if isRaised && !wasRaised {
					leg.Resume(transmitters[i], status.Unheard[fire], time.Now())
				} else if !isRaised {
					leg.Listen(nil, time.Now())
				}
			}
		})
	})
}

// air is a transmitter whose calls a member hears.
type air struct {
	pipe pipe
	to   *bridge.Member
	talk *bridge.Talk
	next bridge.FrameNumber
}

func (*air) Output() bridge.Output {
	return bridge.Output{Format: codec.PCMU, Frames: 1, Steady: true, Lead: 60 * time.Millisecond}
}

func (a *air) Start(call *bridge.CallInfo, _ time.Time) bool {
	info := *call
	a.pipe.after(airDelay, func() {
		a.talk = a.to.Talk(info, bridge.TalkOptions{Format: codec.PCMU, Timeout: time.Second}, time.Now())
	})
	return true
}

func (a *air) Voice(burst *bridge.Burst, _ time.Time) {
	frame := slices.Clone(burst.Data)
	a.pipe.after(airDelay, func() {
		a.talk.Put(a.next, frame, time.Now())
		a.next++
	})
}

func (a *air) End(bool, time.Time) bool {
	a.pipe.after(airDelay, func() { a.talk.End(time.Now()) })
	return true
}

func (v *vehicle) changed(state State) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.changes = append(v.changes, change{state, time.Now()})
}

func (v *vehicle) received(text Text) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.texts = append(v.texts, text)
	return true
}

func (v *vehicle) changesSince(start time.Time) []change {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(v.changes), func(c change) bool { return c.at.Before(start) })
}

func (v *vehicle) want(state State) {
	v.t.Helper()
	if got := v.State(); got != state {
		v.t.Fatalf("the state is %v, want %v", got, state)
	}
}

func (v *vehicle) setAll(sky weather) {
	for _, r := range v.routes {
		r.set(sky)
	}
}

// A speaker keeps the frames that it plays, and when.
type speaker struct {
	isSteady bool
	mu       sync.Mutex
	heard    bridgetest.Call
}

func (s *speaker) Output() bridge.Output {
	return bridge.Output{Format: codec.PCMU, Frames: 1, Steady: s.isSteady, Lead: PlayoutDelay}
}

func (*speaker) Start(*bridge.CallInfo, time.Time) bool { return true }
func (*speaker) End(bool, time.Time) bool               { return true }

func (s *speaker) Voice(burst *bridge.Burst, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard.Info, s.heard.Bursts, s.heard.Times = *burst.Call, append(s.heard.Bursts, slices.Clone(burst.Data)), append(s.heard.Times, now)
}

func (s *speaker) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard = bridgetest.Call{}
}

func (s *speaker) Calls() []bridgetest.Call {
	s.mu.Lock()
	defer s.mu.Unlock()
	return []bridgetest.Call{s.heard}
}

// script is a microphone that has PCMU frames.
type script [][]byte

func (s *script) Read(frame *codec.Samples) error {
	if len(*s) == 0 {
		return io.EOF
	}
	codec.Expand(frame, codec.PCMU, (*s)[0])
	*s = (*s)[1:]
	return nil
}

func numbered(length time.Duration) [][]byte {
	return bridgetest.Numbered(0x11, int(length/codec.FrameDuration))
}

// dispatch says a call from the desk, in real time.
func (w *world) dispatch(frames [][]byte) {
	talk := w.desk.Talk(bridge.CallInfo{Source: 1}, bridge.TalkOptions{Format: codec.PCMU, Timeout: time.Second}, time.Now())
	bridgetest.Say(talk, frames)
	talk.End(time.Now())
}

type listener interface{ Calls() []bridgetest.Call }

// A tally compares what a listener has heard with the numbered frames that were said.
type tally struct {
	missing, repeated int
	// pause is the longest time between two new frames.
	pause time.Duration
}

func count(said [][]byte, l listener) tally {
	t, seen, last := tally{missing: len(said)}, map[int]bool{}, time.Time{}
	for _, call := range l.Calls() {
		for i, frame := range call.Bursts {
			n := int(frame[1]) + 100*int(frame[2])
			switch {
			case n >= len(said) || !bytes.Equal(frame, said[n]):
			case seen[n]:
				t.repeated++
			default:
				if !last.IsZero() {
					t.pause = max(t.pause, call.Times[i].Sub(last))
				}
				seen[n], last, t.missing = true, call.Times[i], t.missing-1
			}
		}
	}
	return t
}

// directions has a call go each way. Each returns when it is said, and who should have heard it.
var directions = map[string]func(*world, *vehicle, [][]byte) listener{
	"talking": func(w *world, v *vehicle, said [][]byte) listener {
		if err := v.Talk(w.t.Context(), fire, new(script(said))); err != nil {
			w.t.Errorf("the talk failed: %v", err)
		}
		return w.console
	},
	"listening": func(w *world, v *vehicle, said [][]byte) listener {
		w.dispatch(said)
		return v.speaker
	},
}
