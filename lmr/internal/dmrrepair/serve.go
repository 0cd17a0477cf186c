package dmrrepair

import (
	"math/bits"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// Limits on what one slot of one station may ask. Whatever it asks, it gets at most one burst every 60 ms.
const (
	// maxRun is the longest run in one request: the longest repair limit, and a little more.
	maxRun = 176
	// askRate is questions a second, a little more than a slot can carry.
	askRate  = 20
	askBurst = 20
	// askerMemory is how long an idle channel is kept: until a station that has used up its allowance has it back.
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

// server is the side of a channel that answers.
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
	call   *sentCall
	wanted []dmrstream.Position // in order

	out      dmrstream.Outgoing // its ID is zero until the header has gone
	sent     int                // packets
	lastSent time.Time
}

func (s *server) isIdle() bool { return len(s.answers) == 0 && len(s.jobs) == 0 }

func (ch *channel) serve(asked block, between parties, now time.Time) {
	service := ch.service
	ch.lastAsked = now
	// Behind a server, the question may be for another rack, and a busy slot is not ours to speak on.
	direct := service.options.IsMaster || asked.detail&askedByMaster != 0
	switch {
	case !ch.allowance.Take(askRate, askBurst, now):
		if asked.kind == blockRequest {
			ch.count(link.RepairRateLimited, int(asked.count)+bits.OnesCount16(asked.extra))
		}
		service.options.Env.Monitor.Drop(link.Limit, ch.peer, "more than 20 repair requests a second", now)
	case asked.kind == blockLocate:
		if place, isOurs := service.archive.locate(asked, between.talker, dmrstream.OtherSlot(ch.slot), direct); isOurs {
			ch.answer(between, place, direct, now)
		}
	case asked.kind == blockRequest:
		if t := service.archive.find(asked.call, between.talker, dmrstream.OtherSlot(ch.slot)); t != nil {
			ch.request(asked, &job{parties: between, direct: direct, call: t}, now)
		} else if direct {
			ch.count(link.RepairNotHeld, int(asked.count)+bits.OnesCount16(asked.extra))
			ch.answer(between, block{
				kind: blockRefusal, call: asked.call, number: asked.number, count: 0xFF, detail: refusedNotHeld,
			}, direct, now)
		}
	}
}

func (ch *channel) answer(to parties, b block, direct bool, now time.Time) {
	a := answer{to, b}
	if (direct || ch.use(now) == dmrstream.Free) && len(ch.answers) < maxAnswers && !slices.Contains(ch.answers, a) {
		ch.answers = append(ch.answers, a)
	}
}

func (ch *channel) request(asked block, fresh *job, now time.Time) {
	if asked.count > maxRun {
		ch.count(link.RepairRateLimited, int(asked.count-maxRun)+bits.OnesCount16(asked.extra))
		ch.service.options.Env.Monitor.Drop(link.Limit, ch.peer, "a repair request for more than 176 bursts in a row", now)
		asked.count, asked.extra = maxRun, 0
	}
	_, history := fresh.call.member.RepairTimes()
	state, covered, gone := ch.service.archive.partition(asked, fresh, now.Add(-history))
	i := slices.IndexFunc(ch.jobs, func(j *job) bool { return j.parties == fresh.parties && j.call == fresh.call })
	ch.refuse(fresh, gone, refusedNotHeld, now)
	switch {
	case asked.count == 0 && asked.extra == 0:
		ch.answer(fresh.parties, state, fresh.direct, now)
	case len(fresh.wanted) == 0:
	case !covered:
		ch.refuse(fresh, fresh.wanted, refusedNotCovered, now)
	case ch.use(now) != dmrstream.Free, i < 0 && len(ch.jobs) == maxJobs:
		ch.refuse(fresh, fresh.wanted, refusedBusy, now)
	case i < 0:
		ch.jobs = append(ch.jobs, fresh)
	default:
		wanted := slices.Compact(slices.Sorted(slices.Values(slices.Concat(ch.jobs[i].wanted, fresh.wanted))))
		ch.jobs[i].wanted = wanted[max(len(wanted)-archiveDepth, 0):]
	}
}

// partition puts the bursts that were sent since a time on the job's list, and returns the others.
func (a *archive) partition(asked block, j *job, since time.Time) (state block, covered bool, gone []dmrstream.Position) {
	a.mu.Lock()
	defer a.mu.Unlock()
	t := j.call
	first, run := nearest(asked.number, t.end), dmrstream.Position(asked.count)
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
func (ch *channel) refuse(j *job, bursts []dmrstream.Position, why uint8, now time.Time) {
	if len(bursts) == 0 {
		return
	}
	ch.count([...]link.RepairResult{
		refusedNotHeld: link.RepairNotHeld, refusedNotCovered: link.RepairNotCovered, refusedBusy: link.RepairBusy,
	}[why], len(bursts))
	run := 1
	for run < min(len(bursts), 0xFF) && bursts[run] == bursts[0]+dmrstream.Position(run) {
		run++
	}
	ch.answer(j.parties, block{
		kind: blockRefusal, call: j.call.tag, number: uint16(bursts[0]), count: uint8(run), detail: why,
	}, j.direct, now)
}

func (ch *channel) hasVoice(now time.Time) bool {
	return len(ch.jobs) > 0 && (len(ch.jobs[0].wanted) > 0 || len(ch.jobs) > 1 || ch.isDue(ch.jobs[0].lastSent.Add(linger), now))
}

// sendVoice sends the next packet of the first job.
func (ch *channel) sendVoice(now time.Time) {
	j := ch.jobs[0]
	if len(j.wanted) == 0 {
		ch.endJob(now)
		return
	}
	if j.sent == 0 {
		j.out = dmrstream.Outgoing{
			ID: dmrstream.NewStreamID(), Slot: ch.slot, Opened: now, Only: ch.station, Yields: true, Colour: ch.service.options.Colour,
			Call: dmr.Call{Private: true, FID: repairFID, Source: j.talker, Destination: j.asker},
		}
		opening, _ := j.out.Opening(1)
		ch.packet = opening[0]
	} else if burst, ok := ch.service.archive.burst(j.call, j.wanted[0]); ok {
		ch.packet = j.out.Packet(dmrstream.Voice(dmr.Letter((j.sent-1)%dmr.SuperframeBursts)), uint8(j.sent), burst)
	} else {
		ch.refuse(j, j.wanted[:1], refusedNotHeld, now)
		j.wanted = j.wanted[1:]
		return
	}
	if !ch.service.options.Slots.Send(&j.out, &ch.packet, now) {
		ch.refuse(j, j.wanted, refusedBusy, now) // voice has taken the slot, and has ended our stream
		ch.jobs = slices.Delete(ch.jobs, 0, 1)
		return
	}
	if ch.packet.Kind.IsVoice() {
		j.wanted = j.wanted[1:]
		ch.count(link.RepairServed, 1)
	}
	j.sent, j.lastSent = j.sent+1, now
}

func (a *archive) burst(t *sentCall, at dmrstream.Position) (dmr.Burst, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if b := t.held(at); b != nil {
		return labelled(&b.frames, t.tag, uint16(at)), true
	}
	return dmr.Burst{}, false
}

func (ch *channel) endJob(now time.Time) {
	if j := ch.jobs[0]; j.sent > 0 {
		ch.packet = j.out.Terminator(uint8(j.sent))
		ch.service.options.Slots.Send(&j.out, &ch.packet, now)
	}
	ch.jobs = slices.Delete(ch.jobs, 0, 1)
}
