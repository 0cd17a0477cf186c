package homebrew

import (
	"cmp"
	"encoding/binary"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// A Master is the dmr-master module. Masters on several racks can stand behind one floating address and share
// their logins, so that a repeater carries on when the address moves.
//
// A login that another master serves is dormant here: it is no peer and is sent nothing. A ping or a burst with
// its ID, from exactly its address, makes it a normal login.
type Master interface {
	lmr.Module
	// Sessions returns the normal logins, in order of ID.
	Sessions() []Session
	// Lend replaces the logins that sister masters hold. Those past MaxRepeaters are left out.
	Lend(sessions []Session)
	// Assume makes every dormant login a normal one, because the address has come here. Where an ID has both,
	// the normal one stands.
	Assume()
	// Yield makes every normal login dormant without a word to its repeater, because the address has left. Such
	// a login outlasts Lend, until Lend names it or it has been silent for 90 s.
	Yield()
}

// A Session is a repeater's login. It holds no secret.
type Session struct {
	ID       uint32
	Addr     netip.AddrPort
	Callsign string
	Simplex  bool
	// Repairs means that it is a rack which can be asked for missed bursts.
	Repairs bool
	// Options are the repeater's, if its master honours them.
	Options string
}

// The binary form is a version, flags, the ID, a padded callsign, and the address as netip writes it. A login with
// options has a version of its own: that, the size of the form above, that form, and the options.
const (
	sessionVersion  = 1
	optionsVersion  = 2
	sessionSimplex  = 0x01
	sessionRepairs  = 0x02
	sessionID       = 2
	sessionCallsign = sessionID + idSize
	sessionAddr     = sessionCallsign + callsignSize
	maxSessionSize  = 64 // leaves room for an IPv6 zone
)

var errSession = errors.New("not a repeater's login in a version that this roipd knows")

// MarshalBinary returns at most 64 bytes, and with options two more and those.
func (s Session) MarshalBinary() ([]byte, error) {
	data := []byte{sessionVersion, 0}
	if s.Simplex {
		data[1] = sessionSimplex
	}
	if s.Repairs {
		data[1] |= sessionRepairs
	}
	data = append(binary.BigEndian.AppendUint32(data, s.ID), textField(s.Callsign, callsignSize)...)
	data, err := s.Addr.AppendBinary(data)
	if err != nil || len(data) > maxSessionSize || !s.isValid() {
		return nil, errSession
	}
	if s.Options != "" {
		data = slices.Concat([]byte{optionsVersion, byte(len(data))}, data, []byte(s.Options[:min(len(s.Options), maxOptions)]))
	}
	return data, nil
}

// UnmarshalBinary reads what MarshalBinary wrote.
func (s *Session) UnmarshalBinary(data []byte) error {
	var options []byte
	if len(data) > 2 && data[0] == optionsVersion {
		end := 2 + int(data[1])
		if end >= len(data) || len(data)-end > maxOptions {
			return errSession
		}
		data, options = data[2:end], data[end:]
	}
	if len(data) < sessionAddr || len(data) > maxSessionSize || data[0] != sessionVersion {
		return errSession
	}
	read := Session{
		ID: binary.BigEndian.Uint32(data[sessionID:]), Callsign: callsignIn(data[sessionCallsign:]),
		Simplex: data[1]&sessionSimplex != 0, Repairs: data[1]&sessionRepairs != 0, Options: string(options),
	}
	if read.Addr.UnmarshalBinary(data[sessionAddr:]) != nil || !read.isValid() {
		return errSession
	}
	*s = read
	return nil
}

func (s Session) isValid() bool { return s.ID != 0 && s.Addr.IsValid() }

func (m *master) shared(s *session) Session {
	shared := Session{ID: uint32(s.id), Addr: s.Addr(), Callsign: s.callsign, Simplex: s.simplex, Repairs: s.repairs}
	if m.honoursOptions {
		shared.Options = s.options
	}
	return shared
}

type dormant struct {
	Session
	// expires is zero for a login that was lent: the sister master says when that is over.
	expires time.Time
}

func (d dormant) isOver(now time.Time) bool { return !d.expires.IsZero() && !now.Before(d.expires) }

func (m *master) Sessions() []Session {
	m.mu.Lock()
	defer m.unlock()
	var all []Session
	for _, s := range m.sessions.All() {
		if s.running {
			all = append(all, m.shared(s))
		}
	}
	slices.SortFunc(all, func(a, b Session) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

func (m *master) Lend(sessions []Session) {
	m.mu.Lock()
	defer m.unlock()
	now := time.Now()
	maps.DeleteFunc(m.dormant, func(_ dmrstream.Station, d dormant) bool { return d.expires.IsZero() || d.isOver(now) })
	for _, s := range sessions[:min(len(sessions), m.maxRepeaters)] {
		if s.isValid() {
			m.dormant[dmrstream.Station(s.ID)] = dormant{Session: s}
		}
	}
	m.noteDormant(now)
}

// noteDormant keeps a listed repeater from being absent while a sister master has it.
func (m *master) noteDormant(now time.Time) {
	m.roster.SetElsewhere(func(id uint32) bool {
		d, isDormant := m.dormant[dmrstream.Station(id)]
		return isDormant && d.expires.IsZero()
	}, now)
}

func (m *master) Assume() {
	m.mu.Lock()
	defer m.unlock()
	now := time.Now()
	for id, d := range m.dormant {
		if m.sessions.Find(id) == nil && !m.closed {
			m.find(applicant{id, d.Addr}, now)
		}
	}
}

func (m *master) Yield() {
	m.mu.Lock()
	defer m.unlock()
	now := time.Now()
	maps.DeleteFunc(m.dormant, func(_ dmrstream.Station, d dormant) bool { return d.isOver(now) })
	for _, s := range slices.Clone(m.sessions.All()) {
		m.slots.Abandon(s.id) // a terminator would end the call that the sister master is carrying on
		m.end(s, "another master has taken it over")
		if s.running && len(m.dormant) < 2*m.maxRepeaters {
			m.dormant[s.id] = dormant{m.shared(s), m.sessions.Expiry(s.Peer)}
		}
	}
}

// find returns the session with the sender's ID, which may be at another address, or nil. It first wakes a
// dormant login that is exactly the sender's.
func (m *master) find(sender applicant, now time.Time) *session {
	old := m.sessions.Find(sender.id)
	if old != nil && old.isOf(sender) {
		return old
	}
	d, ok := m.dormant[sender.id]
	if !ok {
		return old
	}
	if _, isAdmitted := m.roster.Admits(d.ID); !isAdmitted || d.Addr != sender.addr || d.isOver(now) || !m.sessions.HasRoomFor(sender.id) {
		return old
	}
	s := m.open(sender, now)
	m.run(s, profile{printable(d.Callsign), d.Simplex, d.Repairs}, lmr.PeerAbout{}, "repeater taken over from another master", now)
	m.takeOptions(s, d.Options, now)
	return s
}
