package mbe

var (
	TuneKnee   = 300.0
	TuneWeight = 0.5
	TunePower  = 0.5
	TuneJump   = 0.4
	TuneMemory = 0.7
	TuneRel    = 0.1
	TuneBias   = 0.04
	TuneLow    = 16.0
	TuneHigh   = 112.0
	TuneSteps  = 3.0
	TuneAper   = 0.5
	TuneVoice  = 0.45
	TunePasses = 3.0
	TuneA      = 0.0
	TuneB      = 0.0
	TuneC      = 0.0
)
