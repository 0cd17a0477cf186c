package sound

import (
	"fmt"
	"runtime"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"github.com/ebitengine/purego"

	"github.com/roipd/roipd/lmr/fourwire/internal/usb"
)

const (
	// A device that moves no sound for stallTime has failed. A sound server may take longer to start a stream.
	stallTime, startTime = time.Second, 3 * time.Second
	// maxRecoveries bounds the underruns or overruns in one transfer.
	maxRecoveries = 4
	// chunkFrames is the most that is handed to the library at once.
	chunkFrames = 1024
)

type stream struct {
	config  Config
	alsa    *library
	pcm     handle
	server  *serverWatch
	started time.Time

	chunk     []int16 // pinned, since the library is given its address as a number
	pin       runtime.Pinner
	arguments [3]uintptr
}

func open(config Config) (Stream, error) {
	name := config.Device
	if usb.IsIdentity(name) {
		card, err := usb.System.Find(usb.Sound, name)
		if err != nil {
			return nil, fmt.Errorf("sound %w", err)
		}
		name = "plughw:" + strings.TrimPrefix(card, "card")
	}
	alsa, err := load()
	if err != nil {
		return nil, fmt.Errorf("sound device %s: %w; install libasound2", config.Device, err)
	}
	s := &stream{config: config, alsa: alsa, started: time.Now(), chunk: make([]int16, chunkFrames*config.Channels)}
	if s.server, err = watchServer(config); err != nil {
		return nil, err
	}
	s.pin.Pin(&s.chunk[0])
	if err := s.start(name); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *stream) start(name string) error {
	direction, convert := int32(streamPlayback), int32(1)
	if s.config.Capture {
		direction = streamCapture
	}
	if s.config.ExactRate {
		convert = 0
	}
	var pcm handle
	if code := s.alsa.open(&pcm, name, direction, modeNonblocking); code < 0 {
		return s.failure(code, "plug it in, or choose one that roipd devices lists")
	}
	s.pcm = pcm
	code := s.alsa.setParams(pcm, formatS16LE, accessInterleaved, uint32(s.config.Channels), uint32(s.config.Rate),
		convert, uint32(s.config.Buffer.Microseconds()))
	if code >= 0 {
		code = s.resume()
	}
	if code < 0 {
		return s.failure(code, fmt.Sprintf("check that it exists and takes %d Hz with %d channels of 16 bits",
			s.config.Rate, s.config.Channels))
	}
	return nil
}

// resume starts a recording, which a read that is shorter than the buffer would not.
func (s *stream) resume() int32 {
	if !s.config.Capture {
		return 0
	}
	return s.alsa.start(s.pcm)
}

func (s *stream) failure(code int32, cure string) error {
	switch syscall.Errno(-code) {
	case syscall.EBUSY:
		cure = "stop the program that is using it"
	case syscall.EACCES, syscall.EPERM:
		cure = "add this user to the group audio"
	case syscall.ECONNREFUSED:
		cure = "start the sound server, or set PULSE_SERVER"
	}
	return fmt.Errorf("sound device %s: %s; %s", s.config.Device, s.alsa.explain(code), cure)
}

func (s *stream) Transfer(samples []int16) error {
	move, channels := s.alsa.write, s.config.Channels
	if s.config.Capture {
		move = s.alsa.read
	}
	for recoveries := 0; len(samples) >= channels; {
		if err := s.server.loss(); err != nil {
			return err
		}
		size := min(len(samples), len(s.chunk))
		if !s.config.Capture {
			copy(s.chunk, samples)
		}
		code := s.call(move, uintptr(unsafe.Pointer(&s.chunk[0])), uintptr(size/channels))
		switch {
		case code > 0:
			if size = int(code) * channels; s.config.Capture {
				copy(samples, s.chunk[:size])
			}
			samples = samples[size:]
		case code == 0 || code == -int32(syscall.EAGAIN):
			patience := max(stallTime, startTime-time.Since(s.started))
			if code = s.call(s.alsa.wait, uintptr(patience.Milliseconds()), 0); code == 0 {
				return fmt.Errorf("sound device %s has stalled; check its cable, or plug it in again", s.config.Device)
			}
		}
		if code < 0 {
			if recoveries++; recoveries > maxRecoveries || s.alsa.recover(s.pcm, code, 1) < 0 || s.resume() < 0 {
				return s.failure(code, "check its cable, or plug it in again")
			}
			if s.config.Broke != nil {
				s.config.Broke()
			}
		}
	}
	return nil
}

func (s *stream) call(function, second, third uintptr) int32 {
	s.arguments = [...]uintptr{uintptr(s.pcm), second, third}
	result, _, _ := purego.SyscallN(function, s.arguments[:]...)
	return int32(result)
}

func (s *stream) Drain() {
	s.alsa.nonblocking(s.pcm, 0)
	s.alsa.drain(s.pcm)
	s.alsa.nonblocking(s.pcm, 1)
}

func (s *stream) Close() {
	if s.pcm != 0 {
		s.alsa.close(s.pcm)
		s.pcm = 0
	}
	s.server.close()
	s.pin.Unpin()
}
