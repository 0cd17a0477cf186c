package sound

import (
	"runtime"
	"sync"

	"github.com/ebitengine/purego"
)

// Constants of libasound.
const (
	streamPlayback, streamCapture = 0, 1
	modeNonblocking               = 1
	formatS16LE                   = 2
	accessInterleaved             = 3
)

type handle uintptr

type library struct {
	open        func(pcm *handle, name string, stream, mode int32) int32
	setParams   func(pcm handle, format, access int32, channels, rate uint32, resample int32, latency uint32) int32
	recover     func(pcm handle, code, silent int32) int32
	nonblocking func(pcm handle, on int32) int32
	start       func(pcm handle) int32
	drain       func(pcm handle) int32
	close       func(pcm handle) int32
	explain     func(code int32) string
	setLogger   func(function uintptr) int32
	// These are called for every frame, by address, because a bound function allocates.
	read, write, wait, version uintptr
}

var libraryFile = "libasound.so.2"

var loaded struct {
	sync.Mutex
	*library
}

// load tries again on every call until it succeeds, so that installing the library needs no restart.
func load() (_ *library, err error) {
	loaded.Lock()
	defer loaded.Unlock()
	if loaded.library == nil {
		loaded.library, err = bind(libraryFile)
	}
	return loaded.library, err
}

func bind(file string) (*library, error) {
	// The C library keeps the cause of a failure for each thread, and purego asks for it in a call of its own.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	object, err := purego.Dlopen(file, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return nil, err
	}
	l := &library{}
	for name, target := range map[string]any{
		"snd_pcm_open": &l.open, "snd_pcm_set_params": &l.setParams, "snd_pcm_recover": &l.recover,
		"snd_pcm_nonblock": &l.nonblocking, "snd_pcm_start": &l.start, "snd_pcm_drain": &l.drain,
		"snd_pcm_close": &l.close, "snd_strerror": &l.explain, "snd_lib_error_set_handler": &l.setLogger,
		"snd_pcm_readi": &l.read, "snd_pcm_writei": &l.write, "snd_pcm_wait": &l.wait,
		"snd_asoundlib_version": &l.version,
	} {
		address, err := purego.Dlsym(object, name)
		if err != nil {
			return nil, err
		}
		if raw, ok := target.(*uintptr); ok {
			*raw = address
		} else {
			purego.RegisterFunc(target, address)
		}
	}
	// The library would print every failed retry. Any function that ignores its arguments silences it.
	l.setLogger(l.version)
	return l, nil
}
