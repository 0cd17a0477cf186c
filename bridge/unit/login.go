package unit

import (
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/internal/backoff"
)

const (
	// Racks are tried in turn, so far apart. The pause between rounds doubles up to longestPause.
	helloInterval = 200 * time.Millisecond
	longestPause  = 5 * time.Second
	// A hello is good for a little less than a rack remembers its answer.
	helloLife = 10 * time.Second
	// afterWelcome lets a new session prove itself.
	afterWelcome = 2 * time.Second
	// Anybody can send a welcome, and each costs three X25519 operations to refuse.
	welcomeRate = 20
)

// login is a service's search for a rack. It goes on beside a session that has stopped answering.
type login struct {
	attempt          *wire.Login
	madeAt, helloAt  time.Time
	next, tries      int
	isRecalled       bool
	wasRefused       bool
	welcomes, recall link.Allowance
}

func (s *service) seek(rack int, now time.Time) { s.next, s.tries, s.helloAt = rack, 0, now }

func (s *service) logIn(now time.Time) {
	u, racks := s.unit, len(s.paths[0].remotes)
	if s.line != nil && s.path != NoPath && !s.isRecalled || !u.isDue(s.helloAt, now) {
		return
	}
	if s.attempt == nil || now.Sub(s.madeAt) > helloLife {
		s.attempt, s.madeAt = s.bond.Login(u.options.ID, uint64(now.UnixMicro())), now
	}
	for _, p := range s.paths {
		if s.path == NoPath && s.tries >= racks {
			p.remotes[s.next%racks].TryNext()
		}
		p.send(s.attempt.Hello, s.next%racks)
	}
	pause := helloInterval
	if s.next, s.tries = s.next+1, s.tries+1; s.tries%racks == 0 {
		pause = backoff.New(helloInterval, longestPause).Doubled(s.tries / racks)
	}
	s.helloAt = now.Add(pause)
	u.isDue(s.helloAt, now)
}

func (s *service) takeLogin(p *path, datagram []byte, from netip.AddrPort, now time.Time) {
	u := s.unit
	step, number, err := wire.ParseStep(datagram)
	rack := slices.IndexFunc(p.remotes, func(r *link.Remote) bool { return r.Addr() == from })
	if rack < 0 {
		rack = slices.IndexFunc(p.remotes, func(r *link.Remote) bool { return r.Has(from) })
	}
	switch {
	case err != nil || rack < 0:
		u.monitor.Drop(link.Malformed, from, "not a login packet of one of our racks", now)
	case step == wire.Recall && s.line != nil && wire.Session(number) == s.line.Session && !s.isRecalled && s.recall.Take(1, 2, now):
		s.isRecalled = true
		s.seek(rack, now)
	case s.attempt == nil:
	case step == wire.Refusal && number == wire.Tag(s.attempt.Hello) && !s.wasRefused:
		s.wasRefused = true
		u.options.Log.Warn("a rack refuses this unit; check its id, its key and the site_key, and that it is not disabled", "rack", from.String())
	case step == wire.Welcome && s.welcomes.Take(welcomeRate, welcomeRate, now):
		if keys, ok := s.attempt.Finish(datagram); ok {
			p.remotes[rack].Prefer(from) // the hello may have gone to the address before
			s.begin(keys, p, rack, now)
		} else {
			u.monitor.Drop(link.Unauthenticated, from, "a welcome that the site did not make for this login", now)
		}
	}
}

func (s *service) begin(keys wire.Keys, by *path, rack int, now time.Time) {
	s.drop(now)
	s.unit.options.Log.Info("logged in", "rack", by.remotes[rack].String())
	s.rack, s.next, s.helloAt = rack, rack+1, now.Add(afterWelcome)
	s.attempt, s.isRecalled, s.wasRefused = nil, false, false
	s.line = wire.NewLine(keys, func(path Path, datagram []byte) { s.paths[path].send(datagram, rack) }, now)
	s.line.Active = by.id
	for _, p := range s.paths {
		p.waitingSince, p.beatAt, p.downSince, p.theirs = time.Time{}, time.Time{}, now, wire.Calm
	}
	by.answered()
}
