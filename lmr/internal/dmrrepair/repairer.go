package dmrrepair

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

const (
	// repairDepth is how many bursts can wait behind a hole: 30 s.
	repairDepth = 512
	// holeMargin is allowed on top of the repair limit, so that a hole of just that length is still repaired.
	holeMargin = 200 * time.Millisecond
	// silenceMargin is how much longer than the limit a call may be silent, to leave time for a question.
	silenceMargin = 600 * time.Millisecond
	// endSlack is how late a terminator may be without a doubt about the bursts before it.
	endSlack = 50 * time.Millisecond
)

// A Player is the stream that a Repairer works for.
type Player interface {
	// Play gives a burst to the stream's talk.
	Play(at dmrstream.Position, p *dmrstream.Packet, now time.Time)
	// Split ends the talk, and starts another for the rest of the stream.
	Split(now time.Time)
	// Finish ends the stream. It calls Repairer.StopWaiting.
	Finish(now time.Time)
}

// A Repairer stands between a stream and its talk, and gives the talk every burst in order, and only once its place
// is certain. While nothing is missing it passes each one on as it arrives.
//
// Its positions are the talk's. They differ from the server's numbers. They also differ from those of the stream's
// Order, which are guesses wherever the sequence byte, the letter and the clock disagree.
type Repairer struct {
	in      *dmrstream.Incoming
	player  Player
	channel *channel
	limit   time.Duration

	begun bool
	// Bursts before next have been played or given up. Those from there to end are known to exist.
	next, end dmrstream.Position
	cells     [repairDepth]cell
	// whole means that the call has no bursts after end, other than unplaced ones.
	whole bool
	// lastPlayed is the sequence byte of the burst that the talk was given last, and gap the bursts given up since.
	lastPlayed uint8
	gap        dmrstream.Position

	guesses   guesses
	numbering numbering
	asking    asking
}

// guesses is what a Repairer knows of how far the stream's Order can be trusted.
type guesses struct {
	// unplaced is the bursts that wait for the server to say where they belong, oldest first.
	unplaced []unplacedBurst
	// offset turns a position of the Order into the Repairer's, for the bursts that arrive now.
	offset dmrstream.Position
	// renumbered means that the sequence byte has been wrong, or may have been.
	renumbered bool
	// lastWasBehind means that the last burst was a guess which lies behind the newest, and so is no guide to the next.
	lastWasBehind bool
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
	packet dmrstream.Packet
}

// An unplacedBurst is one whose position is only the Order's guess.
type unplacedBurst struct {
	cell
	at dmrstream.Position
	// startsRun means that it may be any distance from the one before. Within a run, the distances are certain.
	startsRun bool
}

func (r *Repairer) cell(at dmrstream.Position) *cell { return &r.cells[at%repairDepth] }

// longest is the most bursts in a row that are repaired.
func (r *Repairer) longest() dmrstream.Position {
	return dmrstream.Position((r.limit + holeMargin) / dmr.BurstInterval)
}

// TalkTimeout is longer than any wait of the Repairer's, which ends the call itself.
func (r *Repairer) TalkTimeout() time.Duration { return 3 * r.longestSilence() }

func (r *Repairer) longestSilence() time.Duration {
	return max(r.limit+silenceMargin, dmrstream.Timeout)
}

// TakeLive takes a burst of the call's own slot, which the Order has put at a position.
func (r *Repairer) TakeLive(p *dmrstream.Packet, at dmrstream.Position, how dmrstream.Certainty, now time.Time) {
	r.guesses.renumbered = r.guesses.renumbered || how == dmrstream.Guessed || how == dmrstream.Repeated
	if how == dmrstream.Repeated {
		return
	}
	if r.numbering.query.block.detail&askedStart != 0 {
		r.numbering.query = query{} // voice is a better guide
	}
	c := cell{state: arrived, exact: !r.guesses.renumbered, since: now, packet: *p}
	startsRun := how != dmrstream.Certain || r.guesses.lastWasBehind
	r.guesses.lastWasBehind = how == dmrstream.Guessed && at < r.in.Order.Newest
	if !startsRun && len(r.guesses.unplaced) == 0 {
		r.store(at+r.guesses.offset, c, now)
		return
	}
	if len(r.guesses.unplaced) == repairDepth/2 {
		r.StopWaiting(now)
	}
	r.guesses.unplaced = append(r.guesses.unplaced, unplacedBurst{c, at, startsRun})
}

func (r *Repairer) begin(first dmrstream.Position) {
	if !r.begun {
		r.begun, r.next, r.end, r.numbering.trusted = true, first, first, first
	}
}

// store puts a burst in its place, unless that has been filled or passed.
func (r *Repairer) store(at dmrstream.Position, c cell, now time.Time) {
	r.begin(at)
	r.discover(at, c.since, now)
	switch place := r.cell(max(at, 0)); {
	case at == r.end:
		*place = c
		r.end++
	case at >= r.next && place.state <= lost:
		if !place.asked.IsZero() && place.state == missing {
			r.channel.count(link.RepairRecovered, 1)
			c.asked = place.asked
		}
		*place = c
	}
}

// discover notes that the bursts before end exist, and that those which have not come were missed at a time.
func (r *Repairer) discover(end dmrstream.Position, since, now time.Time) {
	if end-r.next >= repairDepth-queryReach {
		r.giveUp(r.next, r.end, now)
		r.play(now)
	}
	count := end - r.end
	if count <= 0 {
		return
	}
	r.channel.service.options.Env.Monitor.Hole()
	for at := max(r.end, end-repairDepth/2); at < end; at++ {
		*r.cell(at) = cell{since: since}
	}
	if count > repairDepth/2 {
		r.giveUp(r.next, r.end, now)
		r.play(now)
		r.channel.count(link.RepairLost, int(count-repairDepth/2))
		r.next, r.numbering.trusted = end-repairDepth/2, end
	}
	r.end = end
	if count > r.longest() {
		r.giveUp(end-count, end, now)
		r.reportLongHole(now)
	}
}

func (r *Repairer) reportLongHole(now time.Time) {
	r.channel.service.options.Env.Monitor.Drop(link.Limit, r.in.Origin.Addr, "a hole longer than the repair limit is concealed", now)
}

// giveUp stops waiting for the bursts from first up to end.
func (r *Repairer) giveUp(first, end dmrstream.Position, now time.Time) {
	for at := max(first, r.next); at < min(end, r.end); at++ {
		if c := r.cell(at); c.state == missing {
			c.state, c.since = lost, now
			r.channel.count(link.RepairLost, 1)
		}
	}
}

// firstRun is how many of the unplaced bursts are in the first run.
func (r *Repairer) firstRun() int {
	count := min(len(r.guesses.unplaced), 1)
	for count < len(r.guesses.unplaced) && !r.guesses.unplaced[count].startsRun {
		count++
	}
	return count
}

// placeFirstRun puts the first run of unplaced bursts in their places, by the offset.
func (r *Repairer) placeFirstRun(now time.Time) {
	count := r.firstRun()
	for _, d := range r.guesses.unplaced[:count] {
		d.exact = d.exact && !r.guesses.renumbered
		r.store(d.at+r.guesses.offset, d.cell, now)
	}
	r.guesses.unplaced = r.guesses.unplaced[:copy(r.guesses.unplaced, r.guesses.unplaced[count:])]
}

// StopWaiting lets the Order's guesses stand, and has what is missing concealed.
func (r *Repairer) StopWaiting(now time.Time) {
	for len(r.guesses.unplaced) > 0 {
		// The server's numbers hold on one side of a guess only.
		r.numbering.located = false
		for r.guesses.unplaced[0].at+r.guesses.offset < r.numbering.counted {
			r.guesses.offset += dmrstream.Superframe // the server had sent more than that before this burst came
		}
		first := max(r.guesses.unplaced[0].at+r.guesses.offset, r.end)
		r.placeFirstRun(now)
		r.numbering.trusted = first
	}
	r.numbering.query = query{}
	r.giveUp(r.next, r.end, now)
	r.play(now)
}

// play gives the talk what is in order.
func (r *Repairer) play(now time.Time) {
	for ; r.next < r.end && r.cell(r.next).state != missing; r.next++ {
		c := r.cell(r.next)
		if c.state == lost {
			r.gap++
			continue
		}
		if c.state == repaired {
			r.rebuild(&c.packet)
		}
		if r.gap >= max(r.longest(), dmrstream.MaxGap-1)+1 && r.in.Talk != nil {
			r.player.Split(now) // the group's history has no room for such a gap
		}
		if r.in.Talk != nil && (c.state == repaired || !c.asked.IsZero()) {
			r.in.Talk.Repaired(dmr.BurstFrames)
		}
		r.player.Play(r.next, &c.packet, now)
		if r.gap > 0 && r.in.Talk != nil {
			r.in.Talk.Abandon(r.next.FirstFrame(), now)
		}
		r.lastPlayed, r.gap = c.packet.Sequence, 0
	}
}

// rebuild makes a repaired burst look like one of the call's own, for the repeaters that it is passed on to.
func (r *Repairer) rebuild(p *dmrstream.Packet) {
	known := &r.in.Signalling
	out := dmrstream.Outgoing{Call: known.Call, Slot: r.in.Slot, Colour: r.channel.service.options.Colour, Cipher: known.Cipher}
	frames, embedded := p.Burst.Frames(), known.Call.LC().Embed()
	*p = out.Voice(dmr.Letter(r.next%dmrstream.Superframe), r.lastPlayed+1+uint8(r.gap), &frames, &embedded)
}

// review plays what it can, gives up what has been waited for long enough, and ends the call when it is over.
func (r *Repairer) review(now time.Time) {
	if r.in.State == dmrstream.Over {
		return
	}
	r.play(now)
	for since := r.waitingSince(); !since.IsZero(); since = r.waitingSince() {
		deadline := since.Add(dmrstream.Patience)
		if r.mayAsk(now) {
			deadline = latest(since, r.asking.progressed).Add(max(r.limit, minWait))
		}
		r.asking.delayed = now
		if !r.channel.isDue(deadline, now) {
			break
		}
		r.StopWaiting(now)
	}
	switch {
	case !r.waitingSince().IsZero():
	case r.whole:
		r.player.Finish(now)
	case r.channel.isDue(r.silenceDeadline(now), now):
		r.timeOut(now)
	case now.Sub(r.asking.delayed) >= numberLife && now.Sub(r.in.LastHeard) < dmrstream.Pause && r.in.State != dmrstream.Closing:
		r.numbering.located, r.numbering.query = false, query{}
	}
}

// waitingSince is when the talk was first kept waiting, or zero.
func (r *Repairer) waitingSince() time.Time {
	switch {
	case r.next < r.end:
		return r.cell(r.next).since
	case len(r.guesses.unplaced) > 0:
		return r.guesses.unplaced[0].since
	}
	return time.Time{}
}

// silenceDeadline is when the call ends if no more of it comes.
func (r *Repairer) silenceDeadline(now time.Time) time.Time {
	heard := latest(r.in.LastHeard, r.asking.progressed)
	switch {
	case r.in.State != dmrstream.Closing && now.Sub(heard) < dmrstream.Pause:
		return heard.Add(dmrstream.Pause)
	case r.in.State == dmrstream.Closing && !r.mayAsk(now):
		return heard.Add(dmrstream.Patience)
	case !r.mayRepair(now):
		return heard.Add(dmrstream.Timeout)
	}
	// A server that says the call is still on gets as long again.
	wait := r.longestSilence()
	return heard.Add(wait + min(max(r.asking.answered.Sub(heard), 0), wait))
}

func (r *Repairer) timeOut(now time.Time) {
	if r.in.State != dmrstream.Closing && r.in.Talk != nil {
		if r.mayRepair(now) {
			r.reportLongHole(now)
		}
		r.in.Talk.Wait(dmrstream.Patience, 0, now) // so that the group reports a timeout
	}
	r.player.Finish(now)
}

// TakeEnd notes that the call has ended on its own slot. inStep means that the terminator's sequence byte follows
// the last burst's. That proves little behind a master that numbers afresh, so the clock must agree closely.
func (r *Repairer) TakeEnd(inStep bool, now time.Time) {
	r.whole = r.whole || inStep && r.in.Order.Begun && now.Sub(r.in.Order.Arrived) < dmr.BurstInterval+endSlack
	r.in.State, r.in.LastHeard = dmrstream.Closing, now
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
