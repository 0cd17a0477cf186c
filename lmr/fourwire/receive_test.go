package fourwire

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/signaltest"
)

func TestCORMakesACallInEitherPolarity(t *testing.T) {
	for _, invert := range []bool{false, true} {
		o := wired()
		o.COR.Invert, o.Receive.Gain = invert, 6
		withRig(t, o, func(t *testing.T, r *rig) {
			r.receive(false, tone(second, -20, 2000), silence(100*ms))
			r.receive(true, tone(second, -20, 1000))
			got := r.port.Readings()
			call := r.calls(1)[0]
			near(t, "the speech", find(call, 1000, -14).length(), second, 10*ms)
			if near(t, "the meter", float64(got.ReceiveLevel), -14, 0.1); !got.COR || find(call, 2000, -14).to != 0 {
				t.Errorf("inverted %t: the port does not follow COR", invert)
			}
		})
	}
}

func TestDebounceIgnoresAShortCOR(t *testing.T) {
	o := wired()
	o.Receive.Debounce = 60 * ms
	withRig(t, o, func(t *testing.T, r *rig) {
		r.receive(true, tone(60*ms, -20, 1000))
		r.calls(0)
		r.receive(true, tone(80*ms, -20, 1000))
		near(t, "the call", find(r.calls(1)[0], 1000, -20).length(), 80*ms, 10*ms)
	})
}

func TestHangBridgesAFade(t *testing.T) {
	for fade, want := range map[time.Duration]int{280 * ms: 1, 320 * ms: 2} {
		o := wired()
		o.Receive.Hang, o.Receive.LookBack = 300*ms, 0
		withRig(t, o, func(t *testing.T, r *rig) {
			r.receive(true, tone(second, -20, 1000))
			r.receive(false, silence(40*ms), tone(fade-60*ms, -10, 2000), silence(20*ms))
			r.receive(true, tone(second, -20, 1000))
			if noise := find(slices.Concat(r.calls(want)...), 2000, -20); noise.to != 0 {
				t.Errorf("the noise of the fade is heard at %v", noise)
			}
		})
	}
}

func TestSquelchTailIsCut(t *testing.T) {
	o := wired()
	o.Receive.SquelchTail = 120 * ms
	withRig(t, o, func(t *testing.T, r *rig) {
		r.receive(true, tone(second, -20, 1000), tone(100*ms, -6, 2000))
		call := r.calls(1)[0]
		if near(t, "the speech", find(call, 1000, -20).length(), second-20*ms, 20*ms); find(call, 2000, -20).to != 0 {
			t.Error("the tail is heard")
		}
	})
}

func TestLookBackKeepsWhatCameBeforeCOR(t *testing.T) {
	for _, lookBack := range []time.Duration{0, 200 * ms, maxLookBack} {
		o := wired()
		o.Receive.LookBack = lookBack
		withRig(t, o, func(t *testing.T, r *rig) {
			r.receive(false, tone(2*second, -20, 2000))
			r.receive(true, tone(second, -20, 1000))
			near(t, "the sound from before", find(r.calls(1)[0], 2000, -20).length(), lookBack, 20*ms)
		})
	}
}

func TestBlankingStopsPingPong(t *testing.T) {
	for _, cor := range []Lead{wired().COR, {Type: VOX}, {Type: Voice}} {
		o := wired()
		o.COR, o.Receive.Blanking = cor, 800*ms
		withRig(t, o, func(t *testing.T, r *rig) {
			r.schedule(true, slices.Concat(silence(100*ms), babble(1800*ms, -20))) // our own voice, and a repeater's tail
			r.say(anyone, babble(second, -20))
			r.calls(1)
			r.receive(true, silence(100*ms), babble(second, -20))
			if r.calls(2); r.group.Reports()[1].Member != "leg" {
				t.Errorf("%s: the port stays deaf", cor.Type)
			}
		})
	}
}

func TestOnlyADuplexPortHearsWhileItTransmits(t *testing.T) {
	for duplex, want := range map[bool]int{false: 0, true: 1} {
		o := wired()
		o.Duplex = duplex
		withRig(t, o, func(_ *testing.T, r *rig) {
			r.port.TestTone(true)
			time.Sleep(100 * ms)
			r.receive(true, babble(second, -20))
			r.calls(want)
		})
	}
}

func TestVoiceDetectorPassesSpeechFromItsStart(t *testing.T) {
	o := wired()
	o.COR = Lead{Type: Voice}
	withRig(t, o, func(t *testing.T, r *rig) {
		r.receive(false, signaltest.AddHiss(silence(2*second), -20, 1), tone(2*second, -10, 1000), silence(second))
		r.calls(0)
		r.receive(false, marked(2*second))
		call := r.calls(1)[0]
		near(t, "the first sound", find(call, 2500, -20).length(), 20*ms, 2*ms)
		near(t, "the last sound", find(call, 3000, -20).length(), 20*ms, 2*ms)
	})
}

func TestCTCSSGatesTheCallAndIsRemoved(t *testing.T) {
	for _, cor := range []Lead{{Type: CTCSS}, wired().COR} {
		o := wired()
		o.COR, o.Receive.CTCSS = cor, 233.6
		withRig(t, o, func(t *testing.T, r *rig) {
			r.receive(true, signaltest.Mix(marked(2*second), tone(3*second, -26, 241.8)), silence(second))
			r.calls(0)
			r.receive(true, signaltest.Mix(marked(2*second), tone(3*second, -26, 233.6)))
			call := r.calls(1)[0]
			near(t, "the first sound", find(call, 2500, -20).length(), 20*ms, 2*ms)
			if level := toneLevel(span{second, 2 * second}.of(call), 233.6); level > -66 {
				t.Errorf("the tone is left at %.0f dBFS", level)
			}
		})
	}
}

func TestAConsolesToneRemoteKeysAndIsRemoved(t *testing.T) {
	o := wired()
	o.COR = Lead{Type: Tone}
	withRig(t, o, func(t *testing.T, r *rig) {
		r.receive(false, babble(second, -16), silence(100*ms))
		r.calls(0)
		r.receive(false, tone(120*ms, -4, 2175), tone(40*ms, -14, 1950), tone(second, -34, 2175, 1000))
		call := r.calls(1)[0]
		near(t, "the speech", find(call, 1000, -34).length(), second, 20*ms)
		if find(call, 1950, -34).to != 0 || find(call, 2175, -20).to != 0 || toneLevel(span{300 * ms, 900 * ms}.of(call), 2175) > -74 {
			t.Error("the keying tones are heard")
		}
	})
}

func TestHighPassTakesOutHum(t *testing.T) {
	for highPass, want := range map[bool]float64{false: -20, true: -62} {
		o := wired()
		o.Receive.HighPass = highPass
		withRig(t, o, func(t *testing.T, r *rig) {
			r.receive(true, tone(2*second, -20, 60, 1000))
			call := span{500 * ms, 1500 * ms}.of(r.calls(1)[0])
			near(t, "the hum", toneLevel(call, 60), want, 1)
			near(t, "the speech", toneLevel(call, 1000), -20, 0.1)
		})
	}
}

func TestAGCEvensOutTalkersBothWays(t *testing.T) {
	o := wired()
	o.Receive.AGC, o.Transmit.AGC = true, true
	for _, level := range []float64{-24, -5} {
		withRig(t, o, func(t *testing.T, r *rig) {
			settled := span{3 * second, 4 * second}
			r.say(anyone, tone(5*second, level, 1000))
			time.Sleep(second)
			r.receive(true, tone(5*second, level, 1000))
			near(t, "the level sent", dsp.Level(settled.of(r.transmitted())), -14, 0.5)
			near(t, "the level received", dsp.Level(settled.of(r.calls(2)[1])), -14, 0.5)
		})
	}
}

func TestClippingIsCounted(t *testing.T) {
	withRig(t, wired(), func(t *testing.T, r *rig) {
		r.receive(false, tone(second, -1, 1000), slices.Repeat([]float32{1, -1}, 50), silence(100*ms))
		if got := r.port.Readings().Clipped; got != 100 {
			t.Errorf("%d samples, want 100", got)
		}
	})
}

func TestDialledDigitsAreLogged(t *testing.T) {
	withRig(t, wired(), func(t *testing.T, r *rig) {
		r.receive(false, signaltest.Dial("77", 60*ms, -16))
		r.receive(true, silence(100*ms), signaltest.Dial("911#", 60*ms, -16))
		if r.calls(1); !strings.Contains(r.logged(), "digits=911#\n") || r.port.Readings().Digits != 4 {
			t.Errorf("counted %d, and logged:\n%s", r.port.Readings().Digits, r.logged())
		}
	})
}

func TestAPortThatIsAttachedInMidSignalJoinsLive(t *testing.T) {
	withRig(t, wired(), func(t *testing.T, r *rig) {
		r.leg.Leave(time.Now())
		r.port.Detach(lmr.Address{})
		r.receive(true, tone(3*second, -20, 2000), tone(200*ms, -20, 1000))
		r.group.Attach(r.port, lmr.Leg{})
		r.receive(true, tone(second, -20, 1000))
		near(t, "the call", lengthOf(r.calls(1)[0]), 1100*ms, 60*ms)
	})
}
