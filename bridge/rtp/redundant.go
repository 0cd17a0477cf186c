package rtp

import (
	"bytes"
	"hash/crc32"
	"time"

	"github.com/roipd/roipd/bridge"
)

// With Options.Redundant the leader sends a checkpoint for every packet, with a digest of its payload, and one follower
// sends the stream too. It stays one packet behind, since ffmpeg drops an older packet but plays the newest again.
// When a checkpoint is overdue, it sends the next packet itself. It does neither while its voice differs from the leader's.
const (
	// leaderGrace is how late a checkpoint may be.
	leaderGrace = 10 * time.Millisecond
	// A follower that was held up itself gives the checkpoints that wait in its socket this long.
	readingTime = 2 * time.Millisecond
	// maxUnmatched is how many packets a checkpoint may be ahead of the follower's voice, or behind it.
	maxUnmatched = 64
	// lagWindow is the number of packets over which the leader's least lag is taken: enough for a P25 superframe.
	lagWindow = 18
)

// double is a follower's part in sending a redundant stream. Indices count bursts as standby.next does.
type double struct {
	leadership Leadership
	alarm      bridge.Alarm
	// early has the checkpoints whose bursts have yet to come, oldest first.
	early []anchor
	// base is the checkpoint after the newest packet that either rack has sent, whose burst has the index baseIndex.
	base      anchor
	baseIndex int
	hasBase   bool
	isOwnBase bool // this rack sent that packet first
	// differs holds from a packet that was not the leader's until one matches that is not silence.
	differs bool
	// lags is how long after each of the last bursts its checkpoint came.
	lags    [lagWindow]time.Duration
	matched int
	// due is when the packet after base is sent, or zero.
	due time.Time
}

// Double makes an endpoint with Options.Redundant send along with the leader while it follows, or with nil stop.
// One follower at a time should.
func (e *Endpoint) Double(leadership Leadership) {
	s := e.sender
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case leadership == nil || !e.IsRedundant():
		s.stopDoubling()
	case s.double == nil:
		s.double = &double{leadership: leadership, alarm: s.wiring.newAlarm(s.standIn), early: make([]anchor, 0, maxUnmatched)}
	}
}

// IsRedundant reports whether the endpoint has Options.Redundant, and no SRTP.
func (e *Endpoint) IsRedundant() bool { return e.options.Redundant }

func (s *sender) stopDoubling() {
	if s.double != nil {
		s.double.alarm.Stop()
		s.double = nil
	}
}

// digestOf is never zero, which stands for none.
func digestOf(payload []byte) uint32 { return crc32.ChecksumIEEE(payload) | 1 }

func (s *sender) heldAt(index int) *heldBurst { return &s.held[index%len(s.held)] }

// isHeld reports whether a burst is still in the ring, and recent.
func (s *sender) isHeld(index int) bool {
	return index < s.next && index >= max(s.next-min(len(s.held), maxUnmatched), 0)
}

// doubleCheckpoint takes a checkpoint of the leader.
func (s *sender) doubleCheckpoint(c Checkpoint, now time.Time) {
	d := s.double
	if d == nil || c.digest == 0 {
		return
	}
	if !c.inCall {
		d.hasBase, d.early = false, d.early[:0]
		return
	}
	for index := s.next - 1; s.isHeld(index); index-- {
		if s.heldAt(index).reached == c.Reached {
			d.early = d.early[:0]
			s.match(anchor{Checkpoint: c, at: now}, index, now)
			return
		}
	}
	if len(d.early) == maxUnmatched {
		d.early = append(d.early[:0], d.early[1:]...)
	}
	d.early, d.hasBase = append(d.early, anchor{Checkpoint: c, at: now}), d.hasBase && c.first == d.base.first
}

// doubleBurst follows the holding of a burst.
func (s *sender) doubleBurst(now time.Time) {
	d := s.double
	if d == nil {
		return
	}
	for i, a := range d.early {
		if a.Reached == s.heldAt(s.next-1).reached {
			d.early = append(d.early[:0], d.early[i+1:]...)
			s.match(a, s.next-1, now)
			return
		}
	}
	if d.due.IsZero() {
		s.awaitLeader()
	}
}

// match compares a packet of the leader with our burst for it, and repeats the one before.
func (s *sender) match(a anchor, index int, now time.Time) {
	d, h := s.double, s.heldAt(index)
	d.lags[d.matched%lagWindow] = max(a.at.Sub(h.at), 0)
	d.matched++
	isSameCall := d.hasBase && a.first == d.base.first
	switch {
	case a.digest != digestOf(payloadOf(h.data)):
		d.differs, d.hasBase = true, false
		return
	case isSameCall && int16(a.sequence-d.base.sequence) <= 0:
		return
	case !bytes.HasPrefix(h.data, s.options.Format.Silence()):
		d.differs = false
	}
	if isSameCall && !d.isOwnBase && s.isHeld(d.baseIndex) && d.leadership.Holds(now) {
		s.sendAlong(d.base.Checkpoint, s.heldAt(d.baseIndex), now)
	}
	d.base, d.baseIndex, d.hasBase, d.isOwnBase = a, index, true, false
	s.awaitLeader()
}

// nextBurst returns the burst of the packet after base, if this rack may send that first.
func (s *sender) nextBurst() *heldBurst {
	d := s.double
	if !s.following || !d.hasBase || d.differs || len(d.early) > 0 || !s.isHeld(d.baseIndex+1) {
		return nil
	}
	if h := s.heldAt(d.baseIndex + 1); !h.isFirst && h.reached.Talk == d.base.Reached.Talk {
		return h
	}
	return nil
}

// awaitLeader sets the time at which the leader is overdue with the next packet.
func (s *sender) awaitLeader() {
	d, h := s.double, s.nextBurst()
	if h == nil {
		d.due = time.Time{}
		return
	}
	lag := d.lags[0]
	for _, other := range d.lags[:min(d.matched, lagWindow)] {
		lag = min(lag, other)
	}
	spacing := s.options.Packet + leaderGrace
	if d.isOwnBase {
		spacing = s.options.Packet * 9 / 10 // as a leader spreads out frames that come together
	}
	d.due = d.base.at.Add(spacing)
	if byArrival := h.at.Add(lag + leaderGrace); byArrival.After(d.due) {
		d.due = byArrival
	}
	d.alarm.Set(d.due)
}

// standIn sends the packet that the leader is overdue with, and tells the leader in case that is only late.
func (s *sender) standIn(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := s.double
	if d == nil || d.due.IsZero() || now.Before(d.due) {
		return
	}
	h := s.nextBurst()
	switch {
	case h == nil || !d.leadership.Holds(now):
		d.due = time.Time{}
		return
	case now.Sub(d.due) > leaderGrace/2 && !d.isOwnBase:
		d.due = now.Add(readingTime)
		d.alarm.Set(d.due)
		return
	}
	c, payload := d.base.Checkpoint, payloadOf(h.data)
	c.Reached, c.digest = h.reached, digestOf(payload)
	c.sequence++
	c.timestamp += s.ticks(s.options.Packet)
	c.packets++
	c.octets += uint32(len(payload))
	s.sendAlong(c, h, now)
	s.note(c, now)
	d.leadership.Progress(c)
	d.base, d.baseIndex, d.isOwnBase = anchor{Checkpoint: c, at: now}, d.baseIndex+1, true
	s.awaitLeader()
}

// sendAlong sends the packet that a checkpoint follows.
func (s *sender) sendAlong(c Checkpoint, h *heldBurst, now time.Time) {
	if s.buffer == nil {
		s.prepare()
	}
	s.sequence, s.timestamp = c.sequence-1, c.timestamp-s.ticks(s.options.Packet)
	if s.call.first != c.first || s.sequence == c.first {
		s.call = sentCall{first: c.first, ended: s.call.ended}
	}
	s.call.packets = int(s.sequence - c.first)
	sendVoice(s.wiring.media, s.build(&h.info, payloadOf(h.data), s.sequence == c.first), s.options.Send, now)
	s.call.packets = 0 // a follower marks no end
}
