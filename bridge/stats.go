package bridge

import (
	"time"

	"github.com/roipd/roipd/codec"
)

// DropReason says why frames were not played.
type DropReason uint8

// The reasons for which frames are dropped. Those from DropEncrypted on are counted once per listener.
const (
	DropNoFloor   DropReason = iota // somebody else was talking
	DropTimeLimit                   // the talker went on past the limit
	DropRevoked                     // the talker went on after the floor was revoked
	DropBarred                      // the radio may not talk
	DropOverload                    // the rack had no room for the call
	DropLoop                        // the group's own audio, come back
	DropDuplicate                   // it had arrived before, or too many receivers hear its call
	DropLate                        // it had been concealed already, or its talk was over
	DropInvalid                     // the wrong size, or a number far from the others
	DropEncrypted                   // the listener cannot carry encrypted voice
	DropNotReady                    // the listener's link was busy or down
	DropNoCodec                     // there was no converter to the listener's format
	DropOverrun                     // the listener fell further behind than the history reaches, or was cut off
	DropCatchUp                     // time taken out of pauses and speech, to get back to the normal delay
	dropReasons
)

func (r DropReason) String() string {
	return [dropReasons]string{
		"no_floor", "time_limit", "revoked", "barred", "overload", "loop", "duplicate", "late", "invalid",
		"encrypted", "not_ready", "no_codec", "overrun", "catch_up",
	}[r]
}

// Stats counts what a group has done since it was made.
type Stats struct {
	Talking bool         // somebody has the floor
	Talkers []CallReport // who, in the order of granting
	Queued  int
	Playing bool // a member has yet to hear the end of a call
	// Backlog is the most voice that any member has yet to hear of the call that it is playing.
	Backlog time.Duration

	Calls uint64
	Ended [Steady + 1]uint64 // by EndReason
	// Airtime is the voice in calls, concealed frames included.
	Airtime   time.Duration
	FramesIn  uint64
	FramesOut uint64 // once per listening member
	Concealed uint64
	Mixed     uint64 // frames in which two or more were speaking
	Loops     uint64
	Dropped   [dropReasons]uint64 // by DropReason
}

// CallReport describes a call to an Observer.
type CallReport struct {
	CallInfo
	Talk     TalkID
	Member   string
	Sender   uint64
	Priority Priority
	Started  time.Time
	// IsSteady means that it has been only a noise, a tone or a dead carrier for a while.
	IsSteady bool
	// The rest is set when the call has ended.
	Frames    int // received
	Concealed int
	Reason    EndReason

	// These are given to CallEnded alone.
	ID CallID
	// First is the number of its first frame in the talk of its ID. Racks that met the talk at different times differ in it.
	First FrameNumber
	// IsRefused means that it is a talk that never had the floor, and was given to [DeliveryObserver.Refused].
	IsRefused bool
	// Unplayed counts the frames that its talker spoke just before it, without the floor.
	Unplayed int
	Ended    time.Time
	Format   codec.Format
	// Origin is the rack whose link heard it, if not this one. Only that rack knows what was Repaired.
	Origin   string
	Repaired int
	// Gaps counts the runs of concealed frames.
	Gaps       int
	LongestGap time.Duration
	// Splices counts the times that another receiver carried on after all had lost the talker, for SplicedOut in all.
	// That time is not in the call.
	Splices    int
	SplicedOut time.Duration
	Tape       Tape
	// Reception is nil if nothing is known of it.
	Reception *Reception
}

// CallID names a call on every rack that has it.
type CallID struct {
	// Talk is the lowest of the talks that the call was made from, since racks may differ on which came first.
	Talk TalkID
	// Part counts the times that the talk had the floor before.
	Part int
}

// An Observer is told what happens in a group, under the group's lock.
type Observer interface {
	CallStarted(call CallReport)
	CallEnded(call CallReport)
	// Forwarded says that a sink was given a burst whose newest frame had arrived at that time.
	Forwarded(arrived time.Time)
	// LoopStopped says that what echo is sending was recognised as the audio of original, and is not played.
	LoopStopped(echo, original CallReport)
	// Unheard says that a member misses a call because it cannot be converted.
	Unheard(member string, cause error)
	// Emergency says that a link of this rack has heard one, whether or not it has the floor.
	Emergency(call CallReport)
	// Steady suggests revoking a call.
	Steady(call CallReport)
}

type nobody struct{}

func (nobody) CallStarted(CallReport)      {}
func (nobody) CallEnded(CallReport)        {}
func (nobody) Forwarded(time.Time)         {}
func (nobody) LoopStopped(_, _ CallReport) {}
func (nobody) Emergency(CallReport)        {}
func (nobody) Steady(CallReport)           {}
func (nobody) Unheard(string, error)       {}
