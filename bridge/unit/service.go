package unit

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
)

// A service is the unit's dealings with one site: a session with one of its racks, over all paths.
type service struct {
	unit  *Unit
	bond  *wire.Bond
	paths []*path
	path  Path // in use

	line         *wire.Line // nil between sessions
	rack         int
	isRegistered bool // the Register has been posted
	said         wire.Heartbeat
	limits       Limits
	isOrdered    bool
	answeredAt   time.Time
	// doubtSince is when the path in use became overdue.
	doubtSince time.Time
	login
	gone chan struct{}

	streams [wire.Private + 1]hearing
	unheard []wire.Bookmark
	// isCut means that the calls which come have been heard through the fallback.
	isCut bool
}

func (u *Unit) addService(described Service) error {
	bond, err := wire.NewBond(u.options.Key, described.SiteKey)
	if err != nil {
		return fmt.Errorf("a unit needs its key and its site's: %w", err)
	}
	s := &service{unit: u, bond: bond, path: NoPath, limits: u.options.Limits, gone: make(chan struct{}, 1)}
	u.services = append(u.services, s)
	for i, d := range described.Paths {
		p := &path{DataPath: d, id: Path(i), service: s, gauge: wire.Gauge{Window: u.options.Timers.Window}}
		s.paths = append(s.paths, p)
		for _, rack := range d.Racks {
			remote, err := link.NewRemote(rack, link.SystemLookup(localAddress(&d).Addr()), u.options.Log)
			if err != nil {
				return err
			}
			p.remotes = append(p.remotes, remote)
		}
	}
	return nil
}

func (s *service) isBusy(now time.Time) bool {
	u := s.unit
	return now.Before(u.busyTill) && (s == u.voiceService() || s.isHearing() || u.talk.isOn(s) || u.overheard.isOn(s))
}

func (s *service) review(now time.Time) (all [3]health) {
	if s.line != nil && s.line.Overflowed {
		s.drop(now)
	}
	isInDoubt := s.path == NoPath
	if !isInDoubt && s.isBusy(now) {
		p := s.paths[s.path]
		retry, _ := s.unit.options.Timers.Pace(true, p.level())
		isInDoubt = !p.waitingSince.IsZero() && s.unit.isDue(latest(p.waitingSince, s.unit.busySince).Add(retry+p.gauge.Slack()), now)
	}
	if !isInDoubt {
		s.doubtSince = time.Time{}
	} else if s.doubtSince.IsZero() {
		s.doubtSince = now
	}
	for i, p := range s.paths {
		all[i] = p.review(now)
	}
	return all
}

// report tells the rack of a change, at once.
func (s *service) report(state State, now time.Time) {
	u, hadPath := s.unit, s.said.State.Path != NoPath
	isChanged := state != s.said.State || u.emergency != s.said.Emergency
	if isChanged {
		s.said = wire.Heartbeat{Serial: s.said.Serial + 1, State: state, Emergency: u.emergency}
	}
	switch {
	case s.line == nil || state.Path == NoPath:
	case !s.isRegistered:
		o := &u.options
		for i := range o.Radios {
			s.line.Post(&o.Radios[i], now)
		}
		s.isRegistered = true
		s.line.Post(&wire.Register{
			Heartbeat: s.said, Groups: o.Groups, Format: o.Format, Frames: o.Frames, Timers: o.Timers, Limits: o.Limits,
			MAC: o.MAC, IMEI: o.IMEI, OpenMicrophone: o.OpenMicrophone > 0, Unheard: s.unheard,
		}, now)
		s.unheard = nil
		if s.line.Active != state.Path {
			s.line.Use(state.Path, now)
		}
	case isChanged:
		s.paths[state.Path].beatAt = time.Time{} // it goes first, since the Change may wait behind voice
		s.paths[state.Path].beat(now)
		if s.line.Active != state.Path || !hadPath {
			s.line.Use(state.Path, now)
		}
		s.line.Post(&wire.Change{Heartbeat: s.said}, now)
	}
}

func (s *service) beat(now time.Time) {
	if s.logIn(now); s.line == nil {
		return
	}
	for _, p := range s.paths {
		p.beat(now)
	}
	s.review(now) // only for the deadlines of what has just been sent
}

// resend holds back while no path is up, so that the rack learns where voice is before it gets any that is old.
func (s *service) resend(now time.Time) {
	if s.line == nil || s.path == NoPath {
		return
	}
	p := s.paths[s.path]
	if at := s.line.Resend(2*s.unit.options.Timers.Quick+p.gauge.Slack(), now); !at.IsZero() {
		s.unit.isDue(at, now)
		if since, _ := s.line.Waiting(); p.waitingSince.IsZero() && since.After(s.answeredAt) && !s.isBusy(now) {
			p.waitingSince = since // a text that gets no answer is a missed heartbeat too
		}
	}
}

// bookmark keeps where the calls have stopped, for the next rack.
func (s *service) bookmark() {
	for i := range wire.Private {
		if h := &s.streams[i]; h.isOn() && len(s.unheard) < MaxGroups {
			s.unheard = append(s.unheard, wire.Bookmark{TalkGroup: h.info.Destination, Position: h.reached})
		}
	}
}

// drop ends the session. Paths stay up for as long as they would with no answer, so another rack may be in time.
func (s *service) drop(now time.Time) {
	s.line, s.isRegistered = nil, false
	s.bookmark()
	s.endCalls(wire.Private+1, now)
	for _, p := range s.paths {
		if p.waitingSince.IsZero() {
			p.waitingSince = now
		}
	}
	if s.unit.overheard.isOn(s) {
		s.unit.stopOverhearing()
	}
}

func (s *service) takePacket(datagram []byte, from netip.AddrPort, now time.Time) {
	u := s.unit
	if id, ok := wire.SessionOf(datagram); !ok || s.line == nil || id != s.line.Session {
		u.monitor.Count(link.Stale, now)
		return
	}
	line := s.line
	a, err := line.Open(datagram, now)
	if errors.Is(err, wire.ErrForged) || int(a.Path) >= len(s.paths) {
		u.monitor.Drop(link.Unauthenticated, from, "a packet that is forged or replayed", now)
		return
	}
	p := s.paths[a.Path]
	if line.Levels[a.Path] = p.gauge.Note(&a, s.limits, now); a.IsNewest {
		p.theirs = a.Level
	}
	if a.IsAnswer {
		p.answered()
		s.answeredAt, s.attempt = now, nil
		s.isRecalled, s.tries = false, 0
	}
	if a.IsProbe { // the rack has something for us that has not been acknowledged
		u.hurry(now)
		p.beatAt = time.Time{}
	}
	if _, isBye := a.Signal.(*wire.Bye); isBye {
		u.options.Log.Info("the rack has ended the session")
		s.drop(now)
		s.seek(s.rack+1, now)
		return
	}
	for m, more, _ := line.Next(); more; m, more, _ = line.Next() {
		s.handle(m, now)
	}
	if a.WantsAck {
		line.Signal(a.Path, &wire.Ack{}, false, now)
	}
}

func (s *service) handle(m wire.Message, now time.Time) {
	u := s.unit
	switch m := m.(type) {
	case *wire.Settings:
		s.limits, s.isOrdered = m.Limits, m.IsOrdered
		for _, id := range u.options.Groups {
			if !slices.Contains(m.Groups, id) {
				u.options.Log.Warn("the site does not let this unit into a talk group", "talkgroup", id)
			}
		}
	case *wire.Call:
		if ear := u.ears[m.TalkGroup]; ear != nil && (!s.isCut || m.Stream == wire.Private) {
			s.streams[m.Stream].describe(ear, m.Number, m.Format, bridge.CallInfo{
				Source: m.Unit, Destination: m.TalkGroup, Alias: m.Alias, Emergency: m.Emergency, Broadcast: m.Announcement,
			}, now)
			s.streams[m.Stream].reached = m.From
		}
	case *wire.Voice:
		if h := &s.streams[m.Stream]; h.ear != nil {
			u.hurry(now)
			h.put(u, m.Data, m.Frames(h.format), now)
		}
	case *wire.End:
		if s.streams[m.Stream].end(now); !s.isHearing() && u.talk == nil && u.overheard == nil {
			u.busyTill = now // each quick heartbeat would now cost an answer
		}
	case *wire.Verdict:
		if t := u.talk; t.isOn(s) && t.call.Number == m.Number && m.Answer >= wire.Done {
			t.finish(asError(m.Answer))
		}
	case *wire.Text:
		u.receiveText(s, m, now)
	case *wire.Receipt:
		u.settle(m)
	case *wire.Listen:
		u.overhear(s, m)
	}
}

func asError(answer wire.Answer) error {
	if answer <= wire.Done {
		return nil
	}
	return answer
}

// endCalls ends those of the streams before the given one.
func (s *service) endCalls(before wire.Stream, now time.Time) {
	for i := range before {
		s.streams[i].end(now)
	}
}

func (s *service) isHearing() bool {
	return slices.ContainsFunc(s.streams[:], func(h hearing) bool { return h.isOn() })
}

func (s *service) signedOff() {
	select {
	case s.gone <- struct{}{}:
	default:
	}
}

// signOff says Bye twice, since a rack that has had the first answers the second with a Recall.
func (s *service) signOff() {
	for try := 0; try < byes && s.line != nil; try++ {
		for _, p := range slices.Concat(s.paths, s.paths) {
			s.line.Signal(p.id, &wire.Bye{}, false, time.Now())
		}
		select {
		case <-s.gone:
			try = byes
		case <-time.After(byeInterval):
		}
	}
	for _, p := range s.paths {
		if p.socket != nil {
			p.socket.Close()
		}
		for _, remote := range p.remotes {
			remote.Close()
		}
	}
}
