package bridge

// A Miss says why a listener did not get frames of a call. Its values are stored, and more may be added.
type Miss string

// The causes that a sink gives.
const (
	MissNoPeer   Miss = "no_peer"   // nothing is linked that could take the call
	MissSlotBusy Miss = "slot_busy" // another call has the slot or the transmitter
	MissHangTime Miss = "hang_time" // the slot is kept for another talk group
	MissNotReady Miss = "not_ready" // the link could not take the call for another cause
)

// A HinderedSink is a [Sink] that can say why it is not ready.
type HinderedSink interface {
	// Hindrance is called just after a Start that has returned false.
	Hindrance() Miss
}
