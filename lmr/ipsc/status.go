package ipsc

import (
	"fmt"
	"strings"

	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// An activity is what a repeater has last told its monitors. It is only shown: nothing is decided by it.
type activity struct {
	slots [2]struct {
		state uint8
		call  callStatus
	}
	// blocked says why the repeater cannot transmit.
	blocked uint8
}

type callStatus struct {
	parties
	status, callType uint8
	isEncrypted      bool
}

// stationIDOver is the end of the one known cause for which a repeater cannot transmit.
const stationIDOver = 0x06

// take lets a message be longer than its fields.
func (a *activity) take(message []byte) *drop.Cause {
	next, r := *a, reader{rest: message}
	t := messageType(r.number(1))
	r.bytes(4) // the sender
	switch t {
	case typeCallStatus:
		r.bytes(8) // the node at which the call began, and a number
		slot := r.number(1)
		r.bytes(1)
		call := callStatus{status: uint8(r.number(1)), parties: parties{dmr.ID(r.number(3)), dmr.ID(r.number(3))}, callType: uint8(r.number(1))}
		r.bytes(1)
		call.isEncrypted = r.number(1) != 0
		next.slots[min(slot, 1)].call = call
	case typeSlotStatus:
		next.slots[0].state, next.slots[1].state = uint8(r.number(1)), uint8(r.number(1))
	default:
		next.blocked = uint8(r.number(1))
	}
	if r.isShort {
		return faultShort
	}
	*a = next
	return nil
}

// words names the codes of one field. A code that it lacks is shown as a number.
type words struct {
	field string
	known map[uint8]string
}

func (w words) of(code uint8) string {
	if word, ok := w.known[code]; ok {
		return word
	}
	return fmt.Sprint(w.field, " ", code)
}

var (
	slotStates = words{"state", map[uint8]string{1: "repeating", 2: "idle", 3: "disabled", 4: "enabled"}}
	blockages  = words{"cause", map[uint8]string{0x05: "station ID"}}
	statuses   = words{"status", map[uint8]string{
		0x01: "started", 0x02: "ended", 0x05: "found the slot busy", 0x08: "found repeating off", 0x09: "met interference",
		0x0A: "met the station ID", 0x0B: "timed out", 0x0C: "was interrupted",
	}}
	callTypes = words{"call of type", map[uint8]string{
		0x30: "preamble of private data", 0x31: "preamble of group data", 0x32: "preamble of a control block",
		0x45: "call alert", 0x46: "answer to a call alert", 0x47: "radio check", 0x48: "answer to a radio check",
		0x49: "inhibit", 0x4A: "answer to an inhibit", 0x4B: "uninhibit", 0x4C: "answer to an uninhibit",
		0x4D: "remote monitor", 0x4E: "answer to a remote monitor", 0x4F: "group call", 0x50: "private call",
		0x51: "group data", 0x52: "private data", 0x53: "all call", 0x54: "data response",
	}}
)

func (a activity) String() string {
	var notes []string
	for i, slot := range a.slots {
		var said []string
		if slot.state != 0 {
			said = append(said, slotStates.of(slot.state))
		}
		if slot.call != (callStatus{}) {
			said = append(said, slot.call.String())
		}
		if said != nil {
			notes = append(notes, fmt.Sprintf("slot %d: %s", i+1, strings.Join(said, ", ")))
		}
	}
	if a.blocked != 0 && a.blocked != stationIDOver {
		notes = append(notes, "cannot transmit: "+blockages.of(a.blocked))
	}
	return strings.Join(notes, "; ")
}

func (c callStatus) String() string {
	what := callTypes.of(c.callType)
	if c.isEncrypted {
		what = "encrypted " + what
	}
	return fmt.Sprintf("%s from %d to %d %s", what, c.source, c.destination, statuses.of(c.status))
}
