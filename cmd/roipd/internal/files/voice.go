package files

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/wav"
)

// FormatOf tells a voice file's format by its extension, and returns zero for any other file.
func FormatOf(path string) codec.Format {
	return map[string]codec.Format{".wav": codec.L16, ".ambe": codec.AMBE, ".imbe": codec.IMBE}[strings.ToLower(filepath.Ext(path))]
}

// A VoiceReader gives the frames of a voice file.
type VoiceReader struct {
	// CutShort is set at the end of a WAV file that held less than its header promised.
	CutShort bool
	// Frames counts the frames read.
	Frames int

	format codec.Format
	wav    *wav.Reader
	raw    *bufio.Reader
	frame  []byte
}

// NewVoiceReader reads a WAV file for L16, and bare frames for a vocoder's format.
func NewVoiceReader(r io.Reader, format codec.Format) (v *VoiceReader, err error) {
	v = &VoiceReader{format: format, frame: make([]byte, format.FrameSize())}
	if format == codec.L16 {
		v.wav, err = wav.NewReader(r)
		return v, err
	}
	v.raw = bufio.NewReader(r)
	if head, _ := v.raw.Peek(12); bytes.HasPrefix(head, []byte("RIFF")) && bytes.HasSuffix(head, []byte("WAVE")) {
		return nil, errors.New("it is a WAV file; give it the extension .wav")
	}
	return v, nil
}

// NewSampleReader reads bare 8 kHz mono samples, signed 16-bit little-endian, as L16.
func NewSampleReader(r io.Reader) *VoiceReader {
	return &VoiceReader{format: codec.L16, raw: bufio.NewReader(r), frame: make([]byte, codec.L16.FrameSize())}
}

// Read is Next for L16, as samples.
func (v *VoiceReader) Read(samples *codec.Samples) error {
	frame, err := v.Next()
	if err == nil {
		codec.Expand(samples, codec.L16, frame)
	}
	return err
}

// Next returns the next frame, valid until it is called again, or io.EOF.
func (v *VoiceReader) Next() ([]byte, error) {
	err := v.fill()
	if errors.Is(err, io.EOF) && v.Frames == 0 {
		err = errors.New("it holds no sound")
	}
	if err != nil {
		return nil, err
	}
	v.Frames++
	return v.frame, nil
}

func (v *VoiceReader) fill() error {
	if v.wav != nil {
		var samples codec.Samples
		err := v.wav.Read(&samples)
		if v.CutShort = errors.Is(err, wav.ErrCutShort); v.CutShort {
			return io.EOF
		}
		v.frame = codec.Compress(v.frame[:0], codec.L16, &samples)
		return err
	}
	n, err := io.ReadFull(v.raw, v.frame)
	isPartial := errors.Is(err, io.ErrUnexpectedEOF)
	switch {
	case v.format == codec.L16 && (err == nil || isPartial):
		clear(v.frame[n&^1:])
		for i := 0; i < len(v.frame); i += 2 {
			v.frame[i], v.frame[i+1] = v.frame[i+1], v.frame[i]
		}
		return nil
	case isPartial:
		return fmt.Errorf("frame %d, the last, has %d bytes of %d; the file is cut short, or is not bare %s frames",
			v.Frames+1, n, len(v.frame), strings.ToUpper(v.format.String()))
	default:
		return err
	}
}

// A VoiceWriter writes a voice file. After an error it writes nothing more, and Finish returns that error.
type VoiceWriter struct {
	*Output
	// Frames counts the frames written.
	Frames int

	wav *wav.Writer
	raw *bufio.Writer
	err error
}

// CreateVoice starts a WAV file for L16, and a file of bare frames for a vocoder's format.
func CreateVoice(path string, format codec.Format) (*VoiceWriter, error) {
	out, err := Create(path)
	switch {
	case err != nil:
		return nil, err
	case format == codec.L16:
		return &VoiceWriter{Output: out, wav: wav.NewWriter(out.File)}, nil
	default:
		return &VoiceWriter{Output: out, raw: bufio.NewWriter(out.File)}, nil
	}
}

// Add writes a frame.
func (v *VoiceWriter) Add(frame []byte) {
	if v.wav != nil {
		var samples codec.Samples
		codec.Expand(&samples, codec.L16, frame)
		v.AddSamples(&samples)
	} else if v.Frames++; v.err == nil {
		_, v.err = v.raw.Write(frame)
	}
}

// AddSamples writes a frame of a WAV file.
func (v *VoiceWriter) AddSamples(samples *codec.Samples) {
	if v.Frames++; v.err == nil {
		v.err = v.wav.Write(samples)
	}
}

// Finish completes and closes the file, which is then ready for Commit.
func (v *VoiceWriter) Finish() error {
	switch {
	case v.err != nil:
	case v.wav != nil:
		v.err = v.wav.Close()
	default:
		v.err = v.raw.Flush()
	}
	if v.err == nil {
		v.err = v.Close()
	}
	v.wav, v.raw = nil, nil
	return About(v.path, v.err)
}

// Save finishes and commits the file.
func (v *VoiceWriter) Save() error {
	if err := v.Finish(); err != nil {
		return err
	}
	return v.Commit()
}
