package rtp

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
)

var floorMode = Options{PTT: PTTFloor}

func TestFloorRequests(t *testing.T) {
	said := bridgetest.Numbered(1, 10)
	inBubble(t, "one call, whose Release overtakes its end", func(t *testing.T) {
		r := newFloorRig(t, floorMode, bridge.Settings{TimeLimit: 30 * time.Second})
		a, b, ear := r.console(1), r.console(2), r.ear(earAddr)
		if m := a.request(mcpt.Normal).want(mcpt.Granted); m.Seconds != 30 || m.SSRC != 1 || m.Indicator != mcpt.Normal {
			t.Errorf("%+v", m)
		}
		taken := ear.want(mcpt.Taken)
		if taken.Party != "sip:1@roipd" || !taken.MayRequest || taken.WantsAck {
			t.Errorf("%+v", taken)
		}
		a.request(mcpt.Normal).want(mcpt.Granted)
		b.request(mcpt.Normal).wantReason(mcpt.Deny, denials[bridge.DeniedBusy])
		b.request(mcpt.Normal).want(mcpt.Deny)
		r.console(3).release().want(mcpt.Taken)
		a.say(said[:8])
		a.tell(&mcpt.Message{Kind: mcpt.Release, WantsAck: true}).want(mcpt.Ack)
		a.say(said[8:])
		time.Sleep(releaseGrace - 2*frame)
		if a.want(mcpt.Idle); ear.want(mcpt.Idle).Sequence != taken.Sequence+1 || r.heard.Only().Info.Source != 1 {
			t.Errorf("the Idle does not follow %+v, or the call is %+v", taken, r.heard.Only().Info)
		}
		wantHeard(t, r.heard.Only(), said)
		time.Sleep(time.Minute)
		ear.want(times(idleRepeats, mcpt.Idle)...)
		r.wantDropped(link.Stale, 1)
	})
	inBubble(t, "a request just after a Release is not refused", func(t *testing.T) {
		r := newFloorRig(t, floorMode, bridge.Settings{})
		a := r.console(1).request(mcpt.Normal)
		a.say(said)
		a.release()
		r.console(2).request(mcpt.Normal).want(mcpt.Granted)
	})
	inBubble(t, "a pause is not the end, but silence for T1 is", func(t *testing.T) {
		r := newFloorRig(t, floorMode, bridge.Settings{})
		a, ear := r.console(1), r.ear(earAddr)
		a.request(mcpt.Normal).want(mcpt.Granted)
		time.Sleep(3 * time.Second)
		a.say(said[:5])
		time.Sleep(3 * time.Second)
		a.say(said[5:])
		time.Sleep(endOfMedia - frame - ms)
		a.want()
		ear.want(times(11, mcpt.Taken)...)
		time.Sleep(ms)
		a.wantReason(mcpt.Revoke, withdrawals[bridge.TimedOut])
		wantHeard(t, r.heard.Only(), said)
		time.Sleep(time.Minute)
		a.want(times(revokeRepeats, mcpt.Revoke)...)
	})
	inBubble(t, "the queue", func(t *testing.T) {
		r := newFloorRig(t, floorMode, bridge.Settings{Queue: 2})
		a, b, c := r.console(1).request(mcpt.Normal), r.console(2), r.console(3)
		position := &mcpt.Message{Kind: mcpt.PositionRequest}
		wantPosition := func(c *console, want uint8) {
			t.Helper()
			if m := c.want(mcpt.PositionInfo); m.Position != want {
				t.Errorf("position %d, want %d", m.Position, want)
			}
		}
		wantPosition(b.tell(position), mcpt.NotQueued)
		wantPosition(b.request(mcpt.Normal), 1)
		wantPosition(c.request(mcpt.Normal), 2)
		wantPosition(c.tell(position), 2)
		r.console(4).request(mcpt.Normal).wantReason(mcpt.Deny, denials[bridge.DeniedQueueFull])
		a.release()
		wantPosition(c, 1)
		time.Sleep(endOfMedia - ms)
		if m := b.want(times(1+grantedRepeats, mcpt.Granted)...); m.Indicator != mcpt.Normal|mcpt.Queueing {
			t.Errorf("%+v", m)
		}
		b.release()
		c.say(said[:1])
		time.Sleep(3 * time.Second)
		c.want(mcpt.Granted) // voice has stopped the repeats
	})
	inBubble(t, "an emergency pre-empts", func(t *testing.T) {
		r := newFloorRig(t, floorMode, bridge.Settings{})
		a := r.console(1)
		a.request(mcpt.Normal).want(mcpt.Granted)
		if r.console(2).request(mcpt.Emergency).want(mcpt.Granted).Indicator != mcpt.Emergency || !r.group.Stats().Talkers[0].Emergency {
			t.Error("it is no emergency")
		}
		a.wantReason(mcpt.Revoke, withdrawals[bridge.Preempted])
		a.say(said)
		a.wantReason(mcpt.Revoke, withdrawals[bridge.Preempted])
		time.Sleep(repeatInterval)
		a.want(mcpt.Revoke)
		a.release().want(mcpt.Taken)
		time.Sleep(2 * repeatInterval)
		a.want()
	})
	inBubble(t, "a queued request becomes an emergency", func(t *testing.T) {
		r := newFloorRig(t, floorMode, bridge.Settings{Queue: 1})
		r.console(1).request(mcpt.Normal)
		r.console(2).request(mcpt.Normal).request(mcpt.Emergency).want(mcpt.PositionInfo, mcpt.Granted, mcpt.Granted)
	})
	inBubble(t, "another waveform is converted, and another codec refused", func(t *testing.T) {
		r := newFloorRig(t, Options{PTT: PTTFloor, Format: codec.L16}, bridge.Settings{})
		a := r.console(1).request(mcpt.Normal)
		a.say(said)
		a.release()
		time.Sleep(time.Second)
		wantHeard(t, r.heard.Only(), bridgetest.Convert(t, said, 0, codec.PCMU, codec.L16))
		b := newFloorRig(t, Options{PTT: PTTFloor, Format: codec.AMBE}, bridge.Settings{}).console(1)
		b.request(mcpt.Normal).want(mcpt.Granted)
		b.Send(b.packet(said[0]), rackAddr)
		b.wantReason(mcpt.Revoke, reason{mcpt.OtherCause, "this entry takes ambe in 20 ms frames"})
	})
}

func TestTakenNamesEveryTalker(t *testing.T) {
	inBubble(t, "", func(t *testing.T) {
		r := newFloorRig(t, floorMode, bridge.Settings{Talkers: bridge.MaxTalkers})
		ear := r.ear(earAddr)
		var names []string
		for id := range uint16(30) {
			ear.news()
			r.console(id + 1).request(mcpt.Normal).want(mcpt.Granted)
			names = append(names, mcpt.URI(bridge.RadioID(id+1)))
		}
		named := func(messages []mcpt.Message) (users []string) {
			for _, m := range messages {
				users = append(users, m.Users...)
			}
			return users
		}
		if got := named(ear.news()); !slices.Equal(got, names) {
			t.Errorf("Taken names %v", got)
		}
		r.console(1).release()
		if news := ear.news(); news[0].Kind != mcpt.ReleaseMultiTalker || news[0].User != names[0] || !slices.Equal(named(news), names[1:]) {
			t.Errorf("%+v", news)
		}
	})
}

func TestAnnouncementWaitsForAcks(t *testing.T) {
	ack := mcpt.AckOf(&mcpt.Message{Kind: mcpt.Taken}, 0, mcpt.Participant)
	settings := bridge.Settings{Announce: bridge.AnnouncePolicy{WaitFor: 100, Timeout: 3 * time.Second}}
	inBubble(t, "from every destination", func(t *testing.T) {
		r := newFloorRig(t, floorMode, settings)
		first, second := r.ear(earAddr), r.ear(otherEarAddr)
		r.say(bridge.CallInfo{Broadcast: true}, bridgetest.Numbered(1, 2))
		if m := first.want(mcpt.Taken); !m.WantsAck || m.MayRequest || m.Indicator != mcpt.Broadcast {
			t.Errorf("%+v", m)
		}
		r.console(1).request(mcpt.Normal).wantReason(mcpt.Deny, denials[bridge.DeniedAnnouncement])
		first.tell(ack).tell(ack)
		r.console(2).tell(ack)
		time.Sleep(3 * heldInterval)
		first.want()
		second.want(times(4, mcpt.Taken)...)
		if r.wantDropped(link.Stale, 1); len(r.net.to(earAddr)) > 0 {
			t.Error("the audio was not held")
		}
		second.tell(ack)
		if time.Sleep(2 * frame); len(r.net.to(earAddr)) != 2 {
			t.Error("the audio did not start")
		}
	})
	inBubble(t, "in a cluster", func(t *testing.T) {
		leader, follower := newFloorRig(t, floorMode, settings), newFloorRig(t, floorMode, settings)
		follower.Yield(func(request []byte, asker netip.AddrPort) { leader.Forwarded(request, asker, time.Now()) }, time.Now())
		leader.say(bridge.CallInfo{Broadcast: true}, bridgetest.Numbered(1, 2))
		follower.console(1).request(mcpt.Normal).want(mcpt.Granted)
		ear := follower.ear(earAddr).tell(ack)
		leader.ear(otherEarAddr).tell(ack)
		if time.Sleep(2 * time.Second); len(leader.net.to(earAddr)) != 2 {
			t.Error("the leader did not get the follower's Ack")
		}
		ear.want()
		follower.Lead(nil, time.Now())
		if m := ear.want(mcpt.Taken); m.Party != "sip:1@roipd" {
			t.Errorf("%+v", m)
		}
	})
}

func TestFloorBadInput(t *testing.T) {
	inBubble(t, "voice without the floor", func(t *testing.T) {
		r := newFloorRig(t, floorMode, bridge.Settings{})
		a := r.console(1)
		a.say(bridgetest.Numbered(1, 50))
		if m := a.want(times(5, mcpt.Revoke)...); m.Cause != mcpt.RevokeNoFloor || len(r.heard.Calls()) > 0 {
			t.Errorf("%+v; %d calls", m, len(r.heard.Calls()))
		}
		r.wantDropped(link.NotAllowed, 50)
	})
	inBubble(t, "malformed and out of state", func(t *testing.T) {
		r := newFloorRig(t, floorMode, bridge.Settings{})
		a := r.console(1)
		a.Send(append((&mcpt.Message{}).Append(nil), 0), rackAddr)
		a.tell(&mcpt.Message{Kind: mcpt.Granted}).tell(mcpt.AckOf(&mcpt.Message{Kind: mcpt.Granted}, 0, 0)).tell(&mcpt.Message{Kind: 11}).want()
		r.wantDropped(link.Malformed, 1)
		r.wantDropped(link.Stale, 2)
		r.wantDropped(link.Unsupported, 1)
	})
	inBubble(t, "a flood", func(t *testing.T) {
		r := newFloorRig(t, floorMode, bridge.Settings{Queue: 16})
		flooder := r.console(1)
		for flooder.SSRC = 100; flooder.SSRC < 2100; flooder.SSRC++ {
			flooder.request(mcpt.Normal)
		}
		if answers := len(flooder.news()); answers != portMessages {
			t.Errorf("%d answers", answers)
		}
		r.wantDropped(link.Limit, 2000-maxPerPort)
		if m := r.console(2).request(mcpt.Normal).want(mcpt.PositionInfo); m.Position != maxPerPort {
			t.Errorf("its neighbour is number %d", m.Position)
		}
	})
	inBubble(t, "a host with many ports", func(t *testing.T) {
		r := newFloorRig(t, Options{PTT: PTTFloor, Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}, bridge.Settings{})
		for id := range uint16(hostMessages + 100) {
			r.console(id + 1).request(mcpt.Normal)
		}
		r.wantDropped(link.Limit, 100)
		r.consoleAt(netip.MustParseAddrPort("127.0.0.2:7000"), 1).request(mcpt.Emergency).want(mcpt.Granted)
		if len(r.receiver.parties) > maxParties {
			t.Errorf("%d parties", len(r.receiver.parties))
		}
	})
	inBubble(t, "a request to an entry that takes none", func(t *testing.T) {
		newFloorRig(t, Options{}, bridge.Settings{}).console(1).request(mcpt.Normal).wantReason(mcpt.Deny, notFloorMode)
	})
}

func TestVoxMakesCallsOfSpeech(t *testing.T) {
	inBubble(t, "", func(t *testing.T) {
		r := newFloorRig(t, Options{PTT: PTTVox, VoxHang: 500 * ms}, bridge.Settings{})
		silence := func(count int) [][]byte { return slices.Repeat([][]byte{codec.PCMU.Silence()}, count) }
		first, second := bridgetest.Numbered(1, 10), bridgetest.Numbered(2, 10)
		r.console(1).say(slices.Concat(silence(50), first, silence(10), first, silence(50), second, silence(50)))
		calls := r.heard.Calls()
		if len(calls) != 2 || calls[1].Ended.IsZero() {
			t.Fatalf("%d calls", len(calls))
		}
		wantHeard(t, calls[0], slices.Concat(silence(3), first, silence(10), first, silence(25)))
		wantHeard(t, calls[1], slices.Concat(silence(3), second, silence(25)))
	})
}

func TestTheDSCPMakesAnAnnouncement(t *testing.T) {
	for name, mode := range map[string]PTTMode{"packets": PTTPackets, "vox": PTTVox, "floor": PTTFloor} {
		inBubble(t, name, func(t *testing.T) {
			r := newFloorRig(t, Options{PTT: mode}, bridge.Settings{})
			a := r.console(1)
			marked := inlet{Endpoint: r.Endpoint, reply: socket{r.net, rackAddr}, isMarked: true}
			a.request(mcpt.Normal)
			marked.receive(a.packet(bridgetest.Numbered(1, 1)[0]), a.address, time.Now())
			a.say(bridgetest.Numbered(2, 5))
			if talkers := r.group.Stats().Talkers; len(talkers) != 1 || !talkers[0].Announcement {
				t.Errorf("%+v", talkers)
			}
		})
	}
}

func TestVoiceWithTheFloorAllocatesNothing(t *testing.T) {
	inBubble(t, "", func(t *testing.T) {
		r := newFloorRig(t, Options{PTT: PTTFloor, Format: codec.L16}, bridge.Settings{})
		r.talker.Leave(time.Now()) // its recorder allocates
		a := r.console(1).request(mcpt.Normal)
		var packets [][]byte
		for _, f := range bridgetest.Numbered(1, 201) {
			packets = append(packets, a.packet(f))
		}
		in := inlet{Endpoint: r.Endpoint, reply: nowhere{}}
		allocations := heaptest.AllocsPerRun(200, func() {
			in.receive(packets[0], a.address, time.Now())
			packets = packets[1:]
		})
		if in := r.group.Stats().FramesIn; allocations != 0 || in != 201 {
			t.Errorf("%v allocations a packet, %d frames", allocations, in)
		}
	})
}
