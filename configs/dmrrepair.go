package configs

import "github.com/roipd/roipd/bridge"

// DMRRepair is the keys of a DMR module that use its other time slot.
type DMRRepair struct {
	Repair SlotRepair `yaml:"repair" default:"off" oneof:"off on-demand reserved" for:"dmr-master dmr-peer"`
	// SayAgain is the ID that a radio calls to hear the last call again, or zero.
	SayAgain bridge.RadioID `yaml:"say_again" range:"1 16776415" for:"dmr-master dmr-host"`
}

// SlotRepair says how a module gets the slot for a repair.
type SlotRepair string

// The ways besides "off".
const (
	RepairOnDemand SlotRepair = "on-demand"
	RepairReserved SlotRepair = "reserved"
)
