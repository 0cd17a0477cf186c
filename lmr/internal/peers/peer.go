package peers

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
)

const (
	// replyTime is how soon after a peer is heard our answer leaves. A refusal of an answer proves nothing, since a
	// forger knows what is in it.
	replyTime = 100 * time.Millisecond
	// answerTime is how long a keepalive of ours may still be answered after it has been refused, for the same reason.
	answerTime = time.Second
	// A refused peer that sends no keepalives is probed every probeInterval, which is as often as a host will refuse.
	// It is back when nothing has been refused for probeQuiet, and twice the time that a refusal takes.
	probeInterval = time.Second
	probeQuiet    = 2500 * time.Millisecond
)

// health is the state of a peer. Leave leads from any state to apart.
//
//	                      three keepalives missed
//	apart ──Join──▶ living ──────────────────────▶ overdue
//	                 ▲  │ a datagram is refused       │
//	                 │  └───────────────▶ refused     │
//	                 └─Heard, or probes pass─┴──Heard─┘
type health uint8

const (
	apart health = iota // not on the roster
	living
	overdue
	refused
	unanswering // like overdue, but found by its link
)

// A Description is what a peer says of itself.
type Description struct {
	ID       uint32
	Callsign string
	// IsSimplex means that it has one slot, which serves the legs of both.
	IsSimplex bool
	// Unlinked marks the slots on which it takes no calls.
	Unlinked [2]bool
	// IsPartner means that it is a module of this site, which keeps no link up and hears for nobody. To change that, a
	// peer must leave first.
	IsPartner bool
	About     lmr.PeerAbout
}

func (d *Description) makePrintable() {
	for _, text := range []*string{&d.Callsign, &d.About.Location, &d.About.Description, &d.About.URL, &d.About.Software, &d.About.Hardware} {
		*text = Text(*text)
	}
}

// A Peer is one far end. It is safe for concurrent use.
type Peer struct {
	roster    *Roster
	to        *link.Remote
	isLiving  atomic.Bool
	selection atomic.Pointer[selection]
	meter     meter

	// The roster's lock guards the rest.
	health      health
	description Description
	since       time.Time
	// lastHeard is from exactly its address, and lastSeen from any port of its host.
	lastHeard, lastSeen time.Time
	cadence             cadence
	interval            time.Duration
	asked               time.Time // our last keepalive
	// doubted, unless zero, is when a keepalive of ours left that has been refused since.
	doubted time.Time
	// These are for a peer that is being probed.
	lastRefused, nextProbe time.Time
	refusalDelay           time.Duration
	rivalry                rivalry
	activity               fmt.Stringer
	// options is its own text, and chosen the talk groups that this names, if it hasChosen.
	options   string
	chosen    []lmr.Address
	hasChosen bool
	// isAssigned means that chosen is what its link has found, whatever the policy.
	isAssigned    bool
	subscriptions []subscription
}

// Addr is where the peer is sent its datagrams.
func (p *Peer) Addr() netip.AddrPort { return p.to.Addr() }

// ID is the one that it joined with, and zero until then. It takes no lock.
func (p *Peer) ID() uint32 { return p.selection.Load().id }

// Remote is the same address.
func (p *Peer) Remote() *link.Remote { return p.to }

// IsLiving reports whether what the peer is sent counts as delivered. It takes no lock.
func (p *Peer) IsLiving() bool { return p.isLiving.Load() }

// LastHeard is zero for a peer that has never been.
func (p *Peer) LastHeard() time.Time {
	p.roster.mu.Lock()
	defer p.roster.mu.Unlock()
	return p.lastHeard
}

// Join puts the peer on the roster as a living one, or changes what is known of it.
func (p *Peer) Join(d Description, now time.Time) {
	r := p.roster
	r.mu.Lock()
	defer r.unlock()
	d.makePrintable()
	if p.health == living && d == p.description {
		return
	}
	p.markAbsent(now) // under the ID that it had
	p.description = d
	p.markPresent()
	if p.health != living {
		p.since = now
	}
	if p.health == apart {
		r.joined = append(r.joined, p)
	}
	r.lost = nil
	p.enter(living)
	p.selectGroups(now)
}

// SetActivity takes what the peer says that it is doing.
func (p *Peer) SetActivity(activity fmt.Stringer) {
	p.roster.mu.Lock()
	defer p.roster.mu.Unlock()
	p.activity = activity
}

// Leave takes the peer off the roster.
func (p *Peer) Leave() {
	p.roster.mu.Lock()
	defer p.roster.unlock()
	p.roster.remove(p, time.Now())
}

// Expire is Leave for a peer whose login has run out. If it leaves no living peer, it stays listed as silent until
// another joins, so that the alarm outlasts the login. A listed peer is absent instead.
func (p *Peer) Expire() {
	r := p.roster
	r.mu.Lock()
	defer r.unlock()
	if p.health != apart && p.listing() == nil && (r.living.Load() == 0 || r.living.Load() == 1 && p.health == living) {
		lost := p.report()
		lost.State, lost.Cause = lmr.PeerSilent, "its login has run out"
		r.lost = &lost
	}
	r.remove(p, p.lastHeard)
}

// Heard notes a datagram that is known to be the peer's.
func (p *Peer) Heard(now time.Time) {
	p.roster.mu.Lock()
	defer p.roster.unlock()
	if p.health == overdue && p.roster.options.Keepalive == 0 {
		p.cadence, p.interval = cadence{}, 0 // it has given up keepalives that the link does not call for
	}
	p.heard(now)
}

// HeardFrom is Heard on a link that takes datagrams from several senders. Another port of the peer's host may be the
// peer's, but does not show that it listens.
func (p *Peer) HeardFrom(from netip.AddrPort, now time.Time) {
	switch to := p.Addr(); {
	case from == to:
		p.Heard(now)
	case p.to.Has(from):
		p.heardElsewhere(from, now)
	case from.Addr() == to.Addr():
		p.roster.mu.Lock()
		defer p.roster.mu.Unlock()
		p.lastSeen = now
	}
}

// addressLife is how long after it was heard a peer's address is kept, though another of its name's is heard.
const addressLife = 30 * time.Second

// heardElsewhere takes a datagram from another address of the peer's name.
func (p *Peer) heardElsewhere(from netip.AddrPort, now time.Time) {
	p.roster.mu.Lock()
	defer p.roster.unlock()
	p.lastSeen = now
	if p.isSilent() || now.Sub(p.lastHeard) > addressLife {
		p.to.Prefer(from)
		p.heard(now)
	}
}

// Pinged is Heard for a keepalive that the peer sends at its own pace.
func (p *Peer) Pinged(now time.Time) {
	r := p.roster
	r.mu.Lock()
	defer r.unlock()
	p.cadence.note(now)
	p.interval = p.cadence.interval(cmp.Or(r.options.Keepalive, r.options.OptionalKeepalive))
	p.heard(now)
	r.watch(p)
}

// Asked notes that we are sending a keepalive, which the peer will answer.
func (p *Peer) Asked(now time.Time) {
	p.roster.mu.Lock()
	defer p.roster.mu.Unlock()
	p.asked = now
}

// Expect sets the interval that the peer is held to, on a link where that differs between peers. Zero is none.
func (p *Peer) Expect(interval time.Duration) {
	p.roster.mu.Lock()
	defer p.roster.mu.Unlock()
	p.interval = interval
	p.roster.watch(p)
}

// Unanswered makes the peer silent, unless it has been heard since we asked it to take a call.
func (p *Peer) Unanswered(asked, now time.Time) {
	p.roster.mu.Lock()
	defer p.roster.unlock()
	if p.health == living && !p.lastHeard.After(asked) {
		p.fall(unanswering, asked, now)
	}
}

func (p *Peer) heard(now time.Time) {
	p.lastHeard, p.lastSeen, p.doubted = now, now, time.Time{}
	if p.isSilent() {
		p.revive()
	}
}

func (p *Peer) isSilent() bool { return p.health != apart && p.health != living }

func (p *Peer) enter(next health) {
	r := p.roster
	if p.health == living && !p.description.IsPartner {
		r.living.Add(-1)
	}
	if next == living && !p.description.IsPartner {
		r.living.Add(1)
	}
	if p.isSilent() && (next == living || next == apart) {
		r.silences = append(r.silences, lmr.Silence{Peer: p.report(), IsOver: true, Noticed: time.Now(), Carried: p.carried})
	}
	p.health, p.doubted = next, time.Time{}
	p.isLiving.Store(next == living)
	r.changed()
}

func (p *Peer) revive() {
	p.enter(living)
	p.roster.watch(p)
	p.roster.options.Env.Monitor.Log.Info("peer is back", "name", p.label(), "peer", p.Addr().String())
}

// fall makes a living peer silent. It is known to have got what it was sent until from.
func (p *Peer) fall(next health, from, now time.Time) {
	r := p.roster
	p.enter(next)
	p.to.Refresh()
	report := p.report()
	r.silences = append(r.silences, lmr.Silence{Peer: report, From: from, Noticed: now, Carried: p.carried})
	r.options.Env.Monitor.Log.Warn("peer is silent", "name", report.Label, "peer", report.Address.String(), "cause", report.Cause)
}

// refuse takes the network's refusal of a datagram that left at sent.
func (p *Peer) refuse(sent, now time.Time) {
	switch {
	case p.health == refused:
	case p.health != living, p.lastHeard.After(sent.Add(-replyTime)):
		return
	case sent.Sub(p.asked).Abs() < replyTime/10 && now.Sub(sent) < answerTime:
		p.doubted = sent
	case p.roster.options.Probe == nil:
		p.fall(refused, p.lastHeard, now)
	default:
		p.nextProbe, p.refusalDelay = now.Add(probeInterval), 0
		p.fall(refused, sent, now) // it is seldom heard, and what was sent before was not refused
	}
	if p.health == refused && p.roster.options.Probe != nil {
		p.to.TryNext() // a link with a login does that itself
	}
	p.lastRefused, p.refusalDelay = now, max(p.refusalDelay, now.Sub(sent))
	p.roster.watch(p)
}

// due is when review must next be called, or zero for never.
func (p *Peer) due() time.Time { return earlier(p.healthDue(), p.subscriptionEnd()) }

func (p *Peer) healthDue() time.Time {
	switch {
	case p.health == refused && p.roster.options.Probe != nil:
		return earlier(p.nextProbe, p.quietEnd())
	case p.health != living:
		return time.Time{}
	case !p.doubted.IsZero():
		return earlier(p.doubted.Add(answerTime), p.deadline())
	}
	return p.deadline()
}

// deadline is when a peer that sends keepalives is overdue, and zero for any other.
func (p *Peer) deadline() time.Time {
	if p.interval == 0 {
		return time.Time{}
	}
	return p.lastHeard.Add(missedKeepalives*p.interval + keepaliveSlack)
}

func (p *Peer) quietEnd() time.Time { return p.lastRefused.Add(probeQuiet + 2*p.refusalDelay) }

// review does what is due, and reports whether that is a probe.
func (p *Peer) review(now time.Time) (wantsProbe bool) {
	if end := p.subscriptionEnd(); !end.IsZero() && !now.Before(end) {
		p.selectGroups(now)
	}
	switch due := p.healthDue(); {
	case due.IsZero(), now.Before(due):
	case p.health == living && !p.doubted.IsZero():
		p.fall(refused, p.lastHeard, now)
	case p.health == living:
		p.fall(overdue, p.lastHeard, now)
	case !now.Before(p.quietEnd()):
		p.revive()
	default:
		p.nextProbe = now.Add(probeInterval)
		return true
	}
	return false
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (p *Peer) label() string {
	name := p.description.Callsign
	if l := p.listing(); l != nil {
		name = cmp.Or(l.Name, name)
	}
	if p.description.ID == 0 {
		return p.roster.label(p.to.String(), name)
	}
	return p.roster.label(fmt.Sprint(p.description.ID), name)
}

// label is given a peer's ID, or else its address or callsign.
func (r *Roster) label(which, name string) string {
	label := r.options.Noun + " " + which
	if name != "" {
		label += " (" + name + ")"
	}
	return label
}

func (p *Peer) report() lmr.Peer {
	report := lmr.Peer{
		Label: p.label(), ID: p.description.ID, Callsign: p.description.Callsign, Address: p.Addr(), State: lmr.PeerUp,
		Since: p.since, LastHeard: p.lastSeen, Keepalive: p.interval, About: p.description.About,
	}
	report.About.Options, report.Unlinked, report.IsPartner = p.options, p.description.Unlinked, p.description.IsPartner
	if p.activity != nil {
		report.Activity = p.activity.String()
	}
	if l := p.listing(); l != nil {
		report.Name = l.Name
	}
	selected := p.selection.Load()
	report.HasAllGroups, report.TalkGroups = selected.isAll, slices.Clone(selected.groups)
	if p.hasRival(time.Now()) {
		report.Rival, report.RivalCallsign = p.rivalry.addr, p.rivalry.callsign
	}
	p.meter.read(&report)
	switch p.health {
	case overdue:
		report.State, report.Cause = lmr.PeerSilent, fmt.Sprintf("it has missed %d keepalives", missedKeepalives)
	case refused:
		report.State, report.Cause = lmr.PeerSilent, "the network refuses its packets"
	case unanswering:
		report.State, report.Cause = lmr.PeerSilent, "it has not answered a call"
	}
	return report
}
