package dmrslot

import "time"

// DataLimits says which messages a link's stations can take, and when. The zero value suits Homebrew.
type DataLimits struct {
	// AfterVoice and AfterData are how long a slot must have been quiet. An answer does not wait for AfterData.
	AfterVoice, AfterData time.Duration
	// Preambles is how many lead a message. Zero stands for one, of which MMDVMHost airs fifteen.
	Preambles int
	// NoRate1 has packets at rate 1 sent at rate 3/4.
	NoRate1 bool
	// NoShortData means that short data, such as a text in Hytera's form, does not get through.
	NoShortData bool
}
