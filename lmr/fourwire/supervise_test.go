package fourwire

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/lmr"
)

func (r *rig) wantStatus(up bool, reason string) {
	r.t.Helper()
	synctest.Wait()
	if got := r.port.Status(); got.Up != up || !strings.Contains(got.Reason, reason) {
		r.t.Fatalf("the status is %+v, want up %t and %q", got, up, reason)
	}
}

func TestUnplugAndReplug(t *testing.T) {
	for _, device := range []string{card, chip} {
		var changes atomic.Int32
		o := wired()
		o.Changed = func() { changes.Add(1) }
		withRig(t, o, func(t *testing.T, r *rig) {
			r.wantStatus(true, "")
			r.receive(true, babble(second, -20))
			r.plug(device, false)
			r.receive(true, babble(40*ms, -20))
			r.wantStatus(false, device+" is not plugged in")
			r.calls(1)
			time.Sleep(time.Minute)
			r.plug(device, true)
			time.Sleep(maxRetry + 100*ms)
			r.wantStatus(true, "")
			r.receive(true, babble(second, -20))
			r.calls(2)
			r.say(anyone, babble(second, -20))
			if r.keyings(1); changes.Load() != 3 || strings.Count(r.logged(), "port down") != 1 {
				t.Errorf("%s: %d changes, and the log:\n%s", device, changes.Load(), r.logged())
			}
		})
	}
}

// Opening a serial port keys its radio for an instant, so it must not be done for every try at the card.
func TestPTTIsHeldIdleWhileTheCardIsMissing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, wired(), card)
		r.say(anyone, babble(second, -20))
		time.Sleep(time.Minute)
		r.wantStatus(false, "card is not plugged in")
		r.keyings(0)
		r.locked(func() {
			if r.opens[chip] != 1 || r.opens[card] < 15 || r.opens[card] > 25 {
				t.Errorf("opened %v", r.opens)
			}
		})
	})
}

func TestACallGoesOnWhenThePortRecovers(t *testing.T) {
	withRig(t, wired(), func(t *testing.T, r *rig) {
		r.sayAside(marked(4 * second))
		time.Sleep(second)
		r.plug(card, false)
		time.Sleep(100 * ms)
		r.plug(card, true)
		time.Sleep(3 * second)
		near(t, "the end of the call", find(r.keyings(2)[1].of(r.transmitted()), 3000, -20).length(), 20*ms, 2*ms)
	})
}

func TestAPortWithBadOptionsStaysDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := wired()
		o.Receive.LookBack = time.Hour
		r := newRig(t, o)
		r.say(anyone, babble(second, -20))
		if r.wantStatus(false, "receive.look_back: 1h0m0s is out of range"); len(r.opens) != 0 {
			t.Errorf("opened %v", r.opens)
		}
	})
}

func steerable() Options {
	o := wired()
	o.Steering.Device, o.Steering.Pins, o.Steering.Settle = chip, []string{"10", "11"}, 500*ms
	return o
}

func TestAPortIsSteeredBeforeItTransmitsOrListens(t *testing.T) {
	for _, invert := range []bool{false, true} {
		o := steerable()
		o.Steering.Invert = invert
		withRig(t, o, func(t *testing.T, r *rig) {
			began := r.now()
			r.port.Steer(Channel{Pattern: "01"})
			if r.isHigh(10) != invert || r.isHigh(11) == invert {
				t.Errorf("inverted %t: the pins are %t and %t", invert, r.isHigh(10), r.isHigh(11))
			}
			r.schedule(true, babble(400*ms, -20)) // the old channel's traffic
			r.say(anyone, marked(second))
			near(t, "the wait for the radio", r.keyings(1)[0].from-began, 510*ms, 10*ms)
			near(t, "the first sound", find(r.transmitted(), 2500, -20).length(), 20*ms, 2*ms)
			r.calls(1)
		})
	}
}

func TestTheChannelIsSelectedAgainAfterAFailure(t *testing.T) {
	withRig(t, steerable(), func(t *testing.T, r *rig) {
		r.port.Steer(Channel{Pattern: "01"})
		time.Sleep(second)
		r.plug(chip, false)
		time.Sleep(100 * ms)
		r.plug(chip, true)
		time.Sleep(400 * ms)
		r.wantStatus(false, "chip")
		time.Sleep(400 * ms)
		if r.wantStatus(true, ""); r.isHigh(10) || !r.isHigh(11) {
			t.Error("the radio is on another channel")
		}
	})
}

func TestAFunctionToneSelectsWithoutKeying(t *testing.T) {
	withRig(t, toneKeyed(), func(t *testing.T, r *rig) {
		r.port.Steer(Channel{FunctionTone: 1050})
		time.Sleep(second)
		selection := r.transmitted()
		near(t, "the guard and function tones", audible(selection).length(), 160*ms, ms)
		near(t, "the function tone", find(selection, 1050, -14).length(), 40*ms, 2*ms)
		r.say(anyone, tone(second, -20, 500))
		near(t, "the function tone of a call", find(r.transmitted()[len(selection):], 1050, -14).length(), 40*ms, 2*ms)
	})
}

func TestAPortIgnoresAChannelThatItHasNoMeansFor(t *testing.T) {
	withRig(t, wired(), func(t *testing.T, r *rig) {
		began := r.now()
		r.port.Steer(Channel{Pattern: "01", Arguments: []string{"7"}, FunctionTone: 1850})
		r.say(anyone, babble(second, -20))
		near(t, "the time of keying", r.keyings(1)[0].from, began, 0)
	})
}

func script(t *testing.T, body string) string {
	if runtime.GOOS == "windows" {
		t.Skip("the program is a shell script")
	}
	path := filepath.Join(t.TempDir(), "tune")
	if err := os.WriteFile(path, []byte("#!/bin/sh\n"+body+"\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestASteeringProgramGetsItsArgumentsAsTheyAre(t *testing.T) {
	o := wired()
	program := script(t, `printf '<%s>' "$@" >"$0.out"`)
	o.Steering.Program = []string{program, "--radio"}
	withRig(t, o, func(t *testing.T, r *rig) {
		r.port.Steer(Channel{Arguments: []string{"a b", "$HOME;*"}})
		r.say(anyone, babble(second, -20))
		r.keyings(1)
		if got, err := os.ReadFile(program + ".out"); string(got) != "<--radio><a b><$HOME;*>" {
			t.Errorf("it got %q, %v", got, err)
		}
	})
}

func TestFailedSteeringKeepsThePortOffTheAir(t *testing.T) {
	o := wired()
	o.Steering.Program = []string{script(t, "echo no such channel >&2; exit 3")}
	withRig(t, o, func(_ *testing.T, r *rig) {
		r.port.Steer(Channel{Arguments: []string{"99"}})
		r.say(anyone, babble(second, -20))
		r.keyings(0)
		r.wantStatus(false, "tune: exit status 3: no such channel; try it by hand")
		r.port.Detach(lmr.Address{})
		time.Sleep(2 * maxRetry)
		r.wantStatus(true, "")
	})
}
