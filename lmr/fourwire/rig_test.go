package fourwire

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/line"
	"github.com/roipd/roipd/lmr/fourwire/internal/signaltest"
	"github.com/roipd/roipd/lmr/fourwire/sound"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const (
	ms     = time.Millisecond
	second = time.Second
	// The radio's sound card, and the GPIO chip that has its PTT on line 1 and its COR on line 2.
	card, chip = "card", "chip"
	pttPin     = 1
)

var silence, tone, babble = signaltest.Silence, signaltest.Tone, signaltest.Babble

// A radio is the simulated hardware behind a port. Its sounds are counted from when it was made.
type radio struct {
	born time.Time

	mu          sync.Mutex
	air, played []float32
	carrier     []bool
	corInverted bool
	edges       map[line.Pin][]edge
	unplugged   map[string]bool
	fail        func(error) // of the chip
	report      func([]line.Fault)
	opens       map[string]int
	hung        bool
}

type edge struct {
	at   time.Duration
	high bool
}

func (r *radio) now() time.Duration { return time.Since(r.born) }

func (r *radio) locked(do func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	do()
}

func (r *radio) check(device string) error {
	if r.unplugged[device] {
		return fmt.Errorf("%s is not plugged in", device)
	}
	return nil
}

func (r *radio) plug(device string, in bool) {
	r.locked(func() {
		if r.unplugged[device] = !in; device == chip && !in && r.fail != nil {
			r.fail(r.check(chip))
		}
	})
}

// grown extends a timeline to n samples.
func grown[T any](timeline []T, n int) []T {
	return append(timeline, make([]T, max(n-len(timeline), 0))...)
}

type radioStream struct {
	*radio
	capture bool
}

func (r *radio) openCard(config sound.Config) (_ sound.Stream, err error) {
	r.locked(func() { r.opens[card], err = r.opens[card]+1, r.check(card) })
	return radioStream{r, config.Capture}, err
}

func (s radioStream) Transfer(block []int16) (err error) {
	from := dsp.Samples(s.now())
	for hung := true; hung; s.locked(func() { hung = s.hung }) {
		time.Sleep(codec.FrameDuration)
	}
	s.locked(func() {
		s.air, s.played = grown(s.air, from+len(block)), grown(s.played, from+len(block))
		for i := range block {
			if s.capture {
				block[i] = dsp.ToPCM(s.air[from+i])
			} else {
				s.played[from+i] = dsp.FromPCM(block[i])
			}
		}
		err = s.check(card)
	})
	return err
}

func (radioStream) Drain() {}
func (*radio) Close()      {}

func (r *radio) openChip(_ line.Kind, _ string, fail func(error)) (_ line.Driver, err error) {
	r.locked(func() { r.fail, r.opens[chip], err = fail, r.opens[chip]+1, r.check(chip) })
	return r, err
}

func (r *radio) Claim(pin line.Pin, idleHigh bool) error { return r.Drive(pin, idleHigh) }

func (r *radio) Watch(report func([]line.Fault)) { r.locked(func() { r.report = report }) }

func (r *radio) Drive(pin line.Pin, high bool) (err error) {
	r.locked(func() {
		if err = r.check(chip); err == nil {
			if edges := r.edges[pin]; len(edges) == 0 || edges[len(edges)-1].high != high {
				r.edges[pin] = append(edges, edge{r.now(), high})
			}
		}
	})
	return err
}

func (r *radio) Sense(line.Pin) (func() bool, error) {
	return func() (high bool) {
		n := dsp.Samples(r.now()) - 1
		r.locked(func() { high = (n < len(r.carrier) && r.carrier[n]) != r.corInverted })
		return high
	}, nil
}

// schedule has the receiver put out the sound from now on, with or without COR.
func (r *radio) schedule(cor bool, sound []float32) {
	from := dsp.Samples(r.now())
	r.locked(func() {
		r.air, r.carrier = grown(r.air, from+len(sound)), grown(r.carrier, from+len(sound))
		copy(r.air[from:], sound)
		copy(r.carrier[from:], slices.Repeat([]bool{cor}, len(sound)))
	})
}

// receive is schedule, and waits until the sounds are over.
func (r *radio) receive(cor bool, sounds ...[]float32) {
	sound := slices.Concat(sounds...)
	r.schedule(cor, sound)
	time.Sleep(lengthOf(sound))
}

// transmitted is all that the card has played.
func (r *radio) transmitted() (sound []float32) {
	r.locked(func() { sound = slices.Clone(r.played) })
	return sound
}

func (r *radio) edgesOf(pin line.Pin) (edges []edge) {
	synctest.Wait()
	r.locked(func() { edges = slices.Clone(r.edges[pin]) })
	return edges
}

func (r *radio) isHigh(pin line.Pin) bool {
	edges := r.edgesOf(pin)
	return edges[len(edges)-1].high
}

// A rig is a port between a radio and a talk group, with a member that records.
type rig struct {
	*radio
	t     *testing.T
	port  *Port
	group *lmrtest.Group
	leg   *bridge.Member
	heard *lmrtest.Recorder
	log   bytes.Buffer // under radio.mu
}

func (r *rig) Write(text []byte) (n int, err error) {
	r.locked(func() { n, err = r.log.Write(text) })
	return n, err
}

func (r *rig) logged() (text string) {
	r.locked(func() { text = r.log.String() })
	return text
}

// wired is a radio with PTT and COR leads, which keys at once.
func wired() Options {
	o := DefaultOptions()
	o.Audio.Device, o.Audio.Rate, o.Transmit.KeyUp = card, codec.SampleRate, 0
	o.PTT, o.COR = Lead{Type: GPIO, Device: chip, Pin: "1"}, Lead{Type: GPIO, Device: chip, Pin: "2"}
	return o
}

// newRig returns once the port has had the time to come up. It must be called under synctest.
func newRig(t *testing.T, o Options, unplugged ...string) *rig {
	r := &rig{t: t, group: lmrtest.NewGroup(t), radio: &radio{
		born: time.Now(), corInverted: o.COR.Invert,
		edges: map[line.Pin][]edge{}, unplugged: map[string]bool{}, opens: map[string]int{},
	}}
	for _, device := range unplugged {
		r.plug(device, false)
	}
	o.Devices = &Devices{}
	o.Devices.cards.Open, o.Devices.lines.Open = r.openCard, r.openChip
	r.port = New(lmr.Env{Monitor: link.NewMonitor(slog.New(slog.NewTextHandler(r, nil)))}, o)
	t.Cleanup(r.port.Close)
	r.leg, r.heard = r.group.Attach(r.port, lmr.Leg{DefaultSource: 9}), r.group.Record(codec.L16)
	r.leg.Configure(bridge.MemberOptions{Name: "leg", LateStart: o.LateStart()})
	time.Sleep(200*ms + 5*ms) // off the card's beat
	return r
}

// withRig runs a test of one port on the simulated clock.
func withRig(t *testing.T, o Options, test func(*testing.T, *rig)) {
	t.Helper()
	if problems := o.Validate(); problems != nil {
		t.Fatal(problems)
	}
	synctest.Test(t, func(t *testing.T) { test(t, newRig(t, o)) })
}

func encode(sound []float32) []byte {
	frames := dsp.Frames(lengthOf(sound))
	return signaltest.Encode(grown(slices.Clone(sound), frames*codec.FrameSamples), binary.BigEndian)
}

// say has another member make a call, and returns when it has released PTT.
func (r *rig) say(info bridge.CallInfo, sounds ...[]float32) {
	r.group.Say(info, codec.L16, encode(slices.Concat(sounds...)))
}

// sayAside is say in the background.
func (r *rig) sayAside(sound []float32) {
	var talker sync.WaitGroup
	talker.Go(func() { r.say(bridge.CallInfo{}, sound) })
	r.t.Cleanup(talker.Wait)
}

// calls waits for the port to fall quiet, and returns the sound of each call in the talk group, of which it wants
// so many.
func (r *rig) calls(want int) (sounds [][]float32) {
	r.t.Helper()
	time.Sleep(3 * second)
	for _, call := range r.heard.Calls() {
		if sounds = append(sounds, signaltest.Decode(call.Data, binary.BigEndian)); !call.Ended {
			r.t.Fatal("a call has not ended")
		}
	}
	if len(sounds) != want {
		r.t.Fatalf("%d calls, want %d", len(sounds), want)
	}
	return sounds
}

type span struct{ from, to time.Duration }

func (s span) length() time.Duration { return s.to - s.from }

func (s span) of(sound []float32) []float32 { return sound[dsp.Samples(s.from):dsp.Samples(s.to)] }

// keyings waits for the port to fall quiet, and returns when PTT was high, which it wants so many times.
func (r *rig) keyings(want int) (spans []span) {
	r.t.Helper()
	time.Sleep(3 * second)
	edges := r.edgesOf(pttPin)
	if len(edges) != 1+2*want || edges[0].high {
		r.t.Fatalf("PTT went %v, want it idle at first and then %d keyings", edges, want)
	}
	for pair := range slices.Chunk(edges[1:], 2) {
		spans = append(spans, span{pair[0].at, pair[1].at})
	}
	return spans
}

func lengthOf(sound []float32) time.Duration {
	return time.Duration(len(sound)) * second / codec.SampleRate
}

func toneLevel(sound []float32, hz float64) float64 { return dsp.Decibels(dsp.TonePower(sound, hz)) }

// audible is from the first sound to the last.
func audible(sound []float32) span {
	isSound := func(s float32) bool { return math.Abs(float64(s)) > 0.002 }
	first, last := slices.IndexFunc(sound, isSound), len(sound)
	for last > 0 && !isSound(sound[last-1]) {
		last--
	}
	return span{lengthOf(sound[:max(first, 0)]), lengthOf(sound[:last])}
}

// find returns from where to where a tone is within 6 dB of the level, to the nearest millisecond. It is the zero
// span if the tone is not there.
func find(sound []float32, hz, level float64) (found span) {
	const window = 10 * ms
	for at := time.Duration(0); at+window <= lengthOf(sound); at += ms {
		if toneLevel(span{at, at + window}.of(sound), hz) > level-6.1 {
			if found.to == 0 {
				found.from = at + window/2
			}
			found.to = at + window/2
		}
	}
	return found
}

func near[T time.Duration | float64](t *testing.T, what string, got, want, tolerance T) {
	t.Helper()
	if isNear := got >= want-tolerance && got <= want+tolerance; !isNear { // which a NaN is not
		t.Errorf("%s is %v, want %v give or take %v", what, got, want, tolerance)
	}
}
