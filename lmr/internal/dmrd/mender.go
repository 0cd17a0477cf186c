package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
)

const (
	// menderDepth is how many bursts can wait behind a hole: 30 s.
	menderDepth = 512
	// holeMargin is allowed on top of the repair limit, so that a hole of just that length is still repaired.
	holeMargin = 200 * time.Millisecond
	// silenceMargin is how much longer than the limit a call may be silent, to leave time for a question.
	silenceMargin = 600 * time.Millisecond
	// endSlack is how late a terminator may be without a doubt about the bursts before it.
	endSlack = 50 * time.Millisecond
)

// A mender stands between a stream and its talk, and gives the talk every burst in order, and only once its place
// is certain. While nothing is missing it passes each one on as it arrives.
//
// Its positions are the talk's. They differ from those of the stream's order, which are guesses wherever the
// sequence byte, the letter and the clock disagree, and from the server's numbers.
type mender struct {
	*stream
	lane  *lane
	limit time.Duration

	begun bool
	// Bursts before next have been played or given up. Those from there to end are known to exist.
	next, end position
	cells     [menderDepth]cell
	// adrift is the bursts that wait for the server to say where they belong, oldest first.
	adrift []drifter
	// offset turns a position of the order into ours, for the bursts that arrive now.
	offset position
	// renumbered means that the sequence byte has been wrong, or may have been.
	renumbered bool
	// strayed means that the last burst was a guess which lies behind the newest, and so is no guide to the next.
	strayed bool
	// whole means that the call has no bursts after end and those adrift.
	whole bool
	// lastPlayed is the sequence byte of the burst that the talk was given last, and gap the bursts given up since.
	lastPlayed uint8
	gap        position

	asker
}

type cellState uint8

const (
	missing cellState = iota
	lost
	arrived
	repaired
)

// A cell is the place of one burst.
type cell struct {
	state  cellState
	asked  time.Time
	exact  bool      // its sequence byte can be trusted
	since  time.Time // when it was missed, or came
	packet Packet
}

// A drifter is a burst whose position is the order's guess.
type drifter struct {
	cell
	at position
	// leads means that it may be any distance from the one before. Until the next that leads, all keep step.
	leads bool
}

// mend gives the stream a mender, if its sender may be asked.
func (s *stream) mend() {
	l := s.link
	if l.options.Repair == nil || !s.origin.Repairs || s.origin.Simplex || s.call.Private || s.mender != nil || s.order.begun {
		return
	}
	m := &mender{stream: s, lane: l.lane(s.origin, otherSlot(s.slot)), asker: asker{retry: firstRetry}}
	m.limit, _ = s.member.RepairTimes()
	s.mender, s.order.reach = m, position((m.limit+silenceMargin)/dmr.BurstInterval)
	// One slot carries one call at a time, so this talker did not speak over the one that is still being repaired.
	for _, earlier := range m.lane.menders {
		if earlier.closing && !earlier.over {
			s.sender = earlier.sender
		}
	}
	m.lane.menders = append(m.lane.menders, m)
}

func (m *mender) cell(at position) *cell { return &m.cells[at%menderDepth] }

// longest is the most bursts in a row that are repaired.
func (m *mender) longest() position { return position((m.limit + holeMargin) / dmr.BurstInterval) }

// talkTimeout is longer than any wait of the mender's, which ends the call itself.
func (m *mender) talkTimeout() time.Duration { return 3 * m.longestSilence() }

func (m *mender) longestSilence() time.Duration { return max(m.limit+silenceMargin, Timeout) }

// takeLive takes a burst of the call's own slot, which the order has put at a position.
func (m *mender) takeLive(p *Packet, at position, how certainty, now time.Time) {
	m.renumbered = m.renumbered || how == guessed || how == repeated
	if how == repeated {
		return
	}
	if m.query.block.detail&askedStart != 0 {
		m.query = query{} // voice is a better guide
	}
	c := cell{state: arrived, exact: !m.renumbered, since: now, packet: *p}
	leads := how != certain || m.strayed
	m.strayed = how == guessed && at < m.order.newest
	if !leads && len(m.adrift) == 0 {
		m.store(at+m.offset, c, now)
		return
	}
	if len(m.adrift) == menderDepth/2 {
		m.concede(now)
	}
	m.adrift = append(m.adrift, drifter{c, at, leads})
}

func (m *mender) begin(first position) {
	if !m.begun {
		m.begun, m.next, m.end, m.trusted = true, first, first, first
	}
}

// store puts a burst in its place, unless that has been filled or passed.
func (m *mender) store(at position, c cell, now time.Time) {
	m.begin(at)
	m.discover(at, c.since, now)
	switch place := m.cell(max(at, 0)); {
	case at == m.end:
		*place = c
		m.end++
	case at >= m.next && place.state <= lost:
		if !place.asked.IsZero() && place.state == missing {
			m.lane.count(link.RepairRecovered, 1)
			c.asked = place.asked
		}
		*place = c
	}
}

// discover notes that the bursts before end exist, and that those which have not come were missed at a time.
func (m *mender) discover(end position, since, now time.Time) {
	if end-m.next >= menderDepth-anchorReach {
		m.giveUp(m.next, m.end, now)
		m.play(now)
	}
	count := end - m.end
	if count <= 0 {
		return
	}
	m.link.options.Env.Monitor.Hole()
	for at := max(m.end, end-menderDepth/2); at < end; at++ {
		*m.cell(at) = cell{since: since}
	}
	if count > menderDepth/2 {
		m.giveUp(m.next, m.end, now)
		m.play(now)
		m.lane.count(link.RepairLost, int(count-menderDepth/2))
		m.next, m.trusted = end-menderDepth/2, end
	}
	if m.end = end; count > m.longest() {
		m.giveUp(end-count, end, now)
		m.reportLongHole(now)
	}
}

func (m *mender) reportLongHole(now time.Time) {
	m.link.options.Env.Monitor.Drop(link.Limit, m.origin.Addr, "a hole longer than the repair limit is concealed", now)
}

// giveUp stops waiting for the bursts from first up to end.
func (m *mender) giveUp(first, end position, now time.Time) {
	for at := max(first, m.next); at < min(end, m.end); at++ {
		if c := m.cell(at); c.state == missing {
			c.state, c.since = lost, now
			m.lane.count(link.RepairLost, 1)
		}
	}
}

// leading is how many of the bursts adrift keep step with the first.
func (m *mender) leading() int {
	count := min(len(m.adrift), 1)
	for count < len(m.adrift) && !m.adrift[count].leads {
		count++
	}
	return count
}

// land puts the leading bursts in their places, by the offset.
func (m *mender) land(now time.Time) {
	count := m.leading()
	for _, d := range m.adrift[:count] {
		d.exact = d.exact && !m.renumbered
		m.store(d.at+m.offset, d.cell, now)
	}
	m.adrift = m.adrift[:copy(m.adrift, m.adrift[count:])]
}

// concede stops waiting: the order's guesses stand, and what is missing is concealed.
func (m *mender) concede(now time.Time) {
	for len(m.adrift) > 0 {
		// The server's numbers hold on one side of a guess only.
		m.located = false
		for m.adrift[0].at+m.offset < m.counted {
			m.offset += superframe // the server had sent more than that before this burst came
		}
		first := max(m.adrift[0].at+m.offset, m.end)
		m.land(now)
		m.trusted = first
	}
	m.query = query{}
	m.giveUp(m.next, m.end, now)
	m.play(now)
}

// play gives the talk what is in order.
func (m *mender) play(now time.Time) {
	for ; m.next < m.end && m.cell(m.next).state != missing; m.next++ {
		c := m.cell(m.next)
		if c.state == lost {
			m.gap++
			continue
		}
		if c.state == repaired {
			m.dress(&c.packet)
		}
		if m.gap >= max(m.longest(), maxGap-1)+1 && m.talk != nil {
			m.disconnect(now) // the group's history has no room for such a gap, so the rest is a call of its own
			_ = m.connect(now)
		}
		if m.talk != nil && (c.state == repaired || !c.asked.IsZero()) {
			m.talk.Repaired(dmr.BurstFrames)
		}
		m.put(m.next, &c.packet, now)
		if m.gap > 0 && m.talk != nil {
			m.talk.Abandon(m.next.firstFrame(), now)
		}
		m.lastPlayed, m.gap = c.packet.Sequence, 0
	}
}

// dress makes a repaired burst look like one of the call's own, for the repeaters that it is passed on to.
func (m *mender) dress(p *Packet) {
	out := Outgoing{Call: m.call, Slot: m.slot, colour: m.link.options.Colour, cipher: m.cipher}
	frames, embedded := p.Burst.Frames(), m.call.LC().Embed()
	*p = out.voice(dmr.Letter(m.next%superframe), m.lastPlayed+1+uint8(m.gap), &frames, &embedded)
}

// review plays what it can, gives up what has been waited for long enough, and ends the call when it is over.
func (m *mender) review(now time.Time) {
	if m.over {
		return
	}
	m.play(now)
	for since := m.troubledSince(); !since.IsZero(); since = m.troubledSince() {
		deadline := since.Add(patience)
		if m.mayAsk(now) {
			deadline = latest(since, m.progressed).Add(max(m.limit, minWait))
		}
		if m.troubled = now; !m.lane.isDue(deadline, now) {
			break
		}
		m.concede(now)
	}
	switch {
	case !m.troubledSince().IsZero():
	case m.whole:
		m.finish(now)
	case m.lane.isDue(m.silenceDeadline(now), now):
		m.timeOut(now)
	case now.Sub(m.troubled) >= numberLife && now.Sub(m.lastHeard) < pause && !m.closing:
		m.located, m.query = false, query{}
	}
}

// troubledSince is when the talk was first kept waiting, or zero.
func (m *mender) troubledSince() time.Time {
	switch {
	case m.next < m.end:
		return m.cell(m.next).since
	case len(m.adrift) > 0:
		return m.adrift[0].since
	}
	return time.Time{}
}

// silenceDeadline is when the call ends if no more of it comes.
func (m *mender) silenceDeadline(now time.Time) time.Time {
	heard := latest(m.lastHeard, m.progressed)
	switch {
	case !m.closing && now.Sub(heard) < pause:
		return heard.Add(pause)
	case m.closing && !m.mayAsk(now):
		return heard.Add(patience)
	case !m.mayRepair(now):
		return heard.Add(Timeout)
	}
	// A server that says the call is still on gets as long again.
	wait := m.longestSilence()
	return heard.Add(wait + min(max(m.answered.Sub(heard), 0), wait))
}

func (m *mender) timeOut(now time.Time) {
	if !m.closing && m.talk != nil {
		if m.mayRepair(now) {
			m.reportLongHole(now)
		}
		m.talk.Wait(patience, 0, now) // so that the group reports a timeout
	}
	m.finish(now)
}

// takeEnd notes that the call has ended on its own slot. inStep means that the terminator's sequence byte follows
// the last burst's. That proves little behind a master that numbers afresh, so the clock must agree closely.
func (m *mender) takeEnd(inStep bool, now time.Time) {
	m.whole = m.whole || inStep && m.order.begun && now.Sub(m.order.arrived) < dmr.BurstInterval+endSlack
	m.closing, m.lastHeard = true, now
	m.report(now)
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
