package supervise

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
)

// outlet is a module's sink for one address.
type outlet struct {
	bridge.Sink
	output bridge.Output
}

// TieOptions describes one leg's use of a module.
type TieOptions struct {
	Leg lmr.Leg
	// Shared says that other legs want the module too, and that it has room for one. It is then attached only
	// while it serves this leg. Otherwise it listens on standby too.
	Shared bool
	// Prepare, if set, is called just before each Attach.
	Prepare func(protocol lmr.Module)
}

// A Tie joins a module to a leg that may use it.
type Tie struct {
	module  *Module
	options TieOptions
	// Module.mu guards these.
	sink   *outlet // nil unless attached
	closed bool
	// loans counts those who have borrowed it. isLent means that its member has a sink only for them.
	loans  int
	isLent bool
}

// Tie puts the module on standby for a leg.
func (m *Module) Tie(options TieOptions) *Tie {
	t := &Tie{module: m, options: options}
	options.Leg.Member.Listen(nil, time.Now())
	m.mu.Lock()
	defer m.mu.Unlock()
	m.ties = append(m.ties, t)
	if l := m.life.Load(); l != nil && !options.Shared {
		t.attach(l)
	}
	return t
}

func (t *Tie) attach(l *Life) {
	var attached *outlet
	protocol := l.instance.Load().Module
	if !l.failed() && l.call(func() {
		if t.options.Prepare != nil {
			t.options.Prepare(protocol)
		}
		sink := protocol.Attach(t.options.Leg)
		attached = &outlet{Sink: sink, output: sink.Output()}
	}) {
		t.sink = attached
	}
}

func (t *Tie) detach(now time.Time) {
	member := t.options.Leg.Member
	member.Disconnect(now)
	if l := t.module.life.Load(); t.sink != nil && !l.failed() {
		t.sink = nil
		l.call(func() { l.instance.Load().Detach(t.options.Leg.Address) })
		member.Disconnect(now) // a talk may have begun meanwhile
	}
}

// Close takes the module off the leg, and ends its calls both ways.
func (t *Tie) Close(now time.Time) {
	m := t.module
	m.mu.Lock()
	defer m.mu.Unlock()
	t.closed = true
	t.detach(now)
	m.ties = slices.DeleteFunc(m.ties, func(other *Tie) bool { return other == t })
}
