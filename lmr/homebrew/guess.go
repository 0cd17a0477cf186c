package homebrew

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
)

const (
	// A host may give guessBurst wrong passwords at once, and then guessRate a second. A repeater that has the
	// wrong one tries far less often.
	guessRate  = 1
	guessBurst = 10
	// maxGuessers bounds the hosts that are remembered, and likewise the repeaters that have logged in before.
	maxGuessers = 16384
	// hostBits is the part of an IPv6 address that one subscriber cannot vary.
	hostBits = 64
)

// A guesser is a host, or one repeater on it.
type guesser struct {
	host netip.Addr
	id   dmrstream.Station
}

func guesserOf(a applicant) guesser {
	host := a.addr.Addr().Unmap()
	if host.Is6() {
		host = netip.PrefixFrom(host, hostBits).Masked().Addr()
	}
	return guesser{host, a.id}
}

type allowances map[guesser]link.Allowance

// put makes room by forgetting any one entry, since refusing newcomers would let a flood lock them out.
func (all allowances) put(g guesser, allowance link.Allowance) {
	if _, known := all[g]; !known && len(all) >= maxGuessers {
		for other := range all {
			delete(all, other)
			break
		}
	}
	all[g] = allowance
}

// guesses slows down password guessing. Only wrong answers cost anything, and a repeater that has logged in from
// a host has an allowance of its own there, so a guesser behind the same NAT does not keep it out.
type guesses struct{ hosts, trusted allowances }

// try runs check unless the applicant has been wrong too often.
func (g *guesses) try(a applicant, now time.Time, check func() bool) *drop.Cause {
	who, all := guesserOf(a), g.trusted
	if _, isTrusted := all[who]; !isTrusted {
		who.id, all = 0, g.hosts
	}
	allowance := all[who]
	switch {
	case !allowance.Take(guessRate, guessBurst, now):
		return faultGuessing
	case check():
		return nil
	}
	all.put(who, allowance)
	return faultPassword
}

func (g *guesses) trust(a applicant) { g.trusted.put(guesserOf(a), link.Allowance{}) }
