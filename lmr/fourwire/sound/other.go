//go:build !linux

package sound

import "fmt"

func open(config Config) (Stream, error) {
	return nil, fmt.Errorf("sound device %s: ALSA is only on Linux; run this there, or use a WAV file", config.Device)
}
