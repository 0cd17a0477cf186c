package trunk

import "time"

// Voice is numbered packets, delivered once and in order. A heartbeat names those that are missing.
const (
	// window bounds the packets that are sent and not yet acknowledged. Past it the session starts afresh.
	window  = 1 << 14
	maxRuns = 64
	// Where a second loss would cost a long wait, and there is room, a packet is sent again twice.
	copyTrip = 50 * time.Millisecond
	copyLoss = 0.01
)

// outgoing is our voice toward a peer.
type outgoing struct {
	open         *buffer // the body that is being filled
	kept         []kept  // a ring of those from oldest up to next
	oldest, next uint64
	lastClosed   time.Time
	// copies are the numbers of those that go out once more at the next tick.
	copies []uint64
}

type kept struct {
	body           *buffer
	sent, lastSent time.Time
}

func (o *outgoing) fits(message []byte) bool {
	return o.open == nil || len(o.open.data)+2+len(message) <= maxData
}

func (o *outgoing) append(message []byte) {
	if o.open == nil {
		o.open = newBuffer()
		o.open.data = writer(append(o.open.data, bodyData)).number(o.next)
	}
	o.open.data = append(writer(o.open.data).number(uint64(len(message))), message...)
}

func (o *outgoing) isFull() bool { return o.next-o.oldest == window }

func (o *outgoing) isBusy(now time.Time) bool {
	return o.oldest < o.next || now.Sub(o.lastClosed) < callLinger
}

// close keeps the open body until it is acknowledged, and returns it.
func (o *outgoing) close(now time.Time) []byte {
	if o.next-o.oldest == uint64(len(o.kept)) {
		grown := make([]kept, max(2*len(o.kept), 64))
		for n := o.oldest; n < o.next; n++ {
			grown[n%uint64(len(grown))] = *o.slot(n)
		}
		o.kept = grown
	}
	body := o.open
	*o.slot(o.next) = kept{body: body, sent: now}
	o.next, o.open, o.lastClosed = o.next+1, nil, now
	return body.data
}

func (o *outgoing) slot(n uint64) *kept { return &o.kept[n%uint64(len(o.kept))] }

func (o *outgoing) acknowledge(wanted uint64) {
	for ; o.oldest < min(wanted, o.next); o.oldest++ {
		o.slot(o.oldest).body.free()
		*o.slot(o.oldest) = kept{}
	}
}

// backlog is the age of the oldest packet that the peer still lacks.
func (o *outgoing) backlog(now time.Time) time.Duration {
	if o.oldest == o.next {
		return 0
	}
	return now.Sub(o.slot(o.oldest).sent)
}

// forgetSending lets what was sent again on a path that has failed go at once on the next.
func (o *outgoing) forgetSending() {
	for n := o.oldest; n < o.next; n++ {
		o.slot(n).lastSent = time.Time{}
	}
}

// repair sends a missing packet again as soon as it is asked for, and then only when that has had time to arrive.
func (p *Peer) repair(s *session, wanted uint64, missing []byte, now time.Time) {
	o, active := &s.out, p.paths.active
	if len(missing) == 0 || active == nil {
		return
	}
	wait := active.trip.smooth + max(2*active.trip.variation, Beat/2)
	needsCopy := active.trip.smooth > copyTrip && s.load.lossOut > copyLoss && !s.load.isQueueing()
	for r, n := (reader{rest: missing}), wanted; len(r.rest) > 0; {
		n += r.number(window)
		for end := n + r.number(window); n < end; n++ {
			if n < o.oldest || n >= o.next || now.Sub(o.slot(n).lastSent) < wait {
				continue
			}
			k := o.slot(n)
			if !s.load.takeForRepair(len(k.body.data), now) {
				return
			}
			if needsCopy && (end-n <= 2 || !k.lastSent.IsZero()) { // a long run is an outage, and not chance
				o.copies = append(o.copies, n)
			}
			k.lastSent = now
			p.seal(s, active, k.body.data)
		}
	}
}

func (p *Peer) resendCopies(s *session) {
	for _, n := range s.out.copies {
		if n >= s.out.oldest {
			p.seal(s, p.paths.active, s.out.slot(n).body.data)
		}
	}
	s.out.copies = s.out.copies[:0]
}

// incoming is a peer's voice toward us.
type incoming struct {
	next  uint64 // the first that is missing
	end   uint64 // one past the highest that is known to exist
	early map[uint64]*buffer
	// ready is in order, and waits for the handler.
	ready []*buffer
}

// noteExisting reports whether that shows a new gap.
func (i *incoming) noteExisting(end uint64) bool {
	end = min(end, i.next+window)
	isGap := end > i.end
	i.end = max(i.end, end)
	return isGap
}

func (i *incoming) appendMissing(w writer) writer {
	for n, last, runs := i.next, i.next, 0; n < i.end && runs < maxRuns; n++ {
		first := n
		for n < i.end && i.early[n] == nil {
			n++
		}
		if n > first {
			w, last = w.number(first-last).number(n-first), n
			runs++
		}
	}
	return w
}

// takeData reports whether it keeps the buffer.
func (p *Peer) takeData(s *session, b *buffer, now time.Time) bool {
	r := reader{rest: b.data[1:]}
	n, i := r.number(anyNumber), &s.in
	b.data = r.rest
	p.mu.Lock()
	defer p.mu.Unlock()
	if r.isBroken || p.session.Load() != s || p.isTooLate(s, now) {
		return false
	}
	if s.pulse.theirFlags&flagDeaf == 0 {
		p.hearing.lastHeard = now
	}
	if n < i.next || n+uint64(len(i.ready)) >= i.next+window || i.early[n] != nil {
		return false
	}
	isGap := i.noteExisting(n)
	i.noteExisting(n + 1)
	if n > i.next {
		if i.early[n] = b; isGap {
			p.beatSoon(s, now)
		}
		return true
	}
	for b != nil {
		i.ready = append(i.ready, b)
		if i.next++; len(i.early) == 0 {
			break
		}
		b = i.early[i.next]
		delete(i.early, i.next)
	}
	s.hasVoice.Raise()
	return true
}

// deliver gives the handler the peer's voice, away from the goroutine that takes its heartbeats.
func (p *Peer) deliver(s *session) {
	var batch []*buffer
	for {
		select {
		case <-s.hasVoice:
		case <-s.life.Done():
			return
		}
		p.mu.Lock()
		batch, s.in.ready = s.in.ready, batch[:0]
		p.mu.Unlock()
		for _, b := range batch {
			now := time.Now()
			for r := (reader{rest: b.data}); len(r.rest) > 0; {
				if message := r.bytes(); len(message) > 0 {
					p.trunk.options.Handler.Message(p, message, Voice, now)
				}
			}
			b.free()
		}
		clear(batch)
	}
}
