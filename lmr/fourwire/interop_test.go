//go:build interop

package fourwire

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire/internal/signaltest"
	"github.com/roipd/roipd/lmr/fourwire/sound"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func TestInteropMultimonReadsTheStationID(t *testing.T) {
	for _, text := range []string{"THE QUICK BROWN FOX JUMPS", "OVER A LAZY DOG 0123456789 /-."} {
		o := withID(text)
		o.StationID.Always = true
		var sound []float32
		withRig(t, o, func(_ *testing.T, r *rig) {
			time.Sleep(90 * second)
			sound = r.keyings(1)[0].of(r.transmitted())
		})
		sound = slices.Concat(silence(second), sound, silence(second))
		if got := strings.TrimSpace(signaltest.Multimon(t, sound, "-a", "MORSE_CW", "-d", "60", "-g", "60", "-y")); got != text {
			t.Errorf("it read %q, want %q", got, text)
		}
	}
}

func TestInteropMultimonHearsTheDigitsThatAPortLogsAndPasses(t *testing.T) {
	const digits = "123A456B789C*0#D"
	var call []float32
	withRig(t, wired(), func(t *testing.T, r *rig) {
		r.receive(true, signaltest.AddHiss(signaltest.Dial(digits, 70*ms, -14), -40, 1))
		if call = r.calls(1)[0]; !strings.Contains(r.logged(), "digits="+digits+"\n") {
			t.Errorf("the log is:\n%s", r.logged())
		}
	})
	if got := strings.NewReplacer("DTMF: ", "", "\n", "").Replace(signaltest.Multimon(t, call, "-a", "DTMF")); got != digits {
		t.Errorf("it heard %q", got)
	}
}

// A driftingCard runs off the system's clock, and wakes its goroutine up to 5 ms late. It records a click every
// ten seconds, and notes when it records or plays one.
type driftingCard struct {
	capture bool
	period  float64 // ns
	random  *rand.Rand
	started time.Time
	blocks  int
	clicks  []time.Time
}

func (c *driftingCard) Transfer(block []int16) error {
	const loud = 8000
	if c.blocks++; c.blocks == 1 {
		c.started = time.Now()
	}
	due := c.started.Add(time.Duration(float64(c.blocks) * c.period))
	time.Sleep(time.Until(due) + time.Duration(c.random.Int64N(int64(5*ms))))
	if c.capture {
		if clear(block); c.blocks%500 == 250 {
			block[0] = 3 * loud
		}
	}
	if i := slices.IndexFunc(block, func(s int16) bool { return s > loud }); i >= 0 {
		if at := due.Add(time.Duration(i) * second / codec.SampleRate); len(c.clicks) == 0 || at.Sub(c.clicks[len(c.clicks)-1]) > second {
			c.clicks = append(c.clicks, at)
		}
	}
	return nil
}

func (*driftingCard) Drain() {}
func (*driftingCard) Close() {}

// One call of an hour goes from a port, through a talk group, to a port whose card drifts the other way.
func TestInteropAnHourBetweenDriftingCards(t *testing.T) {
	for _, ppm := range []float64{200, -200} {
		synctest.Test(t, func(t *testing.T) {
			group := lmrtest.NewGroup(t)
			group.Configure(bridge.Settings{TimeLimit: 2 * time.Hour})
			leads := &radio{corInverted: true, opens: map[string]int{}}
			start := func(capture bool, ppm float64) (*Port, *driftingCard) {
				device := &driftingCard{capture: capture, period: float64(codec.FrameDuration) / (1 + ppm/1e6), random: rand.New(rand.NewPCG(1, 1))}
				o := wired()
				o.PTT, o.Transmit.TimeLimit, o.Devices = Lead{Type: None}, 2*time.Hour, &Devices{}
				if o.Audio.Device, o.Audio.Output = "", card; capture {
					o.Audio.Input, o.Audio.Output = card, ""
				}
				o.Devices.cards.Open = func(sound.Config) (sound.Stream, error) { return device, nil }
				o.Devices.lines.Open = leads.openChip
				env, _ := lmrtest.NewEnv()
				port := New(env, o)
				group.Attach(port, lmr.Leg{})
				return port, device
			}
			leads.born = time.Now()
			to, played := start(false, -ppm)
			from, recorded := start(true, ppm)
			time.Sleep(time.Hour + 10*second)
			got, stats := to.Readings(), group.Stats()
			from.Close()
			to.Close()
			if len(played.clicks) != 361 || len(recorded.clicks) != 361 {
				t.Fatalf("%d clicks of %d came through", len(played.clicks), len(recorded.clicks))
			}
			first, last := played.clicks[0].Sub(recorded.clicks[0]), played.clicks[360].Sub(recorded.clicks[360])
			t.Logf("%+g ppm in and %+g out: the delay went from %v to %v", ppm, -ppm, first, last)
			near(t, "the last delay", last, first, 40*ms)
			if got.Underruns != 0 || got.Dropped != 0 || stats.Calls != 1 || stats.Dropped[bridge.DropCatchUp] != 0 {
				t.Errorf("the drift was not absorbed unheard: %+v, %+v", got, stats)
			}
		})
	}
}
