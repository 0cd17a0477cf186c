// Package fourwire is the module for a radio, base station or console line that is wired to a sound card.
//
// Each direction of a card has a goroutine that blocks on it, and runs the receiver or the transmitter of the ports
// on that card. Each port has a supervisor, which opens its devices, alone drives PTT, and starts again after a
// failure. The receiver calls the talk group, and the talk group calls the transmitter, which calls nobody.
package fourwire

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire/internal/audio"
)

// A Port is an lmr.Module that takes one leg at a time, whatever its address. With no leg it listens, but routes
// nothing and does not identify.
type Port struct {
	options       atomic.Pointer[Options] // a reload replaces them, and leaves the devices as they are
	log           *slog.Logger
	rx            *receiver
	tx            *transmitter
	input, output audio.Meter
	faults        faults

	wake       signal // tells the supervisor that PTT or the channel is to change
	stop       context.CancelFunc
	supervisor sync.WaitGroup

	mu      sync.Mutex
	status  lmr.Status
	asked   Channel  // by the leg, whatever the port has the means for
	channel *Channel // nil if the radio is to stay where it is; each request is a new pointer
}

var _ lmr.Module = (*Port)(nil)

// A signal wakes a goroutine without ever blocking.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// New returns a port, which opens its devices in the background and is down until it has. It stays down if
// the options are not valid.
func New(env lmr.Env, options Options) *Port {
	p := &Port{log: env.Monitor.Log, wake: make(signal, 1), status: lmr.Status{Reason: "it is opening its devices"}}
	p.faults.log, p.faults.changed = p.log, options.Faulted
	problems := options.Validate()
	if len(problems) > 0 {
		options, p.status.Reason = DefaultOptions(), problems[0].Error()
	}
	if options.Devices == nil {
		options.Devices = &Devices{}
	}
	p.options.Store(&options)
	p.tx = newTransmitter(&options, p.wake)
	p.rx = newReceiver(&options, p.tx, p.log)
	ctx, stop := context.WithCancel(context.Background())
	if p.stop = stop; len(problems) == 0 {
		p.supervisor.Go(func() { p.supervise(ctx) })
	}
	return p
}

// Receive does nothing, since a port has no socket.
func (*Port) Receive([]byte, netip.AddrPort, time.Time) {}

// Attach may come in the middle of a call, in either direction.
func (p *Port) Attach(leg lmr.Leg) bridge.Sink {
	p.rx.route(leg.Member)
	p.tx.attach(leg.DefaultSource)
	return sink{p.tx}
}

// Detach also releases PTT, and forgets the channel.
func (p *Port) Detach(lmr.Address) {
	p.rx.route(nil)
	p.tx.detach()
	p.Steer(Channel{})
}

func (p *Port) Status() lmr.Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.status
}

// report makes the port down for a reason, or up if there is none.
func (p *Port) report(reason error) {
	status := lmr.Status{Up: true, Peers: 1}
	if reason != nil {
		status = lmr.Status{Reason: reason.Error()}
	}
	p.mu.Lock()
	changed := status != p.status
	p.status = status
	p.mu.Unlock()
	if !changed {
		return
	}
	if tell := p.options.Load().Changed; tell != nil {
		go tell()
	}
	if status.Up {
		p.log.Info("port up")
	} else {
		p.log.Warn("port down", "reason", status.Reason)
	}
}

// Close returns when PTT is released and the devices are closed. It may be called twice.
func (p *Port) Close() {
	p.stop()
	p.supervisor.Wait()
}

// TestTone keys the port with 1004 Hz at -10 dBFS plus the transmit gain, or stops. The tone waits for the port
// to be up and idle, keeps calls off it, and ends at the time limit or with a failure.
func (p *Port) TestTone(on bool) { p.tx.setTestTone(on) }

// Readings are a port's meters and counters.
type Readings struct {
	// ReceiveLevel is taken after the receive gain, and TransmitLevel as it is played. Both are RMS over 200 ms.
	ReceiveLevel, TransmitLevel Level
	// PTT is true while the port transmits, by whatever method, or its lead is stuck keyed. COR is the detector, before
	// debounce and hang time.
	PTT, COR bool
	// InputDrift and OutputDrift are how fast the device's clocks run, in parts per million.
	InputDrift, OutputDrift int

	// Clipped counts the samples that came from the device at full scale.
	Clipped uint64
	// Breaks counts the times that the device, in either direction, was not served in time.
	Breaks uint64
	// Digits counts DTMF digits. The digits themselves are logged.
	Digits uint64
	// TimeLimits counts the transmissions that were cut off.
	TimeLimits uint64
	// Underruns counts the times that the speech to transmit ran out, and Dropped its frames that were left out.
	Underruns, Dropped uint64

	// PTTFaults counts the times that an output did not stay as it was driven, or PTT could not be released. PTTFault
	// gives the cause while that lasts, and for a minute after the last.
	PTTFaults uint64
	PTTFault  string
}

// Readings does not wait for a device or a talk group.
func (p *Port) Readings() Readings {
	faultCount, fault, isStuckKeyed := p.faults.read()
	return Readings{
		PTTFaults: faultCount, PTTFault: fault,
		ReceiveLevel: p.rx.meter.level(), TransmitLevel: p.tx.meter.level(),
		PTT: p.tx.keyed.Load() || isStuckKeyed, COR: p.rx.detected.Load(),
		InputDrift: int(p.input.Drift.Load()), OutputDrift: int(p.output.Drift.Load()),
		Clipped: p.input.Clipped.Load(), Digits: p.rx.dialler.count.Load(), TimeLimits: p.tx.timeLimits.Load(),
		Breaks:    p.input.Breaks.Load() + p.output.Breaks.Load(),
		Underruns: p.tx.queue.underruns.Load(), Dropped: p.tx.queue.dropped.Load(),
	}
}
