package bridge_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

// fullRack admits only urgent calls and those of priority 5. As a mirror it counts what other racks would be sent.
type fullRack struct {
	bridge.Mirror
	bridge.TalkMirror
	places, refused, mirrored int
}

func (r *fullRack) Enter(_ bridge.Shedder, priority bridge.Priority, isUrgent bool, _ time.Time) bool {
	if !isUrgent && priority < 5 {
		r.refused++
		return false
	}
	r.places++
	return true
}

func (r *fullRack) Talk(bridge.TalkID, bridge.MemberOptions, bridge.TalkOptions) bridge.TalkMirror {
	return r
}

func (r *fullRack) Leave(bridge.Shedder, time.Time)                    { r.places-- }
func (r *fullRack) Frame(bridge.FrameNumber, []byte, bridge.FrameKind) { r.mirrored++ }
func (*fullRack) Describe(*bridge.CallInfo, time.Duration)             {}
func (*fullRack) End(bridge.EndReason)                                 {}
func (*fullRack) Floor(bridge.CallReport, bool)                        {}
func (*fullRack) Flush()                                               {}

func inFullRack(t *testing.T) (*fullRack, *bridge.Group, *Recorder) {
	rack := &fullRack{}
	g := bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: link.NewAlarm, Capacity: rack, Mirror: rack})
	t.Cleanup(func() {
		if g.Close(time.Now()); rack.places != 0 {
			t.Errorf("the group has kept %d places", rack.places)
		}
	})
	r, _ := Record(t, g, plain, prompt)
	return rack, g, r
}

func TestWhoIsHeardInAFullRack(t *testing.T) {
	for name, c := range map[string]struct {
		member bridge.MemberOptions
		info   bridge.CallInfo
		heard  int
	}{
		"not a low priority": {bridge.MemberOptions{Priority: 4}, bridge.CallInfo{}, 0},
		"a high priority":    {bridge.MemberOptions{Priority: 5}, bridge.CallInfo{}, 50},
		"an emergency":       {plain, bridge.CallInfo{Emergency: true}, 50},
		"an announcement":    {bridge.MemberOptions{MayAnnounce: true}, bridge.CallInfo{Broadcast: true}, 50},
	} {
		inBubble(t, name, func(t *testing.T) {
			rack, g, _ := inFullRack(t)
			over(g.Join(c.member), 0, c.info, codec.PCMU, Numbered(1, 50))
			time.Sleep(5 * time.Second)
			s := g.Stats()
			if int(s.FramesOut) != c.heard || int(s.Dropped[bridge.DropOverload]) != 50-c.heard || rack.mirrored != c.heard || rack.places != 0 {
				t.Errorf("stats %+v, rack %+v", s, rack)
			}
		})
	}
}

func TestACallThatTurnsOutAnEmergencyIsLetIn(t *testing.T) {
	for learntAt, heardFrom := range map[int]int{9: 0, 60: 35} {
		synctest.Test(t, func(t *testing.T) {
			rack, g, r := inFullRack(t)
			talk, said := key(g.Join(plain), bridge.CallInfo{}, codec.PCMU), Numbered(1, 100)
			for n, f := range said {
				if n == learntAt {
					talk.Update(bridge.CallInfo{Emergency: true}, time.Now())
				}
				talk.Update(bridge.CallInfo{Emergency: n >= learntAt, Source: bridge.RadioID(n)}, time.Now()) // which asks nothing
				talk.Put(bridge.FrameNumber(n), f, time.Now())
				time.Sleep(frame)
			}
			talk.End(time.Now())
			time.Sleep(5 * time.Second)
			call := r.Only()
			if int(call.Bursts[0][1]) != heardFrom || rack.mirrored != 100-heardFrom || rack.refused != 1 {
				t.Errorf("heard from frame %d, want %d; rack %+v", call.Bursts[0][1], heardFrom, rack)
			}
		})
	}
}

func TestARequestIsDeniedForOverloadUnlessItsGroupHasAPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rack, g, _ := inFullRack(t)
		var told bridge.Verdict
		ask := func() *bridge.Talk {
			return g.Join(bridge.MemberOptions{Priority: 1}).Talk(bridge.CallInfo{}, bridge.TalkOptions{
				Format: codec.PCMU, Timeout: timeout, Explicit: true, Told: func(v bridge.Verdict, _ time.Time) { told = v },
			}, time.Now())
		}
		if !ask().Ended() || told.Standing != bridge.Denied || told.Denial != bridge.DeniedOverload {
			t.Errorf("told %+v", told)
		}
		// Another rack has admitted this one, and all racks must agree on the floor.
		g.Join(plain).Replicate(7, bridge.Origin{Rack: "south"}, bridge.CallInfo{}, bridge.TalkOptions{Format: codec.PCMU, Timeout: timeout}, time.Now())
		if ask(); told.Standing != bridge.Granted || rack.places != 1 {
			t.Errorf("told %+v, with %d places", told, rack.places)
		}
	})
}

func TestShedCutsOnlyACallOfLowPriority(t *testing.T) {
	for name, c := range map[string]struct {
		priority bridge.Priority
		info     bridge.CallInfo
		heard    int
	}{"low": {5, bridge.CallInfo{}, 11}, "spared": {6, bridge.CallInfo{}, 50}, "emergency": {5, bridge.CallInfo{Emergency: true}, 50}} {
		inBubble(t, name, func(t *testing.T) {
			rack, g, r := inFullRack(t)
			go over(g.Join(bridge.MemberOptions{Priority: c.priority}), 0, c.info, codec.PCMU, Numbered(1, 50))
			time.Sleep(210 * ms)
			isShed, again := g.Shed(6, time.Now()), g.Shed(6, time.Now())
			time.Sleep(5 * time.Second)
			wantTalkers(t, r, 0, c.heard)
			if s := g.Stats(); isShed != (c.heard < 50) || again || isShed != (s.Ended[bridge.Preempted] == 1) || rack.mirrored != c.heard {
				t.Errorf("shed: %v, and again: %v; stats %+v, rack %+v", isShed, again, s, rack)
			}
		})
	}
}
