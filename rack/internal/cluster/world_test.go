package cluster_test

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/roipd/roipd/internal/sockets/slowlink"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/supervise"
	"github.com/roipd/roipd/rack/internal/trunk"
)

// A world is racks with real nodes, trunks, talk groups and RTP senders, on a network in memory. Each talk group
// has an RTP listener, and two legs with a module on every rack: "in" hears a radio, and "out" transmits.
type world struct {
	t      *testing.T
	groups int
	// rename is applied to the name of every module, leg and member.
	rename      func(string) string
	isRedundant bool
	// hasRadioIDs gives each call another talker. Without them the radios are as analog ones.
	hasRadioIDs bool
	settings    bridge.Settings
	// timeout is that of the radios' talks, if it is not the usual.
	timeout time.Duration

	mu    sync.Mutex
	racks []*rack
	side  []int // racks on different sides cannot reach each other
	loss  func() bool
	// links has what has been given a shape, by the racks that it leads from and to.
	links  map[[2]int]*slowlink.Link
	heard  map[bridge.GroupID][]packet
	ended  map[bridge.GroupID][]time.Time // when the listener was told that a call is over
	aired  map[bridge.GroupID][]transmission
	calls  map[bridge.GroupID][]endedCall
	talks  map[bridge.GroupID][]saidTalk
	spells []spell
}

type packet struct {
	ssrc     uint32
	sequence uint16
	frame    frameID
	at       time.Time
	rack     int
	datagram []byte
}

// An endedCall is what a rack has recorded.
type endedCall struct {
	bridge.CallReport
	rack int
}

// A saidTalk is one that a rack's radio has started, and the frames that it gave it.
type saidTalk struct {
	id         bridge.TalkID
	rack       int
	first, end frameID
	started    time.Time
}

type transmission struct {
	rack  int
	frame frameID
}

// frameID is unique in its talk group, and counts from 1.
type frameID uint32

const frameMark = 0x13572468

func (id frameID) data() []byte {
	frame := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, frameMark), uint32(id))
	return append(frame, make([]byte, codec.PCMU.FrameSize()-len(frame))...)
}

// idOf is zero for a frame that was made up.
func idOf(frame []byte) frameID {
	if binary.BigEndian.Uint32(frame) != frameMark {
		return 0
	}
	return frameID(binary.BigEndian.Uint32(frame[4:]))
}

func rackName(i int) string { return fmt.Sprint("rack", i) }

func rackAddress(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, 1}), uint16(i+1))
}

func newWorld(t *testing.T, racks, groups int) *world {
	return newRenamedWorld(t, racks, groups, sameName)
}

func sameName(name string) string { return name }

func newRenamedWorld(t *testing.T, racks, groups int, rename func(string) string) *world {
	return newWorldOf(&world{t: t, groups: groups, rename: rename}, racks)
}

// newWorldOf starts a world that has only its settings.
func newWorldOf(w *world, racks int) *world {
	w.racks, w.side, w.loss = make([]*rack, racks), make([]int, racks), func() bool { return false }
	w.heard, w.aired = map[bridge.GroupID][]packet{}, map[bridge.GroupID][]transmission{}
	w.calls, w.talks = map[bridge.GroupID][]endedCall{}, map[bridge.GroupID][]saidTalk{}
	w.links, w.ended = map[[2]int]*slowlink.Link{}, map[bridge.GroupID][]time.Time{}
	for i := range racks {
		w.start(i)
	}
	w.t.Cleanup(func() {
		for i := range racks {
			w.crash(i)
		}
		time.Sleep(time.Minute) // for QUIC's timers
	})
	time.Sleep(1500 * time.Millisecond)
	return w
}

// A rack is one life of a process. All that it does starts from its inbox or from an alarm, so a stall can hold it.
type rack struct {
	world   *world
	index   int
	node    *cluster.Node
	plan    cluster.Plan
	monitor *link.Monitor
	trunk   *trunk.Trunk
	inbox   chan func()
	closers []func()
	radios  map[bridge.GroupID]*radio
	dead    chan struct{}
	running sync.WaitGroup
	lent    atomic.Int64

	wakes     time.Time // world.mu guards it
	failovers int       // likewise
}

func (w *world) rack(i int) *rack {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.racks[i]
}

func (r *rack) isDead() bool {
	select {
	case <-r.dead:
		return true
	default:
		return false
	}
}

// await reports whether the rack is alive when its stall is over.
func (r *rack) await() bool {
	r.world.mu.Lock()
	wakes := r.wakes
	r.world.mu.Unlock()
	if wait := time.Until(wakes); wait > 0 {
		select {
		case <-time.After(wait):
		case <-r.dead:
		}
	}
	return !r.isDead()
}

func (r *rack) newAlarm(ring func(time.Time)) bridge.Alarm {
	return link.NewAlarm(func(time.Time) {
		if r.await() {
			ring(time.Now())
		}
	})
}

func (r *rack) post(job func()) {
	select {
	case r.inbox <- job:
	default: // as a socket's buffer overflows
	}
}

type senderFunc func(datagram []byte, to netip.AddrPort)

func (f senderFunc) Send(datagram []byte, to netip.AddrPort) { f(datagram, to) }

func (r *rack) FailedOver(cluster.Failover) {
	r.world.mu.Lock()
	defer r.world.mu.Unlock()
	r.failovers++
}

func (r *rack) Lend(_ string, logins [][]byte) { r.lent.Add(int64(len(logins))) }

func (*rack) Met(string)                                               {}
func (*rack) Answer(string, []byte) []byte                             { return nil }
func (*rack) Decided()                                                 {}
func (*rack) Told(bridge.GroupID, bridge.CallReport, cluster.CallNews) {}
func (*rack) Reached()                                                 {}
func (*rack) Gone([]string)                                            {}
func (*rack) Letter(string, []byte, time.Time)                         {}
func (*rack) Drained([]string)                                         {}

func (w *world) start(i int) {
	r := &rack{world: w, index: i, inbox: make(chan func(), 4096), radios: map[bridge.GroupID]*radio{}, dead: make(chan struct{})}
	monitor := link.NewMonitor(slog.New(slog.DiscardHandler))
	r.node = cluster.New(cluster.Options{Self: rackName(i), Host: r, Monitor: monitor, NewAlarm: r.newAlarm})
	var err error
	if r.trunk, err = r.node.Connect(trunk.Options{Key: []byte("key"), Ports: []link.Sender{senderFunc(r.sendTrunk)}, Server: r}, time.Now()); err != nil {
		w.t.Fatal(err)
	}
	var plan cluster.Plan
	var modules []*supervise.Module
	for j := range w.racks {
		plan.Racks = append(plan.Racks, trunk.Rack{Name: rackName(j), Addresses: []trunk.Address{{Reach: rackAddress(j)}}})
	}
	for id := range bridge.GroupID(w.groups) {
		modules = append(modules, r.addGroup(id, &plan, monitor)...)
	}
	r.plan, r.monitor = plan, monitor
	r.node.Configure(plan, time.Now())
	for _, m := range modules {
		m.Start()
		r.closers = append(r.closers, m.Close)
	}
	r.running.Go(func() {
		for {
			select {
			case job := <-r.inbox:
				if r.await() {
					job()
				}
			case <-r.dead:
				return
			}
		}
	})
	w.mu.Lock()
	defer w.mu.Unlock()
	w.racks[i] = r
}

func (r *rack) sendTrunk(datagram []byte, to netip.AddrPort) {
	w, j := r.world, int(to.Port())-1
	w.mu.Lock()
	defer w.mu.Unlock()
	if other := w.racks[j]; other != nil && !r.isDead() && w.side[j] == w.side[r.index] && !w.loss() {
		datagram = slices.Clone(datagram)
		deliver := func() { other.post(func() { other.trunk.Receive(0, datagram, rackAddress(r.index), time.Now()) }) }
		if l := w.links[[2]int{r.index, j}]; l != nil {
			l.Carry(len(datagram), deliver)
		} else {
			deliver()
		}
	}
}

func (r *rack) addGroup(id bridge.GroupID, plan *cluster.Plan, monitor *link.Monitor) (modules []*supervise.Module) {
	core := bridge.NewGroup(bridge.GroupOptions{
		Settings: r.world.settings, Codecs: transcode.Software{}, NewAlarm: r.newAlarm, Mirror: r.node.Mirror(id), Observer: callLog{rack: r, group: id},
	})
	g := cluster.Group{ID: id, Core: core, Members: map[string]*bridge.Member{}}
	for _, legName := range []string{"in", "out"} {
		port := &supervise.Port{}
		leg := cluster.Leg{Name: r.world.rename(legName), Port: port}
		for j := range r.world.racks {
			name := r.world.rename(fmt.Sprint(legName, id, "-", j))
			plan.Modules, leg.Modules = append(plan.Modules, cluster.Module{Name: name, Rack: rackName(j), HoldDown: time.Second}), append(leg.Modules, name)
			leg.Members = append(leg.Members, name)
			if g.Members[name] = core.Join(bridge.MemberOptions{Name: name, Leg: legName, NoCatchUp: true}); j != r.index {
				continue
			}
			hardware := &radio{rack: r, group: id, transmits: legName == "out"}
			if !hardware.transmits {
				r.radios[id] = hardware
			}
			m := supervise.New(supervise.Options{
				Monitor: monitor, Changed: func(report cluster.ModuleReport) { r.node.ModuleChanged(name, report) },
				Open: func(*supervise.Life) (supervise.Instance, error) { return supervise.Instance{Module: hardware}, nil },
			})
			port.SetTies(map[string]*supervise.Tie{name: m.Tie(supervise.TieOptions{Leg: lmr.Leg{Member: g.Members[name]}})})
			modules = append(modules, m)
		}
		g.Legs = append(g.Legs, leg)
	}
	stream := r.world.rename("rtp")
	member := core.Join(bridge.MemberOptions{Name: stream, NoCatchUp: true})
	listener := netip.MustParseAddrPort("192.0.2.9:5004")
	endpoint, _ := rtp.Over(senderFunc(func(datagram []byte, to netip.AddrPort) {
		if !r.isDead() {
			r.world.receive(id, r.index, datagram, to == listener)
		}
	}), rtp.Options{Send: []*link.Remote{link.FixedRemote(listener)}, Redundant: r.world.isRedundant}, member, monitor)
	endpoint.Yield(nil, time.Now())
	member.Listen(endpoint.Sink(), time.Now())
	g.Members[stream], g.Streams = member, map[string]*rtp.Endpoint{stream: endpoint}
	plan.Groups = append(plan.Groups, g)
	r.closers = append(r.closers, func() { core.Close(time.Now()) }, endpoint.Close)
	return modules
}

// A callLog keeps the calls of one rack and talk group, and the talks that were refused there.
type callLog struct {
	rack  *rack
	group bridge.GroupID
}

func (l callLog) CallEnded(call bridge.CallReport) {
	w := l.rack.world
	w.mu.Lock()
	defer w.mu.Unlock()
	w.calls[l.group] = append(w.calls[l.group], endedCall{call, l.rack.index})
}

func (l callLog) Refused(talk bridge.CallReport, _ bridge.Miss)  { l.CallEnded(talk) }
func (callLog) Delivered(bridge.CallReport, []bridge.Delivery)   {}
func (callLog) CallStarted(bridge.CallReport)                    {}
func (callLog) LoopStopped(bridge.CallReport, bridge.CallReport) {}
func (callLog) Steady(bridge.CallReport)                         {}
func (callLog) Emergency(bridge.CallReport)                      {}
func (callLog) Forwarded(time.Time)                              {}
func (callLog) Unheard(string, error)                            {}

func (w *world) receive(group bridge.GroupID, rack int, datagram []byte, isVoice bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if isVoice {
		w.heard[group] = append(w.heard[group], packet{
			ssrc: binary.BigEndian.Uint32(datagram[8:]), sequence: binary.BigEndian.Uint16(datagram[2:]),
			frame: idOf(datagram[len(datagram)-codec.PCMU.FrameSize():]), at: time.Now(), rack: rack, datagram: slices.Clone(datagram),
		})
		return
	}
	reports, _ := rtcp.Unmarshal(datagram)
	for _, report := range reports {
		if _, isMark := report.(*rtcp.ApplicationDefined); isMark {
			w.ended[group] = append(w.ended[group], time.Now())
		}
	}
}

// shape gives every link between racks a shape, and returns the links.
func (w *world) shape(shape slowlink.Shape, seed uint64) []*slowlink.Link {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := range w.racks {
		for j := range w.racks {
			w.links[[2]int{i, j}] = slowlink.New(shape, seed)
		}
	}
	return slices.Collect(maps.Values(w.links))
}

func (w *world) crash(i int) {
	if r := w.rack(i); !r.isDead() {
		close(r.dead)
		r.running.Wait()
		r.trunk.Close()
		r.node.Close()
		for _, closer := range r.closers {
			closer()
		}
	}
}

func (w *world) stall(i int, length time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.racks[i].wakes = time.Now().Add(length)
}

// lose makes the trunk lose a share of its packets from now on.
func (w *world) lose(random *rand.Rand, share float64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.loss = func() bool { return random.Float64() < share }
}

// split puts each rack on a side.
func (w *world) split(sides ...int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	clear(w.side)
	copy(w.side, sides)
}

// A radio is a module that is always up.
type radio struct {
	rack      *rack
	group     bridge.GroupID
	transmits bool
	member    *bridge.Member
	talk      *bridge.Talk
	first     frameID
}

func (*radio) Receive([]byte, netip.AddrPort, time.Time) {}
func (m *radio) Attach(leg lmr.Leg) bridge.Sink          { m.member = leg.Member; return m }
func (*radio) Detach(lmr.Address)                        {}
func (*radio) Status() lmr.Status                        { return lmr.Status{Up: true} }
func (*radio) Close()                                    {}
func (*radio) Output() bridge.Output                     { return bridge.Output{Format: codec.PCMU} }
func (*radio) Start(*bridge.CallInfo, time.Time) bool    { return true }
func (*radio) End(bool, time.Time) bool                  { return true }

func (m *radio) Voice(burst *bridge.Burst, _ time.Time) {
	if w := m.rack.world; m.transmits && !m.rack.isDead() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.aired[m.group] = append(w.aired[m.group], transmission{m.rack.index, idOf(burst.Data)})
	}
}

// hear takes a frame off the air, or with zero the end of the call.
func (m *radio) hear(id frameID, source bridge.RadioID) {
	now, w := time.Now(), m.rack.world
	if id == 0 {
		if m.talk != nil {
			m.talk.End(now)
		}
		return
	}
	if m.talk == nil || !m.talk.Put(bridge.FrameNumber(id-m.first), id.data(), now) {
		m.talk, m.first = m.member.Talk(bridge.CallInfo{Source: source}, bridge.TalkOptions{Format: codec.PCMU, Timeout: cmp.Or(w.timeout, 500*time.Millisecond)}, now), id
		m.talk.Put(0, id.data(), now)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	talks := w.talks[m.group]
	if i := slices.IndexFunc(talks, func(t saidTalk) bool { return t.id == m.talk.ID() }); i >= 0 {
		talks[i].end = id + 1
	} else {
		w.talks[m.group] = append(talks, saidTalk{m.talk.ID(), m.rack.index, id, id + 1, now})
	}
}

// say makes one call, which the radios of these racks hear, and returns the next frame that is unused.
func (w *world) say(group bridge.GroupID, first frameID, frames int, hearers []int) frameID {
	end, source := first+frameID(frames), bridge.RadioID(0)
	if w.hasRadioIDs {
		source = bridge.RadioID(first)
	}
	for id := first; id <= end; id++ {
		for _, i := range hearers {
			r := w.rack(i)
			r.post(func() { r.radios[group].hear(id%end, source) })
		}
		time.Sleep(codec.FrameDuration)
	}
	return end
}
