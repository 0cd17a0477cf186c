package trunk

import "time"

// Heartbeats go every Beat while either rack has a call for the other or doubts a path, and otherwise seldom.
const (
	idleBeat    = 100 * time.Millisecond
	meteredBeat = time.Second
	// callLinger is how long after a call's last packet they stay quick.
	callLinger = 500 * time.Millisecond
	// slowingTime is how long they stay quick while they announce a longer interval, since that news must not be lost.
	slowingTime = 5 * Beat
	maxEchoes   = 16
)

// The flags of a heartbeat.
const (
	flagStalled  = 1 << iota // the sender has just been stalled
	flagDeaf                 // it has not been hearing the receiver
	flagHurry                // it wants a heartbeat every Beat
	flagActive               // this is its path in use
	flagMetered              // this path costs money
	flagDoubting             // it doubts its path to some rack
	flagSpare                // this path starts at another of its addresses than the best
)

// A heartbeat is its kind and then varints, in this order.
type heartbeat struct {
	flags uint64
	// stamp is when it was sent, by the sender's own clock.
	stamp time.Duration
	// interval is the time to the next, and promise how long the sender may stall.
	interval, promise time.Duration
	// detour is what the sender would need to reach the receiver by a relay, without its address in use.
	detour time.Duration
	// wanted is the first of the receiver's data packets that the sender lacks, and next the number of its own next.
	wanted, next uint64
	reception    reception
	// echoes has a count, and for each of the receiver's paths that were heard lately: its ID, the stamp of its latest
	// heartbeat, and the time since that arrived.
	echoes []byte
	// missing has, to the end, runs of missing packets: how many lie before each since the last, and its length.
	missing []byte
}

// reception is how the receiver's packets arrive at the sender.
type reception struct {
	bytes uint64 // all so far
	// queue is how much longer than usual they take.
	queue time.Duration
	// loss is in tenths of a per cent.
	loss uint64
}

const (
	longestLife = 100 * 365 * 24 * time.Hour
	fullLoss    = 1000
)

func parseHeartbeat(body []byte) (h heartbeat, ok bool) {
	r := reader{rest: body}
	h.flags, h.stamp, h.interval, h.promise = r.number(anyNumber), r.duration(longestLife), r.duration(time.Minute), r.duration(time.Minute)
	h.detour = r.duration(maxPatience)
	h.wanted, h.next = r.number(anyNumber), r.number(anyNumber)
	h.reception = reception{r.number(anyNumber), r.duration(longestLife), r.number(fullLoss)}
	h.echoes = r.rest
	for range r.number(maxEchoes) {
		r.number(uint64(maxPaths) - 1)
		r.duration(longestLife)
		r.duration(longestLife)
	}
	h.missing = r.rest
	return h, !r.isBroken
}

// pulse is the timing of a session's heartbeats.
type pulse struct {
	lastBeat, lastPacket time.Time
	promise              time.Duration
	// hurriedSince is set while we ask for quick heartbeats. hurryUntil is one cause of that.
	hurriedSince, hurryUntil time.Time
	// soughtAt is when the peer last tried a relay, for want of an answer.
	soughtAt time.Time

	theirInterval time.Duration
	theirDetour   time.Duration
	theirFlags    uint64
	theirStamp    time.Duration // the newest
}

// inbound is one of the peer's paths, as it arrives here.
type inbound struct {
	window  replayWindow
	packets uint64
	back    route // to where its newest packet came from
	// stamp is that of its latest heartbeat, which arrived at arrivedAt.
	stamp     time.Duration
	arrivedAt time.Time
	// counted and countedTo are packets and window.highest at that time.
	counted, countedTo uint64
	interval           time.Duration
	// usual and recent are the least of the heartbeats' delays, which include the difference between the clocks.
	usual, recent leastOf
}

func (s *session) inboundOf(id pathID) *inbound {
	if s.inbound[id] == nil {
		s.inbound[id] = &inbound{}
		s.heardPaths = append(s.heardPaths, id)
	}
	return s.inbound[id]
}

// pulse does what is due in a session.
func (p *Peer) pulse(s *session, promise time.Duration, now time.Time) {
	doubt := p.doubt()
	p.reviewSpare(s, now)
	p.choosePath(s, now)
	spread := p.spread(s, now)
	isSearching := spread != onDuePaths || p.trunk.isDoubting(now)
	isSilent := now.Sub(p.hearing.lastHeard) > doubt+idleBeatsMissed(s.pulse.theirInterval)
	wasHurried := !s.pulse.hurriedSince.IsZero()
	switch {
	case !isSearching && !isSilent && !s.out.isBusy(now) && !now.Before(s.pulse.hurryUntil):
		s.pulse.hurriedSince = time.Time{}
	case !wasHurried:
		s.pulse.hurriedSince = now
	}
	p.resendCopies(s)
	p.reviewLoad(s, now)
	// A promise counts only once it has been sent, and an interval that was announced must be kept.
	interval := min(p.interval(s), s.announced)
	if now.Sub(s.quickAt) <= slowingTime {
		interval = Beat
	}
	if now.Sub(s.pulse.lastBeat) >= interval-Beat/2 || promise > s.pulse.promise+Beat/2 {
		s.pulse.promise = promise
		p.beat(s, spread, now)
	}
}

// echoWait is how long the path in use may go without an echo.
func (p *Peer) echoWait(s *session, now time.Time) time.Duration {
	slowest := max(s.pulse.theirInterval, s.announced)
	if now.Sub(s.idleAt) < p.trip()+p.doubt() {
		slowest = max(slowest, p.idleInterval(s)) // the first quick heartbeats are still on their way
	}
	return p.doubt() + idleBeatsMissed(slowest)*3/2
}

func (p *Peer) choosePath(s *session, now time.Time) {
	wait := p.echoWait(s, now)
	if since := s.pulse.hurriedSince; !since.IsZero() && now.Sub(since) > p.trip()+p.doubt() {
		wait = p.doubt()
	}
	hasMoved := p.paths.choose(wait, now)
	if p.paths.active != nil {
		p.confirmed.Store(int64(p.paths.active.stamp))
	}
	if hasMoved {
		p.publishRelay()
		p.trunk.options.Monitor.Log.Info("the path to a rack has changed", "rack", p.Name, "path", p.paths.active.String())
		s.out.forgetSending()
		s.tell(nil) // QUIC may have backed off, and a new packet has it find out what was lost
	}
}

func (p *Peer) isMetered(s *session) bool {
	return p.paths.active != nil && p.paths.active.costsMoney() || s.pulse.theirFlags&flagMetered != 0
}

func (p *Peer) idleInterval(s *session) time.Duration {
	if p.isMetered(s) {
		return meteredBeat
	}
	return idleBeat
}

func (p *Peer) interval(s *session) time.Duration {
	if !s.pulse.hurriedSince.IsZero() || s.pulse.theirFlags&flagHurry != 0 {
		return Beat
	}
	return p.idleInterval(s)
}

// beat sends a heartbeat.
func (p *Peer) beat(s *session, spread spread, now time.Time) {
	var flags uint64
	switch {
	case p.trunk.stalls.wasStalled(now):
		flags |= flagStalled
	case now.Sub(s.pulse.lastPacket) > p.deadAt(s).Sub(p.hearing.lastHeard):
		flags |= flagDeaf
	}
	if !s.pulse.hurriedSince.IsZero() {
		flags |= flagHurry
	}
	if p.trunk.isDoubting(now) {
		flags |= flagDoubting
	}
	if s.announced > Beat {
		s.idleAt = now
	}
	if s.announced = p.interval(s); s.announced == Beat {
		s.quickAt = now
	}
	b := newBuffer()
	defer b.free()
	w := writer(append(b.data, bodyHeartbeat, 0)).duration(p.trunk.age(now)).duration(s.announced).duration(s.pulse.promise)
	w = w.duration(min(p.detour(), maxPatience)).number(s.in.next).number(s.out.next)
	w = w.number(p.meter.received.Load()).duration(s.load.queueIn).number(uint64(s.load.lossIn.share() * fullLoss))
	w = s.in.appendMissing(s.appendEchoes(w, now))
	s.pulse.lastBeat = now

	send := func(on *path) {
		w[1] = byte(flags)
		on.probed(now)
		if on == p.paths.active {
			w[1] |= flagActive
		}
		if on.costsMoney() {
			w[1] |= flagMetered
		}
		if on.route.via == nil && on.route.port != bestOf(p.paths.own) {
			w[1] |= flagSpare
		}
		p.seal(s, on, w)
	}
	if spread == onAllPaths {
		p.paths.each(now, send)
		return
	}
	for _, on := range p.paths.all {
		if on == p.paths.active || spread == onDirectPaths && on.route.via == nil || p.paths.isProbeDue(on, now) {
			send(on)
		}
	}
}

// appendEchoes repeats each in a few heartbeats, since one may be lost.
func (s *session) appendEchoes(w writer, now time.Time) writer {
	count := len(w)
	w = append(w, 0)
	for _, id := range s.heardPaths {
		in := s.inbound[id]
		if age := now.Sub(in.arrivedAt); w[count] < maxEchoes && (age < 3*s.announced || in.arrivedAt.After(s.pulse.lastBeat)) {
			w[count]++
			w = w.number(uint64(id)).duration(in.stamp).duration(age)
		}
	}
	return w
}

// beatSoon sends a heartbeat before its time, to ask for a repair or to answer a peer that is in a hurry.
func (p *Peer) beatSoon(s *session, now time.Time) {
	if now.Sub(s.pulse.lastBeat) >= min(max(p.trip()/16, Beat/10), Beat) {
		p.beat(s, p.spread(s, now), now)
	}
}

// takeHeartbeat reports whether it makes sense.
func (p *Peer) takeHeartbeat(s *session, id pathID, body []byte, now time.Time) bool {
	h, ok := parseHeartbeat(body)
	p.mu.Lock()
	defer p.mu.Unlock()
	in := s.inbound[id]
	if !ok || h.stamp <= in.stamp || p.session.Load() != s {
		return ok
	}
	wasDead := now.After(p.deadAt(s))
	if p.isTooLate(s, now) && h.flags&(flagDeaf|flagStalled) == 0 {
		p.endSession(s, now)
		return true
	}
	if h.flags&flagActive != 0 {
		p.measure(s, in, &h, now)
	}
	in.stamp, in.arrivedAt, in.interval, in.counted, in.countedTo = h.stamp, now, h.interval, in.packets, in.window.highest
	if back := p.paths.find(in.back); back != nil && back.isLearnt() {
		back.isMetered = back.isMetered || h.flags&flagMetered != 0
		back.leadsToSpare = h.flags&flagSpare != 0
	}
	isSought := id >= firstRelay && h.flags&(flagDoubting|flagActive) == flagDoubting
	isNewlySought := isSought && now.Sub(s.pulse.soughtAt) >= 2*Beat
	if isSought {
		s.pulse.soughtAt = now
	}
	if h.flags&flagDoubting != 0 {
		p.trunk.noteDoubt(now)
	}
	p.takeEchoes(h.echoes, now)
	if h.stamp < s.pulse.theirStamp {
		return true // a quicker path has brought later news
	}
	wasSlow := p.interval(s) > Beat
	if h.flags&flagActive == 0 {
		h.flags = h.flags&^flagMetered | s.pulse.theirFlags&flagMetered
	}
	s.pulse.theirStamp, s.pulse.theirFlags, s.pulse.theirInterval, p.hearing.promise = h.stamp, h.flags, max(h.interval, Beat), h.promise
	s.pulse.theirDetour = h.detour
	if h.flags&flagDeaf == 0 {
		p.hearing.lastHeard = now
		if wasDead {
			s.tell(nil) // as after a change of path
		}
	}
	p.choosePath(s, now)
	s.load.take(h.reception, now)
	s.out.acknowledge(h.wanted)
	p.repair(s, h.wanted, h.missing, now)
	if s.in.noteExisting(h.next) || wasSlow && h.flags&flagHurry != 0 || wasDead || isNewlySought {
		p.beatSoon(s, now)
	}
	return true
}

// isTooLate reports whether the peer has been dead for so long that what it has for us must not be played.
func (p *Peer) isTooLate(s *session, now time.Time) bool {
	return now.Sub(p.deadAt(s)) > maxReplay && !p.trunk.stalls.wasStalled(now)
}

func (p *Peer) takeEchoes(echoes []byte, now time.Time) {
	r, age := reader{rest: echoes}, p.trunk.age(now)
	for range r.number(maxEchoes) {
		on, stamp, held := p.paths.withID(pathID(r.number(uint64(maxPaths)))), r.duration(longestLife), r.duration(longestLife)
		if on != nil && stamp <= age {
			on.echoed(stamp, max(age-stamp-held, 0), now)
		}
	}
}

// measure learns of the peer's path in use from two heartbeats in a row.
func (p *Peer) measure(s *session, in *inbound, h *heartbeat, now time.Time) {
	sent, arrived := in.window.highest-in.countedTo, in.packets-in.counted
	apart := h.stamp - in.stamp
	if in.arrivedAt.IsZero() || p.trunk.stalls.isLate(now) {
		return
	}
	isOutage := apart > longestHiccup+idleBeatsMissed(max(in.interval, Beat)) && sent > arrived+1
	pause := now.Sub(in.arrivedAt) - apart
	switch {
	case isOutage, pause > maxPatience:
		pause = 0
	case sent > arrived && in.interval <= Beat:
		pause += apart - Beat
	}
	p.hearing.pause.add(pause, linkHalfLife, now)
	if !isOutage {
		s.load.lossIn.add(sent, arrived)
	}
	delay := now.Sub(p.trunk.born) - h.stamp
	in.usual.add(delay, time.Minute, now)
	in.recent.add(delay, 100*time.Millisecond, now)
	s.load.queueIn = max(in.recent.value()-in.usual.value(), 0)
}
