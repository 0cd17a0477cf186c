package bridge

import "cmp"

// A Miss says why a listener did not get frames of a call. Its values are stored, and more may be added.
type Miss string

// The causes that a sink gives.
const (
	MissNoPeer     Miss = "no_peer"     // nothing is linked that could take the call
	MissSlotBusy   Miss = "slot_busy"   // another call has the slot or the transmitter
	MissHangTime   Miss = "hang_time"   // the slot is kept for another talk group
	MissSendFailed Miss = "send_failed" // the system refused the packets
	MissOffData    Miss = "off_data"    // the unit is not on a data path, and has no fallback for the talk group
	MissOnFallback Miss = "on_fallback" // the unit listens by its radio or its other VoIP service
	MissOnHold     Miss = "on_hold"     // the SIP call is held, or only sends
	MissDenied     Miss = "denied"      // the radio system refused the call
	MissMuted      Miss = "muted"       // the far end asked not to be sent it
	// MissSetUp means that the link is setting the call up with its far end. The call is then held for up to 6 s,
	// whatever the member's LateStart, and a radio's own frames are not shortened to make up for that.
	MissSetUp    Miss = "set_up"
	MissNotReady Miss = "not_ready" // the link could not take the call for another cause
)

// The causes that a group finds. A talk that never had the floor is missed for the [DropReason] of its frames.
const (
	MissJoinedLate Miss = "joined_late"
	MissLeft       Miss = "stopped_listening"
	MissShortened  Miss = "shortened" // time was taken out, to get back to the normal delay
	MissEncrypted  Miss = "encrypted"
	MissNoCodec    Miss = "no_codec"
	MissOverrun    Miss = "overrun"   // the listener fell further behind than the history reaches
	MissCutOff     Miss = "cut_off"   // the call lost the floor while the listener was behind
	MissScanning   Miss = "scanning"  // the listener was hearing another talk group
	MissTalking    Miss = "talking"   // the listener is half duplex, and shared the floor
	MissNotHeard   Miss = "not_heard" // it was sent, and no monitor heard it off the air
	MissNoAck      Miss = "no_ack"    // it was sent, and the far end never acknowledged it
	MissLinkFull   Miss = "link_full" // the link to the listener's rack was too thin for the call
	// MissElsewhere is no loss: the frames were another rack's or module's to send.
	MissElsewhere Miss = "elsewhere"
)

// A HinderedSink is a [Sink] that can say why it is not ready.
type HinderedSink interface {
	// Hindrance is called just after a Start that has returned false.
	Hindrance() Miss
}

// HindranceOf returns why a sink's Start has just returned false.
func HindranceOf(sink Sink) Miss {
	if hindered, ok := sink.(HinderedSink); ok {
		return cmp.Or(hindered.Hindrance(), MissNotReady)
	}
	return MissNotReady
}
