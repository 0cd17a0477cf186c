//go:build linux

package bench

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

type nowhere struct{ bridge.Sink }

func (nowhere) Start(*bridge.CallInfo, time.Time) bool { return true }
func (nowhere) Voice(*bridge.Burst, time.Time)         {}
func (nowhere) End(bool, time.Time) bool               { return true }

func noise(frames int) []byte {
	speech := make([]byte, frames*codec.L16.FrameSize())
	_, _ = rand.NewChaCha8([32]byte{}).Read(speech)
	return speech
}

// afterTwoCalls returns a listener whose talker has said two calls of 54 frames.
func afterTwoCalls(t *testing.T) (*listener, [][]byte) {
	load := &Load{Calls: 1, From: RTP, To: RTP, Length: time.Second, Duration: 2 * time.Second, Speech: noise(7)}
	scripts, err := newScripts(load)
	if err != nil {
		t.Fatal(err)
	}
	_, rounds := load.shape()
	talker := &talker{script: &scripts[0], sink: nowhere{}, burstFrames: 3, rounds: rounds}
	for beat := range 2 * talker.beats() {
		talker.step(beat)
	}
	if said := talker.said.Load(); said != 108 {
		t.Fatalf("%d frames were said", said)
	}
	return &listener{talker: talker, tally: &tally{to: time.Now().Add(time.Hour)}, silence: codec.PCMU.Silence()}, scripts[0].heard
}

func TestAListenerCountsEveryKindOfDamage(t *testing.T) {
	for name, c := range map[string]struct {
		instead       func(frame []byte) [][]byte // of frames 50 to 59
		lost, altered int
	}{
		"none":     {func(f []byte) [][]byte { return [][]byte{f} }, 0, 0},
		"filler":   {func(f []byte) [][]byte { return [][]byte{codec.PCMU.Silence(), f} }, 0, 0},
		"lost":     {func([]byte) [][]byte { return nil }, 10, 0},
		"silenced": {func([]byte) [][]byte { return [][]byte{codec.PCMU.Silence()} }, 10, 0},
		"one bit":  {func(f []byte) [][]byte { return [][]byte{append([]byte{f[0] ^ 0x40}, f[1:]...)} }, 0, 10},
	} {
		l, heard := afterTwoCalls(t)
		for n := range 2 * len(heard) {
			frames := [][]byte{heard[n%len(heard)]}
			if n >= 50 && n < 60 {
				frames = c.instead(frames[0])
			}
			for _, frame := range frames {
				l.hear(frame, l.talker.spoken(n))
			}
		}
		if lost, altered := l.count(); lost != c.lost || altered != c.altered {
			t.Errorf("%s: %d lost and %d altered, want %d and %d", name, lost, altered, c.lost, c.altered)
		}
	}
}

func TestABurstIsAsLateAsItsSlowestFrame(t *testing.T) {
	l, heard := afterTwoCalls(t)
	for n, frame := range heard {
		delay := []time.Duration{time.Millisecond, -2 * time.Millisecond, 3 * time.Millisecond}[n%3]
		if n == 31 {
			delay = 15 * time.Millisecond
		}
		l.hear(frame, l.talker.spoken(n).Add(delay))
	}
	l.flush()
	if got := l.tally.delays.summary(); got.P50 < 3 || got.P50 > 3.03 || got.Max != 15 || got.P99 != 15 || l.tally.delays.total != 18 {
		t.Errorf("%d delays: %v", l.tally.delays.total, got)
	}
}

func TestTheCallsOutlastTheMeasurement(t *testing.T) {
	for _, length := range []time.Duration{0, time.Second, 7 * time.Second, maxLength} {
		for _, duration := range []time.Duration{time.Second, 10 * time.Second, maxDuration} {
			frames, rounds := (&Load{Length: length, Duration: duration, Ramp: time.Second}).shape()
			talking := time.Duration(rounds*(frames+pauseFrames)-pauseFrames) * codec.FrameDuration
			if frames%superframe != 0 || talking < time.Second+settling+duration || time.Duration(frames)*codec.FrameDuration >= bridge.DefaultTimeLimit {
				t.Errorf("length %v, duration %v: %d calls of %d frames", length, duration, rounds, frames)
			}
		}
	}
}
