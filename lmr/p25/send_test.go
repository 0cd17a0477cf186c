package p25

import (
	"bytes"
	"context"
	"encoding/hex"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

func TestRecordLayout(t *testing.T) {
	const v = "040cfd7bfb7df27b3d9e45"
	all := records(7100401, group, padded(nil, 18))
	for i, want := range map[int]string{
		0: "6202020c0b1264000080" + v + "00", 1: "63" + v + "0002", 3: "650028a100" + v + "02", 4: "666c57f100" + v + "02",
		5: "67f09d6a00" + v + "02", 8: "6a000002" + v + "00", 14: "7080000000" + v + "02", 16: "729bdc7500" + v + "02",
	} {
		if got := hex.EncodeToString(all[i]); got != want {
			t.Errorf("record %d is %s, want %s", i, got, want)
		}
	}
}

func TestCallsArePacedPaddedAndEnded(t *testing.T) {
	for name, newModule := range roles {
		for spoken, total := range map[int]int{1: 18, 18: 18, 20: 27} {
			run(t, name, newModule, func(t *testing.T, r *rig) {
				start := time.Now()
				r.Say(bridge.CallInfo{Source: 1 << 24}, codec.IMBE, frames(0, spoken))
				settle()
				sent := lmrtest.To(r.port.Take(), far)
				wantSent(t, sent, far, records(defaultSource, group, padded(frames(0, spoken), total)))
				for i, s := range sent {
					if at := s.Time.Sub(start); at != time.Duration(10+20*i)*time.Millisecond {
						t.Fatalf("record %d left at %v", i, at)
					}
				}
			})
		}
	}
}

func TestSending(t *testing.T) {
	run(t, "source and emergency", asPeer, func(t *testing.T, r *rig) {
		r.Say(bridge.CallInfo{Source: 7, Emergency: true}, codec.IMBE, speech)
		settle()
		wantSent(t, r.port.Take(), far, flagged(2, 0, 0, 0x80))
	})
	run(t, "leaving ends the call at once", asPeer, func(t *testing.T, r *rig) {
		lmrtest.Speak(r.Talk(bridge.CallInfo{Source: 7}, codec.IMBE, 0), codec.IMBE, frames(0, 5))
		r.leg.Leave(time.Now())
		r.module.Close()
		wantSent(t, r.port.Take(), far, append(records(7, group, padded(frames(0, 5), 18)), goodbye))
	})
	run(t, "a late entry goes out under its own ID", asPeer, func(t *testing.T, r *rig) {
		out := &lmrtest.Port{}
		r.Attach(asHost(lmrtest.EnvWith(out)), lmr.Leg{Address: lmr.Address{TalkGroup: 5}, DefaultSource: defaultSource})
		r.feed(records(7, group, speech)[9:]...)
		settle()
		wantSent(t, out.Take(), far, records(7, 5, frames(9, 72)))
	})
	leading := func(env lmr.Env) lmr.Module {
		return NewHost(env, HostOptions{Remote: link.FixedRemote(far), CallOptions: CallOptions{LeadSilence: true}})
	}
	run(t, "leading silence costs no time", leading, func(t *testing.T, r *rig) {
		start := time.Now()
		r.Say(bridge.CallInfo{Source: 7}, codec.IMBE, frames(0, 15))
		settle()
		sent := r.port.Take()
		wantSent(t, sent, far, records(7, group, slices.Concat(padded(nil, 3), frames(0, 15))))
		if at := sent[3].Time.Sub(start); at != 10*time.Millisecond {
			t.Errorf("speech began at %v", at)
		}
	})
}

func TestTwoRacksAreBitExactAndPrompt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, remote := newRig(t, asPeer), newRig(t, asReflector)
		near.Say(bridge.CallInfo{Source: 7}, codec.IMBE, speech)
		settle()
		start := time.Now()
		for _, s := range near.port.Take() {
			remote.feed(s.Data)
		}
		if call := remote.heard.Calls()[0]; !bytes.Equal(call.Data, speech) || !call.Ended || !call.Started.Equal(start) {
			t.Errorf("%+v", call)
		}
	})
}

func TestReflectorRepeats(t *testing.T) {
	run(t, "byte for byte, in order, and never to the talker", asReflector, func(t *testing.T, r *rig) {
		all := flagged(14, 0x84, 0x12, 0x34)
		all[0][6] = 0x55
		r.feed(repeat(5, 6, 6)(swap(21, 22)(slices.Clone(all)))...)
		sent := r.port.Take()
		wantSent(t, sent, other, all)
		wantSent(t, sent, far, nil)
	})
	run(t, "radio 0 is repeated as the default source, with parity to fit", asReflector, func(t *testing.T, r *rig) {
		from := func(source bridge.RadioID) [][]byte {
			all, word := records(source, group, speech), p25ldu.GroupCall(source, group, false, 0).WithControlParity()
			for at := p25ldu.SourceRecord + 1; at < p25ldu.Frames-1; at++ { // only the first superframe has true parity
				p25ldu.Record(all[at]).SetField(word[at-p25ldu.OptionsRecord])
			}
			return all
		}
		r.feed(from(0)...)
		wantSent(t, r.port.Take(), other, from(defaultSource))
	})
	run(t, "a vanished talker gets a proper end", asReflector, func(t *testing.T, r *rig) {
		r.feed(records(7, group, speech)[:21]...)
		settle()
		wantSent(t, r.port.Take(), other, records(7, group, padded(frames(0, 21), 27)))
	})
	run(t, "never a lone end", asReflector, func(t *testing.T, r *rig) {
		r.feed(endRecord)
		r.feed(records(7, group, frames(0, 9))...)
		wantSent(t, r.port.Take(), other, records(7, group, padded(frames(0, 9), 18)))
		late := netip.AddrPortFrom(far.Addr(), 1)
		all := records(7, group, frames(0, 27))
		r.feed(all[:20]...)
		r.module.Receive(hello, late, time.Now())
		r.feed(all[20:]...)
		wantSent(t, r.port.Take(), late, all[20:27])
	})
	run(t, "the second talker is not mixed in", asReflector, func(t *testing.T, r *rig) {
		first, second := records(7, group, speech), records(8, group, frames(0, 36))
		for i, d := range first {
			r.module.Receive(d, far, time.Now())
			if i < len(second) {
				r.module.Receive(second[i], other, time.Now())
			}
			time.Sleep(codec.FrameDuration)
		}
		sent := r.port.Take()
		wantSent(t, sent, other, first)
		wantSent(t, sent, far, nil)
	})
	run(t, "priority ends the repeat first", asReflector, func(t *testing.T, r *rig) {
		r.feed(records(7, group, speech)[:21]...)
		talk := r.Talk(bridge.CallInfo{Source: 9}, codec.IMBE, 5)
		lmrtest.Speak(talk, codec.IMBE, frames(0, 18))
		talk.End(time.Now())
		settle()
		wantSent(t, r.port.Take(), other, slices.Concat(records(7, group, padded(frames(0, 21), 27)), records(9, group, frames(0, 18))))
	})
	run(t, "a quick reply waits for the padding", asReflector, func(t *testing.T, r *rig) {
		r.Say(bridge.CallInfo{Source: 9}, codec.IMBE, frames(0, 2))
		r.feed(records(7, group, speech)...)
		wantSent(t, r.port.Take(), other, slices.Concat(records(9, group, padded(frames(0, 2), 18)), records(7, group, speech)))
	})
	run(t, "the time limit frees the gateways", asReflector, func(t *testing.T, r *rig) {
		r.Configure(bridge.Settings{TimeLimit: 710 * time.Millisecond})
		r.feed(records(7, group, speech)...)
		wantSent(t, r.port.Take(), other, records(7, group, frames(0, 36)))
	})
}

func TestReflectorLinks(t *testing.T) {
	run(t, "bounded, expiring, and only by polling", asReflector, func(t *testing.T, r *rig) {
		moved, extra := netip.AddrPortFrom(far.Addr(), 1), netip.AddrPortFrom(far.Addr(), 2)
		r.feedBursts(moved, 1, [][]byte{records(7, group, speech)[0], hello})
		r.module.Receive(hello, extra, time.Now())
		r.module.Receive(hello, stranger, time.Now())
		sent, drops := r.port.Take(), lmrtest.Drops(r.env.Monitor)
		if len(sent) != 1 || !bytes.Equal(sent[0].Data, hello) || r.module.Status().Peers != 3 ||
			drops[link.Unauthenticated] != 1 || drops[link.Limit] != 1 || drops[link.NotAllowed] != 1 {
			t.Fatalf("sent %v, dropped %v", sent, drops)
		}
		time.Sleep(gatewayLife)
		if r.module.Status().Up || len(r.port.Take()) > 0 {
			t.Error("silent gateways are still linked, or were sent something")
		}
		r.module.Receive(hello, extra, time.Now())
		if got := r.module.Status(); got != (lmr.Status{Up: true, Peers: 1}) || r.module.(*reflector).gateways.Len() != 1 {
			t.Errorf("%+v", got)
		}
	})
	run(t, "a gateway that moves away keys nobody", asReflector, func(t *testing.T, r *rig) {
		all := records(7, group, speech)
		r.feedBursts(far, 9, all)
		settle()
		r.feedBursts(far, 9, append(all[:3:3], goodbye))
		wantSent(t, r.port.Take(), other, all)
	})
	run(t, "unlinking ends the call", asReflector, func(t *testing.T, r *rig) {
		r.feed(append(records(7, group, speech)[:18:18], goodbye, goodbye)...)
		wantSent(t, r.port.Take(), other, records(7, group, frames(0, 18)))
		if r.module.Status().Peers != 1 {
			t.Errorf("%+v", r.module.Status())
		}
	})
}

func TestPeerRetriesForEverAndFollowsTheName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lookups atomic.Int32
		remote, err := link.NewRemote("reflector.example:41000", func(context.Context, string) ([]netip.Addr, error) {
			if lookups.Add(1) > 3 {
				return []netip.Addr{stranger.Addr()}, nil
			}
			return []netip.Addr{far.Addr()}, nil
		}, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		defer remote.Close()
		synctest.Wait()
		r := newRig(t, func(env lmr.Env) lmr.Module { return NewPeer(env, PeerOptions{Remote: remote}) })
		r.Say(bridge.CallInfo{}, codec.IMBE, speech)
		time.Sleep(time.Hour)
		sent := r.port.Take()
		if len(sent) < 510 || len(sent) > 520 || sent[4].To != stranger || string(sent[0].Data) != "\xF0ROIPD     " || r.module.Status().Up {
			t.Fatalf("%d polls, the first %q", len(sent), sent[0].Data)
		}
		r.module.Receive(sent[0].Data, stranger, time.Now())
		time.Sleep(15*time.Second + time.Millisecond)
		if polls := len(r.port.Take()); !r.module.Status().Up || polls != 3 {
			t.Errorf("%d polls, %+v", polls, r.module.Status())
		}
		time.Sleep(time.Second)
		if r.module.Status().Up {
			t.Error("the link is up after three unanswered polls")
		}
	})
}

func TestHostHasOneChannel(t *testing.T) {
	second := func(t *testing.T, r *rig) *lmrtest.Group {
		g := lmrtest.NewGroup(t)
		g.Attach(r.module, lmr.Leg{Address: lmr.Address{TalkGroup: 5}})
		return g
	}
	run(t, "an announcement takes it", asHost, func(t *testing.T, r *rig) {
		g := second(t, r)
		go r.Say(bridge.CallInfo{Source: 7}, codec.IMBE, speech)
		time.Sleep(360 * time.Millisecond)
		g.Say(bridge.CallInfo{Source: 8, Broadcast: true}, codec.IMBE, speech)
		settle()
		wantSent(t, r.port.Take(), far, slices.Concat(records(7, group, frames(0, 18)), records(8, 5, speech)))
	})
	run(t, "one group at a time, then its hang time", asHost, func(t *testing.T, r *rig) {
		g := second(t, r)
		go r.Say(bridge.CallInfo{Source: 7}, codec.IMBE, speech)
		time.Sleep(100 * time.Millisecond)
		g.Say(bridge.CallInfo{Source: 8}, codec.IMBE, speech)
		settle()
		r.Say(bridge.CallInfo{Source: 9}, codec.IMBE, frames(0, 18))
		time.Sleep(4 * time.Second)
		g.Say(bridge.CallInfo{Source: 8}, codec.IMBE, frames(0, 18))
		settle()
		wantSent(t, r.port.Take(), far, slices.Concat(records(7, group, speech), records(9, group, frames(0, 18)), records(8, 5, frames(0, 18))))
	})
	run(t, "a radio keeps the channel for its group", asHost, func(t *testing.T, r *rig) {
		g := second(t, r)
		go func() {
			time.Sleep(100 * time.Millisecond)
			r.module.Receive(endRecord, other, time.Now())
			r.Say(bridge.CallInfo{Source: 7}, codec.IMBE, speech)
		}()
		r.feed(records(8, 5, speech)...)
		settle()
		g.Say(bridge.CallInfo{Source: 9}, codec.IMBE, frames(0, 18))
		settle()
		wantSent(t, r.port.Take(), far, records(9, 5, frames(0, 18)))
		if g.Reports()[0].Frames != 72 || r.env.Monitor.Dropped(link.Busy) != 1 {
			t.Errorf("%+v", g.Reports())
		}
	})
	run(t, "detaching one leg leaves the other's call alone", asHost, func(t *testing.T, r *rig) {
		g, all := second(t, r), records(8, 5, speech)
		r.feed(all[:30]...)
		r.leg.Leave(time.Now())
		r.module.Detach(lmr.Address{TalkGroup: group})
		r.feed(all[30:]...)
		if g.OnlyReport().Frames != 72 {
			t.Errorf("%+v", g.Reports())
		}
	})
}

func TestHostSaysWhyItMissesACall(t *testing.T) {
	run(t, "host", asHost, func(t *testing.T, r *rig) {
		sink := r.module.Attach(lmr.Leg{Address: lmr.Address{TalkGroup: 5}})
		want := func(why bridge.Miss) {
			t.Helper()
			if sink.Start(&bridge.CallInfo{}, time.Now()) || bridge.HindranceOf(sink) != why {
				t.Errorf("it gives the cause %q, want %q", bridge.HindranceOf(sink), why)
			}
		}
		go r.Say(bridge.CallInfo{Source: 7}, codec.IMBE, frames(0, 18))
		time.Sleep(100 * time.Millisecond)
		want(bridge.MissSlotBusy)
		time.Sleep(500 * time.Millisecond)
		want(bridge.MissHangTime)
	})
}

func TestReloadUnlinksOnlyGatewaysThatAreNoLongerAllowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		allow := func(network string) lmr.Setup {
			return lmr.Setup{Env: lmrtest.EnvWith(&lmrtest.Port{}), Allow: link.Allow{Networks: []netip.Prefix{netip.MustParsePrefix(network)}}}
		}
		settings := &reflectorSettings{MaxPeers: 5}
		module := settings.Open(allow("192.0.2.0/24"))
		defer module.Close()
		poll := func(hosts ...byte) {
			for _, host := range hosts {
				module.Receive([]byte("\xF0N0CALL    "), netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, host}), 1), time.Now())
			}
		}
		poll(1, 200)
		settings.Reload(module, allow("192.0.2.0/25"))
		poll(200)
		if linked := module.(lmr.RosterKeeper).Roster().List(); len(linked) != 1 || linked[0].Address.Addr().String() != "192.0.2.1" {
			t.Errorf("the gateways are %+v", linked)
		}
	})
}
