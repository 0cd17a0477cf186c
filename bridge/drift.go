package bridge

import (
	"time"

	"github.com/roipd/roipd/codec"
)

const (
	// A talker's clock is read from the frame that came soonest in each driftWindow, which jitter does not move.
	driftWindow FrameNumber = 250
	// A change of more than maxDriftStep from one window to the next, 2000 ppm, is a stall or a new route.
	maxDriftStep = 10 * time.Millisecond
	// So much gained or lost time is made up for. A loss must be, before a frame misses its sink's grace.
	maxGained = 25 * time.Millisecond
	maxLost   = 15 * time.Millisecond

	samplePeriod = time.Second / codec.SampleRate
)

// drift measures a talker's clock against ours, for a steady sink that takes a waveform.
type drift struct {
	// An origin is when frame zero would have come, had it been as quick as a given frame. These are the earliest of
	// this window and of the last.
	origin, lastOrigin time.Time
	windowEnd          FrameNumber
	// gained is how far the talker has run ahead, and madeUp how much of that has been spliced out. Both are negative
	// for a slow one.
	gained, madeUp time.Duration
	splicer        *splicer // nil until the first is due
}

func (d *drift) note(n FrameNumber, arrived time.Time) {
	if d.origin.IsZero() {
		d.windowEnd = n + driftWindow
	}
	if origin := arrived.Add(-n.duration()); d.origin.IsZero() || origin.Before(d.origin) {
		d.origin = origin
	}
	if n < d.windowEnd {
		return
	}
	if step := d.lastOrigin.Sub(d.origin); !d.lastOrigin.IsZero() && step.Abs() <= maxDriftStep {
		d.gained += step
	}
	d.lastOrigin, d.origin = d.origin, time.Time{}
}

func (d *drift) isAhead() bool  { return d.gained > 0 && d.gained-d.madeUp >= maxGained }
func (d *drift) isBehind() bool { return d.gained < 0 && d.madeUp-d.gained >= maxLost }

// nextFrame returns the sink's next frame. A call whose clock keeps time with ours never meets the splicer.
func (f *feed) nextFrame() ([]byte, bool) {
	if !f.output.Steady || f.output.FollowsDrift || !f.output.Format.IsWaveform() || !f.mayCatchUp() && f.drift.splicer == nil {
		return f.nextShortened()
	}
	d := &f.drift
	if d.splicer != nil {
		return f.nextSpliced()
	}
	frame, ok := f.nextMeasured()
	if ok && (d.isAhead() || d.isBehind()) {
		d.splicer = newSplicer(f.output.Format, frame)
	}
	return frame, ok
}

func (f *feed) nextMeasured() ([]byte, bool) {
	frame, ok := f.nextShortened()
	if held := f.queue[0].call.talk.stream.note(f.newest); ok && held != nil && held.kind == Heard {
		f.drift.note(f.newest, held.arrived)
	}
	return frame, ok
}

func (f *feed) nextSpliced() ([]byte, bool) {
	d, s := &f.drift, f.drift.splicer
	wanted := codec.FrameSamples
	if d.isAhead() {
		wanted += longestSplice
	}
	for s.held() < wanted {
		frame, ok := f.nextMeasured()
		if !ok {
			break
		}
		s.put(frame)
	}
	switch isLast := f.queue[0].call.over && f.backlog() == f.frames+s.frames(); {
	case s.held() == 0, s.held() < codec.FrameSamples && !isLast:
		return nil, false
	case d.isAhead() && s.held() >= codec.FrameSamples+longestSplice:
		before := d.madeUp
		d.madeUp += time.Duration(s.splice(+1)) * samplePeriod
		f.member.group.drop(DropCatchUp, FrameNumber(d.madeUp/codec.FrameDuration-before/codec.FrameDuration))
	case d.isBehind() && s.held() >= codec.FrameSamples:
		d.madeUp += time.Duration(s.splice(-1)) * samplePeriod
	}
	return s.get(), true
}
