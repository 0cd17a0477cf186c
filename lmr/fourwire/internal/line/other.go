//go:build !linux

package line

import "fmt"

func openSystem(kind Kind, device string, _ func(error)) (Driver, error) {
	return nil, fmt.Errorf("%s %s: keying leads work only on Linux; run this there, or use tones and VOX", kind, device)
}

// Chips lists the GPIO chips, of which this system has none.
func Chips() []Chip { return nil }
