// Package codec names the voice formats that roipd carries and holds what is common to them: the 20 ms frame,
// silence, gain and concealment. Nothing under it does I/O of its own.
package codec

import (
	"bytes"
	"time"
)

// Every format is narrow-band and cut into frames of the same length.
const (
	SampleRate    = 8000
	FrameSamples  = 160
	FrameDuration = 20 * time.Millisecond
)

// Samples is one frame of linear audio.
type Samples = [FrameSamples]int16

// Format is the encoding of a frame.
type Format uint8

// The zero Format is no format.
const (
	L16  Format = iota + 1 // signed 16-bit samples, big-endian as in RTP
	PCMU                   // G.711 mu-law
	PCMA                   // G.711 A-law
	AMBE                   // DMR half rate: 72 bits as on air, with error correction
	IMBE                   // P25 full rate: 88 bits, without error correction
	Opus                   // one 20 ms Opus packet; an empty frame is a lost one
)

// MaxFrameSize is the largest frame of any format, in bytes.
const MaxFrameSize = 512

var formats = [...]struct {
	name    string
	size    int
	silence []byte
}{
	0:    {name: "none"},
	L16:  {"l16", 2 * FrameSamples, make([]byte, 2*FrameSamples)},
	PCMU: {"pcmu", FrameSamples, bytes.Repeat([]byte{0xFF}, FrameSamples)},
	PCMA: {"pcma", FrameSamples, bytes.Repeat([]byte{0xD5}, FrameSamples)},
	AMBE: {"ambe", 9, []byte{0xB9, 0xE8, 0x81, 0x52, 0x61, 0x73, 0x00, 0x2A, 0x6B}},
	IMBE: {"imbe", 11, []byte{0x04, 0x0C, 0xFD, 0x7B, 0xFB, 0x7D, 0xF2, 0x7B, 0x3D, 0x9E, 0x45}},
	Opus: {"opus", MaxFrameSize, []byte{0xF8, 0xFF, 0xFE}},
}

// ParseFormat returns the format that String names.
func ParseFormat(name string) (Format, bool) {
	for f := L16; int(f) < len(formats); f++ {
		if formats[f].name == name {
			return f, true
		}
	}
	return 0, false
}

func (f Format) String() string { return formats[f].name }

// FrameSize is the length of a frame in bytes. Only Opus frames may be shorter.
func (f Format) FrameSize() int { return formats[f].size }

// Silence is a frame that plays as silence. Callers must not change it.
func (f Format) Silence() []byte { return formats[f].silence }

// IsWaveform reports whether frames are plain samples, which Expand and Compress convert without state.
func (f Format) IsWaveform() bool { return f == L16 || f == PCMU || f == PCMA }
