package bridge

import (
	"time"

	"github.com/roipd/roipd/codec"
)

// Pacing toward sinks that are not steady.
const (
	// A backlog goes out with this much time between frames, which is 11 % faster than real time. A long one
	// that cannot be shortened goes 25 % faster, and one that is being shortened in real time.
	promptSpacing = 18 * time.Millisecond
	hurrySpacing  = 16 * time.Millisecond
	// A burst that has just arrived, with none before it, may leave this much early: jitter adds no delay.
	jitterAllowance = 10 * time.Millisecond
	// When input is so long overdue, what is held back for a whole burst, or in an encoder, is sent anyway.
	flushAfter = 100 * time.Millisecond
)

// readAhead frames are converted before they are due: the rest of a DMR burst, while its decoder is in the cache.
const readAhead = 2

// maxBeatLag is how far a sink's beat may be missed, because the process was stalled, before its clock
// starts afresh.
const maxBeatLag = 200 * time.Millisecond

// pace is the timing of the call that a feed is playing.
type pace struct {
	due     time.Time
	starved bool
	// isHeldBack means that bursts have been ready since before they were due, so any lateness is the rack's own.
	isHeldBack bool
	// playedTo is when a listener in real time gets to the last burst sent. The next of a sender's batches is
	// not overdue before then, however fast the last one was passed on.
	playedTo time.Time
	owed     FrameNumber // filler frames that stood in for frames which may yet turn out lost
}

// playPrompt sends each burst as soon as it is in order, and spreads out those that come together.
func (f *feed) playPrompt(next *deadline) bool {
	now, c := f.member.group.now, f.queue[0].call
	if f.backlog() <= 0 && f.voice.unflushed == 0 {
		f.starved = true
		return false
	}
	due := f.due
	if f.starved {
		due = due.Add(-jitterAllowance)
	}
	// Filled frames are overdue by their nature, and a flood is better passed on than lost.
	unpaced := f.member.shadow || !f.hurrying && c.talk.stream.isFilled(f.voice.origin(f.cursor)) || f.backlog() > c.talk.stream.window()
	if now.Before(due) && !unpaced {
		f.starved = f.backlog() < FrameNumber(f.output.Frames)
		f.isHeldBack = true
		f.voice.reach(f.cursor + readAhead)
		next.add(f.due)
		return false
	}
	f.watchBacklog()
	if !f.gather() {
		f.starved = true
		if flushAt := latest(c.talk.stream.lastHeard, f.playedTo).Add(flushAfter); now.Before(flushAt) {
			next.add(flushAt)
			return false
		}
		if f.flush(); f.frames == 0 || f.frames < FrameNumber(f.output.Frames) && f.backlog() > f.frames {
			return f.isFinished() // or else a hardware converter will call
		}
	}
	f.send()
	f.isHeldBack = f.isHeldBack && !f.starved && !unpaced
	if f.starved = false; !unpaced {
		f.space(now)
	}
	return true
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (f *feed) space(now time.Time) {
	f.playedTo = latest(f.playedTo.Add(FrameNumber(f.output.Frames).duration()), now)
	spacing := promptSpacing
	if f.hurrying {
		spacing = codec.FrameDuration
	} else if f.backlog() > longBacklog {
		spacing = hurrySpacing
	}
	// Alarms that ring late must not slow the pace, or a busy rack would fall ever further behind.
	if late := now.Sub(f.due); late > maxBeatLag || late > spacing/4 && !f.isHeldBack {
		f.due = now
	}
	f.due = f.due.Add(spacing * time.Duration(f.output.Frames))
}

// playSteady sends one burst on every beat.
func (f *feed) playSteady(next *deadline) bool {
	now, t := f.member.group.now, f.queue[0].call.talk
	burst := FrameNumber(f.output.Frames)
	if now.Before(f.due) {
		f.voice.reach(f.cursor + burst) // so that a hardware converter is done in time
		next.add(f.due)
		return false
	}
	if f.owed > 0 && f.cursor < f.voice.limit() && t.stream.isFilled(f.voice.origin(f.cursor)) {
		f.owed-- // filler has taken this frame's time already
		f.noteTaken(f.voice.origin(f.cursor))
		f.account(f.taken, 1, f.burst.Missed)
		f.cursor++
		return true
	}
	f.watchBacklog()
	if !f.gather() {
		if f.isFinished() {
			return true
		}
		if t.info.Encrypted {
			return false // filler would put the radios' key stream out of step
		}
		if lastChance := f.due.Add(f.output.Grace); now.Before(lastChance) {
			next.add(lastChance)
			return false
		}
		f.flush()
		f.owed += burst - f.frames
	}
	f.send()
	f.beat()
	return true
}

func (f *feed) beat() {
	if now := f.member.group.now; now.Sub(f.due) > maxBeatLag {
		f.due = now
	}
	f.due = f.due.Add(FrameNumber(f.output.Frames).duration())
}
