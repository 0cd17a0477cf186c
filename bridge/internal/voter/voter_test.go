package voter_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/internal/voter"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
)

func TestChoose(t *testing.T) {
	a, b, c := []byte{0x00, 0x00}, []byte{0xFF, 0x00}, []byte{0x0F, 0xFF}
	for name, ballots := range map[string][]voter.Ballot{ // the first must win
		"any frame before a lost one":     {{Frame: a, ErrorRate: 0.3}, {Frame: b, IsLost: true}},
		"the fewest errors":               {{Frame: a, ErrorRate: 0.01, RSSI: -110}, {Frame: b, ErrorRate: 0.02}, {Frame: b, ErrorRate: 0.02, RSSI: -50}},
		"the majority":                    {{Frame: a, Order: 1}, {Frame: b, RSSI: -50}, {Frame: a, Order: 2}},
		"the majority of equal counts":    {{Frame: a, ErrorRate: 0.02, Order: 1}, {Frame: b, ErrorRate: 0.02}, {Frame: a, ErrorRate: 0.02, Order: 2}},
		"the stronger":                    {{Frame: a, RSSI: -80, Order: 1}, {Frame: b, RSSI: -90}},
		"a strength before none":          {{Frame: c, RSSI: -120, Order: 1}, {Frame: b}},
		"a few errors before the unknown": {{Frame: a, ErrorRate: 0.004, Order: 1}, {Frame: c}},
		"the lowest order":                {{Frame: a, Order: 1}, {Frame: b, Order: 2}},
	} {
		for turn := range ballots {
			turned := slices.Concat(ballots[turn:], ballots[:turn])
			for i := range turned {
				turned[i].Record, turned[i].IsInStep = &voter.Record{}, true
			}
			if got := (voter.Choose(turned) + turn) % len(ballots); got != 0 {
				t.Errorf("%s, from ballot %d on: %d wins", name, turn, got)
			}
		}
	}
}

// audio is samples as a voter.Audio.
type audio []float64

func (a audio) Frame(n int64, dst *codec.Samples) bool {
	if n < 0 || int(n+1)*codec.FrameSamples > len(a) {
		return false
	}
	for i := range dst {
		dst[i] = int16(a[int(n)*codec.FrameSamples+i])
	}
	return true
}

func samples(frames [][]byte) audio { return bridgetest.Samples(slices.Concat(frames...)) }

// heard is said, lag samples late and times factor, with noise whose RMS depends on the frame.
func heard(seed uint64, said audio, lag int, factor float64, noise func(frame int) float64) *voter.Line {
	random, out := rand.New(rand.NewPCG(seed, 0)), make(audio, len(said)+lag)
	for i, v := range said {
		out[i+lag] = factor * (v + noise(i/codec.FrameSamples)*random.NormFloat64())
	}
	return &voter.Line{Audio: out, Order: seed}
}

func steady(rms float64) func(int) float64 { return func(int) float64 { return rms } }

// step is a noise that changes at a frame.
func step(before float64, at int, after float64) func(int) float64 {
	return func(frame int) float64 {
		if frame < at {
			return before
		}
		return after
	}
}

// vote returns the call, and the frames at which it changed lines.
func vote(frames int, lines ...*voter.Line) (call audio, changes []int) {
	var analog voter.Analog
	var last *voter.Line
	for n := range frames {
		var out codec.Samples
		winner := analog.Vote(int64(n), lines, &out)
		if n > 0 && winner != last {
			changes = append(changes, n)
		}
		last = winner
		for _, v := range out {
			call = append(call, float64(v))
		}
	}
	return call, changes
}

// errorOf is the RMS of the difference, over some frames.
func errorOf(call, said audio, first, end int) float64 {
	var sum float64
	for i := first * codec.FrameSamples; i < end*codec.FrameSamples; i++ {
		sum += (call[i] - said[i]) * (call[i] - said[i])
	}
	return math.Sqrt(sum / float64((end-first)*codec.FrameSamples))
}

func TestEqualLinesSeldomChange(t *testing.T) {
	const frames = 3000
	said := samples(bridgetest.Speech(1, frames))
	_, changes := vote(frames, heard(1, said, 0, 1, steady(200)), heard(2, said, 90, 0.5, steady(200)), heard(3, said, 333, 2, steady(200)))
	perSecond := float64(len(changes)) / (frames * codec.FrameDuration).Seconds()
	t.Logf("%.2f changes a second", perSecond)
	if perSecond > 0.5 {
		t.Error("it hops")
	}
}

func TestAChangeKeepsTimeLevelAndPolarity(t *testing.T) {
	said := samples(bridgetest.Speech(2, 200))
	call, changes := vote(199, heard(1, said, 0, 1, step(10, 100, 1500)), heard(2, said, 777, -0.4, steady(40)))
	if !slices.Equal(changes, []int{100}) || errorOf(call, said, 101, 199) > 80 {
		t.Errorf("changes at %v, and then an error of %.0f", changes, errorOf(call, said, 101, 199))
	}
	// The old line's noise dies away within the fade, and is not cut off.
	early, late := 0.0, 0.0
	for i := range 16 {
		at := 100*codec.FrameSamples + i
		early, late = early+math.Abs(call[at]-said[at]), late+math.Abs(call[at+64]-said[at+64])
	}
	if early < 5*late {
		t.Errorf("the first 2 ms differ by %.0f, and those after the fade by %.0f", early, late)
	}
}

func TestNoChangeDuringATone(t *testing.T) {
	said := samples(slices.Concat(bridgetest.Speech(2, 100), bridgetest.Tone(1200, 50), bridgetest.Speech(3, 50)))
	_, changes := vote(200, heard(1, said, 0, 1, step(10, 110, 600)), heard(2, said, 50, 1, steady(40)))
	if changes = slices.DeleteFunc(changes, func(n int) bool { return n < 100 }); !slices.Equal(changes, []int{150}) {
		t.Errorf("changes at %v, want one after the tone", changes)
	}
}

func TestALineThatIsCutLosesAtTheNextSyllable(t *testing.T) {
	said := samples(bridgetest.Speech(2, 300))
	cut := heard(1, slices.Concat(said[:100*codec.FrameSamples], make(audio, 200*codec.FrameSamples)), 0, 1, steady(5))
	call, changes := vote(299, cut, heard(2, said, 50, 1, steady(100)))
	if len(changes) != 1 || changes[0] > 108 || errorOf(call, said, 108, 299) > 130 || !cut.IsSilent() {
		t.Errorf("changes at %v, then an error of %.0f; silent: %v", changes, errorOf(call, said, 108, 299), cut.IsSilent())
	}
}

func TestAnAnalogVoteAllocatesNothing(t *testing.T) {
	said := samples(bridgetest.Speech(1, 300))
	lines := []*voter.Line{heard(1, said, 0, 1, steady(200)), heard(2, said, 90, 1, steady(100))}
	var analog voter.Analog
	var out codec.Samples
	n := int64(0)
	if allocations := heaptest.AllocsPerRun(200, func() { analog.Vote(n, lines, &out); n++ }); allocations > 0 {
		t.Errorf("%d allocations a frame", allocations)
	}
}

func BenchmarkAnalogVoteOfThree(b *testing.B) {
	const frames = 500
	said := samples(bridgetest.Speech(1, frames))
	lines := []*voter.Line{heard(1, said, 0, 1, steady(200)), heard(2, said, 90, 1, steady(100)), heard(3, said, 300, 1, steady(300))}
	for b.Loop() {
		vote(frames, &voter.Line{Audio: lines[0].Audio}, &voter.Line{Audio: lines[1].Audio}, &voter.Line{Audio: lines[2].Audio})
	}
	b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*frames), "µs/frame")
}

func TestTheCopyBetweenTwoWrongOnesWins(t *testing.T) {
	ballots := make([]voter.Ballot, 3)
	for i := range ballots {
		ballots[i] = voter.Ballot{Record: &voter.Record{}, IsInStep: true, Order: uint64(i)}
	}
	choose := func(firstBytes ...byte) int {
		for i, first := range firstBytes {
			ballots[i].Frame = []byte{first, 10: 0}
		}
		return voter.Choose(ballots)
	}
	for range 8 {
		choose(0, 0, 0xFF) // the last receiver comes under suspicion
	}
	if got := choose(0xF0, 0x0F, 0); got != 2 {
		t.Errorf("copy %d wins", got)
	}
}
