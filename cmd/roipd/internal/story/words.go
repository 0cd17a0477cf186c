package story

import (
	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

// causes continue "missed, because".
var causes = map[bridge.Miss]string{
	bridge.MissNoPeer:     "nothing was linked that could take it",
	bridge.MissSlotBusy:   "another call had the slot or the transmitter",
	bridge.MissHangTime:   "the slot was kept for another talk group's hang time",
	bridge.MissSendFailed: "the system refused to send the packets",
	bridge.MissOffData:    "it was not on its data path, and had no fallback for the talk group",
	bridge.MissOnFallback: "it was listening by its fallback instead",
	bridge.MissOnHold:     "the phone had the call on hold",
	bridge.MissDenied:     "the radio system refused the call",
	bridge.MissMuted:      "the far end asked not to be sent it",
	bridge.MissSetUp:      "the far end took too long to set the call up",
	bridge.MissNotReady:   "the link was not ready",
	bridge.MissJoinedLate: "it joined late",
	bridge.MissLeft:       "it left, or its module stopped",
	bridge.MissShortened:  "the call was shortened to catch up after a delay",
	bridge.MissEncrypted:  "the call was encrypted, and it cannot carry that",
	bridge.MissNoCodec:    "there was no vocoder for it",
	bridge.MissOverrun:    "it fell further behind than the history reaches",
	bridge.MissCutOff:     "the call lost the floor before it had caught up",
	bridge.MissScanning:   "it was hearing another talk group",
	bridge.MissTalking:    "it was talking itself, and is half duplex",
	bridge.MissNotHeard:   "it was sent to the transmitter, but not heard off the air",
	bridge.MissNoAck:      "it was sent to the station, which never said that it had keyed",
	bridge.MissLinkFull:   "the link to its rack was too thin, and other calls came first",
	api.MissPeerSilent:    "the far end was not heard any more, and then proved dead",

	"no_floor": "somebody else had the floor",
	"barred":   "the radio is barred",
	"overload": "the rack was full",
	"loop":     "it was the talk group's own audio, come back",
	"revoked":  "a supervisor took it out of the queue",
}

// endings continue "It ended because".
var endings = map[string]string{
	"released":    "the talker let go",
	"timeout":     "nothing more arrived: the signal or the link was lost",
	"preempted":   "a higher call took the floor, or the rack was overloaded",
	"time_limit":  "it reached the time limit",
	"removed":     "its member, its module or its rack went away",
	"refused":     "the radio turned out to be barred",
	"revoked":     "a supervisor took the floor away",
	"steady":      "it was only a noise, a tone or a dead carrier",
	"unmapped":    "no module had heard the called radio",
	"not_allowed": "the radio is barred, or may not call that one",
	"busy":        "the called radio's slot was busy",
}

// because falls back on the word itself, which a later roipd may have added.
func because(reason bridge.Miss) string {
	if cause, ok := causes[reason]; ok {
		return cause + " (" + string(reason) + ")"
	}
	return "of " + string(reason)
}
