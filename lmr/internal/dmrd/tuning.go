package dmrd

import (
	"cmp"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrrepair"
)

// Tuning is the part of a link's options that may change while it runs.
type Tuning struct {
	// Colour goes into the bursts that we make. Repeaters overwrite it. Zero stands for 1.
	Colour dmr.ColourCode
	// Radios says who may make and take private calls.
	Radios bridge.RadioFilter
	// Repair is nil on a link that does not repair.
	Repair *RepairOptions
	// SayAgain, unless zero, is the ID that a radio calls to hear the last call again.
	SayAgain dmr.ID
}

// sending is what transmitters and relays need of the tuning. They read it without the link's lock.
type sending struct {
	colour dmr.ColourCode
	repair *dmrrepair.Service
	radios bridge.RadioFilter
}

// Tune takes effect with the next call. A change of colour code, or an end of repair, ends the repairs under way.
func (l *Link) Tune(next Tuning, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return
	}
	next.Colour = cmp.Or(next.Colour, 1)
	if l.repair != nil && (next.Repair == nil || next.Colour != l.options.Colour) {
		l.repair.Close(now)
		l.repair = nil
	}
	if l.repair == nil && next.Repair != nil {
		l.repair = dmrrepair.NewService(dmrrepair.Options{
			ID: next.Repair.ID, Slots: next.Repair.Slots, Env: l.options.Env, Colour: next.Colour,
			IsMaster: l.options.FarEnd == Repeaters, Lock: &l.mu,
		})
	}
	l.options.Tuning = next
	l.replays.SetID(bridge.RadioID(next.SayAgain))
	l.sending.Store(&sending{next.Colour, l.repair, next.Radios})
}
