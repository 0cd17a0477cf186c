package peers

import (
	"net/netip"
	"time"
)

const (
	// rivalDelay outlasts what a peer had sent from its old address when a NAT moved it.
	rivalDelay = time.Second
	// rivalLife is how long after the last sign of it a rival is reported.
	rivalLife = 2 * time.Minute
)

// A rivalry follows the login that another with the same ID has displaced. If that is still heard afterwards, the two
// are different peers, and not one that has moved.
type rivalry struct {
	addr      netip.AddrPort
	callsign  string
	displaced time.Time
	heard     time.Time // zero until there has been a sign of two
}

// Displace notes that the peer's login takes the place of old's, which has the same ID.
func (p *Peer) Displace(old *Peer, now time.Time) {
	p.roster.mu.Lock()
	defer p.roster.mu.Unlock()
	p.rivalry = old.rivalry
	if old.Addr() != p.Addr() && old.health != apart {
		p.rivalry.addr, p.rivalry.callsign, p.rivalry.displaced = old.Addr(), old.description.Callsign, now
	}
}

// HeardElsewhere notes a datagram with the peer's ID from another address.
func (p *Peer) HeardElsewhere(from netip.AddrPort, now time.Time) {
	r := p.roster
	r.mu.Lock()
	defer r.unlock()
	if from != p.rivalry.addr || now.Sub(p.rivalry.displaced) < rivalDelay {
		return
	}
	if !p.hasRival(now) {
		r.options.Env.Monitor.Log.Warn("two peers have one ID, and log each other out",
			"name", p.label(), "peer", p.Addr().String(), "other", from.String(), "other_callsign", p.rivalry.callsign)
		r.changed()
	}
	p.rivalry.heard = now
}

func (p *Peer) hasRival(now time.Time) bool {
	return !p.rivalry.heard.IsZero() && now.Sub(p.rivalry.heard) < rivalLife
}
