package bridge

// Reception is how well a call came over the air.
type Reception struct {
	// Signal is that of the frames that were played, whichever receivers they came from.
	Signal
	// Level is that of the speech, in dB below full scale, or zero if that is unknown.
	Level float32
	// Receivers has each that heard the call. The one that gave most frames is first.
	Receivers []Receiver
}

// Signal sums the [Quality] of many frames.
type Signal struct {
	// With no BitsChecked, the errors are unknown.
	BitErrors, BitsChecked int
	// RSSI is the mean strength in dBm, or zero if that is unknown.
	RSSI int16
}

// BER is the share of wrong bits in per cent, if that is known.
func (s Signal) BER() (percent float64, isKnown bool) {
	if s.BitsChecked == 0 {
		return 0, false
	}
	return 100 * float64(s.BitErrors) / float64(s.BitsChecked), true
}

// A Receiver is one repeater, station or port that heard a call.
type Receiver struct {
	Member string
	// Origin is the rack whose link it is on, if not this one.
	Origin string
	// Peer is the repeater's ID, or zero if it has none.
	Peer uint32
	// Frames counts those of the call that were taken from it.
	Frames int
	// Late counts its frames that came after their vote.
	Late int
	// IsSilent means that it was left out of the vote for staying open with no speech, as a cut line does.
	IsSilent bool
	// Signal is that of all frames that it heard.
	Signal
}
