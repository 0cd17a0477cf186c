package bridge

import "slices"

// A VotingRelay is a [Relay] whose link can repeat a voted call. Any other relay repeats its own talk.
type VotingRelay interface {
	Relay
	// Voted returns a relay for the voted call, in place of this one and of the link's others that hear the talker.
	Voted() VotedRelay
}

// A VotedRelay repeats the frames that it is given. They keep their places in the talker's superframe.
type VotedRelay interface {
	Relay
	// Take is given each frame that is not lost, between Open and the Advance that passes it. It must not keep it.
	Take(frame *VotedFrame)
}

// A VotedFrame is the best copy of a frame.
type VotedFrame struct {
	Call    *CallInfo
	Number  FrameNumber
	Data    []byte
	Quality Quality
	// Copies has the relays of the link's own receivers, for the signalling around the frame. The winner's is first.
	Copies []RelayedCopy
}

// A RelayedCopy is the relay of one receiver, and the number that the frame has there, if it has come.
type RelayedCopy struct {
	Relay  Relay
	Number FrameNumber
}

// A voteRelay repeats a voted call on one member's link.
type voteRelay struct {
	member *Member
	relay  VotedRelay
	relaying
	frame VotedFrame
}

func (v *vote) addRelay(c *talkCopy) {
	m := c.talk.member
	if c.candidacy.relay == nil {
		return
	}
	i := slices.IndexFunc(v.relays, func(r voteRelay) bool { return r.member == m })
	if i < 0 {
		i = len(v.relays)
		v.relays = append(v.relays, voteRelay{member: m})
		m.guard(func() { v.relays[i].relay = c.candidacy.relay.Voted() })
	}
	v.relays[i].frame.Copies = slices.Grow(v.relays[i].frame.Copies[:0], len(v.primary.copies))
}

// driveRelays is driveRelay for a voted call. They open with its first frame, when all receivers have had time to show
// that they hear the talker, and need not be sent the call.
func (v *vote) driveRelays(reason EndReason) {
	for i := range v.relays {
		if r := &v.relays[i]; r.relay != nil {
			r.member.guard(func() { v.driveRelay(r, reason) })
		}
	}
}

func (v *vote) driveRelay(r *voteRelay, reason EndReason) {
	t, s := v.primary.talk, v.primary.stream
	c, now := t.claim.call, t.group.now
	onAir := c.mayBeRelayed(r.member != t.member) && !r.member.standby && !r.member.left
	if onAir && !r.isOpen && s.settled > t.claim.unplayed {
		r.relaying = relaying{isOpen: true, next: t.claim.unplayed}
		r.relay.Open(r.next, now)
	}
	for r.isOpen && onAir && r.next < s.settled {
		if !s.isConcealed(r.next) && s.note(r.next) != nil {
			r.relay.Take(v.describe(r))
		}
		r.next++
		r.relay.Advance(r.next, now)
	}
	if r.isOpen && !onAir {
		r.isOpen = false
		r.relay.Close(reason, now)
	}
}

// describe returns the relay's next frame.
func (v *vote) describe(r *voteRelay) *VotedFrame {
	p, n := v.primary, r.next
	held := p.stream.note(n)
	copies := r.frame.Copies[:0]
	for _, c := range p.copies {
		if c.talk.member != r.member || c.candidacy.relay == nil {
			continue
		}
		copies = append(copies, RelayedCopy{c.candidacy.relay, n - c.offset})
		if c.receiver == held.receiver {
			copies[0], copies[len(copies)-1] = copies[len(copies)-1], copies[0]
		}
	}
	r.frame = VotedFrame{Call: &p.talk.info, Number: n, Data: p.stream.frames.get(n), Quality: held.quality, Copies: copies}
	return &r.frame
}

// guard keeps a panic in the member's link from the goroutine that happens to be running the group.
func (m *Member) guard(call func()) {
	if m.options.Panicked != nil {
		defer guardedRelay{panicked: m.options.Panicked}.guard()
	}
	call()
}
