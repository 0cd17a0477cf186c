package wav

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/roipd/roipd/codec"
)

const (
	writtenHeaderSize = riffHeaderSize + chunkHeaderSize + fmtMinSize + chunkHeaderSize
	bytesPerSample    = 2
	// maxWritten is what the header can count: 74 hours.
	maxWritten = unknownSize - writtenHeaderSize
)

// A Writer writes an 8 kHz mono 16-bit WAV file as a stream. Until Close the header says that the length is
// unknown, so a file that was never closed still plays.
type Writer struct {
	out    *bufio.Writer
	seeker io.WriteSeeker // nil if the header cannot be corrected
	start  int64
	size   int64
	frame  [codec.FrameSamples * bytesPerSample]byte
}

// NewWriter starts a file at the present position of w.
func NewWriter(w io.Writer) *Writer {
	writer := &Writer{out: bufio.NewWriter(w)}
	if seeker, ok := w.(io.WriteSeeker); ok {
		if start, err := seeker.Seek(0, io.SeekCurrent); err == nil { // a pipe is a file too, but cannot seek
			writer.seeker, writer.start = seeker, start
		}
	}
	_, _ = writer.out.Write(writtenHeader(unknownSize, unknownSize)) // it only fills the buffer
	return writer
}

// Write adds a frame.
func (w *Writer) Write(frame *codec.Samples) error {
	if w.size+int64(len(w.frame)) > maxWritten {
		return errors.New("a WAV file cannot hold more than 4 GiB")
	}
	for i, s := range frame {
		binary.LittleEndian.PutUint16(w.frame[i*bytesPerSample:], uint16(s))
	}
	n, err := w.out.Write(w.frame[:])
	w.size += int64(n)
	return err
}

// Close writes what is buffered and, if the destination can seek, the true length. It leaves the destination open.
func (w *Writer) Close() error {
	if err := w.out.Flush(); err != nil || w.seeker == nil {
		return err
	}
	if _, err := w.seeker.Seek(w.start, io.SeekStart); err != nil {
		return err
	}
	if _, err := w.seeker.Write(writtenHeader(uint32(w.size+writtenHeaderSize-chunkHeaderSize), uint32(w.size))); err != nil {
		return err
	}
	_, err := w.seeker.Seek(w.size, io.SeekCurrent)
	return err
}

func writtenHeader(riffSize, dataSize uint32) []byte {
	const channels = 1
	le := binary.LittleEndian
	h := le.AppendUint32([]byte("RIFF"), riffSize)
	h = le.AppendUint32(append(h, "WAVEfmt "...), fmtMinSize)
	h = le.AppendUint16(le.AppendUint16(h, tagPCM), channels)
	h = le.AppendUint32(le.AppendUint32(h, codec.SampleRate), codec.SampleRate*bytesPerSample)
	h = le.AppendUint16(le.AppendUint16(h, bytesPerSample), 8*bytesPerSample)
	return le.AppendUint32(append(h, "data"...), dataSize)
}
