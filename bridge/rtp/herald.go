package rtp

import (
	"bytes"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/link"
)

const (
	// repeatInterval is T7, T8 and T20 of TS 24.380, and the interval of Taken.
	repeatInterval = time.Second
	idleRepeats    = 10 // C7
	grantedRepeats = 3  // C20
	revokeRepeats  = 10
	// Everybody waits for the listeners of a held announcement, so its Taken goes more often.
	heldInterval = 100 * time.Millisecond
	// A sender that has not asked cannot ask again, so it is told everything several times.
	implicitInterval = 200 * time.Millisecond
	implicitRepeats  = 3
)

// A route is the way back to a sender.
type route struct {
	via link.Sender
	to  netip.AddrPort
}

// A notice is what the sender of one talk has been told. It is guarded by the herald's lock.
type notice struct {
	route
	ssrc       uint32
	isExplicit bool
	indicator  mcpt.Indicator
	isMuted    bool

	verdict bridge.Verdict
	repeats int
	due     time.Time
}

// The herald sends an endpoint's floor messages, and repeats them. The group calls it under its lock, so it never
// calls the group.
type herald struct {
	sender *sender
	alarm  bridge.Alarm

	mu       sync.Mutex
	closed   bool
	pending  []*notice // those with repeats to go
	holders  []*notice // explicit ones that were granted
	floor    bridge.Floor
	sequence uint16
	// stateDue is zero unless Taken or Idle is to be repeated.
	stateDue  time.Time
	idlesLeft int
	// acknowledged is by destination, for the held announcement.
	acknowledged []bool
}

func newHerald(s *sender) *herald {
	h := &herald{sender: s, acknowledged: make([]bool, len(s.options.Send))}
	h.alarm = s.wiring.newAlarm(h.wake)
	return h
}

func (h *herald) send(m *mcpt.Message, r route) {
	m.Sender = h.sender.identity.ssrc()
	r.via.Send(m.Append(nil), r.to)
}

// teller returns the Told of a talk.
func (h *herald) teller(n *notice) func(bridge.Verdict, time.Time) {
	return func(v bridge.Verdict, now time.Time) {
		h.mu.Lock()
		defer h.mu.Unlock()
		before := n.verdict.Standing
		n.verdict = v
		if h.holders = slices.DeleteFunc(h.holders, n.is); n.isExplicit && v.Standing == bridge.Granted {
			h.holders = append(h.holders, n)
		}
		// One that just sends has no use for good news, unless it had bad. Its talk also ends and starts unnoticed.
		isRoutine := v.Standing == bridge.Granted && (before == bridge.Undecided || before == bridge.Granted) ||
			v.Standing == bridge.Withdrawn && (v.Reason == bridge.TimedOut || v.Reason == bridge.Removed)
		switch {
		case n.isMuted, !n.isExplicit && isRoutine:
			return
		case !n.isExplicit:
			h.repeat(n, implicitRepeats, now)
		case v.Standing == bridge.Withdrawn:
			h.repeat(n, revokeRepeats, now)
		case v.Standing == bridge.Granted && before == bridge.Queued:
			h.repeat(n, grantedRepeats, now)
		default:
			h.repeat(n, 0, now) // it is waiting for this, and asks again
		}
		h.say(n)
	}
}

func (n *notice) is(other *notice) bool { return n == other }

func (h *herald) say(n *notice) {
	if n.verdict.Standing != bridge.Undecided {
		h.send(verdictMessage(n.verdict, n.ssrc, n.indicator|abilities(&h.floor)), n.route)
	}
}

// repeat replaces the number of times that a notice is yet to be sent.
func (h *herald) repeat(n *notice, times int, now time.Time) {
	if h.pending = slices.DeleteFunc(h.pending, n.is); times == 0 {
		return
	}
	if n.repeats, n.due = times, now.Add(n.interval()); len(h.pending) < maxParties {
		h.pending = append(h.pending, n)
		h.setAlarm()
	}
}

func (n *notice) interval() time.Duration {
	if n.isExplicit {
		return repeatInterval
	}
	return implicitInterval
}

// retell sends the present verdict again, by a route that is then kept.
func (h *herald) retell(n *notice, back route) {
	h.mu.Lock()
	defer h.mu.Unlock()
	n.route = back
	h.say(n)
}

// mark changes the kind of call that Granted will name.
func (h *herald) mark(n *notice, indicator mcpt.Indicator) {
	h.mu.Lock()
	defer h.mu.Unlock()
	n.indicator = indicator
}

func (h *herald) verdict(n *notice) bridge.Verdict {
	h.mu.Lock()
	defer h.mu.Unlock()
	return n.verdict
}

// grantArrived stops the repeats of Granted.
func (h *herald) grantArrived(n *notice) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if n.verdict.Standing == bridge.Granted {
		h.pending = slices.DeleteFunc(h.pending, n.is)
	}
}

// retire says that the sender is to hear no more about this talk.
func (h *herald) retire(n *notice) {
	h.mu.Lock()
	defer h.mu.Unlock()
	n.isMuted = true
	h.pending, h.holders = slices.DeleteFunc(h.pending, n.is), slices.DeleteFunc(h.holders, n.is)
}

// watch is the member's bridge.Watcher.
func (h *herald) watch(floor bridge.Floor, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	before := h.floor
	h.floor = floor
	switch {
	case before.Talkers == 0:
		// The first: the endpoint has only just been opened, and may be about to yield to another rack.
		h.stateDue, h.idlesLeft = now.Add(repeatInterval), idleRepeats
		h.setAlarm()
	case !bytes.Equal(stateDatagram(&before, 0, 0), stateDatagram(&floor, 0, 0)):
		if len(floor.Holders) > 0 && floor.Talkers > 1 {
			h.sayWhoStopped(before.Holders, now)
		}
		h.announce(now)
	}
}

func (h *herald) sayWhoStopped(before []bridge.CallReport, now time.Time) {
	stream := h.sender.identity.ssrc()
	for i := range before {
		if !slices.ContainsFunc(h.floor.Holders, func(c bridge.CallReport) bool { return c.Talk == before[i].Talk }) {
			m := mcpt.Message{
				Kind: mcpt.ReleaseMultiTalker, Sender: stream, Has: mcpt.HasUser | mcpt.HasIndicator | mcpt.HasSSRC,
				User: nameOf(&before[i], len(before)), Indicator: indicatorOf(&h.floor), SSRC: stream,
			}
			h.broadcast(m.Append(nil), nil, now)
		}
	}
}

// lead says the present state, for an endpoint that has begun to lead.
func (h *herald) lead(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.floor.Talkers > 0 {
		h.announce(now)
	}
}

func (h *herald) announce(now time.Time) {
	h.sequence++
	h.idlesLeft = 1 + idleRepeats
	clear(h.acknowledged)
	h.sayState(now)
	h.setAlarm()
}

func (h *herald) sayState(now time.Time) {
	h.broadcast(stateDatagram(&h.floor, h.sequence, h.sender.identity.ssrc()), h.acknowledged, now)
	switch h.idlesLeft--; {
	case h.floor.AwaitsListeners:
		h.stateDue = now.Add(heldInterval)
	case len(h.floor.Holders) > 0 || h.idlesLeft > 0:
		h.stateDue = now.Add(repeatInterval)
	default:
		h.stateDue = time.Time{}
	}
}

// broadcast sends to the destinations, if the endpoint leads. A lone talker is not told that it has the floor.
func (h *herald) broadcast(datagram []byte, except []bool, now time.Time) {
	if !h.sender.isLeading(now) {
		return
	}
	for i, remote := range h.sender.options.Send {
		to := remote.Addr()
		isTalker := len(h.floor.Holders) == 1 && slices.ContainsFunc(h.holders, func(n *notice) bool {
			return isAt(n.to, to) && h.floor.Holders[0].Sender == partyKey(n.to.Addr(), n.ssrc)
		})
		if !isTalker && (except == nil || !except[i]) {
			h.sender.wiring.control.Send(datagram, nextPort(to))
		}
	}
}

// isAt reports whether an address is a destination's RTP or RTCP port.
func isAt(address, destination netip.AddrPort) bool {
	return address == destination || address == nextPort(destination)
}

// tellState sends Taken or Idle to one sender.
func (h *herald) tellState(r route) {
	h.mu.Lock()
	defer h.mu.Unlock()
	r.via.Send(stateDatagram(&h.floor, h.sequence, h.sender.identity.ssrc()), r.to)
}

// noteAck returns the destination that has acknowledged Taken, if there is an announcement to acknowledge. Any
// member of a multicast group speaks for all of it.
func (h *herald) noteAck(from netip.AddrPort) (_ bridge.Listener, ok bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	send := h.sender.options.Send
	i := slices.IndexFunc(send, func(r *link.Remote) bool { return isAt(from, r.Addr()) })
	if i < 0 {
		i = slices.IndexFunc(send, func(r *link.Remote) bool { return r.Addr().Addr().IsMulticast() })
	}
	if i < 0 || !isAnnouncing(&h.floor) {
		return 0, false
	}
	h.acknowledged[i] = h.floor.AwaitsListeners
	return bridge.Listener(i), true
}

func (h *herald) wake(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return
	}
	h.pending = slices.DeleteFunc(h.pending, func(n *notice) bool {
		if !now.Before(n.due) {
			h.say(n)
			n.repeats, n.due = n.repeats-1, now.Add(n.interval())
		}
		return n.repeats == 0
	})
	if !h.stateDue.IsZero() && !now.Before(h.stateDue) {
		h.sayState(now)
	}
	h.setAlarm()
}

func (h *herald) setAlarm() {
	next := h.stateDue
	for _, n := range h.pending {
		if next.IsZero() || n.due.Before(next) {
			next = n.due
		}
	}
	if !next.IsZero() && !h.closed {
		h.alarm.Set(next)
	}
}

func (h *herald) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	h.alarm.Stop()
}
