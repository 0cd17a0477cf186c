// Package opus reads Opus packets of any length, for receivers whose senders do not keep to the 20 ms frames of
// codec.Opus. Package transcode converts those frames.
package opus

import (
	"errors"
	"fmt"
	"time"

	"github.com/thesyncim/gopus"

	"github.com/roipd/roipd/codec"
)

// ErrMalformed is returned for bytes that are not an Opus packet.
var ErrMalformed = errors.New("malformed Opus packet")

// MaxDuration is the most audio that one packet holds.
const MaxDuration = 120 * time.Millisecond

const (
	maxSamples     = int(MaxDuration * codec.SampleRate / time.Second)
	maxPacketBytes = 8192 // 120 ms at the highest bit rate
)

// Duration returns how much audio a packet holds, from its header alone (RFC 6716, section 3.1).
func Duration(packet []byte) (time.Duration, error) {
	if len(packet) == 0 {
		return 0, ErrMalformed
	}
	const shortest = 2500 * time.Microsecond
	var frame time.Duration
	switch config := packet[0] >> 3; {
	case config < 12: // SILK
		frame = time.Duration([...]int{10, 20, 40, 60}[config%4]) * time.Millisecond
	case config < 16: // hybrid
		frame = 10 * time.Millisecond << (config % 2)
	default: // CELT
		frame = shortest << (config % 4)
	}
	frames := [...]int{1, 2, 2, 0}[packet[0]&3]
	if frames == 0 && len(packet) > 1 {
		frames = int(packet[1] & 0x3F)
	}
	total := time.Duration(frames) * frame
	if total == 0 || total > MaxDuration {
		return 0, ErrMalformed
	}
	return total, nil
}

// library is what a Decoder needs of the Opus implementation.
type library interface {
	DecodeInt16(packet []byte, samples []int16) (int, error)
	Reset()
}

// Decoder turns the packets of one stream, mono or stereo and of any bandwidth, into 8 kHz mono.
type Decoder struct {
	library library
	samples [maxSamples]int16
}

// NewDecoder returns a decoder at the start of a stream.
func NewDecoder() (*Decoder, error) {
	config := gopus.DefaultDecoderConfig(codec.SampleRate, 1)
	config.MaxPacketBytes = maxPacketBytes
	d, err := gopus.NewDecoder(config)
	if err != nil {
		return nil, fmt.Errorf("opening an Opus decoder: %w", err)
	}
	return &Decoder{library: d}, nil
}

// Decode returns the samples of a packet, valid until the next call. An empty packet stands for a lost one, and
// gives 20 ms of concealment. After an error the decoder can go on with the next packet.
func (d *Decoder) Decode(packet []byte) (samples []int16, err error) {
	duration := codec.FrameDuration
	if len(packet) > 0 {
		if duration, err = Duration(packet); err != nil {
			return nil, err
		}
	}
	// Packets come from the network, and no fault that one finds in the library may take the rack down.
	defer func() {
		if recover() != nil {
			d.library.Reset()
			samples, err = nil, ErrMalformed
		}
	}()
	samples = d.samples[:duration*codec.SampleRate/time.Second]
	if n, err := d.library.DecodeInt16(packet, samples); err != nil || n != len(samples) {
		return nil, ErrMalformed
	}
	return samples, nil
}
