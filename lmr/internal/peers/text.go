package peers

import "strings"

// maxText bounds each thing that a peer says of itself, in bytes.
const maxText = 200

// Text makes a peer's own words fit for a log or a terminal: printable ASCII, with no padding.
func Text(said string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, strings.Trim(said[:min(len(said), maxText)], " \x00"))
}
