package trunk

import "time"

// A link is queueing when packets take longer than usual to cross it. State and repairs then give way to voice. If that
// is not enough, the link is too thin for its calls, and the cluster is told to drop some.
const (
	queueDelay = 60 * time.Millisecond
	// A link is too thin when it has had a queue of thinDelay for thinTime, and voice alone would nearly fill it. One that
	// drops and does not queue is too thin when its backlog has passed thinBacklog and four round trips.
	thinDelay   = 150 * time.Millisecond
	thinTime    = 400 * time.Millisecond
	thinBacklog = 1500 * time.Millisecond
	// Since its queue began, such a link has delivered less than shortShare of what it was given.
	shortShare = 0.85
	// thinShare of what the link delivers is given to voice. The rest drains the queue.
	thinShare = 0.8
	// shedTime and a round trip pass before more is dropped.
	shedTime = time.Second

	// Repairs may take these shares of the voice's rate, and so many bytes a second in any case.
	repairShare, queueingRepairShare = 2.0, 0.15
	leastRepair, leastQueueingRepair = 150_000, 4000

	// While a link with calls is queueing, QUIC may send one large packet in bulkInterval. It takes the rest for lost.
	bulkInterval = 100 * time.Millisecond
	smallPacket  = 300
)

// load is how full the link to a peer is.
type load struct {
	// These are of the peer's packets, for it to be told.
	queueIn time.Duration
	lossIn  lossRate
	// These are of ours, as it has told us.
	queueOut  time.Duration
	lossOut   float64
	delivered rate

	voice       rate
	repairBytes float64
	refilledAt  time.Time
	lastBulk    time.Time

	// steadySince is when the peer was last not heard in time, and queuedSince when a long queue began.
	steadySince, queuedSince time.Time
	// sentBefore and deliveredBefore are the totals at queuedSince.
	sentBefore, deliveredBefore uint64
	// shedAt is when the link was last found too thin, with that backlog.
	shedAt      time.Time
	shedBacklog time.Duration
	// share is what Overflow returns next.
	share float64
}

// A lossRate is that of the last few hundred packets.
type lossRate struct{ sent, arrived float64 }

func (l *lossRate) add(sent, arrived uint64) {
	fade := max(1-float64(sent)/400, 0)
	l.sent, l.arrived = l.sent*fade+float64(sent), l.arrived*fade+float64(arrived)
}

func (l *lossRate) share() float64 { return min(max((l.sent-l.arrived)/max(l.sent, 20), 0), 1) }

func (l *load) take(r reception, now time.Time) {
	l.queueOut, l.lossOut = r.queue, float64(r.loss)/fullLoss
	if l.delivered.since.IsZero() {
		l.delivered.counted, l.delivered.since = r.bytes, now
	}
	l.delivered.total = r.bytes
	l.delivered.review(now)
}

func (l *load) isQueueing() bool { return l.queueOut > queueDelay }

// takeForRepair reports whether there is room to send so many bytes again.
func (l *load) takeForRepair(size int, now time.Time) bool {
	perSecond := max(l.voice.perSecond*repairShare, leastRepair)
	if l.isQueueing() {
		perSecond = max(l.voice.perSecond*queueingRepairShare, leastQueueingRepair)
	}
	l.repairBytes = min(l.repairBytes+perSecond*min(now.Sub(l.refilledAt), time.Second).Seconds(), perSecond*(4*Beat).Seconds())
	if l.refilledAt = now; l.repairBytes <= 0 {
		return false
	}
	l.repairBytes -= float64(size + headerSize + tagSize + overhead)
	return true
}

// admitsBulk reports whether a QUIC packet may be sent.
func (s *session) admitsBulk(size int, now time.Time) bool {
	l := &s.load
	if size > smallPacket && l.isQueueing() && s.out.isBusy(now) {
		if now.Sub(l.lastBulk) < bulkInterval {
			return false
		}
		l.lastBulk = now
	}
	return true
}

func (p *Peer) reviewLoad(s *session, now time.Time) {
	l := &s.load
	l.voice.review(now)
	if now.Sub(p.hearing.lastHeard) > p.doubt() || p.trunk.stalls.wasStalled(now) || s.pulse.theirFlags&flagStalled != 0 {
		l.steadySince = now
	}
	sent := p.meter.sent.Load()
	if l.queueOut < thinDelay {
		l.queuedSince, l.sentBefore, l.deliveredBefore = now, sent, l.delivered.total
	}
	backlog, steady, longBacklog := s.out.backlog(now), now.Sub(l.steadySince), thinBacklog+4*p.trip()
	// A route that has grown longer looks like a queue, but delivers all that it is given.
	fallsShort := float64(l.delivered.total-l.deliveredBefore) < shortShare*float64(sent-l.sentBefore)
	isQueued := now.Sub(l.queuedSince) >= thinTime && fallsShort && steady >= 2*rateSpan && l.voice.perSecond > 0.9*l.delivered.perSecond
	isBehind := backlog > longBacklog && steady > longBacklog
	switch since := now.Sub(l.shedAt); {
	case !isQueued && !isBehind, l.voice.perSecond == 0, since < shedTime+p.trip():
	case since < 3*shedTime+p.trip() && backlog < l.shedBacklog:
		l.shedAt, l.shedBacklog = now, backlog // it is draining
	default:
		l.shedAt, l.shedBacklog = now, backlog
		l.share = min(max(thinShare*l.delivered.perSecond/l.voice.perSecond, 0.1), thinShare)
	}
}

// Overflow reports, once for each time that the link has proved too thin, the share of its calls that it can carry.
func (p *Peer) Overflow() (share float64, isTooThin bool) {
	s := p.session.Load()
	if s == nil {
		return 0, false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	share, s.load.share = s.load.share, 0
	return share, share > 0
}
