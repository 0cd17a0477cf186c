package homebrew

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// DefaultMaxRepeaters stands for a MaxRepeaters of zero.
const DefaultMaxRepeaters = 256

const (
	// sessionLife is how long a silent repeater stays logged in. A repeater gives up on us after 60 s.
	sessionLife = 90 * time.Second
	// assumedPing is the interval that a repeater is held to until its own is known. Most ping every 5 or 10 s.
	assumedPing = 6 * time.Second
	// nudgeInterval spaces the refusals that tell a repeater whose address has changed to log in again.
	nudgeInterval = time.Second
)

// MasterOptions describes a master.
type MasterOptions struct {
	CallOptions
	Password string
	// MaxRepeaters bounds the repeaters that are logged in at once.
	MaxRepeaters int
	// SessionsChanged, if set, is called when Sessions has something new to say. The master holds no lock then.
	SessionsChanged func()
}

// A session is a repeater that has proved the password.
type session struct {
	*peers.Peer
	id dmrstream.Station
	// answer is the one that it passed with, and sends again if our RPTACK was lost. It is nil if it passed at
	// another master.
	answer *digest
	// password is the repeater's own at the time, or empty for the master's.
	password lmr.Secret
	options  string
	nudged   time.Time
	running  bool // it has sent its configuration
	profile
}

func (s *session) isOf(a applicant) bool { return s.id == a.id && s.Addr() == a.addr }

// A profile is what a repeater's configuration says that matters here.
type profile struct {
	callsign string
	simplex  bool
	repairs  bool
}

type master struct {
	module
	sessionsChanged func()

	mu             sync.Mutex
	maxRepeaters   int
	honoursOptions bool
	challenges     *challenges
	guesses        guesses
	sessions       *peers.Table[dmrstream.Station, *session]
	dormant        map[dmrstream.Station]dormant
	changed        bool                   // sessionsChanged is due
	addresses      map[netip.AddrPort]int // sessions at each, for the messages that have no ID
	expiry         bridge.Alarm
	reply          []byte
	closed         bool
}

// NewMaster returns the dmr-master module, which repeaters and hotspots log in to.
func NewMaster(env lmr.Env, options MasterOptions) Master {
	roster := peers.NewRoster(peers.Options{Env: env, Noun: "repeater", Keepalive: assumedPing})
	m := &master{
		module:          newModule(env, options.CallOptions, dmrd.Repeaters, Identity{}, roster),
		maxRepeaters:    cmp.Or(options.MaxRepeaters, DefaultMaxRepeaters),
		challenges:      newChallenges(options.Password),
		sessionsChanged: options.SessionsChanged,
		guesses:         guesses{allowances{}, allowances{}},
		dormant:         map[dmrstream.Station]dormant{},
		addresses:       map[netip.AddrPort]int{},
	}
	m.sessions = peers.NewTable[dmrstream.Station, *session](m.maxRepeaters, sessionLife)
	m.expiry = env.NewAlarm(m.expire)
	return m
}

// unlock releases the lock, and then reports a change of the sessions.
func (m *master) unlock() {
	changed := m.changed
	m.changed = false
	m.mu.Unlock()
	if changed && m.sessionsChanged != nil {
		m.sessionsChanged()
	}
}

var (
	faultGuessing = drop.New(link.Limit, "too many wrong passwords from this host")
	faultStranger = drop.New(link.Unauthenticated, "no repeater with this ID is logged in from this address")
	faultPassword = drop.New(link.Unauthenticated, "wrong password, or an answer to no challenge")
	faultNoID     = drop.New(link.Malformed, "a repeater's ID cannot be zero")
	faultUnlisted = drop.New(link.NotAllowed, "the repeater is not listed")
	faultFull     = drop.New(link.Limit, "the master has as many repeaters as it may")
)

var refusalKinds = map[*drop.Cause]lmr.RefusalKind{faultPassword: lmr.WrongPassword, faultUnlisted: lmr.NotAllowed, faultFull: lmr.Full}

func (m *master) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	m.mu.Lock()
	defer m.unlock()
	switch {
	case m.closed:
	case tagVoice.opens(datagram):
		m.drop(m.voice(datagram, from, now), from, now)
	default:
		m.drop(m.control(datagram, from, now), from, now)
	}
}

func (m *master) voice(datagram []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	var p dmrstream.Packet
	if fault := p.Parse(datagram); fault != nil {
		return fault
	}
	s := m.find(applicant{p.Station, from}, now)
	if s == nil || !s.running {
		return faultStranger
	}
	if s.Addr() != from {
		s.HeardElsewhere(from, now)
		// A NAT has probably moved the repeater, and it would not find out before its next ping.
		if now.Sub(s.nudged) >= nudgeInterval {
			s.nudged = now
			m.send(tagRefuse, p.Station, from)
		}
		return faultStranger
	}
	s.Heard(now)
	m.calls.Receive(&p, dmrstream.Origin{Addr: from, Peer: s.Peer, Station: s.id, Simplex: s.simplex, Repairs: s.repairs}, now)
	return nil
}

func (m *master) control(datagram []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	msg, fault := parseMessage(datagram, toMaster)
	if fault != nil {
		return fault
	}
	sender := applicant{msg.id, from}
	switch msg.tag {
	case tagAlias, tagPosition:
		// Aliases are read from the voice instead, because gateways cut these messages short.
		if m.addresses[from] == 0 {
			return faultStranger
		}
		return nil
	case tagLogin:
		fault = m.challenge(sender, now)
	case tagKey:
		fault = m.authenticate(sender, digest(msg.body), now)
	default:
		fault = m.serve(sender, msg, now)
	}
	if kind := refusalKinds[fault]; kind != "" {
		m.env.Refuse(lmr.Refusal{Kind: kind, Peer: uint32(msg.id), From: from}, now)
	}
	// A refusal is what brings repeaters back quickly after we have restarted.
	// An answer that was not looked at gets none, so that an honest repeater sends it again.
	if fault != nil && fault != faultGuessing && msg.tag != tagLeave && msg.tag != tagSite {
		m.send(tagRefuse, msg.id, from)
	}
	return fault
}

func (m *master) challenge(a applicant, now time.Time) *drop.Cause {
	if a.id == 0 {
		return faultNoID
	}
	m.send(tagAck, m.challenges.issue(a, now).asID(), a.addr)
	return nil
}

// authenticate lets a running repeater give way only to a login that has proved the password.
func (m *master) authenticate(a applicant, answer digest, now time.Time) *drop.Cause {
	old := m.sessions.Find(a.id)
	own, isAdmitted := m.roster.Admits(uint32(a.id))
	isRepeat := false
	fault := m.guesses.try(a, now, func() bool {
		isRepeat = old != nil && old.isOf(a) && old.answer != nil && old.answer.equals(answer)
		return isRepeat || a.id != 0 && m.challenges.check(a, answer, own, now)
	})
	switch {
	case fault != nil:
		return fault
	case isRepeat:
	case !isAdmitted:
		return faultUnlisted
	case !m.sessions.HasRoomFor(a.id):
		return faultFull
	default:
		m.open(a, now).answer = new(answer)
	}
	m.send(tagAck, a.id, a.addr)
	return nil
}

// open starts a session in the place of any other with its ID.
func (m *master) open(a applicant, now time.Time) *session {
	s := &session{Peer: m.roster.NewPeer(link.FixedRemote(a.addr), now), id: a.id}
	s.password, _ = m.roster.Admits(uint32(a.id))
	if old := m.sessions.Find(a.id); old != nil {
		old.HeardElsewhere(a.addr, now)
		s.Displace(old.Peer, now)
		m.end(old, "it has logged in again")
	}
	if m.sessions.Len() == 0 {
		m.expiry.Set(now.Add(sessionLife))
	}
	m.sessions.Add(a.id, s)
	m.addresses[a.addr]++
	delete(m.dormant, a.id)
	m.guesses.trust(a)
	return s
}

// serve answers the messages that need a session.
func (m *master) serve(sender applicant, msg message, now time.Time) *drop.Cause {
	s := m.sessions.Find(sender.id)
	if msg.tag == tagPing {
		s = m.find(sender, now)
	}
	if s != nil && !s.isOf(sender) {
		s.HeardElsewhere(sender.addr, now)
	}
	if s == nil || !s.isOf(sender) || !s.running && msg.tag != tagConfig && msg.tag != tagLeave {
		return faultStranger
	}
	s.Heard(now)
	switch msg.tag {
	case tagConfig:
		m.send(tagAck, s.id, s.Addr()) // first, because a repeater throws away voice until it has this
		m.run(s, profile{callsignIn(msg.body), msg.body[configSlots] == simplex, offersRepair(msg.body)}, aboutRepeater(msg.body), "repeater logged in", now)
	case tagOptions:
		m.send(tagAck, s.id, s.Addr()) // a repeater waits for this, whether or not its options are honoured
		m.takeOptions(s, string(msg.body), now)
	case tagPing:
		s.Pinged(now)
		m.send(tagPong, s.id, s.Addr())
	case tagLeave:
		m.end(s, "it said goodbye")
	}
	return nil
}

func (m *master) takeOptions(s *session, options string, now time.Time) {
	m.changed = m.changed || m.honoursOptions && options != s.options
	s.options = options
	groups, isChoice := parseOptions(options)
	s.Ask(options, groups, isChoice, now)
}

// run lets calls reach the repeater. event is for the log.
func (m *master) run(s *session, p profile, about lmr.PeerAbout, event string, now time.Time) {
	if !s.running {
		m.env.Monitor.Log.Info(event, "repeater", s.id, "callsign", p.callsign, "peer", s.Addr().String(), "simplex", p.simplex)
	}
	m.changed = m.changed || !s.running || s.profile != p
	s.running, s.profile = true, p
	s.Join(peers.Description{ID: uint32(s.id), Callsign: p.callsign, IsSimplex: p.simplex, About: about}, now)
	m.slots.Connect(s.id, dmrslot.Contact{To: s.Remote(), Peer: s.Peer, ID: s.id, Simplex: p.simplex})
}

func (m *master) end(s *session, why string) {
	m.slots.Disconnect(s.id)
	m.sessions.Remove(s.id)
	s.Leave()
	delete(m.dormant, s.id)
	if m.addresses[s.Addr()]--; m.addresses[s.Addr()] == 0 {
		delete(m.addresses, s.Addr())
	}
	if s.running {
		m.changed = true
		m.env.Monitor.Log.Info("repeater logged out",
			"repeater", s.id, "callsign", s.callsign, "peer", s.Addr().String(), "reason", why)
	}
}

// expire rings when the quietest repeater may have run out of time, and never while there is none.
func (m *master) expire(now time.Time) {
	m.mu.Lock()
	defer m.unlock()
	next := m.sessions.Expire(now, func(s *session) { m.end(s, "it has fallen silent") })
	if !next.IsZero() {
		m.expiry.Set(next)
	}
}

func (m *master) send(t tag, id dmrstream.Station, to netip.AddrPort) {
	m.reply = message{tag: t, id: id}.appendTo(m.reply[:0])
	m.env.Port.Send(m.reply, to)
}

func (m *master) Status() lmr.Status { return m.roster.Status("no repeater is logged in") }

func (m *master) LogOut(p lmr.Peer) {
	m.mu.Lock()
	defer m.unlock()
	if s := m.sessions.Find(dmrstream.Station(p.ID)); s != nil {
		m.dismiss(s, "an operator has logged it out")
	} else {
		m.roster.ForgetLost()
	}
}

// dismiss ends a session, and tells its repeater.
func (m *master) dismiss(s *session, why string) {
	m.end(s, why)
	m.send(tagClose, s.id, s.Addr())
}

func (m *master) Close() {
	m.mu.Lock()
	defer m.unlock()
	m.closed = true
	m.expiry.Stop()
	m.roster.Close()
	m.calls.Close(time.Now())
	for _, s := range slices.Clone(m.sessions.All()) {
		m.dismiss(s, "the master is closing")
	}
}
