package bridge

import "slices"

// MaxTalkers is the most that may hold a floor at once.
const MaxTalkers = 64

// In a group with several talkers, all who only listen share one mixer. Each full-duplex member that talks has
// another, which leaves it out.

func (g *Group) commonMixer() *mixer {
	if i := slices.IndexFunc(g.mixers, func(m *mixer) bool { return m.except == nil }); i >= 0 {
		return g.mixers[i]
	}
	return nil
}

func (g *Group) mixIn(c *call) {
	if g.commonMixer() == nil {
		g.newMixer(nil)
	}
	for _, m := range g.mixers {
		if m.takes(c) {
			m.inputs = append(m.inputs, &input{call: c, cursor: c.first})
		}
	}
}

func (g *Group) mix(next *deadline) {
	if len(g.mixers) == 0 {
		return
	}
	common := g.commonMixer()
	for _, m := range g.members {
		if m.feed != nil && !m.standby && common != nil {
			g.route(m.feed, common)
		}
	}
	g.mixers = slices.DeleteFunc(g.mixers, func(m *mixer) bool {
		if m.except != nil && (m.except.feed == nil || m.except.feed.mixer != m) {
			m.close()
		}
		m.advance(next)
		return m.output.over
	})
}

// route puts a feed on the mixer that it should be hearing.
func (g *Group) route(f *feed, common *mixer) {
	own := 0
	for _, in := range common.inputs {
		if t := in.call.talk; t.member == f.member && t.options.Relay != nil {
			f.spared = spared{t.options.Sender, common, common.output.limit() + in.call.limit() - in.cursor + 1}
		} else if f.member.sharesLeg(t.member) {
			own++
		}
	}
	if f.mixer != nil && f.mixer.output.over {
		f.mixer = nil
	}
	switch {
	case own > 0 && f.member.options.HalfDuplex:
		f.mixer = nil
		f.stop()
	case own > 0 && own < len(common.inputs) && (f.mixer == nil || f.mixer == common):
		f.follow(g.fork(common, f.member))
	case own > 0 && f.mixer == common:
		f.follow(g.fork(common, f.member)) // which ends when the feed has played what it has
	case own == 0 && f.mixer == nil:
		f.follow(common)
	case own == 0 && f.mixer != common && f.canRejoin(common):
		f.untune()
		f.mixer = common
		f.switchOutput(common.output, common.output.limit())
	}
	f.followMix(common)
}

// spared is the sender behind a feed's link that is in the ticks of a mixer before until.
type spared struct {
	sender uint64
	mixer  *mixer
	until  FrameNumber
}

// describe returns what the sink is told of the present call, as it is at a frame.
func (f *feed) describe(n FrameNumber) *CallInfo {
	c := f.queue[0].call
	// On a voted leg the sender may be a mere receiver, so steering picks the transmitter.
	if c.talk.isAddressed() && c.talk.member.options.To.Member == f.member.options.Name && f.member.options.Vote.Wait == 0 {
		f.info = c.talk.info
		f.info.Only = c.talk.options.Sender
		return &f.info
	}
	if sender, isRepeated := c.repeatedSender(f.member); isRepeated {
		f.info = c.talk.info
		f.info.Except = sender
		return &f.info
	}
	if c.mixer == nil || c.mixer != f.spared.mixer {
		return &c.talk.info
	}
	if f.info = c.talk.info; n < f.spared.until {
		f.info.Except = f.spared.sender
	}
	return &f.info
}

// fork returns a mixer with the same past as common, that leaves a member out from now on.
func (g *Group) fork(common *mixer, except *Member) *mixer {
	m := g.newMixer(except)
	from, to := common.output.talk, m.output.talk
	to.stream.history, to.info = from.stream.clone(), from.info
	m.ticks, m.gain, m.linger = slices.Clone(common.ticks), common.gain, common.linger
	for _, in := range common.inputs {
		if m.takes(in.call) {
			if m.inputs = append(m.inputs, &input{call: in.call, cursor: in.cursor}); in == common.lead {
				m.lead = m.inputs[len(m.inputs)-1]
			}
		}
	}
	return m
}

// follow moves the feed to a mixer. If that was forked from its last one, the sink notices nothing.
func (f *feed) follow(m *mixer) {
	last := len(f.queue) - 1
	switch {
	case f.mixer == nil || last < 0 || f.queue[last].call != f.mixer.output:
		f.enqueue(m.output, m.after(f.resumeAt))
	case last == 0 && f.voice != nil:
		f.untune()
		f.switchOutput(m.output, f.cursor)
	default:
		f.queue[last].call = m.output
	}
	f.mixer, f.resumeAt = m, Position{}
}

// switchOutput goes on at a tick of another mixer, with no new start for the sink.
func (f *feed) switchOutput(output *call, from FrameNumber) {
	t := f.queue[0].tally
	t.last.End = from - f.frames
	f.queue[0], f.taken = cue{output, from, t}, from
	f.newest, f.burst.Reached.Frame = -1, f.queue[0].from
	if !f.tune(f.queue[0].from) && f.phase == playing {
		f.phase = ending
	}
}

// canRejoin reports whether the feed can go back to the common mixer without losing or repeating a frame. One that
// has an encoder keeps it to the end of the call.
func (f *feed) canRejoin(common *mixer) bool {
	return f.output.Format.IsWaveform() && len(f.queue) == 1 && f.phase == playing && f.frames == 0 &&
		f.queue[0].call == f.mixer.output && f.cursor == f.mixer.output.limit() &&
		slices.EqualFunc(f.mixer.inputs, common.inputs, func(a, b *input) bool { return a.call == b.call && a.cursor == b.cursor })
}
