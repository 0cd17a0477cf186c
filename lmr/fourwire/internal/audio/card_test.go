package audio

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/signaltest"
	"github.com/roipd/roipd/lmr/fourwire/sound"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

// A tap is a user that keeps what it records, or plays a tone at -10 dBFS.
type tap struct {
	hz    float64
	tone  dsp.Oscillator
	heard []float32
	meter Meter
	lost  chan error
}

func (p *tap) on(channel int) User {
	p.lost = make(chan error, 1)
	return User{Channel: channel, Meter: &p.meter, Lost: func(err error) { p.lost <- err }, Frame: func(frame *dsp.Frame) {
		p.heard = append(p.heard, frame[:]...)
		p.tone.Add(frame[:], p.hz, dsp.Amplitude(-10))
	}}
}

// wantTone wants the last 200 ms to be a tone at -10 dBFS, with all else 60 dB under it.
func wantTone(t *testing.T, sound []float32, hz float64) {
	t.Helper()
	sound = slices.Clone(sound[len(sound)-3200:])
	level := dsp.Level(sound[1600:])
	dsp.Notch(hz, 50).Apply(sound)
	if rest := dsp.Level(sound[1600:]); math.Abs(level+10) > 0.1 || rest > -70 {
		t.Errorf("%g Hz is at %.2f dBFS, and the rest at %.0f", hz, level, rest)
	}
}

// A cable leads a card's output back to its input.
type cable struct {
	mu      sync.Mutex
	samples []int16
}

type cableEnd struct {
	*cable
	beat
	capture bool
}

func (c *cable) open(config sound.Config) (sound.Stream, error) {
	return &cableEnd{cable: c, capture: config.Capture}, nil
}

func (e *cableEnd) Transfer(block []int16) error {
	e.wait(codec.FrameDuration)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.capture {
		e.samples = e.samples[copy(block, e.samples):]
	} else {
		e.samples = append(e.samples, block...)
	}
	return nil
}

func (*cableEnd) Close() {}

func TestPortsShareACardAtAnyRate(t *testing.T) {
	for _, rate := range []int{8000, 11025, 16000, 44100, 48000} {
		synctest.Test(t, func(t *testing.T) {
			cards, config := Cards{Open: new(cable).open}, sound.Config{Rate: rate, Channels: 3}
			var left, middle, right tap
			stops := []func(){must(cards.Connect(config, (&tap{hz: 400}).on(0))), must(cards.Connect(config, (&tap{hz: 3300}).on(2)))}
			time.Sleep(10 * time.Millisecond)
			config.Capture = true
			for channel, p := range []*tap{&left, &middle, &right} {
				stops = append(stops, must(cards.Connect(config, p.on(channel))))
			}
			time.Sleep(600 * time.Millisecond)
			for _, stop := range slices.Backward(stops) {
				stop()
			}
			wantTone(t, left.heard, 400)
			if wantTone(t, right.heard, 3300); !dsp.IsSilent(middle.heard) {
				t.Errorf("at %d Hz the channel that nobody plays on is not silent", rate)
			}
		})
	}
}

func TestPortsThatCannotShareAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cards, config := Cards{Open: new(cable).open}, sound.Config{Device: "hw", Rate: 8000, Channels: 2}
		defer must(cards.Connect(config, new(tap).on(1)))()
		_, err := cards.Connect(config, new(tap).on(1))
		wantError(t, err, "sound device hw: another port plays on channel 2")
		config.Rate = 16000
		_, err = cards.Connect(config, new(tap).on(0))
		wantError(t, err, "sound device hw is open with other settings")
	})
}

func TestAPanicInAFrameLosesOnlyTheCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p tap
		cards, user := Cards{Open: new(cable).open}, p.on(0)
		user.Frame = func(*dsp.Frame) { panic("oops") }
		defer must(cards.Connect(sound.Config{Device: "hw", Rate: 8000, Channels: 1}, user))()
		wantError(t, <-p.lost, "sound device hw: internal fault: oops")
	})
}

func TestDriftCorrectionDoesNotDistort(t *testing.T) {
	const step = 1 + maxDrift
	var speed varispeed
	var sound []float32
	for _, frame := range signaltest.Frames(signaltest.Tone(time.Second, -10, 3000)) {
		sound = speed.append(sound, frame[:], step)
	}
	wantTone(t, sound, 3000*step)
}

// The device wakes its goroutine up to 8 ms late, and once a minute 70 ms late.
func TestAnHourOfDriftLeavesTheDelayAsItWas(t *testing.T) {
	for _, ppm := range []float64{200, -200} {
		clock := clock{block: codec.FrameDuration.Seconds()}
		var passed, drift, first, worst float64
		var now time.Time
		random := rand.New(rand.NewPCG(1, 1))
		for n := range 50 * 3600 {
			due := float64(n) * clock.block / (1 + ppm/1e6)
			late := 0.008 * random.Float64()
			if n%3000 == 2999 {
				late = 0.070
			}
			if woken := time.Unix(1, 0).Add(time.Duration((due + late) * float64(time.Second))); woken.After(now) {
				now = woken
			}
			drift = clock.tick(now)
			if passed += clock.block * (1 - drift); n == 0 {
				first = passed - due
			}
			worst = max(worst, math.Abs(passed-due-first))
		}
		t.Logf("%+g ppm: the delay moved by %.1f ms at most, and the drift reads %.0f ppm", ppm, 1000*worst, 1e6*drift)
		if worst > 0.010 || math.Abs(1e6*drift-ppm) > 50 {
			t.Fail()
		}
	}
}
