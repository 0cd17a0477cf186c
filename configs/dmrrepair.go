package configs

// DMRRepair is the keys of a DMR module that use its other time slot.
type DMRRepair struct{}
