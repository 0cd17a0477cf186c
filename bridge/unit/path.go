package unit

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
)

const (
	// In a call, a path that does not carry it has a heartbeat for so many of the one that does.
	standbyFactor = 10
	// An idle path that is not calm is measured more often, with up to extraBeats heartbeats that come back at one
	// in extraRefill. That bounds what a noisy link costs.
	waryInterval, suspectInterval = time.Second, 250 * time.Millisecond
	extraBeats, extraRefill       = 120, time.Minute
	// A path that is down is tried after an eighth of the time that it has been so, within these bounds. While
	// another is up, the idle time is the upper one.
	soonestTry, latestTry = 500 * time.Millisecond, 5 * time.Second
	// An interface can go and come back as another, so a port that is kept to one is opened again while it is down.
	reopenInterval = 10 * time.Second
)

type socket interface {
	link.Sender
	Close()
}

func localAddress(path *DataPath) netip.AddrPort {
	if path.Local.IsValid() {
		return netip.AddrPortFrom(path.Local, 0)
	}
	return link.Reaching(netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 0), path.Racks...)
}

func (o *Options) listenOnNetwork(path *DataPath, monitor *link.Monitor, receive link.Handler) (_ socket, err error) {
	var port *link.Port
	if path.Interface != "" {
		port, err = link.ListenOnInterface(path.Interface, localAddress(path), monitor)
	} else {
		port, err = o.Network.Listen(localAddress(path), monitor)
	}
	if err != nil {
		return nil, err
	}
	port.Serve(wire.MaxDatagram, receive)
	return port, nil
}

// standing turns being good or not into health.
type standing struct {
	goodSince time.Time // zero while it is not
	hasFailed bool
}

func (s *standing) judge(u *Unit, isGood bool, now time.Time) health {
	switch {
	case !isGood:
		s.goodSince, s.hasFailed = time.Time{}, s.hasFailed || !s.goodSince.IsZero()
		return down
	case s.goodSince.IsZero():
		s.goodSince = now
	}
	if s.hasFailed && !u.isDue(s.goodSince.Add(u.options.HoldDown), now) {
		return fresh
	}
	return good
}

type path struct {
	DataPath
	id      Path
	service *service
	remotes []*link.Remote
	socket  socket // nil while it cannot be opened
	openAt  time.Time

	gauge  wire.Gauge
	theirs wire.Level
	standing
	health health
	isUp   bool
	// waitingSince is when the oldest heartbeat that has no answer was sent.
	waitingSince, beatAt, downSince time.Time
	extrasFullAt                    time.Time
}

func (p *path) send(datagram []byte, rack int) {
	if p.socket != nil {
		p.socket.Send(datagram, p.remotes[rack].Addr())
	}
}

func (p *path) open(now time.Time) {
	u := p.service.unit
	if p.socket != nil && (p.isUp || p.Interface == "") || !u.isDue(p.openAt, now) {
		return
	}
	if old := p.socket; old != nil {
		u.running.Go(old.Close) // its handler may be waiting for our lock
	}
	var err error
	wasOpen := p.socket != nil || p.openAt.IsZero()
	p.openAt = now.Add(reopenInterval)
	if p.socket, err = u.options.listen(&p.DataPath, u.monitor, p.receive); err != nil && wasOpen {
		u.options.Log.Warn("a data path cannot be opened; trying again", "path", p.id.String(), "error", err)
	}
	u.isDue(p.openAt, now)
}

func (p *path) receive(datagram []byte, from netip.AddrPort, _ time.Time) {
	s := p.service
	if step, _, _ := wire.ParseStep(datagram); step == wire.Recall && s.unit.life.Err() != nil {
		s.signedOff()
	}
	s.unit.do(func(now time.Time) {
		if wire.IsLogin(datagram) {
			s.takeLogin(p, datagram, from, now)
		} else {
			s.takePacket(datagram, from, now)
		}
	})
}

func (p *path) level() wire.Level { return max(p.gauge.Level, p.theirs) }

func (p *path) answered() { p.isUp, p.waitingSince = true, time.Time{} }

// isQuick is true of the path that carries a call, and of the others once that is in doubt.
func (p *path) isQuick(now time.Time) bool {
	s := p.service
	return s.isBusy(now) && (p.id == s.path || !s.doubtSince.IsZero())
}

func (p *path) review(now time.Time) health {
	s, u := p.service, p.service.unit
	if p.isUp && !p.waitingSince.IsZero() {
		retry, patience := u.options.Timers.Pace(p.isQuick(now), p.level())
		since := latest(p.waitingSince, u.excusedAt)
		if p.isQuick(now) && p.id == s.path {
			since = latest(since, u.busySince)
		} else if p.isQuick(now) { // it has missed one, as it were, so that all paths are known dead in good time
			since = latest(since, s.doubtSince).Add(-retry)
		}
		if u.isDue(since.Add(patience+p.gauge.Slack()), now) {
			p.isUp, p.downSince = false, now
			for _, remote := range p.remotes {
				remote.Refresh()
			}
		}
	}
	p.open(now)
	if p.health = p.judge(u, p.isUp && p.level() != wire.Bad, now); p.isUp {
		p.health = max(p.health, poor)
	}
	return p.health
}

// interval is the time from one heartbeat to the next. One that is extra comes out of the allowance.
func (p *path) interval(now time.Time) (_ time.Duration, isExtra bool) {
	s, timers := p.service, p.service.unit.options.Timers
	retry, _ := timers.Pace(p.isQuick(now), p.level())
	switch {
	case p.isQuick(now), p.isUp && !p.waitingSince.IsZero():
		return retry, false
	case !p.isUp && s.path == NoPath:
		return min(max(p.beatAt.Sub(p.downSince)/8, soonestTry), latestTry), false
	case !p.isUp:
		return min(max(p.beatAt.Sub(p.downSince)/8, soonestTry), timers.Idle), false
	case s.isBusy(now):
		return min(standbyFactor*timers.Quick, timers.Idle), false
	case p.health == fresh:
		return waryInterval, false
	case p.level() == wire.Calm || p.extrasFullAt.Sub(now) > extraBeats*extraRefill:
		return timers.Idle, false
	case p.level() == wire.Suspect:
		return suspectInterval, true
	}
	return waryInterval, true
}

func (p *path) beat(now time.Time) {
	u := p.service.unit
	interval, isExtra := p.interval(now)
	if !u.isDue(p.beatAt.Add(interval), now) {
		return
	}
	if isExtra {
		p.extrasFullAt = latest(p.extrasFullAt, now).Add(extraRefill)
	}
	if p.beatAt = now; p.waitingSince.IsZero() {
		p.waitingSince = now
	}
	beat := p.service.said
	beat.Heard, beat.Buffer = p.gauge.Conditions, u.heard.Stats().Backlog
	p.service.line.Signal(p.id, &beat, true, now)
	interval, _ = p.interval(now)
	u.isDue(now.Add(interval), now)
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
