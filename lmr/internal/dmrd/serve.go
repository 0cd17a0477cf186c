package dmrd

import (
	"math/bits"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
)

// Limits on what one slot of one station may ask. Whatever it asks, it gets at most one burst every 60 ms.
const (
	// maxRun is the longest run in one request: the longest repair limit, and a little more.
	maxRun = 176
	// askRate is questions a second, a little more than a slot can carry.
	askRate  = 20
	askBurst = 20
	// askerMemory outlasts the debt of a station that has used up its allowance.
	askerMemory = 2 * time.Second
	maxAnswers  = 4
	maxJobs     = 4
	// linger keeps a repair stream open for the next request, which saves a terminator and a header.
	linger = 5 * dmr.BurstInterval
)

// parties is who asks, and whose call it is.
type parties struct{ asker, talker dmr.ID }

type answer struct {
	parties
	block
}

// server is the side of a lane that answers.
type server struct {
	allowance link.Allowance
	lastAsked time.Time
	answers   []answer
	jobs      []*job // the first is being sent
}

// A job is the bursts of one call that one asker is waiting for. They go to it as a private call.
type job struct {
	parties
	direct bool
	tape   *tape
	wanted []position // in order

	out      Outgoing // its ID is zero until the header has gone
	sent     int      // packets
	lastSent time.Time
}

func (s *server) isIdle() bool { return len(s.answers) == 0 && len(s.jobs) == 0 }

func (n *lane) serve(asked block, between parties, now time.Time) {
	l := n.link
	n.lastAsked = now
	// Behind a server, the question may be for another rack, and a busy slot is not ours to speak on.
	direct := l.options.FarEnd == Repeaters || asked.detail&askedByMaster != 0
	switch {
	case !n.allowance.Take(askRate, askBurst, now):
		if asked.kind == blockRequest {
			n.count(link.RepairRateLimited, int(asked.count)+bits.OnesCount16(asked.extra))
		}
		l.options.Env.Monitor.Drop(link.Limit, n.peer, "more than 20 repair requests a second", now)
	case asked.kind == blockLocate:
		if place, isOurs := l.archive.locate(asked, between.talker, otherSlot(n.slot), direct); isOurs {
			n.answer(between, place, direct, now)
		}
	case asked.kind == blockRequest:
		if t := l.archive.find(asked.call, between.talker, otherSlot(n.slot)); t != nil {
			n.request(asked, &job{parties: between, direct: direct, tape: t}, now)
		} else if direct {
			n.count(link.RepairNotHeld, int(asked.count)+bits.OnesCount16(asked.extra))
			n.answer(between, block{
				kind: blockRefusal, call: asked.call, number: asked.number, count: 0xFF, detail: refusedNotHeld,
			}, direct, now)
		}
	}
}

func (n *lane) answer(to parties, b block, direct bool, now time.Time) {
	a := answer{to, b}
	if (direct || n.use(now) == Free) && len(n.answers) < maxAnswers && !slices.Contains(n.answers, a) {
		n.answers = append(n.answers, a)
	}
}

func (n *lane) request(asked block, fresh *job, now time.Time) {
	if asked.count > maxRun {
		n.count(link.RepairRateLimited, int(asked.count-maxRun)+bits.OnesCount16(asked.extra))
		n.link.options.Env.Monitor.Drop(link.Limit, n.peer, "a repair request for more than 176 bursts in a row", now)
		asked.count, asked.extra = maxRun, 0
	}
	_, history := fresh.tape.member.RepairTimes()
	state, covered, gone := n.link.archive.sort(asked, fresh, now.Add(-history))
	i := slices.IndexFunc(n.jobs, func(j *job) bool { return j.parties == fresh.parties && j.tape == fresh.tape })
	n.refuse(fresh, gone, refusedNotHeld, now)
	switch {
	case asked.count == 0 && asked.extra == 0:
		n.answer(fresh.parties, state, fresh.direct, now)
	case len(fresh.wanted) == 0:
	case !covered:
		n.refuse(fresh, fresh.wanted, refusedNotCovered, now)
	case n.use(now) != Free, i < 0 && len(n.jobs) == maxJobs:
		n.refuse(fresh, fresh.wanted, refusedBusy, now)
	case i < 0:
		n.jobs = append(n.jobs, fresh)
	default:
		wanted := slices.Compact(slices.Sorted(slices.Values(slices.Concat(n.jobs[i].wanted, fresh.wanted))))
		n.jobs[i].wanted = wanted[max(len(wanted)-tapeDepth, 0):]
	}
}

// sort puts the bursts that were sent since a time on the job's list, and returns the others.
func (a *archive) sort(asked block, j *job, since time.Time) (state block, covered bool, gone []position) {
	a.mu.Lock()
	defer a.mu.Unlock()
	t := j.tape
	first, run := nearest(asked.number, t.end), position(asked.count)
	for i := range run + maskSpan {
		switch b := t.held(first + i); {
		case i >= run && asked.extra>>(i-run)&1 == 0:
		case b == nil || b.sent.Before(since):
			gone = append(gone, first+i)
		default:
			j.wanted = append(j.wanted, first+i)
		}
	}
	state = block{kind: blockState, call: t.tag, number: uint16(t.end)}
	if !t.ended.IsZero() {
		state.detail = stateEnded
	}
	return state, t.covered, gone
}

// refuse counts the bursts, and names the first run of them. The asker comes back for the others.
func (n *lane) refuse(j *job, bursts []position, why uint8, now time.Time) {
	if len(bursts) == 0 {
		return
	}
	n.count([...]link.RepairResult{
		refusedNotHeld: link.RepairNotHeld, refusedNotCovered: link.RepairNotCovered, refusedBusy: link.RepairBusy,
	}[why], len(bursts))
	run := 1
	for run < min(len(bursts), 0xFF) && bursts[run] == bursts[0]+position(run) {
		run++
	}
	n.answer(j.parties, block{
		kind: blockRefusal, call: j.tape.tag, number: uint16(bursts[0]), count: uint8(run), detail: why,
	}, j.direct, now)
}

func (n *lane) hasVoice(now time.Time) bool {
	return len(n.jobs) > 0 && (len(n.jobs[0].wanted) > 0 || len(n.jobs) > 1 || n.isDue(n.jobs[0].lastSent.Add(linger), now))
}

// sendVoice sends the next packet of the first job.
func (n *lane) sendVoice(now time.Time) {
	j := n.jobs[0]
	if len(j.wanted) == 0 {
		n.endJob(now)
		return
	}
	if j.sent == 0 {
		j.out = Outgoing{
			ID: newStreamID(), Slot: n.slot, Opened: now, Only: n.station, Yields: true, colour: n.link.options.Colour,
			Call: dmr.Call{Private: true, FID: repairFID, Source: j.talker, Destination: j.asker},
		}
		opening, _ := j.out.Opening(1)
		n.packet = opening[0]
	} else if burst, ok := n.link.archive.burst(j.tape, j.wanted[0]); ok {
		n.packet = j.out.packet(Voice(dmr.Letter((j.sent-1)%dmr.SuperframeBursts)), uint8(j.sent), burst)
	} else {
		n.refuse(j, j.wanted[:1], refusedNotHeld, now)
		j.wanted = j.wanted[1:]
		return
	}
	if !n.link.options.Outlet.Send(&j.out, &n.packet, now) {
		n.refuse(j, j.wanted, refusedBusy, now) // voice has taken the slot, and has ended our stream
		n.jobs = slices.Delete(n.jobs, 0, 1)
		return
	}
	if n.packet.Kind.IsVoice() {
		j.wanted = j.wanted[1:]
		n.count(link.RepairServed, 1)
	}
	j.sent, j.lastSent = j.sent+1, now
}

func (a *archive) burst(t *tape, at position) (dmr.Burst, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if b := t.held(at); b != nil {
		return labelled(&b.frames, t.tag, uint16(at)), true
	}
	return dmr.Burst{}, false
}

func (n *lane) endJob(now time.Time) {
	if j := n.jobs[0]; j.sent > 0 {
		n.packet = j.out.Terminator(uint8(j.sent))
		n.link.options.Outlet.Send(&j.out, &n.packet, now)
	}
	n.jobs = slices.Delete(n.jobs, 0, 1)
}
