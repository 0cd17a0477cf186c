//go:build unix

package audio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/roipd/roipd/lmr/fourwire/sound"
)

// A pipe carries raw samples, 16-bit little-endian, and never waits for the program at its other end. It reads
// silence while it is empty, and drops what is played while it is full.
type pipe struct {
	beat
	path    string
	fd      int
	capture bool
	period  time.Duration
	stride  int // bytes in a sample of every channel
	bytes   []byte
	pending int // bytes that are read and not used, or to be written
}

func openPipe(path string, config sound.Config) (sound.Stream, error) {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil || stat.Mode&unix.S_IFMT != unix.S_IFIFO {
		return nil, fmt.Errorf("%s is not a named pipe; make one with mkfifo", path)
	}
	// Holding both ends lets the other program come and go.
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("pipe %s: %w; let this user read and write it", path, err)
	}
	length, stride := blockLength(config), 2*config.Channels
	return &pipe{
		path: path, fd: fd, capture: config.Capture, stride: stride, bytes: make([]byte, length*stride),
		period: time.Duration(length) * time.Second / time.Duration(config.Rate),
	}, nil
}

func (p *pipe) Transfer(block []int16) error {
	p.wait(p.period)
	move := p.write
	if p.capture {
		move = p.read
	}
	if err := move(block); err != nil && !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR) {
		return fmt.Errorf("pipe %s: %w; make it again with mkfifo", p.path, err)
	}
	return nil
}

func (p *pipe) read(block []int16) error {
	n, err := unix.Read(p.fd, p.bytes[p.pending:])
	p.pending += max(n, 0)
	whole := p.pending - p.pending%p.stride
	clear(block)
	for i := range whole / 2 {
		block[i] = int16(binary.LittleEndian.Uint16(p.bytes[2*i:]))
	}
	p.pending = copy(p.bytes, p.bytes[whole:p.pending])
	return err
}

// write finishes a block that was written in part before it takes another, so the channels stay in step.
func (p *pipe) write(block []int16) error {
	if p.pending == 0 {
		for i, sample := range block {
			binary.LittleEndian.PutUint16(p.bytes[2*i:], uint16(sample))
		}
		p.pending = len(p.bytes)
	}
	n, err := unix.Write(p.fd, p.bytes[len(p.bytes)-p.pending:])
	p.pending -= max(n, 0)
	return err
}

func (p *pipe) Close() { _ = unix.Close(p.fd) }
