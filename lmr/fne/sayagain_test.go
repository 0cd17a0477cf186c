package fne

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const sayAgainGroup, puzzled = 9990, 77

// ask has a radio call the say-again talk group, and returns what a peer on that talk group then hears.
func (r *rig) ask(t *testing.T, address lmr.Address, frames int) *lmrtest.Recorder {
	address.TalkGroup = sayAgainGroup
	request := callSaying(t, address, bridge.CallInfo{Source: puzzled}, Options{}, lmrtest.Frames(address.Format, frames))
	r.say(opPong, make([]byte, 14))
	r.play(request)
	time.Sleep(4 * time.Second)
	answer := slices.DeleteFunc(r.port.Take(), func(s lmrtest.Sent) bool { return r.open(t, []lmrtest.Sent{s})[0].opcode == opPing })
	far := newRig(t, address, Options{PeerID: theirID}).login()
	far.play(answer)
	settle()
	return far.heard
}

func TestSayAgainPlaysTheRadiosOwnTalkGroup(t *testing.T) {
	inEveryMode(t, func(t *testing.T, address lmr.Address) {
		another := address
		another.TalkGroup++
		own := callOf(t, address, bridge.CallInfo{Source: puzzled}, Options{})
		later := callSaying(t, another, bridge.CallInfo{Source: 6}, Options{}, lmrtest.Frames(address.Format, 36))
		r := newRig(t, address, Options{}).login()
		lmrtest.NewGroup(t).Attach(r.module, lmr.Leg{Address: another})
		(&settings{Callsign: software, SayAgain: sayAgainGroup}).Reload(r.module, lmr.Setup{})
		r.play(own)
		r.play(later)
		heard := r.ask(t, address, 18)
		if calls := heard.Calls(); len(calls) != 1 || !bytes.Equal(heard.Data(), speech(address)) || r.OnlyReport().Source != puzzled {
			t.Errorf("%d calls with %d bytes were heard", len(calls), len(heard.Data()))
		}
	})
}

func TestSayAgainIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		frames int
		change func(*rig)
		reason link.Reason
	}{
		"long": {180, func(*rig) {}, link.Limit},
		"barred": {18, func(r *rig) {
			r.leg.Configure(bridge.MemberOptions{Radios: bridge.RadioFilter{Deny: []bridge.RadioRange{{First: puzzled, Last: puzzled}}}})
		}, link.Unmapped},
		"turned off": {18, func(r *rig) { (&settings{Callsign: software}).Reload(r.module, lmr.Setup{}) }, link.Unmapped},
	} {
		t.Run(name, func(t *testing.T) {
			inEveryMode(t, func(t *testing.T, address lmr.Address) {
				call := callOf(t, address, bridge.CallInfo{Source: 5}, Options{})
				r := newRig(t, address, Options{SayAgain: sayAgainGroup}).login()
				r.play(call)
				c.change(r)
				if calls := r.ask(t, address, c.frames).Calls(); len(calls) != 0 || r.env.Monitor.Dropped(c.reason) == 0 {
					t.Errorf("%d calls were heard, and the drops are %v", len(calls), lmrtest.Drops(r.env.Monitor))
				}
			})
		})
	}
}

func TestSayAgainCannotShareALegsTalkGroup(t *testing.T) {
	for _, address := range modes {
		hasLeg := func(a lmr.Address) bool { return a == address }
		if (&settings{SayAgain: group}).CheckLegs(hasLeg) == nil || (&settings{SayAgain: sayAgainGroup}).CheckLegs(hasLeg) != nil {
			t.Errorf("with a leg at %+v", address)
		}
	}
}
