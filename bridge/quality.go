package bridge

// Quality is how well a frame came over the air, as far as its link can tell. The zero value says that nothing is
// known, which is not the same as a frame without errors.
type Quality struct {
	// BitErrors is how many of BitsChecked were wrong. With no BitsChecked, the errors are unknown.
	BitErrors, BitsChecked uint16
	// RSSI is the signal's strength in dBm, or zero if that is unknown.
	RSSI int16
}
