package issi

import (
	"time"

	"github.com/roipd/roipd/bridge"
)

// A relay repeats the spurt of one serving RFSS to the others, block for block, while it has the floor.
type relay struct {
	group *group
	// spurt is replaced each time that the talker loses the floor, since an RFSS may still be sent the last one.
	spurt *outgoing
}

func (r *relay) describe(in *incoming) {
	o := r.spurt
	o.talker, o.options = in.talker, in.options
	o.header, o.hasHeader, o.headerAt = in.header, in.hasHeader, firstSuperframe
}

func (r *relay) keep(in *incoming, p *packet, n bridge.FrameNumber) {
	r.describe(in)
	for _, block := range p.voice[:p.frames] {
		n = nextAt(n, block.position())
		r.spurt.history.set(n, block)
	}
}

func (r *relay) Open(first bridge.FrameNumber, now time.Time) {
	r.group.module.mu.Lock()
	defer r.group.module.mu.Unlock()
	r.spurt.first, r.spurt.limit = first, first
	r.group.beginSpurt(r.spurt)
	r.group.advanceSpurts(now)
}

func (r *relay) Advance(next bridge.FrameNumber, now time.Time) {
	r.group.module.mu.Lock()
	defer r.group.module.mu.Unlock()
	r.spurt.limit = next
	r.group.advanceSpurts(now)
}

func (r *relay) Close(reason bridge.EndReason, now time.Time) {
	r.group.module.mu.Lock()
	defer r.group.module.mu.Unlock()
	next := *r.spurt
	r.spurt.isOver, r.spurt.isCut = true, reason != bridge.Released && reason != bridge.TimedOut
	r.group.advanceSpurts(now)
	r.spurt = &next
}
