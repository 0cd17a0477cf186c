//go:build linux && !oto

package speaker

import (
	"cmp"
	"fmt"

	"github.com/ebitengine/purego"

	"github.com/roipd/roipd/codec"
)

// Constants of libasound.
const (
	streamPlayback    = 0
	formatS16LE       = 2
	accessInterleaved = 3
)

// latencyMicros is the device's buffer: enough to ride out the scheduling of a busy desktop.
const latencyMicros = 100_000

type handle uintptr

// alsa calls libasound without cgo, so that the build needs only Go.
type alsa struct {
	device string
	pcm    handle

	open      func(pcm *handle, name string, stream, mode int32) int32
	setParams func(pcm handle, format, access int32, channels, rate uint32, resample int32, latency uint32) int32
	write     func(pcm handle, samples *int16, frames uint) int
	recover   func(pcm handle, code, silent int32) int32
	drain     func(pcm handle) int32
	close     func(pcm handle) int32
	explain   func(code int32) string
}

// Open opens the named ALSA device, or the default one.
func Open(device string) (Speaker, error) {
	library, err := purego.Dlopen("libasound.so.2", purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return nil, fmt.Errorf("no sound: %w; install libasound2, or record with --out", err)
	}
	a := &alsa{device: cmp.Or(device, "default")}
	purego.RegisterLibFunc(&a.open, library, "snd_pcm_open")
	purego.RegisterLibFunc(&a.setParams, library, "snd_pcm_set_params")
	purego.RegisterLibFunc(&a.write, library, "snd_pcm_writei")
	purego.RegisterLibFunc(&a.recover, library, "snd_pcm_recover")
	purego.RegisterLibFunc(&a.drain, library, "snd_pcm_drain")
	purego.RegisterLibFunc(&a.close, library, "snd_pcm_close")
	purego.RegisterLibFunc(&a.explain, library, "snd_strerror")
	if code := a.open(&a.pcm, a.device, streamPlayback, 0); code < 0 {
		return nil, fmt.Errorf("%w; choose one that aplay -L lists with --device, or record with --out", a.failure(code))
	}
	if code := a.setParams(a.pcm, formatS16LE, accessInterleaved, 1, codec.SampleRate, 1, latencyMicros); code < 0 {
		a.close(a.pcm)
		return nil, fmt.Errorf("%w; choose one that converts rates, such as plughw:0", a.failure(code))
	}
	return a, nil
}

func (a *alsa) failure(code int32) error {
	return fmt.Errorf("sound device %s: %s", a.device, a.explain(code))
}

func (a *alsa) Play(frame *codec.Samples) error {
	for rest := frame[:]; len(rest) > 0; {
		if written := a.write(a.pcm, &rest[0], uint(len(rest))); written >= 0 {
			rest = rest[written:]
		} else if code := a.recover(a.pcm, int32(written), 1); code < 0 { // it runs dry after every call
			return a.failure(code)
		}
	}
	return nil
}

func (a *alsa) Close() {
	a.drain(a.pcm)
	a.close(a.pcm)
}
