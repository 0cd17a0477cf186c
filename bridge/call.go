// Package bridge is the talk-group core: members, the floor, call history, conversion and pacing.
//
// A link that hears a talker opens a [Talk] on its [Member] and puts numbered frames into it, in whatever order
// they arrive. The group puts them in order, conceals what stays missing, and plays the call to the [Sink] of
// every other member, in that sink's format and at its pace.
//
// A talk has three parts: its frames (stream.go), its claim on the floor (claim.go, which draws the floor's states),
// and its place among the copies that other receivers hear (copy.go).
//
// The package opens no socket and reads no clock: every method is told the time, and a group asks its [Alarm]
// to wake it.
//
// Locks: a group has one lock, and calls sinks, relays and its observer while holding it. They must not block or
// call back into any group. A link therefore keeps two locks: one for receiving, under which it calls its Talk,
// and one for sending, which its sinks take and under which it never calls this package.
package bridge

import (
	"time"

	"github.com/roipd/roipd/codec"
)

// RadioID identifies a radio. Zero means that the talker has none.
type RadioID uint32

// GroupID identifies a talk group, in a rack or on a radio system.
type GroupID uint32

// Priority ranks members: a higher one takes the floor from a lower one.
type Priority uint8

// FrameNumber is the place of a frame in its call. A call may start at any number from zero up.
type FrameNumber int64

// cipherSuperframe is where the Cipher of a P25 call has the number of the superframe that it is for, in two bytes. That
// is all that this package reads of it, since receivers that vote may number their frames differently.
const cipherSuperframe = 13

// CallInfo is what is known about a call. A link may learn more as the call goes on.
type CallInfo struct {
	Source      RadioID
	Destination GroupID // as the talker addressed it
	Alias       string  // the talker's own words: never trust it
	Emergency   bool
	Broadcast   bool

	// SourcePending means that the link expects to learn Source within the next frames.
	SourcePending bool
	// Unverified means that the link cannot yet tell whether the voice is encrypted. Listeners wait, and then
	// hear the call from its start. The link must clear it within a second or two.
	Unverified bool
	// Encrypted voice is never converted, padded or shortened, and reaches only sinks that can carry it.
	Encrypted bool
	// Cipher is what a radio needs, besides its key, to decrypt. Only links of the call's format understand it.
	Cipher [16]byte

	// Repairable is set by the group, not by the link: listeners may ask for this call's frames again.
	Repairable bool
	// Announcement is set by the group too: it is a Broadcast from a member that has the privilege.
	Announcement bool
	// Except is set only for a sink whose link has a Relay. It names the link's own sender that is in a mix or
	// in a delayed emergency, and must not be sent it.
	Except uint64
	// Only, unless zero, names the link's own sender that alone is to be sent the call.
	Only uint64
}

// TalkOptions describes the link that a talk arrives on.
type TalkOptions struct {
	Format codec.Format
	// Sender tells apart the repeaters or hosts behind one member.
	Sender uint64
	// Peer is the ID of the repeater that hears the talker, or zero if the link does not say.
	Peer uint32
	// Superframe, unless zero, says that every receiver of the talker numbers a frame alike, modulo this.
	Superframe FrameNumber
	// Turn orders one sender's talks, for a link on which repair can bring an earlier one after a later one.
	Turn int64
	// Patience is how long later frames wait for a missing one before it is concealed.
	Patience time.Duration
	// Timeout ends the talk when nothing has arrived for so long.
	Timeout time.Duration
	// Explicit means that the talker has asked for the floor, and speaks only when it is granted. Timeout runs from
	// the grant. The talk ends when it is denied or withdrawn.
	Explicit bool
	// Roams means that a talker whose link fails may carry on by another member, under the same radio ID.
	Roams bool
	// Told, if set, is given each new verdict, under the group's lock. The first may come before Talk returns.
	Told func(verdict Verdict, now time.Time)
	// Relay is optional.
	Relay Relay
}

// A Relay is the talker's own link, when that link repeats the talker's packets unchanged to its other radios.
// The group tells it when it may, so that it obeys the floor and keeps frames in order. Where several may talk it
// is not used: the link's sink is given the mix instead.
type Relay interface {
	// Open says that the talk has the floor, from frame first on. A talk can lose the floor and get it again.
	Open(first FrameNumber, now time.Time)
	// Advance says that every frame before next has arrived or been given up.
	Advance(next FrameNumber, now time.Time)
	// Close follows every Open. The relay must now end the call on its radios.
	Close(reason EndReason, now time.Time)
}

// EndReason says why a call ended.
type EndReason uint8

// The reasons for which a call ends.
const (
	Released  EndReason = iota // the talker said so
	TimedOut                   // nothing more arrived
	Preempted                  // a higher priority took the floor, or an overloaded rack shed the call
	TimeLimit                  // the talker held the floor too long
	Removed                    // the member or the group was closed
	Refused                    // the radio turned out to be barred
	Revoked                    // a supervisor took the floor away
	Steady                     // it was only a noise, a tone or a dead carrier
)

func (r EndReason) String() string {
	return [...]string{"released", "timeout", "preempted", "time_limit", "removed", "refused", "revoked", "steady"}[r]
}
