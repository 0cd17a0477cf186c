package unit

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/unit/hub"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
)

var otherSeeds = flag.Bool("soak", false, "give the simulated paths other weather at each run")

func soak() uint64 {
	if *otherSeeds {
		return rand.Uint64()
	}
	return 0
}

// cellular loses one packet in 200, and holds one in 200 for up to 80 ms more, as if it had been sent again. The
// rest take 30 ms and a share of the jitter, which is their mean.
func cellular(jitter func() time.Duration) weather {
	return func(r *rand.Rand) time.Duration {
		delay := 30*time.Millisecond + time.Duration(r.Float64()*2*float64(jitter()))
		switch r.IntN(200) {
		case 0:
			return -1
		case 1:
			delay += time.Duration(r.IntN(80)) * time.Millisecond
		}
		return delay
	}
}

func steady(jitter time.Duration) weather { return cellular(func() time.Duration { return jitter }) }

// converse has calls of ten seconds go each way in turn, with pauses between them.
func (w *world) converse(v *vehicle, length, pause time.Duration) {
	for end, turn := time.Now().Add(length), 0; time.Now().Before(end); turn++ {
		directions[[]string{"talking", "listening"}[turn%2]](w, v, numbered(10*time.Second))
		time.Sleep(pause)
	}
}

func TestAnHourOfSteadyCellularJitterCausesNoFallback(t *testing.T) {
	for seed, c := range []struct{ jitter, pause time.Duration }{
		{5 * time.Millisecond, time.Minute}, {15 * time.Millisecond, 5 * time.Second}, {15 * time.Millisecond, 12 * time.Minute}, {40 * time.Millisecond, time.Minute},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t)
				w.seed = uint64(seed) + soak()
				v := w.drive(kit{paths: 1, radios: 1, weather: steady(c.jitter)})
				w.site.Watch(func(status hub.Status) { t.Errorf("the rack has %v", status.State) })
				start := time.Now()
				if w.converse(v, time.Hour, c.pause); len(v.changesSince(start)) > 0 {
					t.Errorf("after %v: %v", v.changesSince(start)[0].at.Sub(start), v.changesSince(start))
				}
				w.site.Watch(nil)
			})
		})
	}
}

const ramp = 30 * time.Second

// worsening has a mean jitter of 10 ms until start, which then rises to 100 ms over the ramp. It discards what it
// has held for 170 ms, and gives the time at which it first does.
func worsening(start time.Time) (weather, <-chan time.Time) {
	const calm, rough, discard = 10 * time.Millisecond, 100 * time.Millisecond, 170 * time.Millisecond
	first := make(chan time.Time, 1)
	return func(r *rand.Rand) time.Duration {
		jitter := float64(calm) + float64(rough-calm)*min(max(float64(time.Since(start))/float64(ramp), 0), 1)
		if delay := 30*time.Millisecond + time.Duration(2*jitter*r.Float64()); delay < discard {
			return delay
		} else if len(first) == 0 {
			first <- time.Now()
		}
		return -1
	}, first
}

// rideTheRamp has ten steady minutes, and then a call on the ramp. It returns how far into that the unit fell back,
// if it did, and when the first frame was discarded or missed its turn at the speaker.
func rideTheRamp(t *testing.T, direction string, limits Limits) (fellBack, lost time.Duration, heard tally) {
	synctest.Test(t, func(t *testing.T) {
		w, start, said := newWorld(t), time.Now().Add(11*time.Minute), numbered(ramp)
		w.seed = soak()
		sky, discarded := worsening(start)
		v := w.drive(kit{paths: 1, radios: 1, isSteady: true, weather: sky, adjust: func(o *Options) { o.Limits = limits }})
		w.converse(v, 10*time.Minute, 20*time.Second)
		time.Sleep(time.Until(start))
		v.speaker.forget()
		listener := directions[direction](w, v, said)
		time.Sleep(2 * time.Second)
		lost, heard = (<-discarded).Sub(start), count(said, listener)
		if gap := firstGap(said, v.speaker); !gap.IsZero() {
			lost = min(lost, gap.Sub(start))
		}
		if changes := v.changesSince(start); len(changes) > 0 && changes[0].Cause == Degraded {
			fellBack = changes[0].at.Sub(start)
		}
	})
	return fellBack, lost, heard
}

func TestRisingJitterIsLeftBeforeAFrameIsLost(t *testing.T) {
	for direction := range directions {
		fellBack, lost, heard := rideTheRamp(t, direction, Limits{})
		_, otherwise, _ := rideTheRamp(t, direction, Limits{Deviations: 100, Loss: 100, RoundTrip: 6000})
		t.Logf("%s: it falls back after %v; one that does not loses a frame after %v", direction, fellBack, otherwise)
		if fellBack == 0 || fellBack > lost || heard.missing > 0 || otherwise > ramp {
			t.Errorf("%s: the first loss is after %v; heard %+v", direction, lost, heard)
		}
	}
}

// firstGap returns when a speaker first played something else than the next frame.
func firstGap(said [][]byte, s *speaker) time.Time {
	heard := s.Calls()[0]
	for i, frame := range heard.Bursts {
		if i < len(said) && !slices.Equal(frame, said[i]) {
			return heard.Times[i]
		}
	}
	return time.Time{}
}

func TestEitherEndMayCallAPathPoorAndItIsTakenBack(t *testing.T) {
	lossy := func(r *rand.Rand) time.Duration { return time.Duration(min(r.IntN(6), 1))*21*time.Millisecond - 1 }
	slow := func(*rand.Rand) time.Duration { return 150 * time.Millisecond }
	for name, sky := range map[string][2]weather{
		"uplink jitter": {steady(60 * time.Millisecond), fair}, "downlink jitter": {fair, steady(60 * time.Millisecond)}, "loss": {lossy, fair}, "delay": {slow, slow},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t)
				v := w.drive(kit{paths: 1, radios: 1, adjust: func(o *Options) { o.Timers.Misses = 8 }})
				time.Sleep(10 * time.Minute)
				v.routes[0].setEach(sky[0], sky[1])
				w.dispatch(numbered(15 * time.Second))
				if v.want(State{Cause: Degraded}); w.site.Unit(engine).State.Cause != Degraded {
					t.Errorf("the rack has %v", w.site.Unit(engine).State)
				}
				v.setAll(fair)
				time.Sleep(time.Minute)
				v.want(State{})
			})
		})
	}
}

func TestAnOutageAfterAWarningLowersTheLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		v := w.drive(kit{paths: 1, radios: 1})
		time.Sleep(10 * time.Minute)
		v.setAll(steady(18 * time.Millisecond))
		w.dispatch(numbered(12 * time.Second))
		if v.want(State{}); v.level() != wire.Wary {
			t.Fatalf("the path's level is %v, and not wary", v.level())
		}
		v.setAll(dead)
		time.Sleep(10 * time.Second)
		v.setAll(fair)
		time.Sleep(time.Minute)
		outages := w.site.Unit(engine).Outages
		var limits Limits
		if v.do(func(time.Time) { limits = v.services[0].limits }); len(outages) != 1 || outages[0].Jitter < 8 || limits.Deviations > 1.7 || limits.Loss != 15 {
			t.Errorf("after %+v the limits are %+v", outages, limits)
		}
	})
}

func (v *vehicle) level() (level wire.Level) {
	v.do(func(time.Time) { level = v.services[0].paths[0].level() })
	return level
}

// idleDay returns the most bytes that one of three paths carries in a day, both ways and at the IP layer.
func idleDay(t *testing.T, sky weather) (most int) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.seed = soak()
		v := w.drive(kit{paths: 3, radios: 1, weather: sky})
		time.Sleep(24 * time.Hour)
		for _, r := range v.routes {
			up, down := r.used()
			most = max(most, up+down)
		}
	})
	return most
}

func TestAnIdleUnitUsesUnderAMegabyteADayOnEachPath(t *testing.T) {
	for name, sky := range map[string]weather{"clean": fair, "cellular": steady(15 * time.Millisecond), "rough": steady(40 * time.Millisecond)} {
		if bytes := idleDay(t, sky); bytes > 1e6 {
			t.Errorf("%s: %d bytes", name, bytes)
		} else {
			t.Logf("%s: %d bytes", name, bytes)
		}
	}
}

func TestACallCostsEachListenerUnder96BytesIn60ms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		v := w.drive(kit{paths: 1, adjust: func(o *Options) { o.Format, o.Speaker = codec.AMBE, nil }})
		_, before := v.routes[0].used()
		w.dispatch(numbered(12 * time.Second))
		time.Sleep(5 * time.Second)
		_, after := v.routes[0].used()
		if each := (after - before) / 200; each < 91 || each > 96 {
			t.Errorf("%d bytes", each)
		}
	})
}
