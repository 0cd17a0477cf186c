package bridge_test

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
)

const tenMinutes = 30000 // frames

// node is the output of a USRP link.
var node = bridge.Output{Format: codec.L16, Frames: 1, Steady: true, Lead: 10 * ms, Grace: 30 * ms}

// sayAtPace puts each frame at its time after the first, and returns what the output was given.
func sayAtPace(t *testing.T, output bridge.Output, said [][]byte, at func(n int) time.Duration) Call {
	g := NewGroup(t, bridge.Settings{TimeLimit: time.Hour})
	r, _ := Record(t, g, plain, output)
	talk, start := key(g.Join(plain), bridge.CallInfo{}, output.Format), time.Now()
	for n, data := range said {
		time.Sleep(time.Until(start.Add(at(n))))
		talk.Put(bridge.FrameNumber(n), data, time.Now())
	}
	talk.End(time.Now())
	time.Sleep(time.Second)
	return r.Only()
}

func fastBy(ppm float64) func(int) time.Duration {
	return func(n int) time.Duration { return time.Duration(float64(n) * float64(frame) / (1 + ppm/1e6)) }
}

// staticFrames returns frames that can be found again at any offset.
func staticFrames(format codec.Format, count int) (frames [][]byte) {
	random := rand.New(rand.NewPCG(1, 2))
	for range count {
		var samples codec.Samples
		for i := range samples {
			samples[i] = int16(random.IntN(8000) + 100)
		}
		frames = append(frames, codec.Compress(nil, format, &samples))
	}
	return frames
}

func TestDriftLeavesTheDelayAsItWas(t *testing.T) {
	speaker := bridge.Output{Format: codec.L16, Frames: 1, Steady: true, Lead: 60 * ms}
	for name, output := range map[string]bridge.Output{"node": node, "speaker": speaker, "transmitter": transmitter} {
		said := staticFrames(output.Format, tenMinutes)
		for _, ppm := range []float64{200, -200, 1000, -1000} {
			t.Run(fmt.Sprint(name, ppm), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					heard := sayAtPace(t, output, said, fastBy(ppm))
					data, size := heard.Data(), len(heard.Bursts[0])
					var delays []time.Duration
					for n, from := 0, 0; n < len(said); n += 101 {
						found := bytes.Index(data[from:min(from+200*size, len(data))], said[n][:32])
						if found < 0 {
							continue // it is in a splice
						}
						from += found
						within := time.Duration(from%size) * time.Duration(output.Frames) * frame / time.Duration(size)
						delays = append(delays, heard.Times[from/size].Sub(heard.Started)+within-fastBy(ppm)(n))
					}
					moved := max(slices.Max(delays)-delays[0], delays[0]-slices.Min(delays))
					if t.Logf("the delay moved by %v", moved); moved > 40*ms || len(delays) < 290 {
						t.Errorf("too far, or too few frames were found: %d", len(delays))
					}
					last := said[len(said)-1]
					if !bytes.Contains(data[len(data)-3*size:], last[len(last)-32:]) {
						t.Error("the end is missing")
					}
				})
			})
		}
	}
}

func TestDriftLeavesAToneClean(t *testing.T) {
	for _, hz := range []float64{67, 1004, 2175} {
		said := Tone(hz, tenMinutes/2)
		for _, ppm := range []float64{200, -200} {
			synctest.Test(t, func(t *testing.T) {
				heard := Samples(sayAtPace(t, node, said, fastBy(ppm)).Data())
				// Each sample of a sine follows from the two before it. A click or a jump in phase does not.
				var worst float64
				for i := 2; i < len(heard)-codec.FrameSamples; i++ {
					worst = max(worst, math.Abs(heard[i]-2*math.Cos(2*math.Pi*hz/codec.SampleRate)*heard[i-1]+heard[i-2]))
				}
				if level := 20 * math.Log10(worst/8000); level > -50 {
					t.Errorf("%g Hz at %+g ppm has a click at %.0f dB", hz, ppm, level)
				}
			})
		}
	}
}

func TestCallsThatDoNotDriftStayBitForBit(t *testing.T) {
	said, random := staticFrames(codec.L16, tenMinutes), rand.New(rand.NewPCG(3, 4))
	for name, at := range map[string]func(int) time.Duration{
		"on time": fastBy(0),
		"jitter":  func(n int) time.Duration { return fastBy(0)(n) + time.Duration(random.Int64N(int64(35*ms))) },
		"batches": func(n int) time.Duration { return fastBy(0)(n/9*9) + time.Duration(random.Int64N(int64(30*ms))) },
		"a quicker route": func(n int) time.Duration {
			return fastBy(0)(n) - time.Duration(min(n/1000, 1))*60*ms
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			if !bytes.Equal(sayAtPace(t, node, said, at).Data(), bytes.Join(said, nil)) {
				t.Errorf("%s: the call was changed", name)
			}
		})
	}
}
