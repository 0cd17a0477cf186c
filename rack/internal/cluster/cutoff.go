package cluster

import (
	"slices"
	"sync"

	"github.com/roipd/roipd/bridge"
)

// The talker's rack keeps the record of a call that a thin link has dropped, since only it has the whole call. It asks
// the other rack which guests are there, and on a link that is known to be thin it does so as the call starts.

const (
	// maxCutOffs are remembered in each talk group, until their calls are recorded.
	maxCutOffs = 16
	// maxCutOffGuests are named for each.
	maxCutOffGuests = 1000
)

// A CutOff is a talk that a rack was not sent from some frame on, because the link was too thin.
type CutOff struct {
	Talk bridge.TalkID
	Rack string
	From bridge.FrameNumber
	// IsHome means that the rack was the talk group's home, which sends to its RTP entries.
	IsHome bool
	// Guests are the members that were listening there then, and that only it has.
	Guests []string

	// addressee is set for a talk that is not for all of the talk group.
	addressee *string
}

// notCutOff is the From of a talk that the rack still gets.
const notCutOff bridge.FrameNumber = 1 << 48

// cutOffs are those of a talk group's latest talks. Their lock is held for no other.
type cutOffs struct {
	mu     sync.Mutex
	latest []CutOff
}

// note reports whether the talk is new for that rack.
func (c *cutOffs) note(cut CutOff) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := slices.IndexFunc(c.latest, func(old CutOff) bool { return old.Talk == cut.Talk && old.Rack == cut.Rack }); i >= 0 {
		c.latest[i].From, c.latest[i].IsHome = min(c.latest[i].From, cut.From), cut.IsHome
		return false
	}
	c.latest = append(c.latest[max(len(c.latest)+1-maxCutOffs, 0):], cut)
	return true
}

// CutOffs returns those of a running group's latest talks. It may be called under that group's lock.
func (n *Node) CutOffs(in bridge.GroupID) []CutOff {
	g := n.site.Load().groups[in]
	if g == nil {
		return nil
	}
	g.cutOffs.mu.Lock()
	defer g.cutOffs.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(g.cutOffs.latest), func(cut CutOff) bool { return cut.From == notCutOff })
}

// cutOff notes for the call's record that a rack gets no more of the talk.
func (t *talkMirror) cutOff(l *listener) {
	l.isCutOff = true
	t.noteCutOff(l.peer, t.next)
}

func (t *talkMirror) noteCutOff(p *peer, from bridge.FrameNumber) {
	g := t.group()
	if g == nil {
		return
	}
	cut := CutOff{Talk: t.talk, Rack: p.Name, From: from, IsHome: g.homePeer.Load() == p}
	if to := t.member.To; to != (bridge.Addressee{}) {
		cut.addressee = &to.Member
	}
	if g.cutOffs.note(cut) {
		t.buffer = t.buffer.start(kindCutOff).number(uint64(t.id)).number(uint64(t.talk))
		t.append(p)
	}
}

// nameGuests answers kindCutOff.
func (g *group) nameGuests(to *peer, talk bridge.TalkID) {
	guests := g.Core.ListeningGuests()
	for _, name := range guests[:min(len(guests), maxCutOffGuests)] {
		to.Tell(writer{}.start(kindMissed).number(uint64(g.ID)).number(uint64(talk)).text(name))
	}
}

func (c *cutOffs) takeGuest(from *peer, talk bridge.TalkID, name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range c.latest {
		cut := &c.latest[i]
		isAddressed := cut.addressee == nil || *cut.addressee == name
		if cut.Talk == talk && cut.Rack == from.Name && isAddressed && len(cut.Guests) < maxCutOffGuests {
			cut.Guests = append(cut.Guests, name)
		}
	}
}
