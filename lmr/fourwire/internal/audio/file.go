package audio

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/wav"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/sound"
)

// The prefixes of devices that are not sound cards.
const (
	WAVPrefix  = "wav:"
	PipePrefix = "pipe:"
)

const (
	// A WAV file starts after this many frames, by when its port has a leg.
	leadIn = 25
	// A recording keeps this many frames of each silence, so that an idle port does not fill the disk.
	keptSilence = 25
	// maxLag is how late a file's beat may be before it starts afresh.
	maxLag = time.Second
)

func isWAV(device string) bool { return strings.HasPrefix(device, WAVPrefix) }

func openSystem(config sound.Config) (sound.Stream, error) {
	if path, ok := strings.CutPrefix(config.Device, PipePrefix); ok {
		return openPipe(path, config)
	}
	switch path, ok := strings.CutPrefix(config.Device, WAVPrefix); {
	case !ok:
		return sound.Open(config)
	case config.Capture:
		return openWAV(path)
	default:
		return createWAV(path)
	}
}

// A beat paces a device that has no clock of its own.
type beat struct{ due time.Time }

func (b *beat) wait(period time.Duration) {
	if now := time.Now(); now.Sub(b.due) > maxLag {
		b.due = now
	}
	b.due = b.due.Add(period)
	time.Sleep(time.Until(b.due))
}

func (*beat) Drain() {}

// A wavInput plays a file once, and silence after it.
type wavInput struct {
	beat
	file   *os.File
	reader *wav.Reader
	frames int
}

func openWAV(path string) (sound.Stream, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, notAFile(path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%w; name a WAV file that this user may read", err)
	}
	reader, err := wav.NewReader(file)
	if err != nil {
		_ = file.Close() // it was only read
		return nil, fmt.Errorf("%s: %w; name a WAV file", path, err)
	}
	return &wavInput{file: file, reader: reader}, nil
}

// notAFile refuses what could block for ever.
func notAFile(path string) error {
	return fmt.Errorf("%s is not a plain file; name a WAV file, or a named pipe as %sPATH", path, PipePrefix)
}

func (w *wavInput) Transfer(block []int16) error {
	w.wait(codec.FrameDuration)
	clear(block)
	if w.frames++; w.frames <= leadIn {
		return nil
	}
	if err := w.reader.Read((*codec.Samples)(block)); err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, wav.ErrCutShort) {
		return fmt.Errorf("%s: %w; check the file", w.file.Name(), err)
	}
	return nil
}

func (w *wavInput) Close() { _ = w.file.Close() }

type wavOutput struct {
	beat
	file   *os.File
	writer *wav.Writer
	silent int
}

func createWAV(path string) (sound.Stream, error) {
	if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeNamedPipe != 0 {
		return nil, notAFile(path)
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, fmt.Errorf("%w; name a file that this user may write", err)
	}
	return &wavOutput{file: file, writer: wav.NewWriter(file), silent: keptSilence}, nil
}

func (w *wavOutput) Transfer(block []int16) error {
	if w.silent++; !dsp.IsSilent(block) {
		w.silent = 0
	}
	if w.silent <= keptSilence {
		if err := w.writer.Write((*codec.Samples)(block)); err != nil {
			return fmt.Errorf("%w; make room for %s", err, w.file.Name())
		}
	}
	w.wait(codec.FrameDuration)
	return nil
}

// Close can tell nobody of a failure. The file plays without its last write.
func (w *wavOutput) Close() { _, _ = w.writer.Close(), w.file.Close() }
