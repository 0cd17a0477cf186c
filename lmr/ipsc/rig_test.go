package ipsc

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrpace"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const (
	testKey = "1a2b3c"
	ourID   = 100
	beat    = dmr.BurstInterval
)

var (
	fire    = lmr.Address{TalkGroup: 91, Slot: 1}
	fromOne = dmr.Call{Source: 1001, Destination: 91}
)

// A site is the module under test, whose far ends the test plays by hand.
type site struct {
	*testing.T
	lmr.Module
	setup lmr.Setup
	port  *lmrtest.Port

	mu       sync.Mutex
	sent     []lmrtest.Sent
	refusals []lmr.Refusal
}

func (*site) PeersChanged()          {}
func (*site) PeerSilent(lmr.Silence) {}
func (s *site) Refused(r lmr.Refusal, _ time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refusals = append(s.refusals, r)
}

func testMaster(isStar bool) *masterSettings {
	return &masterSettings{commonSettings: commonSettings{ID: ourID, Password: testKey}, Star: isStar, MaxPeers: maxEntries}
}

func testPeer() *peerSettings { return &peerSettings{commonSettings{ID: ourID, Password: testKey}} }

// withSite runs the test on a clock of its own. A peer's master is node 1.
func withSite(t *testing.T, settings lmr.Settings, test func(s *site)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := &site{T: t}
		s.setup.Env, s.port = lmrtest.NewEnv()
		s.setup.Watcher, s.setup.Remote = s, link.FixedRemote(addrOf(1))
		s.Module = settings.Open(s.setup)
		t.Cleanup(s.Close)
		synctest.Wait()
		test(s)
	})
}

func (s *site) reload(settings lmr.Reloader) { settings.Reload(s.Module, s.setup) }

func (s *site) peers() []lmr.Peer { return s.Module.(lmr.RosterKeeper).Roster().List() }

// leg returns a talk group at the address, and what is heard in it.
func (s *site) leg(address lmr.Address) (*lmrtest.Group, *lmrtest.Recorder) {
	group := lmrtest.NewGroup(s)
	group.Attach(s.Module, lmr.Leg{Address: address})
	return group, group.Record(codec.AMBE)
}

func (s *site) wantDrops(want map[link.Reason]uint64) {
	s.Helper()
	for reason, count := range s.setup.Monitor.Drops {
		if count != want[reason] {
			s.Errorf("dropped %v, want %v", lmrtest.Drops(s.setup.Monitor), want)
			return
		}
	}
}

func (s *site) wantRefusals(want ...lmr.RefusalKind) {
	s.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.EqualFunc(s.refusals, want, func(r lmr.Refusal, kind lmr.RefusalKind) bool { return r.Kind == kind && r.Peer != 0 }) {
		s.Errorf("refused %+v, want %v", s.refusals, want)
	}
}

func rest() { time.Sleep(5 * time.Second) }

func addrOf(id nodeID) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(id)}), 50000)
}

// A repeater is a far end.
type repeater struct {
	*site
	id     nodeID
	addr   netip.AddrPort
	mode   mode
	signer signer
}

func (s *site) node(id nodeID) *repeater {
	k, _ := parseKey(testKey)
	return &repeater{s, id, addrOf(id), ourMode, newSigner(k)}
}

// repeater registers with the master under test.
func (s *site) repeater(id nodeID) *repeater {
	r := s.node(id)
	r.say(typeRegister)
	r.take()
	return r
}

// joinSystem gives the peer under test a master, and these other nodes.
func (s *site) joinSystem(others ...*repeater) *repeater {
	master := s.node(1)
	master.say(typeRegisterReply)
	master.list(others...)
	for _, other := range others {
		other.say(typePeerRegisterReply)
		other.take()
	}
	master.take()
	return master
}

func (r *repeater) tell(message []byte) {
	r.Receive(r.signer.sign(slices.Clone(message)), r.addr, time.Now())
}

func (r *repeater) say(t messageType) {
	r.tell((&control{messageType: t, sender: r.id, mode: r.mode, versions: ourVersions}).appendTo(nil))
}

func (r *repeater) list(nodes ...*repeater) {
	list := entry{ourID, addrOf(ourID), ourMode}.appendTo(nil)
	for _, n := range nodes {
		list = entry{n.id, n.addr, n.mode}.appendTo(list)
	}
	r.tell((&control{messageType: typeList, sender: r.id, list: list}).appendTo(nil))
}

// take returns what the repeater has been sent since it was last asked, without the trailers.
func (r *repeater) take() []lmrtest.Sent {
	r.Helper()
	synctest.Wait()
	r.sent = append(r.sent, r.port.Take()...)
	own := lmrtest.To(r.sent, r.addr)
	r.sent = slices.DeleteFunc(r.sent, func(s lmrtest.Sent) bool { return s.To == r.addr })
	for i, s := range own {
		var ok bool
		if own[i].Data, ok = r.signer.open(s.Data); !ok {
			r.Fatalf("the trailer of %x is wrong", s.Data)
		}
	}
	return own
}

// expect wants the repeater to have been sent these messages, each given by its first hex digits.
func (r *repeater) expect(want ...string) {
	r.Helper()
	var got []string
	for _, s := range r.take() {
		got = append(got, hex.EncodeToString(s.Data))
	}
	if !slices.EqualFunc(got, want, func(g, w string) bool { return strings.HasPrefix(g, strings.ReplaceAll(w, " ", "")) }) {
		r.Errorf("node %d was sent %q, want %q", r.id, got, want)
	}
}

// heard returns the packets of calls that the repeater has been sent.
func (r *repeater) heard() (packets []packet) {
	for _, s := range r.take() {
		if p := (packet{}); p.parseCaptured(s.Data) {
			packets = append(packets, p)
		}
	}
	return packets
}

// play sends a packet on every beat. One of no type is lost.
func (r *repeater) play(packets []packet) {
	for _, p := range packets {
		if p.sender = r.id; p.messageType != 0 {
			r.tell(p.appendTo(nil))
		}
		time.Sleep(beat)
	}
}

// together starts each a little after the one before, and returns when all is quiet.
func together(plays ...func()) {
	var running sync.WaitGroup
	for _, play := range plays {
		running.Go(play)
		time.Sleep(7 * time.Millisecond)
	}
	running.Wait()
	rest()
}

func speech(bursts int) []byte { return lmrtest.Corrected(dmrtest.Voice(bursts)) }

// over returns the packets of a call: one header, the bursts and a terminator.
func over(c dmr.Call, slot lmr.Slot, bursts int) (packets []packet) {
	t := transmission{label: label{uint8(c.Source), uint32(c.Source)}, sequence: 65533}
	for i, p := range (dmrtest.Over{Call: c, Slot: slot, Bursts: bursts}).Packets() {
		if frames := p.Burst.Frames(); p.Kind.IsVoice() {
			p.Burst.SetFrames((*dmr.Frames)(lmrtest.Corrected(frames[:])))
		}
		packets = append(packets, t.packet(&dmrpace.Packet{Packet: p, Call: c, IsFirst: i == 0}))
	}
	return packets
}

// streamOf returns what a receiver makes of the packets.
func streamOf(packets []packet) dmrtest.Stream {
	var c collector
	r := receiver{engine: &c, colour: ourColour}
	for i := range packets {
		_ = r.take(&packets[i], time.Time{}.Add(time.Hour+time.Duration(i)*beat))
	}
	return c.packets
}

type collector struct{ packets []dmrstream.Packet }

func (c *collector) Receive(p *dmrstream.Packet, _ dmrstream.Origin, _ time.Time) {
	c.packets = append(c.packets, *p)
}

func (*collector) ReceiveLC(dmr.LC, *dmrstream.Packet, dmrstream.Origin, time.Time) {}

func (s *site) only(heard *lmrtest.Recorder) lmrtest.Call {
	s.Helper()
	rest()
	calls := heard.Calls()
	if len(calls) != 1 || !calls[0].Ended {
		s.Fatalf("%d calls were heard, want one that has ended", len(calls))
	}
	return calls[0]
}

func say(group *lmrtest.Group, info bridge.CallInfo, bursts int) {
	group.Say(info, codec.AMBE, speech(bursts))
	rest()
}

func unhex(t testing.TB, digits string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(digits, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}
