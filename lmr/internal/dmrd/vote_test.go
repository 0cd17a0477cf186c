package dmrd_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

var voting = bridge.MemberOptions{Leg: "leg", Vote: bridge.VoteOptions{Wait: 100 * time.Millisecond}}

func (r *rig) receiveFrom(station dmrstream.Station, p dmrstream.Packet, reception ...byte) {
	p.Station, p.Stream = station, dmrstream.StreamID(station)
	copy(p.Reception[:], reception)
	r.link.Receive(&p, dmrstream.Origin{Station: station}, time.Now())
}

func TestAVotedCallIsRepeatedWithItsSignallingAfterItsFirstRepeaterDies(t *testing.T) {
	withRig(t, func(r *rig) {
		r.member.Configure(voting)
		call := over(36)
		call.Alias, call.Service = "Engine 4", dmr.Privacy|dmr.Emergency
		packets := call.Packets()
		privacy := dmr.PIHeader{Destination: 91}
		privacy.Cipher[0] = 0x21
		packets = slices.Insert(packets, 1, packets[0])
		packets[0].Sequence--
		packets[1].Kind, packets[1].Burst = dmrstream.PIHeader, privacy.Burst(1)
		for i, p := range packets {
			if i < 10 {
				r.receiveFrom(1, p, 9, 110)
			}
			r.receiveFrom(2, p, 2, 80)
			time.Sleep(dmr.BurstInterval)
		}
		repeated := dmrtest.OnlyStream(r, r.sent.settled())
		sameBurst := func(a, b dmrstream.Packet) bool { return a.Kind == b.Kind && a.Burst == b.Burst }
		if !slices.EqualFunc(repeated, packets, sameBurst) || repeated[5].Reception != [2]byte{2, 80} {
			r.Errorf("repeated %s, with reception %v", repeated.Pattern(), repeated[5].Reception)
		}
		if got := r.group.OnlyReport().Reception.Receivers; len(got) != 2 || got[0].Peer != 2 || got[0].Frames != 108 || got[1].RSSI != -110 {
			r.Errorf("receivers %+v", got)
		}
	})
}

func TestAMasterRepeatsWhatOnlyAnotherModuleStillHears(t *testing.T) {
	withRig(t, func(r *rig) {
		r.member.Configure(voting)
		other := dmrd.NewLink(dmrd.Options{FarEnd: dmrd.Repeater, Outlet: &outlet{}, Env: lmr.Env{Monitor: r.monitor}})
		attach(r.group, other, lmr.Address{TalkGroup: 91, Slot: 1}).Configure(voting)
		for i, p := range over(24).Packets() {
			if i < 5 {
				r.receiveFrom(1, p)
			}
			other.Receive(&p, dmrstream.Origin{}, time.Now())
			time.Sleep(dmr.BurstInterval)
		}
		repeated := dmrtest.OnlyStream(r, r.sent.settled())
		if good, bad := repeated.Embedded(); !bytes.Equal(repeated.Frames(), dmrtest.Voice(24)) || len(good) != 4 || bad > 0 {
			r.Errorf("repeated %s, with %d good link controls and %d bad", repeated.Pattern(), len(good), bad)
		}
	})
}

func TestATransmitterPassesOnWhatIsKnownOfTheTalkersSignal(t *testing.T) {
	for want, quality := range map[[2]byte]bridge.Quality{{6, 95}: {BitErrors: 2, BitsChecked: 47, RSSI: -95}, {}: {RSSI: -95}} {
		withRig(t, func(r *rig) {
			talk := r.group.Talk(bridge.CallInfo{Source: 5}, codec.AMBE, 0)
			talk.PutWithQuality(0, dmrtest.Voice(1), quality, time.Now())
			talk.End(time.Now())
			if sent := r.sent.settled(); sent[1].Reception != want || sent[2].Reception != [2]byte{} {
				r.Errorf("%+v is sent as %v, and the padding as %v", quality, sent[1].Reception, sent[2].Reception)
			}
		})
	}
}

type counter struct{ sent int }

func (c *counter) Send(*dmrstream.Outgoing, *dmrstream.Packet, time.Time) bool {
	c.sent++
	return true
}

func (*counter) Heard(dmrstream.Activity, time.Time) {}

// steadyVote returns a function that has three repeaters hear the next burst.
func steadyVote(tb testing.TB) (step func(), out *counter) {
	group, out, now := lmrtest.NewManualGroup(tb), &counter{}, time.Now()
	group.Configure(bridge.Settings{TimeLimit: 1e6 * time.Hour})
	l := dmrd.NewLink(dmrd.Options{FarEnd: dmrd.Repeaters, Outlet: out, Env: lmrtest.EnvWith(nil)})
	attach(group, l, lmr.Address{TalkGroup: 91, Slot: 1}).Configure(voting)
	voice, n := over(600).Packets()[1:601], 0
	var p dmrstream.Packet
	return func() {
		now = now.Add(dmr.BurstInterval)
		for station := range dmrstream.Station(3) {
			p = voice[n%len(voice)]
			p.Sequence, p.Reception = uint8(n), [2]byte{1 + byte(n+int(station))%3, 90}
			l.Receive(&p, dmrstream.Origin{Station: station + 1}, now)
		}
		n++
	}, out
}

func TestAVotedBurstAllocatesNothing(t *testing.T) {
	step, out := steadyVote(t)
	for range 20 {
		step()
	}
	if allocations := heaptest.AllocsPerRun(200, step); allocations > 0 || out.sent < 200 {
		t.Errorf("%d allocations a burst, and %d sent", allocations, out.sent)
	}
}

func BenchmarkVotedBurstOfThree(b *testing.B) {
	step, _ := steadyVote(b)
	for b.Loop() {
		step()
	}
}
