package api

// PTTFault is the alarm of a 4-wire port whose PTT, or another of its outputs, did not stay as it was driven.
const PTTFault AlarmKind = "ptt_fault"
