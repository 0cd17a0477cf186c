//go:build !unix

package audio

import (
	"fmt"

	"github.com/roipd/roipd/lmr/fourwire/sound"
)

func openPipe(path string, _ sound.Config) (sound.Stream, error) {
	return nil, fmt.Errorf("pipe %s: this system has no named pipes of that kind; use a WAV file", path)
}
