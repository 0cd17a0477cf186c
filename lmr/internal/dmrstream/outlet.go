package dmrstream

import (
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
)

// An Outlet takes streams to the far end of a link. It is called under a group's lock, so it must not block or
// call into package bridge, and it keeps no pointer that it is given.
type Outlet interface {
	// Send sends a packet of the stream, and reports whether it went anywhere. A stream starts with a header and
	// ends with a terminator. Send also sets stream.Missed.
	Send(stream *Outgoing, p *Packet, now time.Time) bool
	// Heard is told of the calls that arrive, since they take up the slot as well.
	Heard(activity Activity, now time.Time)
}

// Activity is a call that is arriving.
type Activity struct {
	Station Station
	Slot    lmr.Slot
	Call    dmr.Call
	// Routed means that the call has somewhere to go, from where a reply may come.
	Routed bool
	// Over means that the call has just ended.
	Over bool
}

// SlotUse is the state of a slot.
type SlotUse uint8

// The states of a slot.
const (
	Free    SlotUse = iota
	Taken           // by a call that is arriving, or by hang time
	Sending         // a call of ours
)
