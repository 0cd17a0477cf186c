package bridge

import "time"

// Pacing toward sinks that are not steady.
const (
	// A backlog goes out with this much time between frames, which is 11 % faster than real time, or 25 % for
	// one over longBacklog.
	promptSpacing = 18 * time.Millisecond
	hurrySpacing  = 16 * time.Millisecond
	longBacklog   = 500 * time.Millisecond
	// A burst that has just arrived, with none before it, may leave this much early: jitter adds no delay.
	jitterAllowance = 10 * time.Millisecond
	// After so long without input, what is held back for a whole burst, or in an encoder, is sent anyway.
	flushAfter = 100 * time.Millisecond
)

// Pacing toward steady sinks.
const (
	// A beat missed by more than this, because the process was stalled, restarts the clock.
	maxBeatLag = 200 * time.Millisecond
	// A backlog that stays above spareLimit for a whole spareWindow is delay, not jitter, and is given back.
	spareWindow             = time.Second
	spareLimit  FrameNumber = 6
	// pauseMargin is how many frames at the start of a pause are kept, so that speech can die away.
	pauseMargin FrameNumber = 3
)

// pace is the timing of the call that a feed is playing.
type pace struct {
	due     time.Time
	starved bool

	fillerRun int         // filler bursts in a row
	owed      FrameNumber // filler frames that stood in for frames which may yet turn out lost

	windowEnd   time.Time
	windowLeast FrameNumber // the least backlog seen in this window
	spare       FrameNumber // frames of pause that may be left out
}

// playPrompt sends each burst as soon as it is in order, and spreads out those that come together.
func (f *feed) playPrompt(next *deadline) bool {
	now, c := f.member.group.now, f.queue[0].call
	burst := FrameNumber(f.output.Frames)
	if f.backlog() < burst && !c.over {
		f.starved = true
		if f.backlog() == 0 && f.voice.unflushed == 0 {
			return false
		}
		if flushAt := c.talk.lastHeard.Add(flushAfter); now.Before(flushAt) {
			next.add(flushAt)
			return false
		}
		f.voice.flush()
	}
	due := f.due
	if f.starved {
		due, f.starved = due.Add(-jitterAllowance), false
	}
	// Filled frames are overdue by their nature, and a flood is better passed on than lost.
	unpaced := c.talk.isFilled(f.voice.origin(f.cursor)) || f.backlog() > c.talk.window()
	if now.Before(due) && !unpaced {
		next.add(f.due)
		return false
	}
	count := min(burst, f.backlog())
	if count == 0 || f.voice.reach(f.cursor+count) < f.cursor+count {
		return false // a hardware converter will call
	}
	f.send(count)
	if !unpaced {
		f.space(now)
	}
	return true
}

func (f *feed) space(now time.Time) {
	spacing := promptSpacing
	if f.backlog().duration() > longBacklog {
		spacing = hurrySpacing
	}
	// An alarm that rings a little late must not slow the catching up.
	if now.Sub(f.due) > spacing/8 {
		f.due = now
	}
	f.due = f.due.Add(spacing * time.Duration(f.output.Frames))
}

// playSteady sends one burst on every beat.
func (f *feed) playSteady(next *deadline) bool {
	now, c := f.member.group.now, f.queue[0].call
	burst := FrameNumber(f.output.Frames)
	if now.Before(f.due) {
		f.voice.reach(f.cursor + burst) // so that a hardware converter is done in time
		next.add(f.due)
		return false
	}
	if !c.talk.info.Encrypted && f.shorten() {
		return true
	}
	count := f.voice.reach(f.cursor+burst) - f.cursor
	if isLast := c.over && count == f.backlog(); count < burst && !isLast {
		if c.talk.info.Encrypted {
			return false // filler would put the radios' key stream out of step
		}
		if lastChance := f.due.Add(f.output.Grace); now.Before(lastChance) {
			next.add(lastChance)
			return false
		}
		f.voice.flush()
		count = max(f.voice.reach(f.cursor+burst)-f.cursor, 0)
		f.owed += burst - count
	}
	f.send(count)
	f.watchBacklog(now)
	f.beat()
	return true
}

func (f *feed) beat() {
	if now := f.member.group.now; now.Sub(f.due) > maxBeatLag {
		f.due = now
	}
	f.due = f.due.Add(FrameNumber(f.output.Frames).duration())
}

// shorten leaves out the next frame if filler has taken its time already, or if it is spare pause.
func (f *feed) shorten() bool {
	if f.owed == 0 && f.spare == 0 || f.backlog() <= 0 {
		return false
	}
	g, t := f.member.group, f.queue[0].call.talk
	origin := f.voice.origin(f.cursor)
	switch {
	case f.owed > 0 && t.isFilled(origin):
		f.owed--
	case f.spare > 0 && f.backlog() > FrameNumber(f.output.Frames) && t.isDeepInPause(origin):
		f.spare--
		f.windowLeast--
		g.drop(DropPause, 1)
	default:
		return false
	}
	f.cursor++
	return true
}

func (t *Talk) isDeepInPause(n FrameNumber) bool {
	if !t.measure(t.member.group.codecs) {
		return false
	}
	for earlier := n - pauseMargin; earlier <= n; earlier++ {
		if !t.isPause(earlier) {
			return false
		}
	}
	return true
}

// watchBacklog finds delay that a stall, a late start or a fast clock has left behind.
func (f *feed) watchBacklog(now time.Time) {
	waiting := f.backlog() - framesIn(f.output.Lead)
	if f.windowEnd.IsZero() || !now.Before(f.windowEnd) {
		if f.windowLeast > spareLimit || f.spare > 0 {
			f.spare = max(f.windowLeast, 0)
			f.owed = 0
		}
		f.windowEnd, f.windowLeast = now.Add(spareWindow), waiting
	}
	f.windowLeast = min(f.windowLeast, waiting)
}
