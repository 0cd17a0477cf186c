package configs

import "github.com/roipd/roipd/bridge"

// DMRRepair is the keys of a DMR module that use its other time slot.
type DMRRepair struct {
	Repair   SlotRepair     `yaml:"repair"`    // serve and ask for lost bursts on the other slot. Set it at both ends
	SayAgain bridge.RadioID `yaml:"say_again"` // the ID that a radio calls to hear the last call again
}

// SlotRepair says how a module gets the slot for a repair.
type SlotRepair string

// The ways besides "off".
const (
	RepairOnDemand SlotRepair = "on-demand"
	RepairReserved SlotRepair = "reserved"
)
