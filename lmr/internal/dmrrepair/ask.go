package dmrrepair

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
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
	pauseAfterRefusal = time.Second
	// numberLife is how long the server's numbers are kept when nothing is missing. The next hole has them
	// checked afresh, in case a master has hidden a loss in between.
	numberLife = time.Second
	// queryReach is how far back a burst is looked for that the server can recognise by its voice.
	queryReach = 36
)

// numbering ties a Repairer's positions to the numbers of the server, which is the sender of the call.
type numbering struct {
	// located means that tag names the call, and that the server's number is our position plus shift.
	located bool
	tag     callTag
	shift   uint16
	// trusted is the first position that no guess separates from the newest.
	trusted dmrstream.Position
	// counted is how far the call had come when the server last said so.
	counted dmrstream.Position
	query   query
	// doubted means that the server could not find an unplaced burst. It is asked again when the rest has been played.
	doubted bool
}

// asking paces a Repairer's questions.
type asking struct {
	// These are when a question last left, an answer came, a repaired burst came, and the talk was kept waiting.
	asked, answered, progressed, delayed time.Time
	lastRepaired                         dmrstream.Position
	pausedUntil                          time.Time
	retry                                time.Duration
	// ignored counts the questions that have had no answer.
	ignored int
	// givenUp means that the sender does not repair this call.
	givenUp bool
}

// A query is a blockLocate that is out. It is repeated unchanged, so that a slow answer still fits.
type query struct {
	isOut      bool
	block      block
	at         dmrstream.Position
	isUnplaced bool // at is a position of the stream's Order
}

// mayRepair reports whether a silence may be a hole.
func (r *Repairer) mayRepair(now time.Time) bool {
	return !r.asking.givenUp && r.in.Talk != nil && r.in.Talk.Repairable() && r.channel.use(now) != dmrstream.Sending
}

func (r *Repairer) mayAsk(now time.Time) bool {
	return !now.Before(r.asking.pausedUntil) && r.mayRepair(now)
}

// hasQuestion reports whether it is time to ask.
func (r *Repairer) hasQuestion(now time.Time) bool {
	since := r.waitingSince()
	switch {
	case !since.IsZero() && r.in.State != dmrstream.Closing:
		since = since.Add(dmrstream.Patience) // it may only have been overtaken
	case since.IsZero() && r.in.State != dmrstream.Closing:
		since = r.in.LastHeard.Add(dmrstream.Pause)
	}
	if !r.channel.isDue(latest(since, r.asking.pausedUntil), now) || !r.mayAsk(now) {
		return false
	}
	switch {
	case r.numbering.query.isOut:
	case !r.numbering.located:
		if _, ok := r.newQuery(); !ok {
			return false
		}
	case r.firstWanted(now) < r.end, r.hasToPlace():
		return true
	case r.next < r.end:
		return false
	}
	return r.channel.isDue(latest(r.asking.asked, r.asking.progressed).Add(r.asking.retry), now)
}

func (r *Repairer) hasToPlace() bool {
	return len(r.guesses.unplaced) > 0 && (!r.numbering.doubted || r.next == r.end)
}

// wants reports whether it is time to ask for a burst. The server sends in order, so one that lies after the
// burst which came last is still on its way.
func (r *Repairer) wants(at dmrstream.Position, now time.Time) bool {
	c := r.cell(at)
	switch {
	case at >= r.end || c.state != missing:
		return false
	case c.asked.IsZero():
		return true
	case at > r.asking.lastRepaired:
		return r.channel.isDue(latest(c.asked, r.asking.progressed).Add(r.asking.retry), now)
	}
	return r.channel.isDue(c.asked.Add(r.asking.retry), now)
}

func (r *Repairer) firstWanted(now time.Time) dmrstream.Position {
	at := r.next
	for at < r.end && !r.wants(at, now) {
		at++
	}
	return at
}

// ask returns the next question.
func (r *Repairer) ask(now time.Time) block {
	if r.in.State == dmrstream.Closing || now.Sub(r.in.LastHeard) < dmrstream.Pause {
		r.asking.ignored++
	}
	r.asking.asked = now
	r.asking.givenUp = r.asking.answered.IsZero() && r.asking.ignored > maxIgnored
	if r.asking.givenUp {
		r.channel.isDue(now.Add(dmr.BurstInterval), now)
	}
	if !r.numbering.query.isOut && (!r.numbering.located || r.hasToPlace() && r.firstWanted(now) == r.end) {
		r.numbering.query, _ = r.newQuery()
	}
	question := r.numbering.query.block
	if !r.numbering.query.isOut {
		question = r.request(now)
	}
	if r.channel.service.options.IsMaster {
		question.detail |= askedByMaster
	}
	return question
}

// request asks for the bursts that are wanted, or if there are none for the state of the call.
func (r *Repairer) request(now time.Time) block {
	first := r.firstWanted(now)
	b := block{kind: blockRequest, call: r.numbering.tag, number: uint16(first) + r.numbering.shift}
	take := func(at dmrstream.Position) bool {
		if !r.wants(at, now) {
			return false
		}
		if r.cell(at).asked.IsZero() {
			r.channel.count(link.RepairRequested, 1)
		}
		r.cell(at).asked = now
		return true
	}
	for b.count < maxRun && take(first+dmrstream.Position(b.count)) {
		b.count++
	}
	for i := range dmrstream.Position(maskSpan) {
		if take(first + dmrstream.Position(b.count) + i) {
			b.extra |= 1 << i
		}
	}
	return b
}

// newQuery picks the burst whose number is to be asked for: one that has its place here while the server's numbers
// are unknown, and after that an unplaced one.
func (r *Repairer) newQuery() (q query, ok bool) {
	var best *cell
	consider := func(c *cell, at dmrstream.Position) {
		if frames := c.packet.Burst.Frames(); c.state == arrived && (best == nil || !dmrstream.IsSteady(&frames)) {
			best, q.at = c, at
		}
	}
	switch {
	case r.begun && !r.numbering.located:
		for at := r.end - 1; at >= max(r.end-queryReach, r.numbering.trusted, 0) && (best == nil || best.isSteady()); at-- {
			consider(r.cell(at), at)
		}
	case len(r.guesses.unplaced) > 0:
		q.isUnplaced = true
		for i := r.firstRun() - 1; i >= 0 && (best == nil || best.isSteady()); i-- {
			consider(&r.guesses.unplaced[i].cell, r.guesses.unplaced[i].at)
		}
	default:
		return query{isOut: true, block: block{kind: blockLocate, call: callTag(r.in.ID), detail: askedStart | askedExactly}}, true
	}
	if best == nil {
		return query{}, false
	}
	frames := best.packet.Burst.Frames()
	name := markOf(&frames, best.packet.Kind.Letter())
	q.isOut, q.block = true, block{
		kind: blockLocate, call: callTag(r.in.ID), number: uint16(name >> 16), extra: uint16(name), count: best.packet.Sequence,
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
	return dmrstream.IsSteady(&frames)
}

func (r *Repairer) takeAnswer(b block, now time.Time) {
	isToQuery := r.numbering.query.isOut && b.extra == r.numbering.query.block.extra
	isOurCall := r.numbering.located && b.call == r.numbering.tag
	switch {
	case r.in.State == dmrstream.Over:
		return
	case b.kind == blockPlace && isToQuery:
		r.takePlace(b, now)
	case b.kind == blockDoubt && isToQuery:
		r.numbering.doubted = r.numbering.query.isUnplaced && r.next < r.end
		r.numbering.query = query{}
		r.asking.ignored = 0
		if !r.numbering.doubted {
			r.pauseAsking(now)
		}
		return // it does not say that the call is still on
	case b.kind == blockState && isOurCall:
		// Unplaced bursts may be among those that it counts.
		if len(r.guesses.unplaced) == 0 {
			r.numbering.counted = nearest(b.number-r.numbering.shift, r.end)
			r.discover(r.numbering.counted, now.Add(-dmrstream.Patience), now)
			r.whole = r.whole || b.detail&stateEnded != 0
		}
	case b.kind == blockRefusal && isOurCall:
		r.takeRefusal(b, now)
	default:
		return
	}
	r.asking.answered = now
}

// pauseAsking conceals what is missing, and what goes missing in the next second.
func (r *Repairer) pauseAsking(now time.Time) {
	r.StopWaiting(now)
	if r.begun || r.in.State == dmrstream.Closing {
		r.asking.pausedUntil = now.Add(pauseAfterRefusal)
	}
}

func (r *Repairer) takeRefusal(b block, now time.Time) {
	switch first := nearest(b.number-r.numbering.shift, r.end); {
	case b.detail != refusedNotHeld:
		r.pauseAsking(now)
	case b.count == 0xFF:
		r.asking.givenUp = true // the call is gone
	default:
		r.giveUp(first, first+dmrstream.Position(b.count), now)
	}
}

func (r *Repairer) takePlace(b block, now time.Time) {
	q, letter := r.numbering.query, dmrstream.Position(b.detail)
	r.numbering.query, r.numbering.doubted = query{}, false
	at := q.at
	switch {
	case !r.begun:
		before := dmrstream.Position(b.count)
		at = before + dmrstream.Modulo(letter-before)
		if q.isUnplaced && before-(q.at-r.guesses.unplaced[0].at) > r.longest() {
			before = q.at - r.guesses.unplaced[0].at // joined too late to hear the start
		}
		r.begin(at - before)
	case q.isUnplaced && b.call != r.numbering.tag:
		r.pauseAsking(now)
		return
	case q.isUnplaced:
		at = nearest(b.number-r.numbering.shift, r.end)
		r.guesses.renumbered = r.guesses.renumbered || at != q.at+r.guesses.offset
	}
	if dmrstream.Modulo(at) != letter || q.isUnplaced && dmrstream.Modulo(q.at) != letter {
		r.pauseAsking(now)
		return
	}
	r.numbering.located, r.numbering.tag, r.numbering.shift = true, b.call, b.number-uint16(at)
	r.asking.asked = time.Time{}
	if q.isUnplaced {
		// This place was found by the sequence byte alone, so it is no evidence that the byte can be trusted.
		r.guesses.renumbered = r.guesses.renumbered || q.block.detail&askedSteady != 0
		r.guesses.offset = at - q.at
		r.placeFirstRun(now)
	}
}

// takeRepaired reports whether a labelled burst is one that the call was missing.
func (r *Repairer) takeRepaired(p *dmrstream.Packet, now time.Time) bool {
	number, ok := readLabel(&p.Burst, r.numbering.tag)
	at := nearest(number-r.numbering.shift, r.end)
	if !ok || !r.numbering.located || r.in.State == dmrstream.Over || p.Source != r.in.Signalling.Call.Source || at >= r.end {
		return false
	}
	if at < r.next || r.cell(at).state != missing {
		r.asking.retry = min(r.asking.retry+dmr.BurstInterval, maxRetry)
		return false
	}
	r.store(at, cell{state: repaired, since: now, packet: *p}, now)
	r.asking.progressed, r.asking.answered, r.asking.lastRepaired = now, now, at
	return true
}
