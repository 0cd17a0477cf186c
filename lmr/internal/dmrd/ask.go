package dmrd

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
)

const (
	// A question that has had no effect is put again after firstRetry. Each repair that comes twice shows that
	// this was too soon for the link, and makes it longer, up to maxRetry.
	firstRetry = 3 * dmr.BurstInterval
	maxRetry   = 12 * dmr.BurstInterval
	// minWait leaves time for two questions and a header, however short the repair limit is.
	minWait = 500 * time.Millisecond
	// maxIgnored is how many questions in a row a sender may ignore while it can be heard. After that it is taken
	// for one that cannot repair, for the rest of the call.
	maxIgnored = 7
	// After a refusal, holes are concealed without asking for so long.
	restAfterRefusal = time.Second
	// numberLife is how long the server's numbers are kept when nothing is missing. The next hole has them
	// checked afresh, in case a master has hidden a loss in between.
	numberLife = time.Second
	// anchorReach is how far back a burst is looked for that tells its place by its voice.
	anchorReach = 36
)

// asker is the side of a mender that talks to the server.
type asker struct {
	// located means that tag names the call, and that the server's number is our position plus shift.
	located bool
	tag     callTag
	shift   uint16
	// trusted is the first position that no guess separates from the newest.
	trusted position
	// counted is how far the call had come when the server last said so.
	counted      position
	lastRepaired position
	query        query
	// doubted means that the server could not place what is adrift. It is asked again when the rest has been played.
	doubted bool

	asked, answered, progressed, troubled time.Time
	restUntil                             time.Time
	retry                                 time.Duration
	ignored                               int
	// deaf means that the sender does not repair this call.
	deaf bool
}

// A query is a blockLocate that is out. It is repeated unchanged, so that a slow answer still fits.
type query struct {
	isOut  bool
	block  block
	at     position
	adrift bool // at is a position of the order
}

// mayRepair reports whether a silence may be a hole.
func (m *mender) mayRepair(now time.Time) bool {
	return !m.deaf && m.talk != nil && m.talk.Repairable() && m.lane.use(now) != Sending
}

func (m *mender) mayAsk(now time.Time) bool { return !now.Before(m.restUntil) && m.mayRepair(now) }

// hasQuestion reports whether it is time to ask.
func (m *mender) hasQuestion(now time.Time) bool {
	since := m.troubledSince()
	switch {
	case !since.IsZero() && !m.closing:
		since = since.Add(patience) // it may only have been overtaken
	case since.IsZero() && !m.closing:
		since = m.lastHeard.Add(pause)
	}
	if !m.lane.isDue(latest(since, m.restUntil), now) || !m.mayAsk(now) {
		return false
	}
	switch {
	case m.query.isOut:
	case !m.located:
		if _, ok := m.anchor(); !ok {
			return false
		}
	case m.firstWanted(now) < m.end, m.hasToPlace():
		return true
	case m.next < m.end:
		return false
	}
	return m.lane.isDue(latest(m.asked, m.progressed).Add(m.retry), now)
}

func (m *mender) hasToPlace() bool { return len(m.adrift) > 0 && (!m.doubted || m.next == m.end) }

// wants reports whether it is time to ask for a burst. The server sends in order, so one that lies after the
// burst which came last is still on its way.
func (m *mender) wants(at position, now time.Time) bool {
	c := m.cell(at)
	switch {
	case at >= m.end || c.state != missing:
		return false
	case c.asked.IsZero():
		return true
	case at > m.lastRepaired:
		return m.lane.isDue(latest(c.asked, m.progressed).Add(m.retry), now)
	}
	return m.lane.isDue(c.asked.Add(m.retry), now)
}

func (m *mender) firstWanted(now time.Time) position {
	at := m.next
	for at < m.end && !m.wants(at, now) {
		at++
	}
	return at
}

// ask returns the next question.
func (m *mender) ask(now time.Time) block {
	if m.closing || now.Sub(m.lastHeard) < pause {
		m.ignored++
	}
	m.asked, m.deaf = now, m.answered.IsZero() && m.ignored > maxIgnored
	if m.deaf {
		m.lane.isDue(now.Add(dmr.BurstInterval), now)
	}
	if !m.query.isOut && (!m.located || m.hasToPlace() && m.firstWanted(now) == m.end) {
		m.query, _ = m.anchor()
	}
	question := m.query.block
	if !m.query.isOut {
		question = m.request(now)
	}
	if m.link.options.FarEnd == Repeaters {
		question.detail |= askedByMaster
	}
	return question
}

// request asks for the bursts that are wanted, or if there are none for the state of the call.
func (m *mender) request(now time.Time) block {
	first := m.firstWanted(now)
	b := block{kind: blockRequest, call: m.tag, number: uint16(first) + m.shift}
	take := func(at position) bool {
		if !m.wants(at, now) {
			return false
		}
		if m.cell(at).asked.IsZero() {
			m.lane.count(link.RepairRequested, 1)
		}
		m.cell(at).asked = now
		return true
	}
	for b.count < maxRun && take(first+position(b.count)) {
		b.count++
	}
	for i := range position(maskSpan) {
		if take(first + position(b.count) + i) {
			b.extra |= 1 << i
		}
	}
	return b
}

// anchor picks the burst whose number is to be asked for: one that has its place here while the server's numbers
// are unknown, and after that one of those adrift.
func (m *mender) anchor() (q query, ok bool) {
	var best *cell
	consider := func(c *cell, at position) {
		if frames := c.packet.Burst.Frames(); c.state == arrived && (best == nil || !isSteady(&frames)) {
			best, q.at = c, at
		}
	}
	switch {
	case m.begun && !m.located:
		for at := m.end - 1; at >= max(m.end-anchorReach, m.trusted, 0) && (best == nil || best.isSteady()); at-- {
			consider(m.cell(at), at)
		}
	case len(m.adrift) > 0:
		q.adrift = true
		for i := m.leading() - 1; i >= 0 && (best == nil || best.isSteady()); i-- {
			consider(&m.adrift[i].cell, m.adrift[i].at)
		}
	default:
		return query{isOut: true, block: block{kind: blockLocate, call: callTag(m.id), detail: askedStart | askedExactly}}, true
	}
	if best == nil {
		return query{}, false
	}
	frames := best.packet.Burst.Frames()
	name := markOf(&frames, best.packet.Kind.Letter())
	q.isOut, q.block = true, block{
		kind: blockLocate, call: callTag(m.id), number: uint16(name >> 16), extra: uint16(name), count: best.packet.Sequence,
	}
	if best.exact {
		q.block.detail |= askedExactly
	}
	if best.isSteady() {
		q.block.detail |= askedSteady
	}
	return q, true
}

func (c *cell) isSteady() bool {
	frames := c.packet.Burst.Frames()
	return isSteady(&frames)
}

func (m *mender) takeAnswer(b block, now time.Time) {
	isToQuery := m.query.isOut && b.extra == m.query.block.extra
	isOurCall := m.located && b.call == m.tag
	switch {
	case m.over:
		return
	case b.kind == blockPlace && isToQuery:
		m.takePlace(b, now)
	case b.kind == blockDoubt && isToQuery:
		m.doubted, m.ignored, m.query = m.query.adrift && m.next < m.end, 0, query{}
		if !m.doubted {
			m.rest(now)
		}
		return // it does not say that the call is still on
	case b.kind == blockState && isOurCall:
		// Bursts that are adrift may be among those that it counts.
		if len(m.adrift) == 0 {
			m.counted = nearest(b.number-m.shift, m.end)
			m.discover(m.counted, now.Add(-patience), now)
			m.whole = m.whole || b.detail&stateEnded != 0
		}
	case b.kind == blockRefusal && isOurCall:
		m.takeRefusal(b, now)
	default:
		return
	}
	m.answered = now
}

// rest conceals what is missing, and what goes missing in the next moments.
func (m *mender) rest(now time.Time) {
	if m.concede(now); m.begun || m.closing {
		m.restUntil = now.Add(restAfterRefusal)
	}
}

func (m *mender) takeRefusal(b block, now time.Time) {
	switch first := nearest(b.number-m.shift, m.end); {
	case b.detail != refusedNotHeld:
		m.rest(now)
	case b.count == 0xFF:
		m.deaf = true // the call is gone
	default:
		m.giveUp(first, first+position(b.count), now)
	}
}

func (m *mender) takePlace(b block, now time.Time) {
	q, letter := m.query, position(b.detail)
	m.query, m.doubted = query{}, false
	at := q.at
	switch {
	case !m.begun:
		before := position(b.count)
		at = before + modulo(letter-before)
		if q.adrift && before-(q.at-m.adrift[0].at) > m.longest() {
			before = q.at - m.adrift[0].at // joined too late to hear the start
		}
		m.begin(at - before)
	case q.adrift && b.call != m.tag:
		m.rest(now)
		return
	case q.adrift:
		at = nearest(b.number-m.shift, m.end)
		m.renumbered = m.renumbered || at != q.at+m.offset
	}
	if modulo(at) != letter || q.adrift && modulo(q.at) != letter {
		m.rest(now)
		return
	}
	m.located, m.tag, m.shift, m.asked = true, b.call, b.number-uint16(at), time.Time{}
	if q.adrift {
		// A place that only the sequence byte vouches for must not make that byte the witness for the next.
		m.renumbered = m.renumbered || q.block.detail&askedSteady != 0
		m.offset = at - q.at
		m.land(now)
	}
}

// takeRepaired reports whether a labelled burst is one that the call was missing.
func (m *mender) takeRepaired(p *Packet, now time.Time) bool {
	number, ok := readLabel(&p.Burst, m.tag)
	at := nearest(number-m.shift, m.end)
	if !ok || !m.located || m.over || p.Source != m.call.Source || at >= m.end {
		return false
	}
	if at < m.next || m.cell(at).state != missing {
		m.retry = min(m.retry+dmr.BurstInterval, maxRetry)
		return false
	}
	m.store(at, cell{state: repaired, since: now, packet: *p}, now)
	m.progressed, m.answered, m.lastRepaired = now, now, at
	return true
}
