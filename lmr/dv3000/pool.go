// Package dv3000 uses AMBE-3000 and AMBE-3003 vocoder chips, on serial ports or behind AMBEserver, as a codec.Engine.
//
// Each channel of a chip has two lanes, an encoder and a decoder, and a call holds the lanes that it needs until it
// ends. Converters only queue frames. Each device has one goroutine that writes and keeps the time, and one that
// reads.
package dv3000

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/roipd/roipd/codec"
)

var errNoChannel = errors.New("no hardware vocoder channel is free; add a device, or allow falling back to software")

// Pool is a codec.Engine that encodes and decodes AMBE in hardware, and leaves all else to another engine.
type Pool struct {
	software  codec.Engine
	fallback  atomic.Bool
	fallbacks atomic.Uint64
	stop      context.CancelFunc
	running   sync.WaitGroup

	mu      sync.Mutex // guards the state of all devices, lanes and stages; never held during I/O or ready
	devices []*device
}

// Open starts using the devices, and returns at once. One that is missing or fails is logged and tried again until
// Close. The software engine must have each frame ready as soon as Put returns.
func Open(devices []Device, software codec.Engine, log *slog.Logger) *Pool {
	return open(devices, software, log, Device.dial)
}

// OpenIf is Open, but asks mayOpen before each try at a serial port, since opening one raises its RTS and DTR.
func OpenIf(mayOpen func(path string) error, devices []Device, software codec.Engine, log *slog.Logger) *Pool {
	return open(devices, software, log, func(d Device, ctx context.Context) (link, error) {
		if d.Serial != "" {
			if err := mayOpen(d.Serial); err != nil {
				return nil, fmt.Errorf("%w: %w", errRefused, err)
			}
		}
		return d.dial(ctx)
	})
}

type dialer func(Device, context.Context) (link, error)

func open(devices []Device, software codec.Engine, log *slog.Logger, dial dialer) *Pool {
	ctx, stop := context.WithCancel(context.Background())
	p := &Pool{software: software, stop: stop}
	for _, config := range devices {
		d := &device{config: config, log: log.With("device", config.String()), mu: &p.mu, work: make(chan struct{}, 1)}
		p.devices = append(p.devices, d)
		p.running.Go(func() { d.run(ctx, dial) })
	}
	return p
}

// SetFallback says whether later calls may use the software engine's AMBE vocoder when no channel is free, or when
// theirs fails. At first they may not: Convert then fails, and a call whose channel fails is concealed until it
// finds another.
func (p *Pool) SetFallback(allowed bool) { p.fallback.Store(allowed) }

// Close releases the devices and returns when their goroutines have gone. Open converters carry on as after a
// failure, and have their ready called, so the caller must hold no lock that ready takes.
func (p *Pool) Close() {
	p.stop()
	p.running.Wait()
}

// Meter returns the software engine's meter: measuring is not worth a channel.
func (p *Pool) Meter(format codec.Format) codec.Meter { return p.software.Meter(format) }

// Convert opens a converter, which takes a lane for each side that is AMBE.
func (p *Pool) Convert(from, to codec.Format, gain codec.Gain, ready func()) (codec.Converter, error) {
	if from != codec.AMBE && to != codec.AMBE || from == to && gain == 0 {
		return p.software.Convert(from, to, gain, ready)
	}
	c, err := p.openChain(from, to, gain, ready)
	if errors.Is(err, errNoChannel) && p.fallback.Load() {
		if c, err = p.software.Convert(from, to, gain, ready); err != nil {
			return nil, fmt.Errorf("no hardware vocoder channel is free: %w", err)
		}
		p.fallbacks.Add(1)
	}
	return c, err
}

// openChain puts a software step, for the other format and the gain, beside or between the hardware ones.
func (p *Pool) openChain(from, to codec.Format, gain codec.Gain, ready func()) (codec.Converter, error) {
	c := new(chain)
	var err error
	if from == codec.AMBE {
		from, err = codec.L16, c.add(p.openStage(decoding, ready))
	}
	encodes := to == codec.AMBE
	if encodes {
		to = codec.L16
	}
	if err == nil {
		err = c.add(p.software.Convert(from, to, gain, ready))
	}
	if err == nil && encodes {
		err = c.add(p.openStage(encoding, ready))
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// freeLane returns a lane that no call holds, or nil. It prefers one that is clear of the last call already.
func (p *Pool) freeLane(way *direction) (found *lane) {
	for _, d := range p.devices {
		for _, l := range d.lanes {
			if l.way == way && l.holder == nil && (found == nil || found.stale && !l.stale) {
				found = l
			}
		}
	}
	return found
}

// Status is the state of a pool, for metrics.
type Status struct {
	Devices   []DeviceStatus // in the order given to Open
	Fallbacks uint64         // converters that went to software, from their start or after a failure
}

// DeviceStatus is the state of one device.
type DeviceStatus struct {
	Name     string
	Channels int    // 0 while the device is down
	Encoding int    // channels whose encoder is in use
	Decoding int    // channels whose decoder is in use
	Stalls   uint64 // times that it stopped answering
}

// Status returns the present state.
func (p *Pool) Status() Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	status := Status{Fallbacks: p.fallbacks.Load()}
	for _, d := range p.devices {
		s := DeviceStatus{Name: d.config.String(), Channels: len(d.lanes) / len(directions), Stalls: d.stalls}
		for _, l := range d.lanes {
			switch {
			case l.holder == nil:
			case l.way == encoding:
				s.Encoding++
			default:
				s.Decoding++
			}
		}
		status.Devices = append(status.Devices, s)
	}
	return status
}
