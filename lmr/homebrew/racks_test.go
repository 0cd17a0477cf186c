package homebrew

import (
	"bytes"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const wireDelay = 10 * time.Millisecond

// A wire carries one module's datagrams to another, and keeps its DMRD packets.
type wire struct {
	queue chan lmrtest.Sent

	mu sync.Mutex
	// tamper may change a packet, and returns false to lose it.
	tamper  func(p *dmrstream.Packet) bool
	packets []timedPacket
	// lag is added to wireDelay.
	lag time.Duration
}

type timedPacket struct {
	dmrstream.Packet
	at time.Time
}

func (w *wire) Send(datagram []byte, to netip.AddrPort) {
	w.mu.Lock()
	defer w.mu.Unlock()
	var p dmrstream.Packet
	if datagram = slices.Clone(datagram); p.Parse(datagram) == nil {
		if w.packets = append(w.packets, timedPacket{p, time.Now()}); w.tamper != nil && !w.tamper(&p) {
			return
		}
		datagram = dmrtest.Datagram(p)
	}
	w.queue <- lmrtest.Sent{Data: datagram, To: to, Time: time.Now().Add(w.lag)}
}

func newWire() *wire { return &wire{queue: make(chan lmrtest.Sent, 4096)} }

func (w *wire) deliver(t *testing.T, receive func(lmrtest.Sent)) {
	go func() {
		for {
			select {
			case sent := <-w.queue:
				select {
				case <-time.After(time.Until(sent.Time.Add(wireDelay))):
					receive(sent)
				case <-t.Context().Done():
				}
			case <-t.Context().Done():
				return
			}
		}
	}()
}

// chain applies the tamperings in order, until one loses the packet.
func (w *wire) chain(steps ...func(*dmrstream.Packet) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tamper = func(p *dmrstream.Packet) bool {
		return !slices.ContainsFunc(steps, func(step func(*dmrstream.Packet) bool) bool { return !step(p) })
	}
}

func (w *wire) slow(lag time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lag = lag
}

// on returns what was sent on a slot, lost or not.
func (w *wire) on(slot lmr.Slot) []timedPacket {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.packets), func(p timedPacket) bool { return p.Slot != slot })
}

// calls returns the streams on a slot, without the control blocks between them.
func (w *wire) calls(t *testing.T, slot lmr.Slot) []dmrtest.Stream {
	t.Helper()
	var packets []dmrstream.Packet
	for _, p := range w.on(slot) {
		if p.Kind != dmrstream.ControlBlock {
			packets = append(packets, p.Packet)
		}
	}
	return dmrtest.Streams(t, packets)
}

// A testRack is one end of the link, with a talk group on slot 1.
type testRack struct {
	lmr.Module
	monitor *link.Monitor
	out     *wire
	group   *lmrtest.Group
	ear     *lmrtest.Recorder
}

func (r *testRack) listen(t *testing.T) {
	t.Cleanup(r.Close)
	r.group = r.leg(t, fire)
	r.ear = r.group.Record(codec.AMBE)
}

func (r *testRack) leg(t *testing.T, address lmr.Address) *lmrtest.Group {
	group := lmrtest.NewGroup(t)
	group.Attach(r.Module, lmr.Leg{Address: address, DefaultSource: 7000})
	return group
}

// racks is a call's way from one rack to another.
type racks struct {
	*testing.T
	from, to *testRack
}

func addrOf(id uint32) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(id))
}

func newRackMaster(t *testing.T, mode Repair) *testRack {
	r := &testRack{out: newWire()}
	env := lmrtest.EnvWith(r.out)
	r.Module = NewMaster(env, MasterOptions{Password: password, CallOptions: CallOptions{HangTime: hangTime, Repair: mode}})
	r.monitor = env.Monitor
	r.listen(t)
	return r
}

func newRackPeer(t *testing.T, id uint32, mode Repair) *testRack {
	r := &testRack{out: newWire()}
	env := lmrtest.EnvWith(r.out)
	r.monitor, r.Module = env.Monitor, NewPeer(env, PeerOptions{
		CallOptions: CallOptions{HangTime: hangTime, Repair: mode}, Master: link.FixedRemote(masterAddr),
		Login: Login{Password: password, Identity: Identity{ID: id}},
	})
	r.listen(t)
	return r
}

// star links peers with the IDs 1, 2 and so on to a master.
func star(t *testing.T, master *testRack, peers ...*testRack) {
	master.out.deliver(t, func(sent lmrtest.Sent) { peers[sent.To.Port()-1].Receive(sent.Data, masterAddr, time.Now()) })
	for i, peer := range peers {
		peer.out.deliver(t, func(sent lmrtest.Sent) { master.Receive(sent.Data, addrOf(uint32(i+1)), time.Now()) })
	}
	time.Sleep(time.Second)
}

// bothWays runs a test from a master to its peer, and from a peer to its master.
func bothWays(t *testing.T, mode Repair, test func(r racks)) {
	for _, way := range []string{"down", "up"} {
		t.Run(way, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := racks{t, newRackMaster(t, mode), newRackPeer(t, 1, mode)}
				if star(t, r.from, r.to); way == "up" {
					r.from, r.to = r.to, r.from
				}
				test(r)
			})
		})
	}
}

// throughServer runs a test between two peers of a master that repeats everything, and knows nothing of repair.
func throughServer(t *testing.T, test func(r racks)) {
	synctest.Test(t, func(t *testing.T) {
		server := newRackMaster(t, RepairOff)
		peers := []*testRack{newRackPeer(t, 1, RepairOnDemand), newRackPeer(t, 2, RepairOnDemand)}
		server.out.deliver(t, func(sent lmrtest.Sent) { peers[sent.To.Port()-1].Receive(sent.Data, masterAddr, time.Now()) })
		for i, peer := range peers {
			peer.out.deliver(t, func(sent lmrtest.Sent) {
				if IsDMRD(sent.Data) {
					peers[1-i].Receive(sent.Data, masterAddr, time.Now())
				} else {
					server.Receive(sent.Data, addrOf(uint32(i+1)), time.Now())
				}
			})
		}
		time.Sleep(time.Second)
		test(racks{t, peers[0], peers[1]})
	})
}

// blackout loses everything both ways for a time, from the packet of the call with an index. The header's is 0.
// The steps then apply to what is left of the sender's packets.
func (r racks) blackout(index int, length time.Duration, steps ...func(*dmrstream.Packet) bool) {
	var mu sync.Mutex
	var until time.Time
	isClear := func(*dmrstream.Packet) bool {
		mu.Lock()
		defer mu.Unlock()
		return !time.Now().Before(until)
	}
	r.to.out.chain(isClear)
	r.from.out.chain(append([]func(*dmrstream.Packet) bool{func(p *dmrstream.Packet) bool {
		mu.Lock()
		defer mu.Unlock()
		if p.Slot == 1 {
			if index--; index == -1 {
				until = time.Now().Add(length)
			}
		}
		return true
	}, isClear}, steps...)...)
}

// losing loses the packets on slot 1 from one index up to another.
func losing(first, end int) func(*dmrstream.Packet) bool {
	index := -1
	return func(p *dmrstream.Packet) bool {
		if p.Slot == 1 {
			index++
		}
		return p.Slot != 1 || index < first || index >= end
	}
}

// renumbering gives every stream a new ID, and sequence bytes with no gaps, as public networks do.
func renumbering() func(*dmrstream.Packet) bool {
	next := map[dmrstream.StreamID]uint8{}
	return func(p *dmrstream.Packet) bool {
		p.Sequence = next[p.Stream]
		next[p.Stream]++
		p.Stream ^= 0x5A5A5A5A
		return true
	}
}

const talker = 1001

// say makes a call, and waits until all is quiet.
func (r racks) say(voice []byte) {
	r.from.group.Say(bridge.CallInfo{Source: talker}, codec.AMBE, voice)
	time.Sleep(20 * time.Second)
}

func (r racks) wantWhole(voice []byte) {
	r.Helper()
	report := r.to.group.OnlyReport()
	if heard := r.to.ear.Data(); !bytes.Equal(heard, voice) || report.Reason != bridge.Released || report.Source != talker {
		r.Errorf("heard %d frames of %d, not bit for bit: %+v", len(heard)/dmr.FrameSize, len(voice)/dmr.FrameSize, report)
	}
}

// wantInOrder allows for concealed frames, but not for one in a wrong place. It returns how many were heard.
func (r racks) wantInOrder(voice []byte) (heard int) {
	r.Helper()
	places, last := map[string]int{}, -1
	for i, frame := range slices.Collect(slices.Chunk(voice, dmr.FrameSize)) {
		places[string(frame)] = i
	}
	delete(places, string(codec.AMBE.Silence()))
	for frame := range slices.Chunk(r.to.ear.Data(), dmr.FrameSize) {
		switch at, ok := places[string(frame)]; {
		case ok && at < last:
			r.Fatalf("frame %d was played after frame %d", at, last)
		case ok && at > last:
			last, heard = at, heard+1
		}
	}
	return heard
}

func (r racks) wantConcealed() {
	r.Helper()
	report, lost := r.to.group.OnlyReport(), r.to.monitor.Repaired(link.RepairLost)
	if report.Concealed == 0 || lost != uint64(report.Concealed) {
		r.Errorf("%d frames count as lost, in %+v", lost, report)
	}
}

func (r racks) wantCount(rack *testRack, result link.RepairResult, bursts int) {
	r.Helper()
	if got := rack.monitor.Repaired(result); got != uint64(bursts*dmr.BurstFrames) {
		r.Errorf("%d frames count as %s, want %d", got, result, bursts*dmr.BurstFrames)
	}
}

// withSilence makes the bursts from first up to end silent.
func withSilence(voice []byte, first, end int) []byte {
	copy(voice[first*len(dmr.Frames{}):], bytes.Repeat(codec.AMBE.Silence(), (end-first)*dmr.BurstFrames))
	return voice
}
