package ipsc

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

var faultRival = drop.New(link.Busy, "another repeater's call has the slot")

// A talker is the node whose voice call has a slot of a mesh.
type talker struct {
	node *node
	// parties are the call's, and not those of a packet, which may be an alias.
	parties
	until time.Time
}

func (m *module) receiveCall(n *node, message []byte, now time.Time) *drop.Cause {
	p := &m.packet
	if fault := p.parse(message); fault != nil {
		return fault
	}
	n.Heard(now)
	switch r := &n.receivers[p.slot-1]; {
	case m.heard != nil:
		m.heard.Receive(message, now)
		return nil
	case p.kind == kindNothing, p.kind == kindStrength:
		return nil
	case n.isPartner && m.isStar:
		return nil
	case n.isPartner:
		m.followPartner(p, now)
		return nil
	case m.isStar, !p.isVoice():
		return r.take(p, now)
	default:
		return m.talkers[p.slot-1].contend(n, r, p, now)
	}
}

// contend keeps the first call when two nodes start on one slot. A node that hears the same radio is no rival, but
// another receiver. An emergency is left to the floor.
func (t *talker) contend(n *node, r *receiver, p *packet, now time.Time) *drop.Cause {
	isTaken := t.node != n && now.Before(t.until)
	if isTaken && p.parties != t.parties && !r.call.isOpen(p, now) && !p.isEmergency() {
		return faultRival
	}
	fault := r.take(p, now)
	switch {
	case isTaken, fault != nil:
	case r.call.isOver:
		*t = talker{}
	default:
		*t = talker{n, r.call.parties(), now.Add(rivalTime)}
	}
	return fault
}

func (p *packet) isEmergency() bool {
	lc, ok := p.voice.lc, p.voice.hasLC && !p.voice.isDoubtful
	if p.kind == kindHeader {
		lc, ok = p.block.linkControl()
	}
	named, isCall := lc.Call()
	return ok && isCall && named.Service&dmr.Emergency != 0
}

// followPartner keeps the slot for the call that a partner is sending, which we may have to take over. Our
// messages wait for what it sends as they do for our own.
func (m *module) followPartner(p *packet, now time.Time) {
	if !p.isVoice() {
		m.slots.HeardData(m.id, p.slot, now)
		return
	}
	until := now.Add(rivalTime)
	if p.kind == kindTerminator {
		until = now
	}
	m.sender.hold(p.slot, until)
	m.slots.Keep(m.id, p.slot, dmr.Call{Private: p.isPrivate(), Source: p.source, Destination: p.destination}, until, now)
}
