package api

import (
	"context"
	"fmt"
	"net/http"

	"github.com/roipd/roipd/bridge"
)

// The limits of a test call.
const (
	MaxTestSeconds = 30
	MaxTestWAV     = 8 << 20 // bytes
	MinTestTone    = 100     // Hz
	MaxTestTone    = 3400
)

// A TestCall asks for a call that one leg alone sends. With neither ToneHz nor WAV, a built-in voice counts to five.
type TestCall struct {
	// Leg names one by any of its modules, or by its member, and goes through the module that serves it. Module goes through
	// that very one, which may be a spare. Neither is needed in a talk group with one leg.
	Leg    string `json:"leg,omitempty"`
	Module string `json:"module,omitempty"`
	// ToneHz is a tone, which lasts for Seconds, or else for 3.
	ToneHz  int     `json:"tone_hz,omitempty"`
	Seconds float64 `json:"seconds,omitempty"`
	// WAV is a whole file.
	WAV []byte `json:"wav,omitempty"`
}

// A StartedTestCall has the floor. Its record is there under the ID Call once it has ended.
type StartedTestCall struct {
	Call    string  `json:"call"`
	Member  string  `json:"member"`
	Module  string  `json:"module"`
	Rack    string  `json:"rack"`
	Seconds float64 `json:"seconds"`
}

// TestCall returns when the call has started.
func (c Client) TestCall(ctx context.Context, id bridge.GroupID, asked TestCall) (started StartedTestCall, err error) {
	err = c.do(ctx, http.MethodPost, fmt.Sprintf("talkgroups/%d/test-call", id), asked, &started)
	return started, err
}
