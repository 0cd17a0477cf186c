package fourwire

import (
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

func TestGainIsReloadedInMidCall(t *testing.T) {
	withRig(t, wired(), func(t *testing.T, r *rig) {
		quieter := wired()
		quieter.Transmit.Gain = -6
		time.AfterFunc(second, func() { r.port.reload(quieter) })
		r.say(anyone, tone(2*second, -10, 1000))
		r.keyings(1)
		sound := audible(r.transmitted()).of(r.transmitted())
		near(t, "the level before", dsp.Level(sound[:len(sound)/4]), -10, 0.1)
		near(t, "the level after", dsp.Level(sound[3*len(sound)/4:]), -16, 0.1)
	})
}

func TestTransmitKeysAreReloadedForTheNextTransmission(t *testing.T) {
	withRig(t, wired(), func(t *testing.T, r *rig) {
		next := wired()
		next.Transmit.CTCSS, next.Transmit.Hang, next.Transmit.TimeLimit = 100, second, 5*second
		time.AfterFunc(second, func() { r.port.reload(next) })
		r.say(anyone, tone(7*second, -10, 1000))
		r.keyings(1)
		r.say(anyone, tone(2*second, -10, 1000))
		r.keyings(2)
		r.say(anyone, tone(7*second, -10, 1000))
		keyed := r.keyings(3)
		near(t, "the transmission under way", keyed[0].length(), 7*second, 300*ms)
		near(t, "the next, with its hang time", keyed[1].length(), 3*second, 300*ms)
		near(t, "one that reaches the new limit", keyed[2].length(), 5*second, 20*ms)
		if level := toneLevel(keyed[0].of(r.transmitted()), 100); level > -60 {
			t.Errorf("the transmission under way has CTCSS at %.0f dBFS", level)
		}
		near(t, "CTCSS in the next", toneLevel(keyed[1].of(r.transmitted()), 100), -24, 1)
		if r.opens[card] != 2 || r.opens[chip] != 1 {
			t.Errorf("the devices were opened again: %v", r.opens)
		}
	})
}

func TestStationIDIsReloaded(t *testing.T) {
	withRig(t, wired(), func(t *testing.T, r *rig) {
		next := wired()
		next.StationID.Text, next.StationID.Every, next.StationID.Always = "TTT", time.Minute, true
		r.port.reload(next)
		time.Sleep(time.Minute + 300*ms)
		r.port.reload(wired()) // in the middle of the ID
		time.Sleep(5 * time.Minute)
		near(t, "the ID", r.keyings(1)[0].length(), second, 300*ms)
	})
}

func TestReceivedCallOutlivesAReload(t *testing.T) {
	for _, method := range []Method{GPIO, VOX, CTCSS, Tone} {
		t.Run(string(method), func(t *testing.T) {
			o := wired()
			if method != GPIO {
				o.COR = Lead{Type: method}
			}
			sound := tone(4*second, -15, 1000)
			under := tone(4*second, -34, 2175)
			if method == CTCSS {
				o.Receive.CTCSS, under = 100, tone(4*second, -24, 100)
			}
			for i := range sound {
				sound[i] += under[i]
			}
			if method == Tone {
				sound = slices.Concat(tone(120*ms, -4, 2175), tone(40*ms, -14, 1950), sound)
			}
			withRig(t, o, func(t *testing.T, r *rig) {
				next := o
				next.Receive.Threshold, next.Receive.Debounce, next.MDC.Decode = -42, 60*ms, true
				time.AfterFunc(second, func() { r.port.reload(next) })
				r.receive(true, sound)
				near(t, "the speech", find(r.calls(1)[0], 1000, -15).length(), 4*second, 60*ms)
			})
		})
	}
}

func TestRaisedThresholdClosesANoisyReceiver(t *testing.T) {
	o := wired()
	o.COR = Lead{Type: VOX}
	withRig(t, o, func(t *testing.T, r *rig) {
		o.Receive.Threshold = -20
		time.AfterFunc(second, func() { r.port.reload(o) })
		r.receive(false, tone(6*second, -30, 1000))
		near(t, "the call", lengthOf(r.calls(1)[0]), 2700*ms, 200*ms)
	})
}

func TestReceiveKeysAreReloadedForTheNextCall(t *testing.T) {
	o := wired()
	o.COR = Lead{Type: VOX}
	withRig(t, o, func(t *testing.T, r *rig) {
		o.Receive.Hang = 2 * second
		time.AfterFunc(second/2, func() { r.port.reload(o) })
		r.receive(false, tone(second, -10, 1000))
		r.calls(1)
		r.receive(false, tone(second, -10, 1000))
		calls := r.calls(2)
		near(t, "the added hang time", lengthOf(calls[1])-lengthOf(calls[0]), 1300*ms, 40*ms)
	})
}

func TestOnlyDCLeadsNeedARestart(t *testing.T) {
	var old, inAudio, wired Settings
	old.PTT.Type, old.COR.Type = None, VOX
	inAudio.PTT.Type, inAudio.COR.Type = Tone, CTCSS
	wired.PTT.Type, wired.COR.Type = None, Serial
	if inAudio.NeedsRestart(&old) || !wired.NeedsRestart(&old) {
		t.Error("want a restart for a new lead, and none for another method in the audio")
	}
}
