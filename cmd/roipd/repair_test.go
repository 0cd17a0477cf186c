package main

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

func (r repairRun) wantEveryFrame(t *testing.T, said recording) {
	t.Helper()
	if !bytes.Equal(r.heard.data, said.data) || r.last().Concealed > 0 || r.last().Source != 1001 {
		t.Errorf("the %d frames heard are not the %d said: %+v", r.heard.frames(), said.frames(), r.last())
	}
	r.rack.wantMetric(0, "roipd_frames_concealed_total")
}

func loseFrames(first, count int) lossRule {
	return loseRun(isLiveVoice, codec.FrameDuration, first, count)
}

func TestRepairRecoversEveryFrameAtThirtyPercentLoss(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		said := speech(t, 300)
		lossy := func(seed uint64) lossRule {
			return loseByAny(loseAtRandom(seed, 30), loseFrames(0, 1), loseFrames(said.frames()-1, 1))
		}
		r := runRepair(t, said, lossy(1), lossy(2), "--exact")
		r.wantEveryFrame(t, said)
		fromTalker := r.rack.metric("roipd_repair_frames_total", "result=recovered")
		if t.Logf("the rack recovered %v frames of 300, and the listener %d", fromTalker, r.last().Repaired); fromTalker < 60 || r.last().Repaired < 60 {
			t.Error("too little was lost to prove anything")
		}
	})
}

func TestRepairFillsSingleHoles(t *testing.T) {
	t.Parallel()
	type hole struct{ before, length, after int }
	holes := map[string]hole{"first frame": {0, 1, 30}, "last frame": {30, 1, 0}, "first 3s": {0, 150, 20}, "last 3s": {20, 150, 0}}
	for _, length := range repairedHoles {
		holes[length.String()] = hole{20, int(length / codec.FrameDuration), 20}
	}
	for name, h := range holes {
		for _, side := range []string{"talk", "listen"} {
			t.Run(side+"/"+name, func(t *testing.T) {
				t.Parallel()
				inMemory(t, func(t *testing.T) {
					said := speech(t, h.before+h.length+h.after)
					rules := map[string]lossRule{"talk": loseNothing, "listen": loseNothing}
					rules[side] = loseFrames(h.before, h.length)
					r := runRepair(t, said, rules["talk"], rules["listen"], "--exact")
					r.wantEveryFrame(t, said)
					link := map[string]*lossyLink{"talk": r.up, "listen": r.down}[side]
					repairs := link.offered(isRTX)
					if len(repairs) < h.length {
						t.Fatalf("%d packets were sent again for a hole of %d", len(repairs), h.length)
					}
					// Repeats may follow, so the hole has been served when each of its packets has gone once.
					restored := link.offered(isLiveVoice)[h.before+h.length-1].at.Add(codec.FrameDuration)
					took := servedBy(repairs).Sub(restored)
					if t.Logf("served %v after the link came back", took.Round(time.Millisecond)); took > time.Second {
						t.Error("that is more than 1 s")
					}
				})
			})
		}
	}
}

// servedBy is when the last of the packets was first sent again.
func servedBy(repairs []datagram) (at time.Time) {
	seen := map[string]bool{}
	for _, d := range repairs {
		if timestamp := string(d.data[4:8]); !seen[timestamp] {
			seen[timestamp], at = true, d.at
		}
	}
	return at
}

// typicalPitch is the mean, in Hz, of the middle half of the stretches of 40 ms that are loud and clearly periodic.
func typicalPitch(samples []float64) float64 {
	const window, shortest, longest = 320, 20, 133
	var pitches []float64
	for ; len(samples) >= window+longest+1; samples = samples[codec.FrameSamples/2:] {
		here := samples[:window]
		match := func(lag int) float64 {
			there := samples[lag:][:window]
			return dot(here, there) / math.Sqrt(dot(here, here)*dot(there, there)+1)
		}
		if dot(here, here) < window*300*300 {
			continue
		}
		for lag := shortest; lag < longest; lag++ {
			if before, at, after := match(lag-1), match(lag), match(lag+1); at > 0.8 && at >= before && at > after {
				pitches = append(pitches, codec.SampleRate/(float64(lag)+(after-before)/(2*(2*at-before-after))))
				break
			}
		}
	}
	slices.Sort(pitches)
	middle, sum := pitches[len(pitches)/4:len(pitches)*3/4], 0.0
	for _, pitch := range middle {
		sum += pitch
	}
	return sum / float64(len(middle))
}

func TestRepairCatchesUpAtTheSamePitch(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		const holeAt, holeFrames, live = 100, 100, 0.12
		said := speech(t, holeAt+holeFrames+650)
		r := runRepair(t, said, loseNothing, loseFrames(holeAt, holeFrames))
		behind := slices.IndexFunc(r.lines, func(line heard) bool { return line.Backlog > 1.5 })
		caughtUp := behind + slices.IndexFunc(r.lines[max(behind, 0):], func(line heard) bool { return line.Backlog <= live })
		if behind < 0 || caughtUp < behind || r.last().Repaired < holeFrames || r.last().Concealed > 0 {
			t.Fatalf("no repair, or no catching up: %+v", r.lines)
		}
		took := r.lines[caughtUp].Seconds - seconds(holeAt+holeFrames)
		// What was played in the hurry is what was said from the start of the hole until the listener was live.
		before := typicalPitch(said.part(holeAt, r.lines[caughtUp].Received).samples(t))
		after := typicalPitch(r.heard.part(holeAt+holeFrames, caughtUp*statusFrames).samples(t))
		t.Logf("live %.1f s after the hole; pitch %.1f Hz for %.1f Hz", took, after, before)
		if took > 12 || math.Abs(after/before-1) > 0.03 {
			t.Error("want 12 s and 3 %")
		}
		var curve []string
		for _, line := range r.lines {
			curve = append(curve, fmt.Sprintf("%.2f,%.2f", line.Seconds, line.Backlog))
		}
		t.Log("seconds,backlog:", curve)
	})
}

func TestRepairAddsNoDelayWithoutLoss(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, `version: 1
racks: [{name: a, http: $http}]
talkgroups:
  - id: 91
    rtp:
      - {listen: $in, codec: l16, repair: $inrepair}
      - {send: $ear, codec: l16, repair: $repair, catch_up: false}
      - {send: $plain, codec: l16, catch_up: false}
`)
		said, ear, plain := speech(t, 150), r.farEnd("ear"), r.farEnd("plain")
		up := r.newLossyLink("up", "in", "", loseNothing)
		roipd(t, "talk", said.file(t), "--to", r.address("up"), "--codec", "l16")
		with, without, sent := ear.awaitVoice(said), plain.awaitVoice(said), up.offered(isLiveVoice)
		var added, through []time.Duration
		for i := range said.frames() {
			added, through = append(added, with[i].at.Sub(without[i].at)), append(through, with[i].at.Sub(sent[i].at))
		}
		slices.Sort(added)
		slices.Sort(through)
		t.Logf("median time through the rack %v, of which repair adds %v", through[len(through)/2], added[len(added)/2])
		// A buffer would hold every frame, and a busy machine only some.
		if added[len(added)/4] > time.Millisecond {
			t.Error("repair adds delay")
		}
	})
}

func TestRepairHoldsNoFrameBackWithoutLoss(t *testing.T) {
	t.Parallel()
	r := startRack(t, `version: 1
racks: [{name: a, http: $http}]
talkgroups: [{id: 91, rtp: [{listen: $in, repair: $inrepair, timeout: 10s}, {send: $ear, repair: $repair, catch_up: false}]}]
`)
	ear := startRoipd(t, "listen", "-c", r.path, "--out", writeFile(t, "heard.wav", nil), "--exact", "--json")
	ear.awaitLog("listening")
	// The listener prints a line at every tenth frame, and the talker says no more until it has.
	talker, packets := openSocket(t, loopback(0)), stockRTP(speech(t, 3*statusFrames).as(t, codec.PCMU))
	for i := range 3 {
		talker.stream(r.address("in"), packets[i*statusFrames:][:statusFrames])
		ear.await("the last frame sent", func() bool { return strings.Count(ear.stdout.String(), `"voice"`) > i })
	}
	if strings.Contains(ear.stdout.String(), `"end"`) {
		t.Error("it took the end of the call to bring frames out")
	}
}

// BenchmarkRepairByLossRate makes the table in docs/reference/performance.md.
func BenchmarkRepairByLossRate(b *testing.B) {
	said := speech(b, 1000)
	for _, percent := range []int{0, 1, 5, 10, 20, 30} {
		for _, flag := range []string{"--no-repair=false", "--no-repair"} {
			b.Run(fmt.Sprint(percent, flag), func(b *testing.B) {
				for b.Loop() {
					r := runRepair(b, said, loseNothing, loseAtRandom(1, percent), flag)
					backlogs := r.backlogs()
					b.ReportMetric(float64(r.last().Repaired), "repaired")
					b.ReportMetric(float64(said.frames()-r.last().Received), "missing")
					b.ReportMetric(1000*backlogs[len(backlogs)/2], "median-backlog-ms")
					b.ReportMetric(1000*backlogs[len(backlogs)-1], "most-backlog-ms")
					b.ReportMetric(float64(len(r.down.offered(func([]byte) bool { return true })))/float64(said.frames()), "packets/frame")
				}
			})
		}
	}
}
