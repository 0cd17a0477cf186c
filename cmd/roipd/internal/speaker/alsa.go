//go:build linux && !oto

package speaker

import (
	"fmt"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/sound"
)

type alsa struct{ stream sound.Stream }

// Open opens the named ALSA device, or the default one.
func Open(device string) (Speaker, error) {
	stream, err := sound.Open(sound.Config{Device: device})
	if err != nil {
		return nil, fmt.Errorf("%w (--device chooses another, and --out records instead)", err)
	}
	return alsa{stream}, nil
}

func (a alsa) Play(frame *codec.Samples) error { return a.stream.Transfer(frame[:]) }

func (a alsa) Close() {
	a.stream.Drain()
	a.stream.Close()
}
