// Package speaker plays frames on the host's sound device: through ALSA on Linux, and through oto on macOS and
// Windows, or on Linux with the build tag oto.
package speaker

import "github.com/roipd/roipd/codec"

// A Speaker takes a frame every 20 ms while there is something to hear, and is silent in between.
type Speaker interface {
	Play(frame *codec.Samples) error
	// Close plays what is left, and releases the device.
	Close()
}
