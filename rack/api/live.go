package api

import (
	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
)

// Session is who a request comes from.
type Session struct {
	Name    string         `json:"name"`
	Role    string         `json:"role"`
	Agency  string         `json:"agency"`
	RadioID bridge.RadioID `json:"radio_id,omitempty"`
	Rack    string         `json:"rack"`
	// Proof goes in ProofHeader with every request that changes something, if the login is by cookie.
	Proof string `json:"proof,omitempty"`
}

// ProofHeader guards against requests that another site's page makes a browser send.
const ProofHeader = "X-CSRF-Token"

// Lamps are a module's front panel at this moment.
type Lamps struct {
	Module string `json:"module"`
	// PTT is lit while it transmits, and COR while it receives.
	PTT bool `json:"ptt"`
	COR bool `json:"cor"`
	// The levels are in dB below full scale.
	TransmitLevel int `json:"transmit_level"`
	ReceiveLevel  int `json:"receive_level"`
}

// Member is one of a talk group, on the rack that has its link.
type Member struct {
	Name string `json:"name"`
	// Kind is "leg", "rtp", "sip", "unit" or "console".
	Kind    string `json:"kind"`
	Rack    string `json:"rack"`
	Standby bool   `json:"standby"`
	Talking bool   `json:"talking"`
	Hearing bool   `json:"hearing"`
	// Quality is missing where the link does not tell.
	Quality *quality.Report `json:"quality,omitempty"`
}
