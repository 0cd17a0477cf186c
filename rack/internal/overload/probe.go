package overload

import (
	"errors"
	"os"
	"sync"
	"time"
)

// A Probe finds how long a datagram waits to be read, by sending a byte through a pipe that is polled along with the
// ports. Timers would not show it, since Go serves them first.
type Probe struct {
	in, out *os.File
	reader  sync.WaitGroup

	mu     sync.Mutex
	sentAt time.Time // zero unless a byte is on its way
	took   time.Duration
}

// OpenProbe returns a probe, which must be closed.
func OpenProbe() (p *Probe, err error) {
	p = &Probe{}
	if p.out, p.in, err = os.Pipe(); err != nil {
		return nil, err
	}
	p.reader.Go(p.read)
	return p, nil
}

func (p *Probe) read() {
	for buffer := make([]byte, 1); ; {
		if _, err := p.out.Read(buffer); err != nil {
			return
		}
		p.mu.Lock()
		p.took, p.sentAt = time.Since(p.sentAt), time.Time{}
		p.mu.Unlock()
	}
}

// Lag returns how long the last byte took, or has taken so far, and sends the next.
func (p *Probe) Lag() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.sentAt.IsZero() {
		return time.Since(p.sentAt)
	}
	if _, err := p.in.Write([]byte{0}); err == nil {
		p.sentAt = time.Now()
	}
	return p.took
}

// Close returns when the probe's goroutine has.
func (p *Probe) Close() error {
	err := p.in.Close()
	p.reader.Wait()
	return errors.Join(err, p.out.Close())
}
