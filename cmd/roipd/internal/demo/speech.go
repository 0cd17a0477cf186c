package demo

// Speech is a WAV file of a synthetic voice, for other commands that need one. It must not be changed.
func Speech() []byte { return dispatchSpeech }
