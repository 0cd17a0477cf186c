// Package peers is what every link knows of its far ends: who they are, and whether they still live.
//
// A link makes one Roster, and a Peer for each far end. It tells the peer when it is heard. The roster finds out when
// it falls silent, and tells the rack. A silent peer keeps its login, and is still sent calls, since only its way back
// may be broken. But they do not count as delivered.
package peers

import (
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
)

// Options describe the peers of a link.
type Options struct {
	Env lmr.Env
	// Noun is what a technician calls one, as in "repeater".
	Noun string
	// Keepalive is the interval that a peer is held to until its own has been observed. It is zero on a link
	// that calls for none.
	Keepalive time.Duration
	// OptionalKeepalive takes its place on such a link, for a peer that has sent one anyway.
	OptionalKeepalive time.Duration
	// Probe is for a link that calls for none. It sends the peer something harmless, for the network to refuse
	// or not. It is called under no lock.
	Probe func()
}

// A Roster implements lmr.Roster. It may be called under any lock of a module or a talk group.
type Roster struct {
	options Options
	alarm   bridge.Alarm
	living  atomic.Int32

	mu     sync.Mutex
	joined []*Peer
	policy policy
	// served remembers the answers of Serves until something changes.
	served map[lmr.Address]bool
	talks  []talk // oldest first
	// lost is the last peer, after its login has run out.
	lost     *lmr.Peer
	due      time.Time // of the alarm; zero if it is not set
	reason   string    // why no peer lives, once it has been asked for
	isClosed bool
	// The watcher is told these when the lock is released.
	hasChanged bool
	silences   []lmr.Silence
}

// NewRoster returns one with no peers.
func NewRoster(options Options) *Roster {
	r := &Roster{options: options, served: map[lmr.Address]bool{}}
	r.alarm = options.Env.NewAlarm(r.ring)
	return r
}

// NewPeer returns one that has yet to join. heard is zero if it has not been.
func (r *Roster) NewPeer(to *link.Remote, heard time.Time) *Peer {
	p := &Peer{roster: r, to: to, lastHeard: heard, lastSeen: heard, interval: r.options.Keepalive}
	p.selection.Store(allGroups)
	return p
}

// Fixed returns the peer of a link that has no login. It is taken to live until the network refuses it.
func (r *Roster) Fixed(to *link.Remote) *Peer {
	p := r.NewPeer(to, time.Time{})
	p.Join(Description{}, time.Now())
	return p
}

// HasLiving reports whether any peer lives. It takes no lock.
func (r *Roster) HasLiving() bool { return r.living.Load() > 0 }

// Miss is for a burst that has been sent to every peer.
func (r *Roster) Miss() bridge.Miss {
	if r.HasLiving() {
		return ""
	}
	return bridge.MissNoPeer
}

// Status is that of a module which is up while a peer lives. whenEmpty is the reason if it has none at all.
func (r *Roster) Status(whenEmpty string) lmr.Status {
	if count := r.living.Load(); count > 0 {
		return lmr.Status{Up: true, Peers: int(count)}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.joined, (*Peer).isSilent)
	if i < 0 {
		return lmr.Status{Reason: whenEmpty}
	}
	if r.reason == "" {
		silent := r.joined[i].report()
		r.reason = silent.Label + " is silent, since " + silent.Cause
	}
	return lmr.Status{Reason: r.reason}
}

func (r *Roster) List() []lmr.Peer { return r.list(func(*Peer) bool { return true }) }

func (r *Roster) Troubled() []lmr.Peer {
	now := time.Now()
	return r.list(func(p *Peer) bool { return p.isSilent() || p.hasRival(now) })
}

func (r *Roster) list(isWanted func(*Peer) bool) (listed []lmr.Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range r.joined {
		if isWanted(p) {
			listed = append(listed, p.report())
		}
	}
	if r.lost != nil {
		listed = append(listed, *r.lost)
	}
	return append(listed, r.absent()...)
}

// ForgetLost stops listing a peer whose login has run out.
func (r *Roster) ForgetLost() {
	r.mu.Lock()
	defer r.unlock()
	r.lost = nil
	r.changed()
}

func (r *Roster) Unreachable(to netip.AddrPort, sent, now time.Time) {
	r.mu.Lock()
	defer r.unlock()
	for _, p := range r.joined {
		if p.Addr() == to {
			p.refuse(sent, now)
		}
	}
}

// Close stops the roster's timer.
func (r *Roster) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.isClosed = true
	r.alarm.Stop()
}

func (r *Roster) remove(p *Peer, since time.Time) {
	if p.health != apart {
		p.markAbsent(since)
		p.enter(apart)
		r.joined = slices.DeleteFunc(r.joined, func(other *Peer) bool { return other == p })
	}
}

func (r *Roster) changed() {
	r.hasChanged, r.reason = true, ""
	clear(r.served)
}

// unlock releases the lock, and then tells the watcher what has happened under it.
func (r *Roster) unlock() {
	hasChanged, silences := r.hasChanged, r.silences
	r.hasChanged, r.silences = false, nil
	r.mu.Unlock()
	if watcher := r.options.Env.Watcher; watcher != nil && hasChanged {
		for _, silence := range silences {
			watcher.PeerSilent(silence)
		}
		watcher.PeersChanged()
	}
}

// watch sets the alarm if the peer is due before it. A peer that is heard is only due later, so that sets no timer.
func (r *Roster) watch(p *Peer) {
	if due := earlier(r.due, p.due()); !due.Equal(r.due) && !r.isClosed {
		r.due = due
		r.alarm.Set(due)
	}
}

func (r *Roster) ring(now time.Time) {
	if r.review(now) {
		r.options.Probe()
	}
}

func (r *Roster) review(now time.Time) (wantsProbe bool) {
	r.mu.Lock()
	defer r.unlock()
	if r.isClosed {
		return false
	}
	r.due = time.Time{}
	for _, p := range r.joined {
		wantsProbe = p.review(now) || wantsProbe
		r.watch(p)
	}
	return wantsProbe
}
