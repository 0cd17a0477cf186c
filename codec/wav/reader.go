// Package wav reads WAV files of any common kind as 8 kHz mono frames, and writes such frames as a WAV file.
package wav

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/resample"
)

// ErrCutShort follows the last frame of a file that holds less sound than its header promises.
var ErrCutShort = errors.New("the WAV file is cut short")

// readSize is how many bytes of sound are converted at a time.
const readSize = 8 << 10

// A Reader turns a WAV file into frames as it reads. It averages the channels.
type Reader struct {
	header    header
	sound     io.Reader
	read      int64 // bytes of sound
	resampler *resample.Resampler
	raw       []byte
	mono      []float32
	ready     []float32 // at 8 kHz
	taken     int       // of ready
	err       error     // due when ready has run out
}

// NewReader reads a file up to the start of its sound.
func NewReader(r io.Reader) (*Reader, error) {
	in := bufio.NewReader(r)
	h, err := readHeader(in)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errors.New("the WAV file ends before its sound begins")
	}
	if err != nil {
		return nil, err
	}
	resampler, err := resample.New(h.rate, codec.SampleRate)
	if err != nil {
		return nil, fmt.Errorf("the WAV header is damaged: %w", err)
	}
	return &Reader{
		header: h, sound: io.LimitReader(in, h.size), resampler: resampler,
		raw: make([]byte, readSize/h.blockSize()*h.blockSize()),
	}, nil
}

// Read fills the next frame, the last one up with silence, or returns io.EOF. Any error is final.
func (r *Reader) Read(frame *codec.Samples) error {
	for len(r.ready)-r.taken < len(frame) && r.err == nil {
		r.fill()
	}
	samples := r.ready[r.taken:min(r.taken+len(frame), len(r.ready))]
	if len(samples) == 0 {
		return r.err
	}
	r.taken += len(samples)
	for i, s := range samples {
		frame[i] = int16(min(max(math.Round(float64(s)*fullScale16), math.MinInt16), math.MaxInt16))
	}
	clear(frame[len(samples):])
	return nil
}

func (r *Reader) fill() {
	n, err := io.ReadFull(r.sound, r.raw)
	r.read += int64(n)
	r.mono = r.header.appendMono(r.mono[:0], r.raw[:n])
	r.ready, r.taken = r.ready[:copy(r.ready, r.ready[r.taken:])], 0
	r.ready = r.resampler.Append(r.ready, r.mono)
	if err == nil {
		return
	}
	r.ready = r.resampler.Flush(r.ready)
	switch {
	case !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
		r.err = err
	case !r.header.streamed && r.read < r.header.size:
		r.err = fmt.Errorf("%w: it holds %d of %d bytes of sound", ErrCutShort, r.read, r.header.size)
	default:
		r.err = io.EOF
	}
}
