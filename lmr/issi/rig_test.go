package issi

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	. "github.com/roipd/roipd/internal/rfsstest" //nolint:revive // the tests are written in its words
	"github.com/roipd/roipd/internal/sockets/memory"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const (
	ourName    = "02.ad5.bee07"
	countyName = "01.ad5.bee07"
	cityName   = "03.534.bee08"
	talkGroup  = 0x333
	group819   = "bee07ad50333"
)

var (
	ourAddr    = netip.MustParseAddrPort("192.0.2.1:5070")
	countyAddr = netip.MustParseAddrPort("192.0.2.60:5060")
	cityAddr   = netip.MustParseAddrPort("192.0.2.61:5060")
)

// A rig is a module and two other RFSSs on a network in memory.
type rig struct {
	*testing.T
	network      memory.Network
	settings     settings
	setup        lmr.Setup
	module       *module
	group        *lmrtest.Group
	leg          *bridge.Member
	county, city *RFSS

	mu       sync.Mutex
	refusals []lmr.Refusal
	misses   map[bridge.Miss]int
}

// withRig has no leg yet.
func withRig(t *testing.T, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, group: lmrtest.NewGroup(t), misses: map[bridge.Miss]int{}, settings: settings{
			RFSS: ourName, Priority: 4, HangTime: 10 * time.Second, Refresh: 10 * time.Second,
			Peers: []listedRFSS{{RFSS: countyName, Send: "192.0.2.60"}, {RFSS: cityName, Send: cityAddr.String()}},
		}}
		r.county, r.city = r.newRFSS(countyName, countyAddr), r.newRFSS(cityName, cityAddr)
		r.setup = lmr.Setup{Env: lmrtest.EnvWith(nil), Listen: ourAddr}
		r.setup.Watcher = r
		network := link.Network{Host: r.network.Host(ourAddr.Addr())}
		var ports []*link.Port
		for _, described := range Driver.Ports {
			port, err := network.Listen(described.At(ourAddr), r.setup.Monitor)
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(port.Close)
			ports, r.setup.Senders = append(ports, port), append(r.setup.Senders, port)
		}
		r.module = r.settings.Open(r.setup).(*module)
		t.Cleanup(r.module.Close)
		ports[sipPort].Serve(8192, r.module.Receive)
		for i := 1; i < len(ports); i++ {
			ports[i].Serve(8192, func(data []byte, from netip.AddrPort, now time.Time) { r.module.ReceiveOn(i, data, from, now) })
		}
		test(r)
	})
}

func (r *rig) newRFSS(name string, at netip.AddrPort) *RFSS {
	return New(r, Options{Name: name, Listen: at, Host: r.network.Host(at.Addr()), Peers: map[string]netip.AddrPort{ourName: ourAddr}})
}

func (*rig) PeersChanged()          {}
func (*rig) PeerSilent(lmr.Silence) {}

func (r *rig) Refused(refusal lmr.Refusal, _ time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refusals = append(r.refusals, refusal)
}

// A countingSink notes what the module says of each burst.
type countingSink struct {
	*sink
	rig *rig
}

func (s countingSink) Voice(burst *bridge.Burst, now time.Time) {
	s.sink.Voice(burst, now)
	s.rig.mu.Lock()
	defer s.rig.mu.Unlock()
	s.rig.misses[burst.Missed]++
}

func (r *rig) missed(why bridge.Miss) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.misses[why]
}

func (r *rig) attach(home string) {
	r.leg = r.group.Join(bridge.MemberOptions{Name: "leg", Priority: 1})
	own := r.module.Attach(lmr.Leg{Address: lmr.Address{TalkGroup: talkGroup}, Member: r.leg, DefaultSource: 999, Home: home})
	r.leg.Listen(countingSink{own.(*sink), r}, time.Now())
	rest()
}

// withHome has the county as the group's home.
func withHome(t *testing.T, test func(r *rig)) {
	withRig(t, func(r *rig) {
		r.attach(countyName)
		test(r)
	})
}

// asHome has both other RFSSs registered with us.
func asHome(t *testing.T, test func(r *rig)) {
	withRig(t, func(r *rig) {
		r.attach("")
		r.wantStatus(r.county.Register(ourName, group819, 86400), "200")
		r.wantStatus(r.city.Register(ourName, group819, 86400), "200")
		test(r)
	})
}

// rest lets what is on its way arrive.
func rest() { time.Sleep(300 * time.Millisecond) }

func after(delay time.Duration, do func()) { time.AfterFunc(delay, do) }

func voice(frames int) []byte { return lmrtest.Frames(codec.IMBE, frames) }

// say has a member of the leg's priority speak, and waits for any backlog.
func (r *rig) say(call bridge.CallInfo, frames []byte) {
	talk := r.group.Talk(call, codec.IMBE, 1)
	lmrtest.Speak(talk, codec.IMBE, frames)
	talk.End(time.Now())
	time.Sleep(3 * time.Second)
}

func (r *rig) invite(from *RFSS) *Call {
	r.Helper()
	call, answer := from.Invite(ourName, group819, "4;a")
	r.wantStatus(answer, "200")
	return call
}

func (r *rig) onlyCall(of *RFSS) *Call {
	r.Helper()
	calls := of.Calls()
	if len(calls) != 1 {
		r.Fatalf("it has had %d calls", len(calls))
	}
	return calls[0]
}

func (r *rig) wantStatus(answer Message, status string) {
	r.Helper()
	if !strings.HasPrefix(answer.Text, "SIP/2.0 "+status) {
		r.Fatalf("the answer is %q, want %s", answer.Text, status)
	}
}

func (r *rig) wantVoice(call *Call, said []byte) {
	r.Helper()
	if heard := Frames(call.Packets(Progress)); !bytes.Equal(heard, said) {
		r.Fatalf("%s was sent %d frames, which are not the %d said", call.Peer, len(heard)/11, len(said)/11)
	}
}

func want[T comparable](r *rig, what string, got, wanted T) {
	r.Helper()
	if got != wanted {
		r.Fatalf("%s: %v, want %v", what, got, wanted)
	}
}

// verdicts spells the answers to requests, as in "wait 2, grant 2".
func verdicts(call *Call) string {
	var all []string
	for _, p := range call.Packets(Grant, Wait, Deny) {
		all = append(all, fmt.Sprint(map[Kind]string{Grant: "grant ", Wait: "wait ", Deny: "deny "}[p.Kind], p.TSN))
	}
	return strings.Join(all, ", ")
}
