package fourwire

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

var anyone bridge.CallInfo

func TestPTTCoversTheWholeCall(t *testing.T) {
	o := wired()
	o.Transmit.KeyUp, o.Transmit.Hang, o.Transmit.Gain = 100*ms, 200*ms, -6
	withRig(t, o, func(t *testing.T, r *rig) {
		began := r.now()
		r.say(anyone, tone(second, -10, 1000))
		ptt := r.keyings(1)[0]
		speech := audible(r.transmitted())
		near(t, "the time of keying", ptt.from, began, 0)
		near(t, "the wait for the transmitter", speech.from-ptt.from, 150*ms, 50*ms)
		near(t, "the speech", speech.length(), second, ms)
		near(t, "its level", dsp.Level(speech.of(r.transmitted())), -16, 0.1)
		near(t, "the hang", ptt.to-speech.to, 200*ms+o.outputLatency(), 20*ms)
		if got := r.port.Readings(); got.Underruns != 0 || got.Dropped != 0 {
			t.Errorf("readings %+v", got)
		}
	})
}

func TestPTTIsReleasedOnEveryPathOut(t *testing.T) {
	for name, c := range map[string]struct {
		end    func(*rig)
		within time.Duration
	}{
		"shutdown":          {func(r *rig) { r.port.Close() }, 0},
		"the leg leaving":   {func(r *rig) { r.leg.Leave(time.Now()) }, 0},
		"the group closing": {func(r *rig) { r.group.Close(time.Now()) }, 0},
		"detaching":         {func(r *rig) { r.port.Detach(lmr.Address{}) }, 0},
		"a lost card":       {func(r *rig) { r.plug(card, false) }, 20 * ms},
		"the time limit":    {func(*rig) {}, 4 * second},
		"a card that hangs": {func(r *rig) { r.locked(func() { r.hung = true }) }, 4 * second},
	} {
		for _, invert := range []bool{false, true} {
			o := wired()
			o.PTT.Invert, o.Transmit.TimeLimit = invert, 5*second
			withRig(t, o, func(t *testing.T, r *rig) {
				r.sayAside(tone(7*second, -10, 1000))
				time.Sleep(second)
				c.end(r)
				time.Sleep(8 * second)
				r.locked(func() { r.hung = false })
				const began = 205 * ms
				edges := r.edgesOf(pttPin)
				if len(edges) != 3 || edges[0] != (edge{0, invert}) || edges[1].at != began ||
					edges[2].at < began+second || edges[2].at > began+second+c.within {
					t.Errorf("%s, inverted %t: PTT went %v", name, invert, edges)
				}
			})
		}
	}
}

func TestPTTIsReleasedWhenTheTalkerVanishes(t *testing.T) {
	withRig(t, wired(), func(t *testing.T, r *rig) {
		lmrtest.Speak(r.group.Talk(anyone, codec.L16, 0), codec.L16, encode(tone(second, -10, 1000)))
		near(t, "the keying", r.keyings(1)[0].length(), 2*second+150*ms, 50*ms) // the talk times out after 1 s
	})
}

func TestTheCallAfterATimeLimitGoesOut(t *testing.T) {
	o := wired()
	o.Transmit.TimeLimit = 5 * second
	withRig(t, o, func(t *testing.T, r *rig) {
		r.say(anyone, tone(6*second, -10, 1000))
		r.say(anyone, tone(second, -10, 600))
		near(t, "the first keying", r.keyings(2)[0].length(), 5*second, 0)
		near(t, "the second call", find(r.transmitted(), 600, -10).length(), second, 2*ms)
		if r.port.Readings().TimeLimits != 1 || !strings.Contains(r.logged(), "time limit") {
			t.Errorf("it was not counted and logged: %+v\n%s", r.port.Readings(), r.logged())
		}
	})
}

func TestACallInTheHangTimeKeepsTheTransmitterOn(t *testing.T) {
	o := wired()
	o.Transmit.KeyUp, o.Transmit.Hang, o.Transmit.TimeLimit = 100*ms, 2*second, 6*second
	withRig(t, o, func(t *testing.T, r *rig) {
		r.say(anyone, tone(3*second, -10, 1000))
		time.Sleep(second)
		began := r.now()
		r.say(anyone, tone(3*second, -10, 600))
		r.keyings(1)
		reply := find(r.transmitted(), 600, -10)
		near(t, "the wait of the reply", reply.from-began, 60*ms, 20*ms)
		near(t, "its length", reply.length(), 3*second, 2*ms)
	})
}

func TestACallThatIsGivenUpDuringKeyUpReleasesPTT(t *testing.T) {
	o := wired()
	o.Transmit.KeyUp = 3 * second
	withRig(t, o, func(t *testing.T, r *rig) {
		r.sayAside(tone(second, -10, 1000))
		time.Sleep(100 * ms)
		r.leg.Leave(time.Now())
		near(t, "the keying", r.keyings(1)[0].length(), 500*ms, 40*ms)
	})
}

// marked is speech whose first and last 20 ms are tones that the rest does not have.
func marked(d time.Duration) []float32 {
	return slices.Concat(tone(20*ms, -20, 2500), babble(d, -20), tone(20*ms, -20, 3000))
}

func TestKeyUpDelayIsCaughtUp(t *testing.T) {
	o := wired()
	o.Transmit.KeyUp = 600 * ms
	withRig(t, o, func(t *testing.T, r *rig) {
		began := r.now()
		r.say(anyone, marked(8*second))
		ended := r.now()
		r.keyings(1)
		first, last := find(r.transmitted(), 2500, -20), find(r.transmitted(), 3000, -20)
		t.Logf("the delay fell from %v to %v", first.from-began, last.to-ended)
		near(t, "the first delay", first.from-began, 660*ms, 40*ms)
		near(t, "the last delay", last.to-ended, 100*ms, 40*ms)
		near(t, "the first sound", first.length(), 20*ms, 2*ms)
		near(t, "the last sound", last.length(), 20*ms, 2*ms)
	})
}

// throughVOX returns what a transmitter that takes 300 ms to key plays on the air, of a sound that opens VOX.
func throughVOX(t *testing.T, sounds ...[]float32) (onAir []float32) {
	in, out := wired(), wired()
	in.COR, out.Transmit.KeyUp = Lead{Type: VOX}, 300*ms
	withRig(t, out, func(t *testing.T, far *rig) {
		donor := newRig(t, in)
		donor.leg.Leave(time.Now())
		far.group.Attach(donor.port, lmr.Leg{})
		donor.receive(false, sounds...)
		ptt := far.keyings(1)[0]
		onAir = span{ptt.from + out.Transmit.KeyUp, ptt.to}.of(far.transmitted())
	})
	return onAir
}

// The speech ends before the catching up, in the course of it, and after it.
func TestVOXIntoASlowTransmitterClipsNeitherEnd(t *testing.T) {
	for d := 500 * ms; d < 7*second; d += 1207 * ms {
		sound := throughVOX(t, silence(d%(20*ms)), marked(d))
		first, last := find(sound, 2500, -20).length(), find(sound, 3000, -20).length()
		t.Logf("of %v of speech, the first 20 ms last %v and the last %v", d, first, last)
		near(t, "the first sound", first, 20*ms, 2*ms)
		near(t, "the last sound", last, 20*ms, 2*ms)
	}
}

func TestVOXKeepsEndsThatAreUnderItsThreshold(t *testing.T) {
	const soft = -46
	sound := throughVOX(t, tone(20*ms, soft, 2500), babble(second, -20), tone(20*ms, soft, 3000))
	whole := audible(sound)
	near(t, "the speech", whole.length(), second+40*ms, ms)
	near(t, "the level of the first 20 ms", toneLevel(span{whole.from, whole.from + 20*ms}.of(sound), 2500), soft, 1)
	near(t, "the level of the last 20 ms", toneLevel(span{whole.to - 20*ms, whole.to}.of(sound), 3000), soft, 1)
}

func TestLoudSpeechIsLimitedNotClipped(t *testing.T) {
	o := wired()
	o.Transmit.Gain = 20
	withRig(t, o, func(t *testing.T, r *rig) {
		r.say(anyone, tone(second, -6, 1000))
		sound := span{500 * ms, second}.of(r.transmitted())
		near(t, "the peak", float64(slices.Max(sound)), ceiling, 0.01)
		if distortion := toneLevel(sound, 3000) - toneLevel(sound, 1000); distortion > -40 {
			t.Errorf("the third harmonic is at %.0f dB", distortion)
		}
	})
}

func TestTestToneKeysUntilItIsStopped(t *testing.T) {
	o := wired()
	o.Transmit.Gain = -3
	withRig(t, o, func(t *testing.T, r *rig) {
		r.port.TestTone(true)
		time.Sleep(second)
		got := r.port.Readings()
		r.port.TestTone(false)
		near(t, "the keying", r.keyings(1)[0].length(), second+120*ms, 20*ms)
		near(t, "the tone", toneLevel(span{500 * ms, second}.of(r.transmitted()), 1004), -13, 0.1)
		if near(t, "the meter", float64(got.TransmitLevel), -13, 0.1); !got.PTT || r.port.Readings().PTT {
			t.Error("the readings do not follow PTT")
		}
	})
}

func TestQueueShedsWhatAStallLeft(t *testing.T) {
	for name, sound := range map[string][]float32{"pauses": silence(20 * ms), "no pauses": tone(20*ms, -10, 1000)} {
		var q queue
		frame := encode(sound)
		for range queueSize + 5 {
			q.push(frame)
		}
		for range (queueSize + 2) * trimWindow {
			q.pop(&dsp.Frame{}, false)
			q.push(frame)
		}
		if q.count != cushion || q.dropped.Load() != queueSize+5-cushion || q.underruns.Load() != 0 {
			t.Errorf("%s: %d frames wait, %d were dropped, %d underruns", name, q.count, q.dropped.Load(), q.underruns.Load())
		}
	}
}

func TestSinkSaysWhyItIsNotReady(t *testing.T) {
	o := wired()
	o.Transmit.KeyUp = 100 * ms
	withRig(t, o, func(t *testing.T, r *rig) {
		s := sink{r.port.tx}
		want := func(why bridge.Miss) {
			t.Helper()
			if s.Start(&anyone, time.Now()) || s.Hindrance() != why {
				t.Errorf("it gives the cause %q, want %q", s.Hindrance(), why)
			}
		}
		want(bridge.MissNotReady) // it is keying up
		s.End(false, time.Now())
		want(bridge.MissSlotBusy) // the last transmission has yet to end
		r.plug(card, false)
		time.Sleep(second)
		want(bridge.MissNotReady)
	})
}
