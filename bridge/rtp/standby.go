package rtp

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
)

// In a cluster every rack has the endpoint, and one leads it. The others are fed the same calls, hold the newest
// packets' worth, and hear checkpoints from the leader. Whoever leads next numbers what it holds as the leader
// did or would have, so listeners see one stream.
const (
	// checkpointEvery packets the leader says how far it is. Those after the last checkpoint go out twice at a
	// takeover, under the same numbers.
	checkpointEvery = 4
	// minHeld is how much voice a follower holds when there is no repair to serve.
	minHeld = 3 * time.Second
	// maxAnchors is the number of calls whose numbering a follower remembers.
	maxAnchors = 8

	checkpointVersion = 1
	checkpointSize    = 42
)

// A Checkpoint is how far a leader has come.
type Checkpoint struct {
	// Reached is the place in the latest call.
	Reached bridge.Position

	inCall          bool
	ssrc, rtxSSRC   uint32
	first, sequence uint16
	timestamp       uint32
	packets, octets uint32
	// digest is that of the last packet's payload in a redundant stream, and otherwise zero and not sent.
	digest uint32
}

// AppendBinary appends the checkpoint in the form in which racks exchange it.
func (c Checkpoint) AppendBinary(b []byte) ([]byte, error) {
	b = append(b, checkpointVersion, 0)
	if c.inCall {
		b[len(b)-1] = 1
	}
	b = binary.BigEndian.AppendUint64(b, uint64(c.Reached.Talk))
	b = binary.BigEndian.AppendUint64(b, uint64(c.Reached.Frame))
	for _, word := range [...]uint32{c.ssrc, c.rtxSSRC, uint32(c.first)<<16 | uint32(c.sequence), c.timestamp, c.packets, c.octets} {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	if c.digest != 0 {
		b = binary.BigEndian.AppendUint32(b, c.digest)
	}
	return b, nil
}

var errCheckpoint = errors.New("not a checkpoint of version 1")

// UnmarshalBinary undoes AppendBinary.
func (c *Checkpoint) UnmarshalBinary(b []byte) error {
	if len(b) < checkpointSize || b[0] != checkpointVersion {
		return errCheckpoint
	}
	word := func(i int) uint32 { return binary.BigEndian.Uint32(b[18+4*i:]) }
	*c = Checkpoint{
		Reached: bridge.Position{Talk: bridge.TalkID(binary.BigEndian.Uint64(b[2:])), Frame: bridge.FrameNumber(binary.BigEndian.Uint64(b[10:]))},
		inCall:  b[1]&1 != 0, ssrc: word(0), rtxSSRC: word(1), first: uint16(word(2) >> 16), sequence: uint16(word(2)),
		timestamp: word(3), packets: word(4), octets: word(5),
	}
	if len(b) >= checkpointSize+4 {
		c.digest = word(6)
	}
	return nil
}

// Leadership is what a leader needs from its cluster. It may be called under the group's lock.
type Leadership interface {
	// Holds reports whether the rack may still send. It may not after a stall, since another may have taken over.
	Holds(now time.Time) bool
	// Progress passes a checkpoint on to the followers.
	Progress(checkpoint Checkpoint)
}

// standby is a sender's part in a cluster.
type standby struct {
	following  bool
	leadership Leadership // nil on a rack that stands alone
	forward    func(request []byte, asker netip.AddrPort)
	forwarded  link.Allowance
	reached    bridge.Position
	inCall     bool // the group is in a call, whether we send it or hold it
	isFirst    bool

	held    []heldBurst // a ring
	next    int         // counts all that were ever held
	anchors []anchor    // oldest first
	// rival is the latest checkpoint of another rack that has led at the same time, and further.
	rival anchor
	// stranger is that of one which has done so under another SSRC.
	stranger anchor

	digest uint32  // of the last packet
	double *double // nil unless it sends along with the leader
}

type heldBurst struct {
	info    bridge.CallInfo
	reached bridge.Position
	data    []byte
	at      time.Time
	isFirst bool
}

// An anchor is the latest checkpoint of a call.
type anchor struct {
	Checkpoint
	at time.Time
	// evenSince is the frame from which the leader is known to have sent one packet for each burst.
	evenSince bridge.FrameNumber
}

// Yield makes the endpoint a follower, which sends nothing. Repair requests and floor Acks go to forward, if that is set.
// If it led until now, it returns how far it came.
func (e *Endpoint) Yield(forward func(request []byte, asker netip.AddrPort), now time.Time) (last Checkpoint, led bool) {
	s := e.sender
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forward, last, led = forward, s.checkpoint(), !s.following
	s.yield(now)
	// Racks that start together may each lead for a moment. Listeners know nothing yet of one that has sent nothing.
	if led && last.packets == 0 && now.Sub(s.stranger.at) < minHeld {
		s.note(s.stranger.Checkpoint, now)
		return last, false
	}
	return last, led
}

// forwards reports whether a request is for the leader to answer.
func (s *sender) forwards(request []byte, asker netip.AddrPort, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.following || s.forward == nil {
		return false
	}
	if s.forwarded.Take(hostsAtOnce*hostRate, hostBurst, now) {
		s.forward(request, asker)
	} else {
		s.monitor.Drop(link.Limit, asker, "too many repair requests for another rack", now)
	}
	return true
}

// Forwarded answers a request that a follower has admitted.
func (e *Endpoint) Forwarded(request []byte, asker netip.AddrPort, now time.Time) {
	inlet{Endpoint: e, reply: e.sender.wiring.media, isForwarded: true}.receiveControl(request, asker, now)
}

func (s *sender) yield(now time.Time) {
	if !s.following {
		s.following = true
		s.note(s.checkpoint(), now)
		s.call, s.archive = sentCall{}, archive{}
	}
}

// Follow takes a checkpoint from the leader, with its place in the terms of this rack's group.
func (e *Endpoint) Follow(c Checkpoint, now time.Time) {
	s := e.sender
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.leads(now) {
		switch isStranger := c.ssrc != s.identity.ssrc(); {
		case isStranger && s.packets == 0 && c.packets > 0: // listeners know only the other's stream
			s.identity.set(c.ssrc, c.rtxSSRC)
			s.packets, s.octets = c.packets, c.octets
			s.overtaken(c, now)
		case isStranger:
			s.stranger = anchor{Checkpoint: c, at: now}
		case int16(c.sequence-s.sequence) > 0:
			s.overtaken(c, now)
		}
		return
	}
	if !s.isOutdated(c, now) {
		s.note(c, now)
	}
	s.doubleCheckpoint(c, now)
}

// overtaken goes on from the numbers of another rack that has led too, since listeners would take ours for repeats.
func (s *sender) overtaken(c Checkpoint, now time.Time) {
	s.sequence, s.timestamp, s.sentAt, s.reached, s.passed = c.sequence, c.timestamp, now, c.Reached, c.Reached
	s.rival, s.digest = anchor{Checkpoint: c, at: now}, c.digest
	if c.first != s.call.first {
		s.call.packets = 0 // the end of our call is not for us to mark any more
	}
}

// joinRival makes a burst part of the call that the other rack was sending, if it is the next of that.
func (s *sender) joinRival(burst *bridge.Burst, now time.Time) {
	if s.rival.inCall && s.rival.Reached.Talk == burst.Reached.Talk && s.rival.sequence == s.sequence {
		s.resume(s.rival, now)
	}
	s.rival.inCall = false
}

// isOutdated reports whether a checkpoint has been overtaken on its way, or is from a rack that had less to send.
func (s *sender) isOutdated(c Checkpoint, now time.Time) bool {
	last := &s.anchors[len(s.anchors)-1]
	return c.ssrc == last.ssrc && int16(c.sequence-last.sequence) < 0 && c.Reached.Talk == last.Reached.Talk && now.Sub(last.at) < minHeld
}

func (s *sender) note(c Checkpoint, now time.Time) {
	s.identity.set(c.ssrc, c.rtxSSRC)
	fresh := anchor{c, now, c.Reached.Frame - bridge.FrameNumber(int(c.sequence-c.first)*s.options.packetFrames())}
	if i := slices.IndexFunc(s.anchors, func(a anchor) bool { return a.Reached.Talk == c.Reached.Talk }); i >= 0 {
		old := s.anchors[i]
		fresh.evenSince = old.evenSince
		if int(c.Reached.Frame-old.Reached.Frame+bridge.FrameNumber(s.options.packetFrames())-1)/s.options.packetFrames() != int(c.sequence-old.sequence) {
			fresh.evenSince = c.Reached.Frame
		}
		s.anchors = slices.Delete(s.anchors, i, i+1)
	} else if len(s.anchors) == maxAnchors {
		s.anchors = slices.Delete(s.anchors, 0, 1)
	}
	s.anchors = append(s.anchors, fresh)
}

// Checkpoint returns how far the endpoint has come, if it leads.
func (e *Endpoint) Checkpoint() (Checkpoint, bool) {
	s := e.sender
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.checkpoint(), !s.following
}

func (s *sender) checkpoint() Checkpoint {
	return Checkpoint{
		Reached: s.reached, inCall: s.call.packets > 0 && s.call.ended.IsZero(), ssrc: s.identity.ssrc(), rtxSSRC: s.identity.rtxSSRC(),
		first: s.call.first, sequence: s.sequence, timestamp: s.timestamp, packets: s.packets, octets: s.octets, digest: s.digest,
	}
}

func (s *sender) progress() {
	if s.leadership != nil {
		s.leadership.Progress(s.checkpoint())
	}
}

// leads reports whether the sender may send now.
func (s *sender) leads(now time.Time) bool {
	if !s.following && s.leadership != nil && !s.leadership.Holds(now) {
		s.yield(now)
	}
	return !s.following
}

func (s *sender) isLeading(now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.leads(now)
}

func (s *sender) hold(burst *bridge.Burst, now time.Time) {
	if s.held == nil {
		keep := minHeld
		if s.options.serves() {
			keep = max(keep, s.options.Repair.History)
		}
		size := s.options.packetFrames() * s.options.Format.FrameSize()
		s.held, s.next = make([]heldBurst, keep/s.options.Packet), 0
		room := make([]byte, len(s.held)*size)
		for i := range s.held {
			s.held[i].data = room[i*size:][:0:size]
		}
	}
	h := &s.held[s.next%len(s.held)]
	*h = heldBurst{*burst.Call, burst.Reached, append(h.data[:0], burst.Data...), now, s.isFirst}
	s.next++
}

// Lead makes the endpoint send, starting with what the last leader is not known to have sent.
func (e *Endpoint) Lead(leadership Leadership, now time.Time) {
	sent, wasFollowing := e.sender.lead(leadership, now)
	if wasFollowing {
		e.herald.lead(now)
	}
	frames := bridge.FrameNumber(e.options.packetFrames())
	for first, i := 0, 0; i < len(sent); i++ {
		if last := sent[i].reached; i+1 == len(sent) || sent[i+1].reached.Talk != last.Talk {
			e.member.SentLate(last, last.Frame-sent[first].reached.Frame+frames, now)
			first = i + 1
		}
	}
}

// lead returns the held bursts that it has sent.
func (s *sender) lead(leadership Leadership, now time.Time) (sent []heldBurst, wasFollowing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.leadership = leadership; !s.following {
		return nil, false
	}
	var held []heldBurst
	for i := max(s.next-len(s.held), 0); i < s.next && s.held != nil; i++ {
		held = append(held, s.held[i%len(s.held)])
	}
	if s.prepare(); len(held) > 0 || s.inCall {
		s.openArchive()
	}
	for _, a := range s.anchors {
		s.refile(held, a, now)
	}
	last, pending := s.anchors[len(s.anchors)-1], unsent(held, s.anchors, now)
	s.following, s.held, s.next, s.anchors = false, nil, 0, nil
	s.stopDoubling()
	s.resume(last, now)
	for _, h := range pending {
		if h.isFirst && h.reached.Talk != s.reached.Talk || !s.call.ended.IsZero() {
			s.end(h.at, now)
			s.start(h.at)
		}
		s.voice(&bridge.Burst{Call: &h.info, Reached: h.reached, Data: h.data}, now)
	}
	switch {
	case !s.inCall:
		s.end(now, now)
	case s.isFirst || !s.call.ended.IsZero() || len(held) > 0 && held[len(held)-1].reached.Talk != s.reached.Talk:
		s.end(now, now)
		s.start(now)
	}
	if !s.inCall && s.call.markGap == 0 {
		s.alarm.Set(now.Add(s.options.Repair.History))
	}
	s.progress()
	return pending, true
}

// refile puts the packets that the last leader sent of a call into the archive, for repair.
func (s *sender) refile(held []heldBurst, a anchor, now time.Time) {
	frames := bridge.FrameNumber(s.options.packetFrames())
	for _, h := range held {
		if !s.options.serves() || h.reached.Talk != a.Reached.Talk || h.reached.Frame <= a.evenSince || h.reached.Frame > a.Reached.Frame {
			continue
		}
		back := 1 + (a.Reached.Frame-h.reached.Frame+frames-1)/frames
		s.call = sentCall{first: a.first}
		s.sequence, s.timestamp = a.sequence-uint16(back), a.timestamp-uint32(back)*s.ticks(s.options.Packet)
		s.archive.keep(s.sequence, a.first, s.build(&h.info, h.data, s.sequence == a.first), s.call.repairable, now)
	}
}

func (s *sender) resume(a anchor, now time.Time) {
	sent := int(a.sequence - a.first)
	played := time.Duration(sent) * s.options.Packet
	s.call = sentCall{first: a.first, packets: sent, started: a.at.Add(-played), played: played, repairable: s.call.repairable}
	if !a.inCall {
		s.call.ended = a.at
	}
	s.sequence, s.timestamp, s.packets, s.octets = a.sequence, a.timestamp, a.packets, a.octets
	s.reached, s.sentAt, s.nextReport = a.Reached, a.at, now
	s.passed, s.digest = a.Reached, a.digest
}

// unsent picks what follows the checkpoints. If the last is of a call which we never had, it picks what is new.
func unsent(held []heldBurst, anchors []anchor, now time.Time) []heldBurst {
	last := anchors[len(anchors)-1]
	for i, h := range slices.Backward(held) {
		if slices.ContainsFunc(anchors, func(a anchor) bool { return h.reached.Talk == a.Reached.Talk && h.reached.Frame <= a.Reached.Frame }) {
			if held = held[i+1:]; h.reached.Talk == last.Reached.Talk {
				return held
			}
			break
		}
	}
	for i, h := range held {
		if h.reached.Talk == last.Reached.Talk || now.Sub(h.at) < time.Second && (h.isFirst || !h.at.Before(last.at)) {
			return held[i:]
		}
	}
	return nil
}
