package issi

import (
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	emptyKeepalive = "\r\n\r\n"
	// refusalRate bounds the answers to strangers in a second, since their addresses may be forged.
	refusalRate = 10
	// maxReplays bounds the sessions of roipd replay in one group.
	maxReplays = 4
)

var (
	faultStranger     = drop.New(link.NotAllowed, "the RFSS is not among the peers, or not at its address")
	faultNoGroup      = drop.New(link.Unmapped, "no leg has the group, or it has another home")
	faultUnregistered = drop.New(link.Unauthenticated, "the RFSS has not registered the group")
	faultUnitCall     = drop.New(link.Unsupported, "a request that is not for a group")
	faultMethod       = drop.New(link.Unsupported, "a SIP method that the ISSI does not use")
	faultNoDialog     = drop.New(link.Stale, "a request or an answer in no call of ours")
	faultMedia        = drop.New(link.NotAllowed, "the SDP has no IMBE, or names a host that is neither the RFSS's nor in allow")
	faultNoPort       = drop.New(link.Limit, "the far end's RTP port has a call on each of ours")
)

// refusals has the answer to each fault of a request.
var refusals = map[*drop.Cause]reply{
	faultStranger: notAuthorised, faultNoGroup: unknownGroup, faultUnregistered: unknownGroup, faultUnitCall: notSupported,
	faultMethod: unknownMethod, faultNoDialog: unknownDialog, faultMedia: noResources, faultNoPort: noResources,
}

var refusalKinds = map[*drop.Cause]lmr.RefusalKind{
	faultStranger: lmr.NotAllowed, faultUnregistered: lmr.NotAllowed, faultMedia: lmr.NotAllowed,
	faultNoGroup: lmr.Unmapped, faultNoPort: lmr.Full,
}

// Receive takes SIP. It parses before it locks, so that junk does not hold up voice.
func (m *module) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	if string(datagram) == emptyKeepalive {
		return
	}
	msg, fault := parseMessage(datagram)
	if fault == nil {
		fault = m.handle(msg, from, now)
	}
	fault.Count(m.env.Monitor, from, now)
	if kind := refusalKinds[fault]; kind != "" {
		m.env.Refuse(lmr.Refusal{Kind: kind, To: lmr.Address{TalkGroup: msg.group.id}, From: from}, now)
	}
}

func (m *module) handle(msg *message, from netip.AddrPort, now time.Time) *drop.Cause {
	m.lock()
	defer m.unlock(now)
	if m.isClosed {
		return nil
	}
	if msg.status != 0 {
		return m.takeAnswer(msg, from, now)
	}
	r, fault := m.identify(msg, from), faultStranger
	if r != nil {
		r.peer.Heard(now)
		fault, from = m.takeRequest(r, msg, now), r.addr
	}
	if fault != nil && msg.method != sip.ACK && (r != nil || m.refusals.Take(refusalRate, refusalRate, now)) {
		m.ports[sipPort].Send(msg.response(refusals[fault], m.name, newToken(), content{}), from)
	}
	return fault
}

// takeAnswer goes by the branch and the Call-ID, since one system answers with the wrong CSeq.
func (m *module) takeAnswer(msg *message, from netip.AddrPort, now time.Time) *drop.Cause {
	t := m.transactions[msg.branch]
	if t == nil || t.dialog.callID != msg.callID || !m.admits(t.to, from.Addr()) {
		return faultNoDialog
	}
	t.to.peer.Heard(now)
	t.answer(msg, now)
	return nil
}

// identify returns the sender of a request, or nil for a stranger.
func (m *module) identify(msg *message, from netip.AddrPort) *rfss {
	if r := m.systems[msg.sender]; r != nil && m.admits(r, from.Addr()) {
		return r
	}
	if msg.sender != replayName || !m.allow.Admits(from.Addr()) {
		return nil
	}
	if s := m.dialogs[dialogKey{replayName, msg.callID}]; s != nil && s.rfss.addr == from {
		return s.rfss
	}
	return m.newRFSS(replayName, from)
}

func (m *module) takeRequest(r *rfss, msg *message, now time.Time) *drop.Cause {
	s := m.dialogs[dialogKey{r.name, msg.callID}]
	switch msg.method {
	case sip.REGISTER:
		return m.takeRegister(r, msg, now)
	case sip.INVITE:
		return m.takeInvite(r, s, msg, now)
	case sip.ACK:
		if s != nil {
			s.acceptance = nil
		}
		return nil
	case sip.BYE, sip.CANCEL:
		if s == nil || s.rfss != r {
			return faultNoDialog
		}
		r.send(msg.response(accepted, m.name, s.ourTag, content{}))
		if msg.method == sip.BYE { // a CANCEL is always too late
			s.close(now)
		}
		return nil
	}
	return faultMethod
}

// find returns the group that a request is for.
func (m *module) find(r *rfss, msg *message) (*group, *drop.Cause) {
	switch g := m.groups[msg.group.id]; {
	case msg.group.id == 0:
		return nil, faultUnitCall
	case g != nil && r.isReplay():
		return g, nil
	case g == nil, g.name != msg.group, !g.isOurs() && g.home != r:
		return nil, faultNoGroup
	default:
		return g, nil
	}
}

// takeInvite is given the session that has the request's Call-ID, if any.
func (m *module) takeInvite(r *rfss, s *session, msg *message, now time.Time) *drop.Cause {
	g, fault := m.find(r, msg)
	if r.isReplay() {
		msg.media = r.addr // it has one port for everything
	}
	switch {
	case fault != nil:
		return fault
	case !msg.media.IsValid() || !m.admits(r, msg.media.Addr()):
		return faultMedia
	case s != nil && (s.rfss != r || s.group != g), s == nil && msg.toTag != "":
		return faultNoDialog
	case s != nil && s.isOpen() && s.theirTag == msg.fromTag: // a repeat, or a change of port
		return s.accept(msg, now)
	case r.isReplay() && g.countReplays() >= maxReplays:
		return faultNoPort
	case g.isOurs() && !r.isReplay() && !g.isServedBy(r):
		return faultUnregistered
	}
	if old := g.sessionWith(r); old != nil && !old.isOpen() && g.isOurs() {
		r.send(msg.response(collided, m.name, newToken(), content{})) // the home's own INVITE stands
		return nil
	} else if old != nil {
		old.close(now) // the RFSS has forgotten it
	}
	port := r.freePort(msg.media)
	if port == 0 {
		return faultNoPort
	}
	r.send(msg.response(trying, m.name, "", content{}))
	d := dialog{self: m.name, peer: r.name, group: msg.group, callID: msg.callID, ourTag: newToken(), theirTag: msg.fromTag}
	s = g.newSession(r, d, port)
	s.isEmergency = msg.isEmergency
	fault = s.accept(msg, now)
	if g.isOurs() {
		g.inviteAll(msg.isEmergency, now)
	}
	return fault
}
