package fourwire

import (
	"context"
	"slices"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/line"
)

// A heldLead is a DC lead that a port has taken, or may take.
type heldLead struct {
	output   *line.Output
	isActive func() bool // of an input
	release  func()      // nil unless it is held
	alive    context.Context
	fail     context.CancelCauseFunc
}

// leads outlive the sessions that fail for other reasons, because each open of a serial port raises RTS and DTR for
// an instant. Only the port's supervisor takes and releases them.
type leads struct {
	port      *Port
	ptt, cor  heldLead
	selectors []heldLead
	// lost is raised when the device of any of them fails.
	lost signal
}

func newLeads(p *Port) *leads {
	return &leads{port: p, selectors: make([]heldLead, len(p.options.Load().Steering.Pins)), lost: make(signal, 1)}
}

func (l *leads) all() []*heldLead {
	all := []*heldLead{&l.ptt, &l.cor}
	for i := range l.selectors {
		all = append(all, &l.selectors[i])
	}
	return all
}

// open takes the leads that are not held, PTT first.
func (l *leads) open() error {
	o := l.port.options.Load()
	l.releaseLost()
	if o.PTT.Type.isWired() && l.ptt.release == nil {
		if err := l.takeOutput(&l.ptt, "PTT", o.PTT); err != nil {
			return err
		}
		l.port.faults.pttIsIdle()
		if err := l.ptt.output.Record(o.spec(o.PTT)); err != nil {
			l.port.log.Warn("roipd unkey will not know of this PTT lead: its record cannot be written", "error", err)
		}
		l.ptt.release = l.ptt.output.Release
	}
	for i, pin := range o.Steering.Pins {
		if err := l.takeOutput(&l.selectors[i], "steering pin "+pin, o.Steering.lead(pin)); err != nil {
			return err
		}
	}
	if !o.COR.Type.isWired() || l.cor.release != nil {
		return nil
	}
	var err error
	l.cor.isActive, l.cor.release, err = o.Devices.lines.Input(o.spec(o.COR), l.userOf(&l.cor, "the COR device"))
	return err
}

func (l *leads) takeOutput(held *heldLead, role string, lead Lead) error {
	if held.release != nil {
		return nil
	}
	o := l.port.options.Load()
	output, err := o.Devices.lines.Output(o.spec(lead), l.userOf(held, role))
	if err == nil {
		held.output, held.release = output, output.Release
	}
	return err
}

func (l *leads) userOf(held *heldLead, role string) line.User {
	alive, cancel := context.WithCancelCause(context.Background())
	held.alive = alive
	held.fail = func(err error) {
		cancel(err)
		l.lost.raise()
	}
	return line.User{Lost: held.fail, Fault: func(fault line.Fault) {
		isKeyed := held == &l.ptt && fault.High != l.port.options.Load().PTT.Invert
		l.port.faults.note(held, role, fault, isKeyed)
	}}
}

// key does nothing without a DC lead for PTT.
func (l *leads) key(keyed bool) error {
	if l.ptt.output == nil {
		return nil
	}
	err := l.ptt.output.Set(keyed)
	if err != nil {
		l.ptt.fail(err)
	}
	return err
}

// failure is why a lead that is held no longer works, or nil.
func (l *leads) failure() error {
	for _, held := range l.all() {
		if held.release != nil && held.alive.Err() != nil {
			return context.Cause(held.alive)
		}
	}
	return nil
}

func (l *leads) releaseLost() {
	for _, held := range l.all() {
		if held.release != nil && held.alive.Err() != nil {
			l.release(held)
		}
	}
}

// rest waits, and meanwhile lets go of a device that is unplugged, so that it can come back under its old number.
func (l *leads) rest(ctx context.Context, wait time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	for {
		select {
		case <-ctx.Done():
			return
		case <-l.lost:
			l.releaseLost()
		}
	}
}

func (l *leads) close() {
	for _, held := range slices.Backward(l.all()) {
		if held.release != nil {
			l.release(held)
		}
	}
}

func (l *leads) release(held *heldLead) {
	held.release()
	*held = heldLead{}
	l.port.faults.forget(held)
}
