package bridge

import (
	"time"

	"github.com/roipd/roipd/codec"
)

const (
	// A backlog of more than longBacklog is shortened at once.
	longBacklog FrameNumber = 25
	// Toward a steady sink, so is one that stays above lastingBacklog for a whole backlogWindow: that is delay
	// left by a stall, a late start or a fast clock, and not a sender that works in batches.
	lastingBacklog FrameNumber = 6
	backlogWindow              = time.Second
)

// catchUp is how a feed that has fallen behind gets back to the normal delay.
type catchUp struct {
	hurrying  bool
	shortener codec.Shortener // stays for a while after the hurry, to finish cleanly

	// excused is backlog that the link built up while it made sure that the call is not encrypted, or set it up.
	excused FrameNumber

	windowEnd   time.Time
	windowLeast FrameNumber

	drift drift
}

func (f *feed) mayCatchUp() bool {
	c := f.queue[0].call
	return !f.member.options.NoCatchUp && !f.member.shadow && !c.talk.info.Encrypted && !c.isDelayed
}

// watchBacklog starts or stops the hurry. It is called before each burst.
func (f *feed) watchBacklog() {
	g, t := f.member.group, f.queue[0].call.talk
	if !f.mayCatchUp() {
		if f.hurrying = false; f.shortener != nil {
			f.shortener.Aim(0)
		}
		return
	}
	surplus := f.backlog() - FrameNumber(f.output.Frames) - framesIn(f.output.Lead)
	// Filled frames go to a prompt sink at once, and so cost no time.
	isBehind := surplus > longBacklog+f.excused && (f.output.Steady || !t.stream.isFilled(f.voice.origin(f.cursor)))
	if f.windowLeast = min(f.windowLeast, surplus); f.output.Steady && !g.now.Before(f.windowEnd) {
		isBehind = isBehind || f.windowLeast > lastingBacklog && !f.isExact()
		f.windowEnd, f.windowLeast = g.now.Add(backlogWindow), surplus
	}
	if isBehind && f.shortener == nil {
		f.shortener = g.codecs.Shorten(f.output.Format)
	}
	if f.shortener == nil {
		return
	}
	if f.hurrying = (f.hurrying || isBehind) && surplus > 0; f.hurrying {
		f.owed = 0
		f.shortener.Aim(int(surplus))
	} else if f.shortener.Aim(0); f.shortener.Idle() {
		f.shortener = nil
	}
}

// nextShortened returns the next frame, by way of the shortener if there is one.
func (f *feed) nextShortened() ([]byte, bool) {
	if f.shortener == nil {
		return f.take()
	}
	before := f.backlog()
	frame, ok := f.shortener.Get()
	for !ok {
		if in, more := f.take(); more {
			f.shortener.Put(in)
		} else if f.cursor < f.voice.limit() {
			break // a hardware converter will call
		} else {
			// It is live again, or at the end, and can look no further ahead.
			f.hurrying = false
			if f.shortener.Aim(0); f.queue[0].call.over {
				f.shortener.Flush()
			}
			frame, ok = f.shortener.Get()
			break
		}
		frame, ok = f.shortener.Get()
	}
	if ok {
		before--
	}
	f.member.group.drop(DropCatchUp, before-f.backlog())
	return frame, ok
}

// isExact reports whether the sink gets a radio's own frames, which are worth some delay to keep bit for bit.
func (f *feed) isExact() bool { return f.voice.converter == nil && !f.output.Format.IsWaveform() }
