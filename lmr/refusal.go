package lmr

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
)

// A Refusal is a call or a login that a module has turned away. What is not known is zero.
type Refusal struct {
	Kind RefusalKind
	// To is where a group call was going, and Called the radio that a private call was for.
	To            Address
	Radio, Called bridge.RadioID
	// Peer is the ID that the repeater gave.
	Peer uint32
	From netip.AddrPort
}

// RefusalKind says why something was turned away.
type RefusalKind string

// The kinds of refusal.
const (
	// Unmapped is a call for a talk group that no leg has, or for a radio that has not been heard.
	Unmapped      RefusalKind = "unmapped"
	WrongPassword RefusalKind = "wrong_password"
	// Barred is a radio that a list of radios keeps from talking.
	Barred RefusalKind = "barred"
	// NotAllowed is a host that is not in the allow list, a peer that is not listed, or a talk group that is not a
	// listed peer's.
	NotAllowed RefusalKind = "not_allowed"
	// Full is a login to a module that has as many peers as it may.
	Full RefusalKind = "full"
	// CapacityPlus and OtherSystem are MOTOTRBO repeaters that are not set up for IP Site Connect.
	CapacityPlus RefusalKind = "capacity_plus"
	OtherSystem  RefusalKind = "other_system"
	// SameID is a repeater whose ID is the module's own, or zero.
	SameID RefusalKind = "same_id"
	// Damaged is a message with a bad CRC, or a part of one.
	Damaged RefusalKind = "damaged"
)

// Refuse tells the watcher, if there is one. It may be called for every packet of a call.
func (e Env) Refuse(refusal Refusal, now time.Time) {
	if e.Watcher != nil {
		e.Watcher.Refused(refusal, now)
	}
}
