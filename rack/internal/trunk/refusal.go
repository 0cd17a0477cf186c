package trunk

import (
	"time"
)

// A Refusal is why the packets that come in a peer's name are not taken.
type Refusal string

// The refusals, as they end a sentence about the peer.
const (
	WrongKey     Refusal = "it has another cluster_key"
	OlderVersion Refusal = "it speaks version 1 of the trunk, which min_trunk_version forbids"
	NoAddress    Refusal = "it speaks version 1 of the trunk, which cannot work with advertise: none"
	NewerVersion Refusal = "it speaks a newer version of the trunk"
)

// refusalLife outlasts a few greetings on a metered link.
const refusalLife = 5 * meteredHello

// lastRefusal is only a hint, since anybody can send in a peer's name.
type lastRefusal struct {
	why Refusal
	at  time.Time
}

func (p *Peer) noteRefusal(why Refusal, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refusal = lastRefusal{why, now}
}

// refusalAt is empty while the peer is connected.
func (p *Peer) refusalAt(now time.Time) Refusal {
	if p.session.Load() != nil || p.older.isAlive(now) || now.Sub(p.refusal.at) > refusalLife {
		return ""
	}
	return p.refusal.why
}
