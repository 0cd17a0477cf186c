// Package sound records and plays on ALSA devices. It loads libasound when the first one is opened, so that the
// build needs only Go. On other systems opening fails.
package sound

import (
	"cmp"
	"time"

	"github.com/roipd/roipd/codec"
)

const defaultBuffer = 100 * time.Millisecond

// Config says what to open. The zero Config is the default device at 8 kHz, mono, with 100 ms of buffer.
type Config struct {
	// Device is an ALSA name, or a USB card's identity: usb:SOCKET or serial:NUMBER.
	Device string
	// Capture records instead of playing.
	Capture        bool
	Rate, Channels int
	Buffer         time.Duration
	// ExactRate refuses a card that cannot run at Rate, which ALSA would convert to with a crude filter.
	ExactRate bool
	// Lost is optional. It is called from another goroutine if the device is found to have gone between transfers.
	Lost func(error)
	// Broke is optional. Transfer calls it for each underrun or overrun that it recovers from.
	Broke func()
}

// A Stream is an open device, for use by one goroutine.
type Stream interface {
	// Transfer plays or records interleaved samples, and blocks until the device has taken or given them all.
	// It recovers from an underrun or overrun. Its errors name the device and the cure.
	Transfer(samples []int16) error
	// Drain waits until all that was given has been played.
	Drain()
	Close()
}

// Open opens a device. It does not wait for one that is busy.
func Open(config Config) (Stream, error) {
	config.Device = cmp.Or(config.Device, "default")
	config.Rate = cmp.Or(config.Rate, codec.SampleRate)
	config.Channels = cmp.Or(config.Channels, 1)
	config.Buffer = cmp.Or(config.Buffer, defaultBuffer)
	return open(config)
}
