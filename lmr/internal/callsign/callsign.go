// Package callsign checks the name that a module gives its far end.
package callsign

import (
	"fmt"
	"regexp"

	"github.com/roipd/roipd/lmr"
)

// Replay is the callsign of a far end that plays a file.
const Replay = "REPLAY"

var valid = regexp.MustCompile(`^[A-Za-z0-9/_-]+$`)

// Check returns what is wrong with the key callsign, on a link that has room for so many characters.
func Check(callsign string, longest int) []lmr.Problem {
	if len(callsign) <= longest && valid.MatchString(callsign) {
		return nil
	}
	return []lmr.Problem{{
		Key:   "callsign",
		Cause: fmt.Sprintf("%q does not fit this link", callsign),
		Cure:  fmt.Sprintf("use up to %d letters and digits", longest),
	}}
}
