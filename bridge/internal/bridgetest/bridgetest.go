// Package bridgetest has what the tests of the core and of the IP side share. It reads the system's clock, so
// they run it under testing/synctest.
package bridgetest

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

// NewGroup returns a group with software codecs, which is closed when the test ends.
func NewGroup(t testing.TB, settings bridge.Settings) *bridge.Group {
	g := bridge.NewGroup(bridge.GroupOptions{Settings: settings, Codecs: transcode.Software{}, NewAlarm: link.NewAlarm})
	t.Cleanup(func() { g.Close(time.Now()) })
	return g
}

// Call is what a Recorder was given of one call.
type Call struct {
	Info           bridge.CallInfo
	Started, Ended time.Time
	Bursts         [][]byte
	Times          []time.Time
}

// Data is the bursts end to end.
func (c Call) Data() []byte { return bytes.Join(c.Bursts, nil) }

// A Recorder is a sink that keeps everything, and fails the test if its calls overlap.
type Recorder struct {
	// NotBefore makes the sink refuse calls until then.
	NotBefore time.Time

	t      testing.TB
	output bridge.Output
	mu     sync.Mutex
	calls  []Call
	open   bool
}

// Record adds a listening member to the group.
func Record(t testing.TB, g *bridge.Group, options bridge.MemberOptions, output bridge.Output) (*Recorder, *bridge.Member) {
	r, member := &Recorder{t: t, output: output}, g.Join(options)
	member.Listen(r, time.Now())
	return r, member
}

// Calls returns what has been heard so far.
func (r *Recorder) Calls() []Call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.calls)
}

// Only returns the one call that was heard, which must have ended.
func (r *Recorder) Only() Call {
	r.t.Helper()
	calls := r.Calls()
	if len(calls) != 1 || calls[0].Ended.IsZero() {
		r.t.Fatalf("heard %d calls, want one that has ended", len(calls))
	}
	return calls[0]
}

func (r *Recorder) Output() bridge.Output { return r.output }

func (r *Recorder) Start(call *bridge.CallInfo, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open {
		r.t.Error("a call started within another")
	}
	if r.open = !now.Before(r.NotBefore); r.open {
		r.calls = append(r.calls, Call{Info: *call, Started: now})
	}
	return r.open
}

func (r *Recorder) Voice(burst *bridge.Burst, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if size := max(r.output.Frames, 1) * r.output.Format.FrameSize(); !r.open || len(burst.Data) != size && r.output.Format != codec.Opus {
		r.t.Errorf("a burst of %d bytes; in a call: %v", len(burst.Data), r.open)
		return
	}
	c := &r.calls[len(r.calls)-1]
	c.Info, c.Bursts, c.Times = *burst.Call, append(c.Bursts, slices.Clone(burst.Data)), append(c.Times, now)
}

func (r *Recorder) End(_ bool, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.open {
		r.t.Error("an end without a call")
		return true
	}
	r.open, r.calls[len(r.calls)-1].Ended = false, now
	return true
}

// Say puts frames into a talk in real time, from number zero.
func Say(talk *bridge.Talk, frames [][]byte) {
	for n, frame := range frames {
		talk.Put(bridge.FrameNumber(n), frame, time.Now())
		time.Sleep(codec.FrameDuration)
	}
}

// Numbered returns loud PCMU frames that all differ, with mark as their first byte.
func Numbered(mark byte, count int) [][]byte {
	frames := make([][]byte, count)
	for n := range frames {
		frames[n] = bytes.Repeat([]byte{0x20, 0x30, 0xA0, 0xB0}, codec.FrameSamples/4)
		frames[n][0], frames[n][1], frames[n][2] = mark, byte(n%100), byte(n/100)
	}
	return frames
}

// Tone returns L16 frames of a sine at a quarter of full scale.
func Tone(hz float64, count int) [][]byte {
	return synthesize(count, func(i int) float64 { return 8000 * math.Sin(2*math.Pi*hz*float64(i)/codec.SampleRate) })
}

// Speech returns L16 frames of random syllables.
func Speech(seed uint64, count int) [][]byte {
	random := rand.New(rand.NewPCG(seed, 1))
	var start, length, gap int
	var pitch, formant, peak, phase float64
	return synthesize(count, func(i int) (sample float64) {
		if i >= start+length+gap {
			start, length, gap = i, 900+random.IntN(1600), random.IntN(700)
			pitch, formant, peak = 100+random.Float64()*90, 350+random.Float64()*1200, 1500+random.Float64()*3500
		}
		phase += 2 * math.Pi * pitch / codec.SampleRate
		for harmonic := 1.0; harmonic*pitch < 3000; harmonic++ {
			offPeak := (harmonic*pitch - formant) / 200
			sample += math.Sin(harmonic*phase+harmonic*harmonic) / (1 + offPeak*offPeak)
		}
		return sample * peak * math.Sin(math.Pi*float64(min(i-start, length))/float64(length))
	})
}

func synthesize(count int, sample func(i int) float64) [][]byte {
	frames := make([][]byte, count)
	for n := range frames {
		var samples codec.Samples
		for i := range samples {
			samples[i] = int16(sample(n*codec.FrameSamples + i))
		}
		frames[n] = codec.Compress(nil, codec.L16, &samples)
	}
	return frames
}

// Convert takes frames through each of the formats in turn, from the first.
func Convert(t testing.TB, frames [][]byte, gain codec.Gain, formats ...codec.Format) [][]byte {
	t.Helper()
	for i := 1; i < len(formats); i++ {
		converter, err := transcode.Software{}.Convert(formats[i-1], formats[i], gain, nil)
		if err != nil {
			t.Skip(err) // a build without that codec
		}
		var converted [][]byte
		for _, frame := range frames {
			converter.Put(frame)
			out, _ := converter.Get()
			converted = append(converted, slices.Clone(out))
		}
		frames, gain = converted, 0
	}
	return frames
}

// Samples decodes L16.
func Samples(data []byte) []float64 {
	samples := make([]float64, len(data)/2)
	for i := range samples {
		samples[i] = float64(int16(data[2*i])<<8 | int16(data[2*i+1]))
	}
	return samples
}

// Level is the RMS of L16 data, in dB.
func Level(data []byte) float64 {
	var sum float64
	for _, sample := range Samples(data) {
		sum += sample * sample
	}
	return 10 * math.Log10(2*sum/float64(len(data))+1e-9)
}

// Frequency is that of a tone in L16 data, by its zero crossings.
func Frequency(data []byte) float64 {
	samples, rising := Samples(data), 0
	for i := 1; i < len(samples); i++ {
		if samples[i-1] < 0 && samples[i] >= 0 {
			rising++
		}
	}
	return float64(rising) * codec.SampleRate / float64(len(samples))
}
