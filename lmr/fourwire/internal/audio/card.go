// Package audio connects a port to one channel of a sound device. Whatever the device's rate and clock, the
// port sees frames of 8 kHz sound, fifty to the second of the system's clock.
package audio

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/share"
	"github.com/roipd/roipd/lmr/fourwire/sound"
)

// Cards holds the devices that are open. The zero Cards is ready for use.
type Cards struct {
	// Open stands in for the system's devices, if it is set.
	Open func(sound.Config) (sound.Stream, error)
	pool share.Pool[*card]
}

// A Meter holds the figures of one direction of a port.
type Meter struct {
	// Clipped counts recorded samples that were at full scale.
	Clipped atomic.Uint64
	// Breaks counts the times that the device was not served in time.
	Breaks atomic.Uint64
	// Drift is how fast the device's clock runs against the system's, in parts per million.
	Drift atomic.Int64
}

// A User is one direction of a port.
type User struct {
	Channel int // from zero
	// Frame takes a recorded frame, or fills a silent one to be played. The device's goroutine calls it.
	Frame func(*dsp.Frame)
	Meter *Meter
	Lost  func(error)
}

// Connect starts calling user.Frame, and returns a function that stops it.
func (c *Cards) Connect(config sound.Config, user User) (disconnect func(), err error) {
	if isWAV(config.Device) {
		config.Rate, config.Channels = codec.SampleRate, 1
	}
	l, err := newLane(config, user)
	if err != nil {
		return nil, err
	}
	name := fmt.Sprint(config.Capture, " ", config.Device)
	shared, release, err := c.pool.Acquire(name, func(fail func(error)) (*card, error) { return c.open(config, fail) }, user.Lost)
	if err != nil {
		return nil, err
	}
	if err := shared.add(l, config); err != nil {
		release()
		return nil, err
	}
	return func() {
		shared.remove(l)
		release()
	}, nil
}

// A card is one direction of a device, with the goroutine that blocks on it.
type card struct {
	config  sound.Config
	stream  sound.Stream
	closing atomic.Bool
	running sync.WaitGroup

	mu    sync.Mutex
	lanes []*lane
}

func (c *Cards) open(config sound.Config, fail func(error)) (_ *card, err error) {
	open := c.Open
	if open == nil {
		open = openSystem
	}
	opened := &card{config: config}
	config.Lost, config.Broke = fail, opened.countBreak
	if opened.stream, err = open(config); err != nil {
		return nil, err
	}
	opened.running.Go(func() { fail(opened.run()) })
	return opened, nil
}

func (c *card) run() (err error) {
	// A fault in one port's sound must not take the rack down with its transmitters keyed.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("sound device %s: internal fault: %v; please report it", c.config.Device, cause)
		}
	}()
	length := blockLength(c.config)
	block := make([]int16, length*c.config.Channels)
	clock := clock{block: float64(length) / float64(c.config.Rate)}
	for !c.closing.Load() {
		if err := c.stream.Transfer(block); err != nil {
			return err
		}
		c.serve(block, clock.tick(time.Now()))
	}
	return nil
}

func (c *card) serve(block []int16, drift float64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.config.Capture {
		clear(block)
	}
	for _, l := range c.lanes {
		if l.Meter.Drift.Store(int64(drift * 1e6)); c.config.Capture {
			l.record(block, drift)
		} else {
			l.play(block, drift)
		}
	}
}

func (c *card) countBreak() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range c.lanes {
		l.Meter.Breaks.Add(1)
	}
}

func (c *card) add(l *lane, config sound.Config) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case config.Rate != c.config.Rate || config.Channels != c.config.Channels || config.Buffer != c.config.Buffer:
		return fmt.Errorf("sound device %s is open with other settings; give the ports that share it the same rate, channels and buffer",
			config.Device)
	case !config.Capture && slices.ContainsFunc(c.lanes, func(other *lane) bool { return other.Channel == l.Channel }):
		return fmt.Errorf("sound device %s: another port plays on channel %d; give each port its own", config.Device, l.Channel+1)
	}
	c.lanes = append(c.lanes, l)
	return nil
}

func (c *card) remove(l *lane) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lanes = slices.DeleteFunc(c.lanes, func(other *lane) bool { return other == l })
}

func (c *card) Close() {
	c.closing.Store(true)
	c.running.Wait()
	c.stream.Close()
}

// blockLength is the number of samples of each channel that are moved at once.
func blockLength(config sound.Config) int { return config.Rate * codec.FrameSamples / codec.SampleRate }
