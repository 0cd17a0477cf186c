package bridge_test

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

var (
	linear      = bridge.Output{Format: codec.L16, Frames: 1}
	transmitter = bridge.Output{Format: codec.PCMU, Frames: 3, Steady: true, Lead: 60 * ms, Grace: 20 * ms}
)

func TestSwappedAndRepeatedFramesPlayOnceInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, prompt)
		talk, said := key(g.Join(plain), bridge.CallInfo{}, codec.PCMU), Numbered(1, 8)
		for _, n := range []bridge.FrameNumber{0, 2, 1, 1, 3, 6, 5, 4, 2, 7} {
			talk.Put(n, said[n], time.Now())
			time.Sleep(frame)
		}
		talk.Put(1e6, said[0], time.Now())
		talk.Put(8, said[0][:7], time.Now())
		talk.End(time.Now())
		time.Sleep(time.Second)
		wantFrames(t, r.Only(), said)
		if s := g.Stats(); s.Concealed != 0 || s.Dropped[bridge.DropDuplicate] != 2 || s.Dropped[bridge.DropInvalid] != 2 {
			t.Errorf("stats %+v", s)
		}
	})
}

func TestListenersOfOneConversionMayDriftFarApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		first, _ := Record(t, g, plain, linear)
		said := Numbered(1, 300)
		go over(g.Join(plain), 0, bridge.CallInfo{}, codec.PCMU, said)
		time.Sleep(100*frame - ms)
		slow, _ := Record(t, g, bridge.MemberOptions{NoCatchUp: true}, bridge.Output{Format: codec.L16, Frames: 1, Steady: true, Lead: 3 * time.Second})
		time.Sleep(10 * time.Second)
		heard := Convert(t, said, 0, codec.PCMU, codec.L16)
		wantFrames(t, first.Only(), heard)
		wantFrames(t, slow.Only(), heard[100:])
	})
}

type lateAlarm struct{ bridge.Alarm }

const lateness = 15 * ms

func (a lateAlarm) Set(at time.Time) { a.Alarm.Set(at.Add(lateness)) }

func TestLateAlarmsBuildNoBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := bridge.NewGroup(bridge.GroupOptions{
			Codecs: transcode.Software{}, NewAlarm: func(ring func(time.Time)) bridge.Alarm { return lateAlarm{link.NewAlarm(ring)} },
		})
		r, _ := Record(t, g, plain, prompt)
		talk, said, start := key(g.Join(plain), bridge.CallInfo{}, codec.PCMU), Numbered(1, 300), time.Now()
		for n := 0; n < len(said); n += 3 {
			talk.Put(bridge.FrameNumber(n), bytes.Join(said[n:n+3], nil), time.Now())
			time.Sleep(3 * frame)
		}
		g.Close(time.Now())
		wantFrames(t, r.Only(), said)
		for n, at := range r.Only().Times {
			if delay := at.Sub(start) - time.Duration(n)*frame; delay > lateness {
				t.Fatalf("frame %d is %v late", n, delay)
			}
		}
	})
}

func TestLossKeepsTheTimingAndFades(t *testing.T) {
	for name, output := range map[string]bridge.Output{
		"prompt": linear, "steady": {Format: codec.L16, Frames: 1, Steady: true, Lead: 10 * ms, Grace: 30 * ms},
	} {
		inBubble(t, name, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{})
			r, _ := Record(t, g, plain, output)
			talk, said := key(g.Join(plain), bridge.CallInfo{}, codec.L16), Tone(200, 100)
			for n, f := range said {
				if n < 20 || n >= 30 {
					talk.Put(bridge.FrameNumber(n), f, time.Now())
				}
				time.Sleep(frame)
			}
			talk.Put(25, said[25], time.Now())
			talk.End(time.Now())
			time.Sleep(time.Second)
			heard := r.Only().Bursts
			if len(heard) < 100 || len(heard) > 101 || !bytes.Equal(heard[len(heard)-1], said[99]) {
				t.Fatalf("heard %d frames of 100", len(heard))
			}
			full := Level(said[0])
			if first, last := Level(heard[20]), Level(heard[24]); first < full-3 || last > 0 {
				t.Errorf("the gap starts at %.0f dB and goes on at %.0f dB, of %.0f", first, last, full)
			}
			if s := g.Stats(); s.Concealed != 10 || s.Dropped[bridge.DropLate] != 1 {
				t.Errorf("stats %+v", s)
			}
		})
	}
}

func TestBurstIsSpreadOutAndItsFirstFrameLeavesAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, prompt)
		talk, said := key(g.Join(plain), bridge.CallInfo{}, codec.PCMU), Numbered(1, 15)
		var arrivals []time.Time
		for i, gap := range []time.Duration{60 * ms, 51 * ms, 69 * ms, 94 * ms, 60 * ms} {
			arrivals = append(arrivals, time.Now())
			talk.Put(bridge.FrameNumber(3*i), bytes.Join(said[3*i:3*i+3], nil), time.Now())
			time.Sleep(gap)
		}
		talk.End(time.Now())
		times := r.Only().Times
		for i, arrival := range arrivals {
			if gap := times[3*i+2].Sub(times[3*i+1]); !times[3*i].Equal(arrival) || gap != 18*ms {
				t.Errorf("burst %d was held for %s, and its frames are %s apart", i, times[3*i].Sub(arrival), gap)
			}
		}
	})
}

func TestTransmitterKeepsItsBeat(t *testing.T) {
	for name, delay := range map[string]func(n int) time.Duration{
		"jitter at the start": func(n int) time.Duration { return []time.Duration{0, 19 * ms, 3 * ms, 17 * ms}[n%4] },
		// ffmpeg sends 256 ms at a time; a frame is whole when the batch with its last sample has come.
		"batches": func(n int) time.Duration { return time.Duration((n*160+159)/2048)*256*ms - time.Duration(n)*frame },
	} {
		inBubble(t, name, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{})
			r, _ := Record(t, g, plain, transmitter)
			start, talk, said := time.Now(), key(g.Join(plain), bridge.CallInfo{}, codec.PCMU), Numbered(1, 300)
			for n, f := range said {
				time.Sleep(time.Until(start.Add(time.Duration(n)*frame + delay(n))))
				talk.Put(bridge.FrameNumber(n), f, time.Now())
			}
			talk.End(time.Now())
			time.Sleep(time.Second)
			call := r.Only()
			wantFrames(t, call, said)
			for i, at := range append(call.Times, call.Ended) {
				if want := call.Started.Add(time.Duration(i+1) * 60 * ms); !at.Equal(want) {
					t.Fatalf("burst %d is %s off its beat", i, at.Sub(want))
				}
			}
		})
	}
}

func TestLateSpeechIsDelayedNotLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, bridge.MemberOptions{NoCatchUp: true}, transmitter)
		talk, said := key(g.Join(plain), bridge.CallInfo{}, codec.PCMU), Numbered(1, 40)
		Say(talk, said[:10])
		time.Sleep(400 * ms)
		talk.Put(10, bytes.Join(said[10:], nil), time.Now())
		talk.End(time.Now())
		time.Sleep(2 * time.Second)
		call := r.Only()
		spoken := slices.DeleteFunc(slices.Collect(slices.Chunk(call.Data(), 160)), func(f []byte) bool { return !bytes.Equal(f[3:], said[0][3:]) })
		if !slices.EqualFunc(spoken, said, bytes.Equal) {
			t.Errorf("%d of 40 frames were sent", len(spoken))
		}
		for i := 1; i < len(call.Times); i++ {
			if gap := call.Times[i].Sub(call.Times[i-1]); gap > 80*ms {
				t.Errorf("the transmitter starved for %s", gap)
			}
		}
	})
}

func TestEndOfSpeechIsNotLeftInTheEncoderUntilTheTimeout(t *testing.T) {
	for name, output := range map[string]bridge.Output{
		"steady": {Format: codec.IMBE, Frames: 3, Steady: true, Lead: 60 * ms, Grace: 20 * ms},
		"prompt": {Format: codec.IMBE, Frames: 3},
	} {
		inBubble(t, name, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{})
			r, _ := Record(t, g, plain, output)
			Say(key(g.Join(plain), bridge.CallInfo{}, codec.L16), Tone(300, 20))
			time.Sleep(200 * ms)
			frames := slices.Collect(slices.Chunk(r.Calls()[0].Data(), codec.IMBE.FrameSize()))
			heard := Convert(t, frames, 0, codec.IMBE, codec.L16)
			if len(heard) < 21 || Level(heard[20]) < Level(heard[10])-6 {
				t.Errorf("the last frame is not among the %d sent", len(heard))
			}
		})
	}
}

// ffmpeg sends 256 ms at a time. The wait between batches is no pause of the talker's.
func TestNothingIsPutBetweenTheBatchesOfASender(t *testing.T) {
	for name, output := range map[string]bridge.Output{
		"an encoder":   {Format: codec.IMBE},
		"long packets": {Format: codec.L16, Frames: 3},
	} {
		inBubble(t, name, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{})
			r, _ := Record(t, g, plain, output)
			said, talk := Speech(1, 78), key(g.Join(plain), bridge.CallInfo{}, codec.L16)
			for n := 0; n < len(said); n += 13 {
				talk.Put(bridge.FrameNumber(n), bytes.Join(said[n:n+13], nil), time.Now())
				time.Sleep(13 * codec.FrameDuration)
			}
			if !bytes.HasPrefix(r.Calls()[0].Data(), bytes.Join(Convert(t, said, 0, codec.L16, output.Format), nil)) {
				t.Error("the speech was broken up")
			}
		})
	}
}

func TestGains(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		same, _ := Record(t, g, bridge.MemberOptions{GainOut: 6}, linear)
		quiet, _ := Record(t, g, bridge.MemberOptions{GainOut: -4, GainIn: 20}, linear)
		loud, _ := Record(t, g, bridge.MemberOptions{GainOut: 20}, linear)
		said := Tone(440, 10)
		over(g.Join(bridge.MemberOptions{GainIn: -6}), 0, bridge.CallInfo{}, codec.L16, said)
		wantFrames(t, same.Only(), said)
		if change := Level(quiet.Only().Data()) - Level(bytes.Join(said, nil)); math.Abs(change+10) > 0.1 {
			t.Errorf("the level changed by %.2f dB, want -10", change)
		}
		if peak := slices.Max(Samples(loud.Only().Data())); peak < 24000 || peak >= 32767 {
			t.Errorf("14 dB of gain peaks at %.0f, want it limited", peak)
		}
	})
}

// slowEngine stands in for hardware: its converters are done 15 ms after Put, and hold two frames.
type slowEngine struct {
	transcode.Software
	opened, closed int
}

type slowConverter struct {
	engine *slowEngine
	ready  func()
	queue  [][]byte
	due    []time.Time
}

func (e *slowEngine) Convert(_, to codec.Format, _ codec.Gain, ready func()) (codec.Converter, error) {
	if to != codec.PCMA {
		return nil, errors.New("no channel")
	}
	e.opened++
	return &slowConverter{engine: e, ready: ready}, nil
}

func (c *slowConverter) Put(frame []byte) bool {
	if len(c.queue) == 2 {
		return false
	}
	c.queue, c.due = append(c.queue, slices.Clone(frame)), append(c.due, time.Now().Add(15*ms))
	time.AfterFunc(15*ms, c.ready)
	return true
}

func (c *slowConverter) Get() ([]byte, bool) {
	if len(c.queue) == 0 || time.Now().Before(c.due[0]) {
		return nil, false
	}
	frame := c.queue[0]
	c.queue, c.due = c.queue[1:], c.due[1:]
	return frame, true
}

func (c *slowConverter) Tail() int { return 1 }
func (c *slowConverter) Close()    { c.engine.closed++ }

func TestConversionIsOnDemandOncePerCodecAndMayBeSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := &slowEngine{}
		g := bridge.NewGroup(bridge.GroupOptions{Codecs: engine, NewAlarm: link.NewAlarm})
		defer func() { g.Close(time.Now()) }()
		same, _ := Record(t, g, plain, prompt)
		deaf, _ := Record(t, g, plain, linear)
		var converted []*Recorder
		for _, output := range []bridge.Output{{Frames: 1}, {Frames: 3}, transmitter} {
			output.Format = codec.PCMA
			r, _ := Record(t, g, plain, output)
			converted = append(converted, r)
		}
		said := Numbered(1, 29)
		over(g.Join(plain), 0, bridge.CallInfo{}, codec.PCMU, said)
		time.Sleep(time.Second)
		wantFrames(t, same.Only(), said)
		for _, r := range converted {
			wantFrames(t, r.Only(), append(said, codec.PCMU.Silence()))
		}
		if s := g.Stats(); engine.opened != 1 || engine.closed != 1 || len(deaf.Calls()) != 0 || s.Dropped[bridge.DropNoCodec] != 29 {
			t.Errorf("%d converters opened and %d closed; stats %+v", engine.opened, engine.closed, s)
		}
	})
}

func TestEncryptedVoiceIsNeverDecoded(t *testing.T) {
	for name, c := range map[string]struct {
		first, later bridge.CallInfo
		decoded      int
	}{
		"from the start":      {bridge.CallInfo{Encrypted: true}, bridge.CallInfo{Encrypted: true}, 0},
		"after late entry":    {bridge.CallInfo{Unverified: true}, bridge.CallInfo{Encrypted: true}, 0},
		"never known":         {bridge.CallInfo{Unverified: true}, bridge.CallInfo{Unverified: true}, 0},
		"turns out not to be": {bridge.CallInfo{Unverified: true}, bridge.CallInfo{}, 1},
	} {
		inBubble(t, name, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{})
			console, _ := Record(t, g, plain, linear)
			radio, _ := Record(t, g, plain, bridge.Output{Format: codec.IMBE, Frames: 3, Steady: true, Encrypted: true})
			said := Convert(t, Speech(1, 12), 0, codec.L16, codec.IMBE)
			talk := key(g.Join(plain), c.first, codec.IMBE)
			talk.Put(0, bytes.Join(said[:6], nil), time.Now())
			time.Sleep(400 * ms)
			talk.Update(c.later, time.Now())
			talk.Put(6, bytes.Join(said[6:], nil), time.Now())
			talk.End(time.Now())
			time.Sleep(time.Second)
			wantFrames(t, radio.Only(), said)
			if got := console.Calls(); len(got) != c.decoded || c.decoded == 1 && len(got[0].Bursts) != 12 {
				t.Errorf("the console heard %d calls", len(got))
			}
		})
	}
}

func TestMemberThatIsReadyLate(t *testing.T) {
	for _, c := range []struct {
		name      string
		lateStart time.Duration
		first     int
	}{{"hears the first word", 3 * time.Second, 0}, {"or joins live", 0, 100}} {
		inBubble(t, c.name, func(t *testing.T) {
			g := NewGroup(t, bridge.Settings{})
			late, _ := Record(t, g, bridge.MemberOptions{LateStart: c.lateStart, NoCatchUp: true}, prompt)
			late.NotBefore = time.Now().Add(1990 * ms)
			other, _ := Record(t, g, plain, prompt)
			start, said := time.Now(), Numbered(1, 150)
			over(g.Join(plain), 0, bridge.CallInfo{}, codec.PCMU, said)
			if !other.Only().Times[149].Equal(start.Add(149 * frame)) {
				t.Error("another listener was delayed")
			}
			time.Sleep(5 * time.Second)
			wantFrames(t, late.Only(), said[c.first:])
		})
	}
}

// stall says the frames in real time, except that those of one stretch come together at its end.
func stall(talk *bridge.Talk, said [][]byte, from, to int) {
	for n := range said {
		if n == to {
			talk.Put(bridge.FrameNumber(from), bytes.Join(said[from:to], nil), time.Now())
		}
		if n < from || n >= to {
			talk.Put(bridge.FrameNumber(n), said[n], time.Now())
		}
		time.Sleep(frame)
	}
	talk.End(time.Now())
}

func TestCatchUpAfterATwoSecondHole(t *testing.T) {
	for _, format := range []codec.Format{codec.L16, codec.PCMU, codec.AMBE, codec.IMBE, codec.Opus} {
		for name, output := range map[string]bridge.Output{"prompt": {Frames: 1}, "steady": {Frames: 1, Steady: true, Lead: 40 * ms}} {
			inBubble(t, format.String()+" "+name, func(t *testing.T) {
				Convert(t, nil, 0, codec.L16, format)
				g := NewGroup(t, bridge.Settings{})
				output.Format = format
				r, _ := Record(t, g, plain, output)
				talk := key(g.Join(plain), bridge.CallInfo{}, codec.L16)
				talk.Wait(5*time.Second, 5*time.Second, time.Now())
				go stall(talk, Tone(220, 800), 50, 150) // a tone has no pauses to spend
				time.Sleep(3*time.Second + ms)
				var backlog []time.Duration
				for range 13 {
					backlog = append(backlog, g.Stats().Backlog)
					time.Sleep(time.Second)
				}
				for i := 1; i < len(backlog); i++ {
					if gain := backlog[i-1] - backlog[i]; gain > 300*ms || backlog[i] > 500*ms && gain < 200*ms {
						t.Errorf("gained %s in a second; the backlog was %v", gain, backlog)
					}
				}
				time.Sleep(time.Second)
				call := r.Only()
				heard := bytes.Join(Convert(t, call.Bursts[200:600], 0, format, codec.L16), nil)
				if pitch := Frequency(heard); backlog[12] > 80*ms || math.Abs(pitch/220-1) > 0.03 {
					t.Errorf("12 s after the hole the backlog is %s; the pitch was %.1f Hz", backlog[12], pitch)
				}
			})
		}
	}
}

func TestShortBacklogIsNotCompressed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		r, _ := Record(t, g, plain, prompt)
		start, said := time.Now(), Numbered(1, 300)
		stall(key(g.Join(plain), bridge.CallInfo{}, codec.PCMU), said, 10, 33)
		wantFrames(t, r.Only(), said)
		if delay := r.Only().Times[299].Sub(start) - 299*frame; delay != 0 {
			t.Errorf("the last frame is still %s late", delay)
		}
	})
}

func TestFastClockDoesNotGrowTheDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, bridge.Settings{})
		Record(t, g, plain, bridge.Output{Format: codec.L16, Frames: 1, Steady: true, Lead: 10 * ms})
		talk, said := key(g.Join(plain), bridge.CallInfo{}, codec.L16), Speech(1, 100)
		var worst time.Duration
		for n := range 5000 {
			talk.Put(bridge.FrameNumber(n), said[n%100], time.Now())
			time.Sleep(frame * 99 / 100)
			worst = max(worst, g.Stats().Backlog)
		}
		if worst > 220*ms {
			t.Errorf("a sender that gains a second ran up a backlog of %s", worst)
		}
	})
}
