package bridge_test

import (
	"bytes"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
)

var (
	broadcast = bridge.CallInfo{Source: 1, Broadcast: true}
	mayday    = bridge.CallInfo{Source: 2, Emergency: true}
)

// heardFrom joins the calls of one radio.
func heardFrom(r *Recorder, source bridge.RadioID) (voice []byte) {
	for _, call := range r.Calls() {
		if call.Info.Source == source {
			voice = append(voice, call.Data()...)
		}
	}
	return voice
}

func wantVoice(t *testing.T, got []byte, want [][]byte) {
	t.Helper()
	if !bytes.Equal(got, bytes.Join(want, nil)) {
		t.Errorf("heard %d frames that are not the %d wanted", len(got)/len(want[0]), len(want))
	}
}

func TestAnEmergencyBehindAnAnnouncementIsPlayedWhole(t *testing.T) {
	for name, c := range map[string]struct {
		settings                bridge.Settings
		output                  bridge.Output
		announcement, emergency int // frames
	}{
		"it has ended by then":   {bridge.Settings{}, prompt, 800, 675},
		"it is still being said": {bridge.Settings{}, prompt, 800, 1500},
		"on a transmitter":       {bridge.Settings{}, bridge.Output{Format: codec.PCMU, Frames: 3, Steady: true, Lead: 3 * frame}, 800, 675},
		"with a short history":   {bridge.Settings{History: 2 * time.Second}, prompt, 800, 675},
		"where several may talk": {bridge.Settings{Talkers: 4}, prompt, 800, 675},
		"up to the limit":        {bridge.Settings{TimeLimit: time.Hour}, prompt, 9100, 9000},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g := NewGroup(t, c.settings)
				r, _ := Record(t, g, bridge.MemberOptions{}, c.output)
				voice := Numbered(2, c.emergency)
				go over(g.Join(announcer), 0, broadcast, codec.PCMU, Numbered(1, c.announcement))
				over(g.Join(plain), time.Second, mayday, codec.PCMU, voice)
				time.Sleep(4 * time.Minute)
				wantVoice(t, heardFrom(r, mayday.Source), voice)
			})
		})
	}
}

func TestAnEmergencyLongerThanTheLimitLosesItsStartAndIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{TimeLimit: time.Hour})
		r, _ := Record(t, g, plain, prompt)
		voice := Numbered(2, 9200)
		go over(g.Join(announcer), 0, broadcast, codec.PCMU, Numbered(1, 9400))
		over(g.Join(plain), time.Second, mayday, codec.PCMU, voice)
		time.Sleep(4 * time.Minute)
		wantVoice(t, heardFrom(r, mayday.Source), voice[200:])
		if dropped := g.Stats().Dropped[bridge.DropNoFloor]; dropped != 200 {
			t.Errorf("%d frames are counted as dropped", dropped)
		}
	})
}

func TestADelayedEmergencyKeepsTheFloorAndGoesOnAfterAnotherAnnouncement(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, prompt)
		voice, second := Numbered(2, 675), Numbered(3, 700)
		go over(g.Join(announcer), 0, broadcast, codec.PCMU, Numbered(1, 800))
		go over(g.Join(plain), time.Second, mayday, codec.PCMU, voice)
		go over(g.Join(announcer), 20*time.Second, bridge.CallInfo{Source: 3, Broadcast: true}, codec.PCMU, second)
		time.Sleep(19 * time.Second)
		if talkers := g.Stats().Talkers; len(talkers) != 1 || !talkers[0].Emergency {
			t.Errorf("while it is played, the floor is with %+v", talkers)
		}
		time.Sleep(time.Minute)
		wantVoice(t, heardFrom(r, mayday.Source), voice)
		wantVoice(t, heardFrom(r, 3), second)
	})
}

type idleRelay struct{ opened int }

func (r *idleRelay) Open(bridge.FrameNumber, time.Time)  { r.opened++ }
func (*idleRelay) Advance(bridge.FrameNumber, time.Time) {}
func (*idleRelay) Close(bridge.EndReason, time.Time)     {}

func TestADelayedEmergencyReachesTheOtherRepeatersOfItsOwnLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, master := Record(t, g, plain, prompt)
		go over(g.Join(announcer), 0, broadcast, codec.PCMU, Numbered(1, 400))
		time.Sleep(time.Second)
		voice, relay := Numbered(2, 675), &idleRelay{}
		talk := master.Talk(mayday, bridge.TalkOptions{Format: codec.PCMU, Timeout: time.Second, Sender: 7, Relay: relay}, time.Now())
		Say(talk, voice)
		talk.End(time.Now())
		time.Sleep(time.Minute)
		wantVoice(t, heardFrom(r, mayday.Source), voice)
		if calls := r.Calls(); calls[len(calls)-1].Info.Except != 7 || relay.opened > 0 {
			t.Errorf("it was sent to all but %d, and relayed %d times besides", calls[len(calls)-1].Info.Except, relay.opened)
		}
	})
}

func TestOnlyListedRadiosMayAnnounce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, prompt)
		leg := g.Join(bridge.MemberOptions{MayAnnounce: true, Announcers: []bridge.RadioRange{{First: 10, Last: 19}}})
		var announced []bool
		for i, source := range []bridge.RadioID{0, 9, 10, 19, 20} {
			over(leg, 0, bridge.CallInfo{Source: source, Broadcast: true}, codec.PCMU, Numbered(1, 10))
			time.Sleep(time.Second)
			announced = append(announced, r.Calls()[i].Info.Announcement)
		}
		if !slices.Equal(announced, []bool{false, false, true, true, false}) {
			t.Errorf("announcements: %v", announced)
		}
	})
}
