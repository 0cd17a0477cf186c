// Package direct is what a rack and its radio links say to each other about traffic that needs no talk group's floor:
// messages, private calls, and where each radio is.
package direct

import (
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// A Place is where a radio is heard.
type Place struct {
	// Rack is empty between a link and its own rack.
	Rack   string `json:"rack"`
	Module string `json:"module"`
	// Format is the codec of the radio's system, since a module may carry several.
	Format codec.Format `json:"format"`
	// Peer is the ID of the repeater, if the link tells it. Station is what the link sends to, and zero if it has only one.
	Peer    uint32   `json:"peer,omitempty"`
	Station uint32   `json:"station,omitempty"`
	Slot    lmr.Slot `json:"slot,omitempty"`
	// Leg is the talk group that the radio called last on that module, or zero.
	Leg lmr.Address `json:"leg,omitzero"`
	// IsNetwork means that the far end passes traffic between its own radios without us.
	IsNetwork bool `json:"network,omitempty"`
}

// IsAt reports whether the two are one slot of one repeater.
func (p Place) IsAt(other Place) bool {
	p.Leg = other.Leg
	return p == other
}

// Party is the radio at that place, as the walls between agencies need it.
func (p Place) Party(radio bridge.RadioID) lmr.PrivateParty {
	return lmr.PrivateParty{Module: p.Module, Radio: radio, LastLeg: p.Leg}
}

// Rack is the rack as a link sees it. Its methods may be called under the link's lock, and do not block.
type Rack interface {
	// Attach makes the link the way to a module's radios of that format, until detach is called.
	Attach(module string, format codec.Format, link Link) (detach func())
	// Heard notes where a radio has begun a call. A zero Leg keeps the one that is known on that module.
	Heard(radio bridge.RadioID, at Place, now time.Time)
	// Message reports whether the rack had room for it. For a message to a talk group, from.Leg is that group.
	Message(m Message, from Place, now time.Time) bool
	// Dial routes a private call.
	Dial(call Call, now time.Time) Route
	// CallEnded is told of every private call whose route had no Member.
	CallEnded(call lmr.PrivateCall)
}

// RackOf returns nil for a module that does not run in a rack.
func RackOf(setup lmr.Setup) Rack {
	if rack := lmr.SharedValue[Rack](setup.Shared); rack != nil {
		return *rack
	}
	return nil
}

// A Call is a private one that is beginning.
type Call struct {
	From           Place
	Caller, Called bridge.RadioID
	Format         codec.Format
}

// A Route has a Member, or else the called radio's place, if that is known.
type Route struct {
	// Member takes the caller's talk, and the rack does the rest.
	Member *bridge.Member
	// Without a Refusal, both are DMR links of the same rack, and To is where the caller's link passes the bursts itself.
	To      Place
	Refusal lmr.RefusalKind
}

// Link is a module as its rack sees it. Its methods do not block.
type Link interface {
	// Send queues a message, and calls done once, on any goroutine and under no lock of the link's.
	Send(m Message, to Target, done func(Outcome))
	// Call returns what transmits a private call, or nil if the radio may not take one.
	Call(called bridge.RadioID, at Place) bridge.Sink
}

// A Target is where on a link a message goes.
type Target struct {
	// Place has the talk group as its Leg, for a message to one.
	Place
	// From is where the message was heard, if that was on the same link.
	From *Place `json:"from,omitempty"`
	// ReceiveOnly has the repeaters that are sent nothing.
	ReceiveOnly []uint32 `json:"receive_only,omitempty"`
}

// An Outcome says to how many of a link's repeaters a message went whole. With neither count, it had no need to go.
type Outcome struct {
	Sent   int `json:"sent"`
	Missed int `json:"missed,omitempty"`
	// Reason is why it did not go to those that missed it.
	Reason bridge.Miss `json:"reason,omitempty"`
}

// Missing is the outcome of a message that has gone nowhere.
func Missing(reason bridge.Miss) Outcome { return Outcome{Missed: 1, Reason: reason} }

// The reasons for which a message is missed, beside those of a call.
const (
	MissUnsupported bridge.Miss = "unsupported" // the link or its repeaters cannot carry it
	MissOtherSlot   bridge.Miss = "other_slot"  // both radios are in one mesh, on different slots
	MissQueueFull   bridge.Miss = "queue_full"
	MissBarred      bridge.Miss = "barred"
	MissUnmapped    bridge.Miss = "unmapped"
	MissNotAllowed  bridge.Miss = "not_allowed"
)

// A Tap is an lmr.Tap that finds messages too.
type Tap interface {
	// TapMessages comes before the first datagram.
	TapMessages(found func(m Message, slot lmr.Slot, now time.Time))
}
