package cluster

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
)

// Mirror returns what copies a talk group to the other racks.
func (n *Node) Mirror(id bridge.GroupID) bridge.Mirror {
	return &mirror{node: n, id: id, talks: map[bridge.TalkID]*talkMirror{}}
}

type mirror struct {
	node   *Node
	id     bridge.GroupID
	buffer writer
	// touched is the peers that may have something queued.
	touched []*peer
	told    []bridge.TalkID // those whose floor the other racks know of from us
	talks   map[bridge.TalkID]*talkMirror
	queued  int
}

func (m *mirror) group() *group { return m.node.site.Load().groups[m.id] }

func (m *mirror) append(p *peer) {
	if p.Append(m.buffer); !slices.Contains(m.touched, p) {
		m.touched = append(m.touched, p)
	}
}

func (m *mirror) Flush() {
	if len(m.touched) == 0 && m.node.trunk.Load() == nil {
		return // a rack that stands alone need not look the group up for every frame
	}
	if g := m.group(); g != nil {
		m.catchUp(g)
		for _, p := range *g.audience.Load() { // checkpoints too
			p.Flush()
		}
	}
	for _, p := range m.touched {
		p.Flush()
	}
	m.touched = m.touched[:0]
}

func (m *mirror) Proceed(id bridge.TalkID) {
	m.buffer = m.buffer.start(kindProceed).number(uint64(m.id)).number(uint64(id))
	for _, p := range m.node.site.Load().peers {
		m.append(p)
	}
}

func (m *mirror) Floor(call bridge.CallReport, holds bool) {
	if !holds && (call.Reason == bridge.Revoked || call.Reason == bridge.Steady || call.Reason == bridge.TimeLimit) {
		for _, t := range m.talks {
			t.isShut = t.isShut || t.talk == call.Talk || t.alias.Talk == call.Talk
		}
	}
	wasTold := slices.Contains(m.told, call.Talk) // then its end is told too, wherever the home has gone
	m.told = slices.DeleteFunc(m.told, func(talk bridge.TalkID) bool { return talk == call.Talk })
	if g := m.group(); wasTold || g != nil && g.isHome.Load() {
		if holds {
			m.told = append(m.told, call.Talk)
		}
		m.buffer = m.buffer.start(kindFloor).number(uint64(m.id)).number(uint64(call.Talk)).text(call.Member).info(&call.CallInfo).
			number(uint64(call.Priority)).flags(holds, call.Announcement, call.IsSteady).number(uint64(call.Reason)).number(uint64(call.Frames + call.Concealed))
		for _, p := range m.node.site.Load().peers {
			m.append(p)
		}
	}
}

func (m *mirror) Talk(id bridge.TalkID, member bridge.MemberOptions, options bridge.TalkOptions) bridge.TalkMirror {
	m.talks[id] = &talkMirror{mirror: m, talk: id, member: member, options: options, first: -1}
	return m.talks[id]
}

type talkMirror struct {
	*mirror
	talk        bridge.TalkID
	member      bridge.MemberOptions
	options     bridge.TalkOptions
	info        bridge.CallInfo
	timeout     time.Duration
	alias       bridge.Position
	first, next bridge.FrameNumber
	recent      recent
	// isShut means that it has lost the floor for good. A rack that met it only now would take it for a new call.
	isShut bool
	// listeners keep the talk to its end, even if they leave the audience.
	listeners []listener
}

type listener struct {
	*peer
	epoch uint64
	share *share
	// isCutOff means that it has been sent the talk's end, since its link has no room for the rest.
	isCutOff bool
}

func (t *talkMirror) toListeners() {
	for _, l := range t.listeners {
		if l.epoch == l.Epoch() && !l.isCutOff {
			t.append(l.peer)
		}
	}
}

func (t *talkMirror) describe() {
	t.buffer = t.buffer.start(kindInfo).number(uint64(t.talk)).number(uint64(t.timeout.Milliseconds())).info(&t.info)
}

// introduce starts the talk on the racks that should have it and do not.
func (t *talkMirror) introduce() {
	if g := t.group(); g != nil {
		t.introduceTo(g, *g.audience.Load())
	}
}

func (t *talkMirror) introduceTo(g *group, racks []*peer) {
	if t.isShut {
		return
	}
	for _, p := range racks {
		epoch, i := p.Epoch(), slices.IndexFunc(t.listeners, func(l listener) bool { return l.peer == p })
		if epoch == 0 || epoch != p.welcomed.Load() {
			continue
		}
		talk := rankOf(&t.info, &t.member, g.Priority)
		if i >= 0 && t.listeners[i].epoch == epoch && (!t.listeners[i].isCutOff || talk < urgent) {
			continue
		}
		hasHadSome := i >= 0 && t.listeners[i].epoch == epoch
		if i >= 0 {
			p.room.leave(t.listeners[i].share)
			t.listeners = slices.Delete(t.listeners, i, i+1)
		}
		l := listener{peer: p, epoch: epoch, share: p.room.enter(talk, time.Now())}
		switch {
		case l.share.isDropped.Load():
			t.cutOff(&l)
		case hasHadSome:
			t.start(p)
		default:
			t.start(p)
			t.recent.sendTo(p)
		}
		if p.room.isThin(time.Now()) {
			t.noteCutOff(p, notCutOff)
		}
		t.listeners = append(t.listeners, l)
	}
}

func (t *talkMirror) start(p *peer) {
	t.buffer = t.buffer.start(kindTalk).number(uint64(t.talk)).number(uint64(t.id)).text(t.member.Name).
		text(t.options.Format.String()).number(t.options.Sender).number(uint64(t.options.Turn)).
		flags(t.options.Explicit, t.member.Guest, t.member.HalfDuplex, t.member.MayAnnounce, t.options.Roams).number(uint64(t.member.Priority)).
		number(uint64(t.options.Peer)).number(uint64(t.options.Superframe))
	t.append(p)
	t.describe()
	if t.append(p); t.alias.Talk != 0 {
		t.describeAlias()
		t.append(p)
	}
}

// endDropped ends the talk on the racks whose links have dropped it.
func (t *talkMirror) endDropped() {
	for i := range t.listeners {
		if l := &t.listeners[i]; !l.isCutOff && l.share.isDropped.Load() {
			t.buffer = t.buffer.start(kindEnd).number(uint64(t.talk)).number(uint64(bridge.TimedOut))
			t.append(l.peer)
			t.cutOff(l)
		}
	}
}

func (t *talkMirror) Describe(info *bridge.CallInfo, timeout time.Duration) {
	t.info, t.timeout = *info, timeout
	for _, l := range t.listeners {
		if rankOf(info, &t.member, 0) == urgent {
			l.share.rank.Store(uint32(urgent))
		}
	}
	t.describe()
	t.toListeners()
	if t.first < 0 {
		t.introduce()
	}
}

func (t *talkMirror) Frame(n bridge.FrameNumber, data []byte, kind bridge.FrameKind) {
	t.FrameWithQuality(n, data, kind, bridge.Quality{})
}

func (t *talkMirror) FrameWithQuality(n bridge.FrameNumber, data []byte, kind bridge.FrameKind, quality bridge.Quality) {
	if t.first < 0 {
		t.first = n
	}
	s := t.node.site.Load()
	if len(s.peers) == 0 {
		t.next = n + 1
		return
	}
	t.introduce()
	t.endDropped()
	t.next = n + 1
	t.buffer = t.buffer.start(kindFrame).number(uint64(t.talk)).number(uint64(n)).number(uint64(kind)).bytes(data).quality(quality)
	t.toListeners()
	// A vote's frames come in any order, and the aligned ones perhaps never.
	isAligned := (n-t.first)%packetAlignment == 0
	if isAligned && (t.recent.count >= maxRecent || t.node.Ready() && !s.awaitsWelcome()) || t.recent.count >= 2*maxRecent {
		t.recent.clear()
	}
	t.recent.add(t.buffer)
}

func (t *talkMirror) describeAlias() {
	t.buffer = t.buffer.start(kindAlias).number(uint64(t.talk)).number(uint64(t.alias.Talk)).number(uint64(t.alias.Frame))
}

func (t *talkMirror) Alias(start bridge.Position) {
	t.alias = start
	t.describeAlias()
	t.toListeners()
}

func (t *talkMirror) End(reason bridge.EndReason) {
	delete(t.talks, t.talk)
	if t.recent.count > 0 {
		t.introduce()
	}
	for _, l := range t.listeners {
		l.room.leave(l.share)
	}
	t.buffer = t.buffer.start(kindEnd).number(uint64(t.talk)).number(uint64(reason))
	t.toListeners()
}
