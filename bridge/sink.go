package bridge

import (
	"time"

	"github.com/roipd/roipd/codec"
)

// A Sink sends calls to one member. Its calls never overlap: each Start that returns true is followed by any
// number of Voice, and then by End. It must not keep the pointers and slices that it is given.
type Sink interface {
	// Output says how the sink wants to be fed. It is asked once.
	Output() Output
	// Start is called when the first frame of a call is there. A sink that is not ready (its slot is busy, its
	// link is down, it needs a source that is still pending) returns false, and is asked again shortly.
	Start(call *CallInfo, now time.Time) bool
	// Voice sends one burst.
	Voice(burst *Burst, now time.Time)
	// End ends the call. A steady sink that must first pad the call sends one burst and returns false, and is
	// called again at the next beat. With cut set there is no next beat: it must finish now.
	End(cut bool, now time.Time) (done bool)
}

// Output is the format and pace of a sink.
type Output struct {
	Format codec.Format
	// Frames is the number of frames in a burst. The last burst of a call is filled with silence.
	Frames int
	// Steady is for transmitters: bursts go out against an absolute clock, the first one Lead after Start. One
	// that is not complete on its beat may be up to Grace late, and is then replaced by filler, so that late
	// speech is delayed rather than lost. Without Steady a burst leaves as soon as it is in order, and a backlog
	// a little faster than real time. A long backlog is shortened either way.
	Steady      bool
	Lead, Grace time.Duration
	// FollowsDrift says that a steady sink makes up for the talker's clock by itself, so nothing is spliced for it.
	FollowsDrift bool
	// Encrypted says that the sink can carry encrypted calls of its own format.
	Encrypted bool
}

// Burst is the voice that a sink sends at once.
type Burst struct {
	// Call is up to date: an alias or an emergency that was learnt after Start shows here.
	Call *CallInfo
	// Number is that of the first frame. In an encrypted call it is a multiple of Output.Frames, and it is the
	// talker's own, so a sink can keep the place in the superframe.
	Number FrameNumber
	// Reached is how far the talk has been played with this burst. Other racks can tell it, whatever their formats.
	Reached Position
	// Data is Output.Frames frames, end to end.
	Data []byte
	// Quality has an entry for each of them: that of the talker's frame from which it was made. It is unknown for
	// filler, for a mix of several talkers, and for a frame that another rack heard.
	Quality []Quality
	// Hurried means that the member fell behind, and that the voice is being shortened until it is live again.
	Hurried bool
	// Missed is the sink's to set, in Voice, if the burst has gone nowhere.
	Missed Miss
	// Wait is also the sink's to set, if the burst will leave that much later. It counts in the delivery's delay.
	Wait time.Duration
	// IsUnconfirmed is the sink's to set while its far end has yet to acknowledge the call. If that is still so at the
	// last burst, nothing since its last acknowledgement counts as delivered.
	IsUnconfirmed bool
	// IsConfirmedLate is the sink's to set on the first burst after an acknowledgement that came too late to stand for
	// the bursts before it.
	IsConfirmedLate bool
}
