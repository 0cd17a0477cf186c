package supervise

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// failedBursts in a row, of which the system sent nothing, take a module down. Only voice counts: a stranger
// could make replies fail.
const failedBursts = 3

// A Port is a leg's cluster.Port. The zero Port has no module on this rack.
type Port struct {
	mu   sync.Mutex
	ties map[string]*Tie
	last *transmitter
}

// SetTies names the leg's modules on this rack.
func (p *Port) SetTies(ties map[string]*Tie) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ties = ties
}

func (p *Port) Use(module string, delivered bridge.Position, seat cluster.Seat, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.last != nil && !p.last.released {
		p.last.release(now)
	}
	t := p.ties[module]
	if t == nil {
		return
	}
	t.module.mu.Lock()
	defer t.module.mu.Unlock()
	l := t.module.life.Load()
	if l == nil || t.closed {
		return
	}
	t.endLoans(now)
	if t.sink == nil {
		t.attach(l)
	}
	if t.sink != nil && !l.failed() {
		p.last = &transmitter{name: module, tie: t, life: l, outlet: t.sink, seat: seat, delivered: delivered}
		t.options.Leg.Member.Resume(p.last, delivered, now)
	}
}

func (p *Port) InUse() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if t := p.last; t != nil && !t.released && !t.life.failed() && !t.lapsed.Load() && p.ties[t.name] == t.tie {
		return t.name
	}
	return ""
}

func (p *Port) Serves(module string) bool {
	p.mu.Lock()
	t := p.ties[module]
	p.mu.Unlock()
	if t == nil {
		return true
	}
	keeper, ok := t.module.Protocol().(lmr.RosterKeeper)
	return !ok || keeper.Roster().Serves(t.options.Leg.Address)
}

func (p *Port) Delivered() bridge.Position {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.last == nil {
		return bridge.Position{}
	}
	p.last.mu.Lock()
	defer p.last.mu.Unlock()
	return p.last.delivered
}

// A transmitter is a module's sink for as long as it serves a leg.
type transmitter struct {
	name     string
	tie      *Tie
	life     *Life
	outlet   *outlet
	seat     cluster.Seat
	released bool // Port.mu guards it
	// lapsed means that a burst was held back because the rack may have lost the leg.
	lapsed   atomic.Bool
	failures int
	// These are the module's counts as of the last burst, and reached is how far that was in its talk.
	sends, refusals uint64
	reached         bridge.Position

	mu        sync.Mutex
	delivered bridge.Position
}

func (t *transmitter) release(now time.Time) {
	t.released = true
	t.tie.module.mu.Lock()
	defer t.tie.module.mu.Unlock()
	if t.tie.options.Shared {
		t.tie.detach(now)
	} else {
		t.tie.options.Leg.Member.Listen(nil, now)
	}
}

func (t *transmitter) maySend(now time.Time) bool {
	if !t.seat.Holds(now) {
		t.lapsed.Store(true)
	}
	return !t.lapsed.Load() && !t.life.failed()
}

func (t *transmitter) Output() bridge.Output { return t.outlet.output }

func (t *transmitter) Start(call *bridge.CallInfo, now time.Time) bool {
	defer t.life.watch.enter(now).leave()
	defer t.life.guard()
	t.count()
	return t.maySend(now) && t.outlet.Start(call, now)
}

// count returns how many datagrams the module has sent since the last count, and how many of them the system refused.
func (t *transmitter) count() (sends, refusals uint64) {
	sends, refusals = t.sends, t.refusals
	t.sends, t.refusals = t.life.sends.Load(), t.life.module.options.Monitor.Dropped(link.SendFailed)
	return t.sends - sends, t.refusals - refusals
}

func (t *transmitter) Hindrance() bridge.Miss {
	defer t.life.guard()
	if t.lapsed.Load() || t.life.failed() {
		return bridge.MissNotReady
	}
	return bridge.HindranceOf(t.outlet.Sink)
}

func (t *transmitter) Voice(burst *bridge.Burst, now time.Time) {
	if !t.maySend(now) {
		burst.Missed = bridge.MissLeft
		return
	}
	defer t.life.watch.enter(now).leave()
	defer t.life.guard()
	earlierSends, earlierRefusals := t.count()
	t.outlet.Voice(burst, now)
	sends, refusals := t.count()
	if burst.Wait > 0 { // it is judged by those that have left since the last one
		sends, refusals = sends+earlierSends, refusals+earlierRefusals
	}
	if refusals > 0 && refusals >= sends {
		burst.Missed = bridge.MissSendFailed
		if t.failures++; t.failures >= failedBursts {
			t.life.fail("the system refuses to send its packets; check its address, the route and the firewall")
		}
		return
	}
	t.failures = 0
	if burst.Missed == bridge.MissNoPeer {
		return // a spare that takes the leg starts from the last burst that went somewhere
	}
	// What still waits to leave would be lost with the module or the rack, so a spare must start before it.
	t.reached = burst.Reached
	frames := max(t.outlet.output.Frames, 1)
	beat := time.Duration(frames) * codec.FrameDuration
	waiting := bridge.FrameNumber(frames * int((burst.Wait+beat-1)/beat))
	t.deliver(bridge.Position{Talk: t.reached.Talk, Frame: max(t.reached.Frame-waiting, 0)})
}

func (t *transmitter) deliver(reached bridge.Position) {
	t.mu.Lock()
	t.delivered = reached
	t.mu.Unlock()
	t.seat.Sent(reached)
}

func (t *transmitter) End(cut bool, now time.Time) bool {
	defer t.life.watch.enter(now).leave()
	isPadding := func() bool { // false after a panic
		defer t.life.guard()
		return !t.life.failed() && !t.outlet.End(cut || t.lapsed.Load(), now)
	}
	if isPadding() {
		return false
	}
	if !cut && t.maySend(now) && t.reached.Talk == t.delivered.Talk && t.reached.Frame > t.delivered.Frame {
		t.deliver(t.reached) // or a spare that takes the leg later would play the call's end again
	}
	return true
}
