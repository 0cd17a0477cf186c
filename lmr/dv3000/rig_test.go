package dv3000

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/lmr/dv3000/dv3000test"
)

// toy is an engine whose "AMBE" shows who converted a frame and with what history. A frame out starts with the
// first byte of the frame in, the engine's mark, and the number of frames that the converter had seen before.
type toy byte

const (
	byChip     toy = 0x11
	bySoftware toy = 0x22
	noVocoder  toy = 0
)

func (t toy) Meter(codec.Format) codec.Meter { return nil }

func (t toy) Convert(from, to codec.Format, gain codec.Gain, ready func()) (codec.Converter, error) {
	switch {
	case from != codec.AMBE && to != codec.AMBE || from == to && gain == 0:
		return transcode.Software{}.Convert(from, to, gain, ready)
	case t == noVocoder:
		return nil, errors.New("no vocoder in this build")
	}
	return &toyConverter{mark: t, out: make([]byte, to.FrameSize())}, nil
}

type toyConverter struct {
	mark    toy
	seen    byte
	out     []byte
	waiting bool
}

func (c *toyConverter) Put(frame []byte) bool {
	c.out[0], c.out[1], c.out[2], c.waiting = frame[0], byte(c.mark), c.seen, true
	c.seen++
	return true
}

func (c *toyConverter) Get() (frame []byte, ok bool) {
	ok, c.waiting = c.waiting, false
	return c.out, ok
}

func (c *toyConverter) Tail() int { return 0 }
func (c *toyConverter) Close()    {}

// bench is a chip at the end of an in-memory link, whose answers a test can hold back or lose.
type bench struct {
	chip dv3000test.Chip

	mu      sync.Mutex
	dead    bool // packets vanish
	holding bool // answers wait in held
	held    [][]byte
	dials   []time.Time
	link    *benchLink
}

type benchLink struct {
	*bench
	answers chan []byte
	closed  chan struct{}
}

func (b *bench) dial() link {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.dials = append(b.dials, time.Now())
	b.link = &benchLink{b, make(chan []byte, 64), make(chan struct{})}
	return b.link
}

// change alters the bench, lets out any answers that need wait no longer, and waits for the effects.
func (b *bench) change(f func()) {
	b.mu.Lock()
	f()
	if !b.holding {
		for _, answer := range b.held {
			b.link.answers <- answer
		}
		b.held = nil
	}
	b.mu.Unlock()
	synctest.Wait()
}

func (l *benchLink) Write(packet []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.dead:
	case l.holding:
		l.held = append(l.held, l.chip.Answer(packet))
	default:
		l.answers <- l.chip.Answer(packet)
	}
	return len(packet), nil
}

func (l *benchLink) read() ([]byte, error) {
	select {
	case answer := <-l.answers:
		return answer, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *benchLink) resync() error { return nil }
func (l *benchLink) Close() error  { close(l.closed); return nil }

// journal collects log lines, and signals each.
type journal struct {
	mu      sync.Mutex
	text    bytes.Buffer
	written chan struct{}
}

func newJournal() (*journal, *slog.Logger) {
	j := &journal{written: make(chan struct{}, 100)}
	return j, slog.New(slog.NewTextHandler(j, nil))
}

func (j *journal) Write(line []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	signal(j.written)
	return j.text.Write(line)
}

func (j *journal) count(text string) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return strings.Count(j.text.String(), text)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func newBench() *bench { return &bench{chip: dv3000test.Chip{Engine: byChip}} }

// openBenches returns a pool that has finished its first attempt at each bench.
func openBenches(t *testing.T, software codec.Engine, benches ...*bench) (*Pool, *journal) {
	devices := make([]Device, len(benches))
	for i := range devices {
		devices[i] = Device{Server: "bench", Baud: i}
	}
	j, log := newJournal()
	p := open(devices, software, log, func(d Device, _ context.Context) (link, error) { return benches[d.Baud].dial(), nil })
	t.Cleanup(p.Close)
	synctest.Wait()
	return p, j
}

// call drives a converter as a talk group does: under a lock that ready also takes.
type call struct {
	codec.Converter
	t     *testing.T
	from  codec.Format
	mu    sync.Mutex
	ready chan struct{}
}

func openCall(t *testing.T, p *Pool, from, to codec.Format, gain codec.Gain) *call {
	t.Helper()
	c := &call{t: t, from: from, ready: make(chan struct{}, 1)}
	var err error
	c.Converter, err = p.Convert(from, to, gain, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		signal(c.ready)
	})
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func (c *call) offer(first byte) bool {
	frame := make([]byte, c.from.FrameSize())
	frame[0] = first
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.Put(frame)
}

// next returns the next frame. It looks again only when ready has been called.
func (c *call) next() []byte {
	c.t.Helper()
	for {
		c.mu.Lock()
		frame, ok := c.Get()
		c.mu.Unlock()
		if ok {
			return frame
		}
		await(c.t, c.ready)
	}
}

// expect sends a frame, and checks who converted it after how many others.
func (c *call) expect(first byte, by toy, seen byte) {
	c.t.Helper()
	if !c.offer(first) {
		c.t.Fatal("no room for a frame")
	}
	if got, want := c.next()[:3], []byte{first, byte(by), seen}; !bytes.Equal(got, want) {
		c.t.Fatalf("frame starts %x, want %x", got, want)
	}
}

func await(t *testing.T, c chan struct{}) {
	t.Helper()
	select {
	case <-c:
	case <-time.After(20 * time.Second):
		t.Fatal("nothing happened")
	}
}
