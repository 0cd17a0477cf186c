package bridge

import (
	"time"

	"github.com/roipd/roipd/codec"
)

// gathered is the burst that a feed is putting together.
type gathered struct {
	burst  Burst
	frames FrameNumber // in burst.Data so far
	newest FrameNumber // the talk's frame that was taken last, or -1 for an encoder's tail
	taken  FrameNumber // one past the last of the talk's own frames that was taken
	own    FrameNumber // the talk's own frames that the next burst stands for

	// For a waveform: the last real frame, and the filler frames since.
	last      []byte
	fillerRun int
}

func (g *gathered) reset(output Output) {
	size := output.Format.FrameSize()
	buffer := make([]byte, (output.Frames+1)*size)
	*g = gathered{burst: Burst{Data: buffer[size:size], Quality: make([]Quality, output.Frames)}, last: buffer[:0:size], newest: -1}
}

// backlog counts the frames that wait for the sink.
func (f *feed) backlog() FrameNumber {
	backlog := f.voice.limit() - f.cursor + f.frames
	if f.shortener != nil {
		backlog += FrameNumber(f.shortener.Held())
	}
	if f.drift.splicer != nil {
		backlog += f.drift.splicer.frames()
	}
	return backlog
}

// take moves the cursor past the next frame, if that is ready.
func (f *feed) take() ([]byte, bool) {
	if f.voice.reach(f.cursor+1) <= f.cursor {
		return nil, false
	}
	f.newest = f.voice.origin(f.cursor)
	f.noteTaken(f.newest)
	f.burst.Reached.Frame = max(f.newest, f.burst.Reached.Frame) + 1
	if f.newest < 0 && !f.queue[0].call.over {
		f.burst.Reached.Frame-- // only at a call's end is an encoder's tail the same on every rack
	}
	f.cursor++
	return f.voice.frame(f.cursor - 1), true
}

// noteTaken accounts for any frames that the cursor has jumped over.
func (f *feed) noteTaken(n FrameNumber) {
	if n > f.taken {
		f.passTo(n)
	}
	f.taken = max(f.taken, n+1)
}

// gather fills the burst as far as it can, and reports whether it is whole, or all that the call has left.
func (f *feed) gather() bool {
	for ; f.frames < FrameNumber(f.output.Frames); f.frames++ {
		if f.frames == 0 {
			f.burst.Number = f.cursor
		}
		frame, ok := f.nextFrame()
		if !ok {
			return f.queue[0].call.over && f.frames > 0 && f.backlog() == f.frames
		}
		f.burst.Data = append(f.burst.Data, frame...)
		f.burst.Quality[f.frames] = Quality{}
		if held := f.queue[0].call.talk.stream.note(f.newest); held != nil {
			f.burst.Quality[f.frames] = held.quality
		}
		if f.newest >= 0 {
			f.own++
		}
	}
	return true
}

// flush gathers the speech that an encoder or the shortener holds back, when no more has come to push it out.
func (f *feed) flush() {
	f.voice.flush()
	if !f.gather() && f.shortener != nil && f.cursor >= f.voice.limit() {
		f.shortener.Flush()
		f.gather()
	}
}

// send gives the sink what has been gathered, with filler for the rest of the burst.
func (f *feed) send() {
	g, t, format := f.member.group, f.queue[0].call.talk, f.output.Format
	if f.frames > 0 && f.output.Steady && format.IsWaveform() {
		f.last, f.fillerRun = append(f.last[:0], f.burst.Data[len(f.burst.Data)-format.FrameSize():]...), 0
	}
	for i := f.frames; i < FrameNumber(f.output.Frames); i++ {
		f.burst.Quality[i] = Quality{}
		if len(f.last) > 0 && !f.queue[0].call.over {
			f.burst.Data = codec.Conceal(f.burst.Data, format, f.last, f.fillerRun)
			f.fillerRun++
		} else {
			f.burst.Data = append(f.burst.Data, format.Silence()...)
		}
	}
	f.burst.Call, f.burst.Reached.Talk, f.burst.Hurried = f.describe(f.burst.Number), t.id, f.hurrying
	reached := f.burst.Reached
	if m := f.queue[0].call.mixer; m != nil {
		f.burst.Reached = m.position(reached.Frame - 1)
	}
	f.burst.Missed, f.burst.Wait, f.burst.IsUnconfirmed, f.burst.IsConfirmedLate = "", 0, false, false
	f.sink.Voice(&f.burst, g.now)
	f.burst.Reached = reached
	tally := f.queue[0].tally
	if !f.member.shadow && f.frames > 0 {
		g.counters.sent += uint64(f.frames)
		if newest := t.stream.note(f.newest); newest != nil && newest.kind == Heard {
			g.observer.Forwarded(newest.arrived)
			voteWait := time.Duration(newest.voteWait) * time.Millisecond
			tally.delay = max(tally.delay, voteWait+g.now.Sub(newest.arrived)+f.burst.Wait)
		}
		if f.burst.Missed == "" {
			f.noteSent(f.queue[0].call, tally)
		}
	}
	if f.burst.Missed != "" {
		f.own = 0
	}
	f.account(f.taken, f.own, f.burst.Missed)
	f.burst.Data, f.frames, f.own = f.burst.Data[:0], 0, 0
}
