package bridge

import (
	"cmp"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge/internal/voter"
)

// Receivers whose merits differ by less than sameMerit, as a share, heard a call equally well.
const sameMerit = 0.03

// A SteeringMirror is a [Mirror] that can move a leg between its members.
type SteeringMirror interface {
	// Steer says which member of a leg heard a call best, for so long. It is empty if none that can transmit did.
	Steer(leg, member string, hold time.Duration)
}

// steering is replaced whole, so that a link can read it under any lock.
type steering struct {
	sender      uint64
	until       time.Time
	receiveOnly []uint32
}

// Steered returns the sender behind the member that alone should be sent a call that starts now, because it heard the
// leg's last call best. The link falls back on all if that one is not ready. It takes no lock.
func (m *Member) Steered(call *CallInfo, now time.Time) (sender uint64, ok bool) {
	s := m.steeringNow()
	if s == nil || !now.Before(s.until) || call.Emergency || call.Announcement || call.Except != 0 || call.Only != 0 {
		return 0, false
	}
	return s.sender, true
}

// ReceiveOnlyPeers is that of the member's options, and must not be changed. It takes no lock.
func (m *Member) ReceiveOnlyPeers() []uint32 {
	if s := m.steeringNow(); s != nil {
		return s.receiveOnly
	}
	return nil
}

// steeringNow takes a nil member, which is that of a leg that only sends.
func (m *Member) steeringNow() *steering {
	if m == nil {
		return nil
	}
	return m.steering.Load()
}

// publishSteering follows a change of the member's options.
func (m *Member) publishSteering() {
	if m.options.Vote.Wait == 0 {
		m.steering.Store(nil)
		return
	}
	next := steering{receiveOnly: m.options.Vote.ReceiveOnlyPeers}
	if old := m.steering.Load(); old != nil && m.options.Vote.SteerFor > 0 {
		next.sender, next.until = old.sender, old.until
	}
	m.steering.Store(&next)
}

// steer points the leg of a voted call that has ended, and each of its members, at the receiver that heard it best.
func (c *call) steer() {
	t, g := c.talk, c.talk.group
	hold := t.member.options.Vote.SteerFor
	if t.copy.vote == nil || hold <= 0 || c.end == c.first {
		return
	}
	for _, m := range g.members {
		if m.sharesLeg(t.member) {
			next := steering{receiveOnly: m.options.Vote.ReceiveOnlyPeers}
			if best := t.copy.receivers.best(m); best != nil {
				next.sender, next.until = best.sender, g.now.Add(hold)
			}
			m.steering.Store(&next)
		}
	}
	if mirror, ok := g.mirror.(SteeringMirror); ok {
		name := ""
		if best := t.copy.receivers.best(nil); best != nil {
			name = best.member.options.Name
		}
		mirror.Steer(t.member.options.Leg, name, hold)
	}
}

// best returns the receiver to answer from, behind one member or with nil any. Of those that heard equally well it is
// the strongest, then one whose member serves the leg already.
func (list receivers) best(behind *Member) (best *receiver) {
	canAnswer := func(r *receiver) bool {
		options := &r.member.options.Vote
		return (behind == nil || r.member == behind) && r.merit > 0 && !r.isSilent &&
			!options.ReceiveOnly && !slices.Contains(options.ReceiveOnlyPeers, r.peer)
	}
	var most float32
	for _, r := range list {
		if canAnswer(r) {
			most = max(most, r.merit)
		}
	}
	for _, r := range list {
		if canAnswer(r) && r.merit >= most*(1-sameMerit) && (best == nil || r.answersBefore(best)) {
			best = r
		}
	}
	return best
}

func (r *receiver) answersBefore(other *receiver) bool {
	if by := cmp.Compare(voter.Strength(r.heard.Signal().RSSI), voter.Strength(other.heard.Signal().RSSI)); by != 0 {
		return by > 0
	}
	if serves := r.member.isServing(); serves != other.member.isServing() {
		return serves
	}
	return r.merit > other.merit
}

func (m *Member) isServing() bool { return m.feed != nil && !m.standby }
