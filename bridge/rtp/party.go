package rtp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

const (
	// endOfMedia is T1 of TS 24.380: a holder that sends nothing for so long loses the floor.
	endOfMedia = 4 * time.Second
	// releaseGrace lets in the voice that a Release has overtaken.
	releaseGrace = 200 * time.Millisecond
	// maxParties bounds the senders whose last request is remembered, and maxPerPort those at one address that
	// hold the floor or wait for it.
	maxParties = 128
	maxPerPort = 4
	// resumeReach is how much is fetched of a call that began at another rack. The group finds the overlap by content.
	resumeReach = 900 * time.Millisecond
)

// A party is a sender that has asked for the floor, with its latest request. It is known by its host and SSRC,
// since its voice may come from another port. It is guarded by the receiver's lock.
type party struct {
	host   netip.Addr
	ssrc   uint32
	port   netip.AddrPort // that asked
	asked  time.Time
	info   bridge.CallInfo
	talk   *bridge.Talk
	notice *notice
	// resumes means that it was sending already, and so is in the middle of a call.
	resumes bool

	// source and call are set by its first voice.
	source *source
	call   *call
	// releaseAt is set from its Release until its talk is ended.
	releaseAt  time.Time
	replyRoute route
	isReleased bool
}

// partyKey is the same on every rack, so that a party which moves to another is known there.
func partyKey(host netip.Addr, ssrc uint32) uint64 {
	return senderKey(netip.AddrPortFrom(host, 0), ssrc)
}

func (r *receiver) party(ssrc uint32, host netip.Addr) *party {
	for _, p := range r.parties {
		if p.ssrc == ssrc && p.host == host {
			return p
		}
	}
	return nil
}

func (p *party) isOn() bool { return p != nil && !p.isReleased && !p.talk.Ended() }

// control takes a Request, a Release, a Queue Position Request or the Ack of a Granted.
func (r *receiver) control(m *mcpt.Message, back route, isMarked bool, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch p := r.party(m.Sender, back.to.Addr()); {
	case r.closed:
	case m.Kind == mcpt.Request && r.isMuted:
		r.herald.send(listenOnly.message(mcpt.Deny), back)
	case m.Kind == mcpt.Request:
		r.request(p, m, back, isMarked, now)
	case m.Kind == mcpt.Release:
		r.release(p, m, back, now)
	case m.Kind == mcpt.PositionRequest && p != nil && !p.isReleased:
		r.herald.retell(p.notice, back)
	case m.Kind == mcpt.PositionRequest:
		r.herald.send(positionMessage(mcpt.NotQueued, 0), back)
	case p.isOn() && m.Acked == mcpt.Granted:
		r.herald.grantArrived(p.notice)
	default:
		r.monitor.Drop(link.Stale, back.to, "a floor Ack of nothing that is awaited", now)
	}
	r.review(now)
}

func (r *receiver) request(p *party, m *mcpt.Message, back route, isMarked bool, now time.Time) {
	info := bridge.CallInfo{
		Source: mcpt.RadioOf(m.User), Destination: r.options.TalkGroup,
		Emergency: m.Indicator&mcpt.Emergency != 0, Broadcast: m.Indicator&mcpt.Broadcast != 0 || isMarked,
	}
	if info.Source == 0 && m.User != mcpt.URI(0) && len(m.User) <= maxAlias && utf8.ValidString(m.User) {
		info.Alias = m.User
	}
	info.Source, info.Alias = cmp.Or(r.options.Phone.Source, info.Source), cmp.Or(r.options.Phone.Alias, info.Alias)
	if p.isOn() {
		if info.Emergency && !p.info.Emergency {
			r.raise(p, now)
		}
		r.herald.retell(p.notice, back)
		return
	}
	for _, other := range r.parties {
		if !other.releaseAt.IsZero() {
			r.finish(other, now) // nobody is refused for the sake of a packet that may not exist
		}
	}
	if p != nil {
		r.forget(p, now)
	}
	if !r.makeRoom(back.to, now) {
		r.refuse(back, now)
		return
	}
	p = &party{host: back.to.Addr(), ssrc: m.Sender, port: back.to, asked: now, info: info, resumes: r.limits.wasScolded(back.to, now)}
	n := &notice{route: back, ssrc: p.ssrc, isExplicit: true, indicator: r.indicator(&info)}
	p.notice, p.talk = n, r.member(tag{}).Talk(info, bridge.TalkOptions{
		Format: r.options.Format, Sender: partyKey(p.host, p.ssrc), Patience: reorderPatience, Timeout: r.options.holderTimeout(),
		Explicit: true, Told: r.herald.teller(n),
	}, now)
	if p.talk.Ended() && r.herald.verdict(n).Standing == bridge.Undecided {
		r.refuse(back, now)
		return
	}
	r.parties = append(r.parties, p)
}

func (r *receiver) indicator(info *bridge.CallInfo) mcpt.Indicator {
	return mcpt.IndicatorOf(info.Emergency, info.Broadcast && r.member(tag{}).MayAnnounceFrom(info.Source))
}

// raise makes an emergency of a request that is granted or queued.
func (r *receiver) raise(p *party, now time.Time) {
	p.info.Emergency = true
	info := p.info
	if p.call != nil {
		p.call.claimed = p.info
		info = p.call.info(r.options.TalkGroup)
	}
	r.herald.mark(p.notice, r.indicator(&p.info))
	p.talk.Update(info, now)
}

func (r *receiver) refuse(back route, now time.Time) {
	r.monitor.Drop(link.Limit, back.to, "too many floor requests are open", now)
	r.herald.send(tooMany.message(mcpt.Deny), back)
}

func (r *receiver) makeRoom(port netip.AddrPort, now time.Time) bool {
	neighbours := 0
	for _, p := range r.parties {
		if p.port == port && p.isOn() {
			neighbours++
		}
	}
	if len(r.parties) >= maxParties {
		if i := slices.IndexFunc(r.parties, func(p *party) bool { return !p.isOn() }); i >= 0 {
			r.forget(r.parties[i], now)
		}
	}
	return neighbours < maxPerPort && len(r.parties) < maxParties
}

// forget lets go of a party whose talk is over, and of what is known of its packets, so that none is asked for.
func (r *receiver) forget(p *party, now time.Time) {
	r.finish(p, now)
	r.parties = slices.DeleteFunc(r.parties, func(other *party) bool { return other == p })
	r.dropSources(p)
}

func (r *receiver) dropSources(p *party) {
	r.sources = slices.DeleteFunc(r.sources, func(s *source) bool { return s.ssrc == p.ssrc && s.from.Addr() == p.host })
}

func (r *receiver) release(p *party, m *mcpt.Message, back route, now time.Time) {
	if m.WantsAck {
		r.herald.send(mcpt.AckOf(m, 0, mcpt.Controller), back)
	}
	switch {
	case p == nil:
		r.monitor.Drop(link.Stale, back.to, "a floor Release from a sender that has not asked", now)
		r.herald.tellState(back)
	case !p.releaseAt.IsZero():
	case p.isOn() && p.call != nil:
		p.isReleased, p.releaseAt, p.replyRoute = true, now.Add(releaseGrace), back
	default:
		p.isReleased = true
		r.finish(p, now)
		r.herald.tellState(back)
	}
}

// finish ends a party's talk, and answers its Release if that is still to do.
func (r *receiver) finish(p *party, now time.Time) {
	r.herald.retire(p.notice)
	if p.source != nil && slices.Contains(p.source.calls, p.call) {
		p.source.calls = slices.DeleteFunc(p.source.calls, func(c *call) bool { return c == p.call })
		p.call.flush(now)
	}
	if p.talk.End(now); !p.releaseAt.IsZero() {
		p.releaseAt = time.Time{}
		r.herald.tellState(p.replyRoute)
	}
}

func (r *receiver) reviewParties(now time.Time) {
	for _, p := range r.parties {
		if !p.releaseAt.IsZero() && (len(p.source.calls) == 0 || r.isDue(p.releaseAt, now)) {
			r.finish(p, now)
		}
	}
}

// admits reports whether a sender's voice has the floor, on an entry where that has to be asked for. s may be nil.
func (r *receiver) admits(s *source, ssrc uint32, from netip.AddrPort, v voice, now time.Time) bool {
	if r.options.PTT != PTTFloor || v.samples == 0 {
		return true
	}
	p := r.party(ssrc, from.Addr())
	if p == nil {
		r.scold(nil, from, now)
		return false
	}
	c := p.call
	isOn := !p.talk.Ended() && r.herald.verdict(p.notice).Standing == bridge.Granted
	// Our own senders name their calls, and a grant is for one.
	age := int16(0)
	if c != nil && c.tag.isOurs() && v.tag.isOurs() {
		age = int16(c.tag.first - v.tag.first)
	}
	switch {
	case age > 0 && isOn, c != nil && c.isWhole && age == 0:
		r.monitor.Count(link.Stale, now)
	case !isOn:
		r.dropSources(p)
		r.scold(p, from, now)
	case age < 0:
		r.forget(p, now)
		r.scold(nil, from, now)
	case c != nil && (s != p.source || !c.takes(v)):
		r.monitor.Drop(link.Unsupported, from, "the port or the codec changed in the middle of a grant", now)
	case !r.options.carries(v):
		r.monitor.Drop(link.Unsupported, from, "with ptt: floor, voice must be in the entry's codec", now)
		r.forget(p, now)
		r.herald.send(reason{mcpt.OtherCause, "this entry takes " + r.options.Format.String() + " in 20 ms frames"}.message(mcpt.Revoke), route{r.arrival.reply, p.port})
	default:
		return true
	}
	return false
}

// carries reports whether voice can go into a talk that is in the entry's codec.
func (o *Options) carries(v voice) bool {
	return v.format == o.Format && (v.format != codec.Opus || isOpusFrame(v)) || v.format.IsWaveform() && o.Format.IsWaveform()
}

// scold drops voice that has no floor, and now and then tells its sender. p may be nil.
func (r *receiver) scold(p *party, from netip.AddrPort, now time.Time) {
	r.monitor.Drop(link.NotAllowed, from, "voice from a sender that does not have the floor", now)
	switch {
	case !r.limits.mayScold(from, now):
	case p == nil:
		r.herald.send(notGranted.message(mcpt.Revoke), route{r.arrival.reply, from})
	case !p.isReleased && r.herald.verdict(p.notice).Standing == bridge.Withdrawn:
		r.herald.retell(p.notice, route{r.arrival.reply, p.port})
	default:
		r.herald.send(notGranted.message(mcpt.Revoke), route{r.arrival.reply, p.port})
	}
}

// claim puts a source's new call into the talk that its party was granted.
func (s *source) claim(c *call, now time.Time) {
	p := s.party(s.ssrc, s.from.Addr())
	p.source, p.call = s, c
	p.info.Broadcast = p.info.Broadcast || c.claimed.Broadcast
	c.talk, c.claimed, c.into = p.talk, p.info, s.options.Format
	s.herald.grantArrived(p.notice)
	patience, timeout := s.waits()
	c.talk.Wait(patience, timeout, now)
	c.talk.Update(c.info(s.options.TalkGroup), now)
}

// reach is the first packet to fetch of a call whose packet with this number has just arrived.
func (s *source) reach(first, sequence uint16) uint16 {
	if p := s.party(s.ssrc, s.from.Addr()); p != nil && p.resumes {
		return sequence - min(sequence-first, uint16(resumeReach/s.packetTime))
	}
	return first
}

// believes reports whether a mark is of a call that has the floor. s may be nil.
func (r *receiver) believes(s *source, m message, host netip.Addr, now time.Time) bool {
	if r.options.PTT != PTTFloor || s != nil && s.window.extend(m.next) <= s.window.next {
		return true
	}
	p := r.party(m.media, host)
	return p != nil && !p.talk.Ended() && r.herald.verdict(p.notice).Standing == bridge.Granted && (s != nil || m.age <= now.Sub(p.asked))
}
