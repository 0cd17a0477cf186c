// Package usrp is the link that analog nodes use, AllStarLink and DVSwitch among them: one channel of linear
// audio over UDP, with no login.
package usrp

import (
	"cmp"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/later"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// DefaultTimeout is well over the 180 ms between the bursts of a P25 source.
const DefaultTimeout = 500 * time.Millisecond

// maxSenders bounds the addresses that may be keyed at once.
const maxSenders = 8

// Options configure a module.
type Options struct {
	// Remote is where calls are sent. Without one the module only receives.
	Remote *link.Remote
	// Allow says who may send. Remote counts as one of its Remotes.
	Allow link.Allow
	// Timeout ends a call whose unkey never comes. Zero means DefaultTimeout.
	Timeout time.Duration
	// NoMetadata stops set-info from being sent, for peers that would play it as sound.
	NoMetadata bool
}

type module struct {
	env      lmr.Env
	options  atomic.Pointer[Options]
	sequence atomic.Uint32 // of the last packet sent
	roster   *peers.Roster
	node     *peers.Peer // nil if there is no remote

	// sending keeps a probe, which is an unkey, out of a call.
	sending sync.Mutex
	isKeyed bool

	mu      sync.Mutex // for receiving
	member  *bridge.Member
	streams map[netip.AddrPort]*stream
	senders uint64
}

// New returns a module that takes one leg, with the zero Address.
func New(env lmr.Env, options Options) lmr.Module {
	m := &module{env: env, streams: map[netip.AddrPort]*stream{}}
	m.tune(options)
	m.roster = peers.NewRoster(peers.Options{Env: env, Noun: "node", Probe: m.probe})
	if options.Remote != nil {
		m.node = m.roster.Fixed(options.Remote)
	}
	return m
}

func (m *module) tune(options Options) {
	options.Timeout = cmp.Or(options.Timeout, DefaultTimeout)
	if options.Remote != nil {
		options.Allow.Remotes = append([]*link.Remote{options.Remote}, options.Allow.Remotes...)
	}
	m.options.Store(&options)
}

var (
	errNotAllowed = drop.New(link.NotAllowed, "the host is not in the allow list")
	errSenders    = drop.New(link.Limit, "too many senders are keyed at once")
)

func (m *module) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	m.receive(datagram, from, now).Count(m.env.Monitor, from, now)
}

func (m *module) receive(datagram []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	options := m.options.Load()
	if !options.Allow.Admits(from.Addr()) {
		m.env.Refuse(lmr.Refusal{Kind: lmr.NotAllowed, From: from}, now)
		return errNotAllowed
	}
	p, err := parse(datagram)
	if err != nil {
		return err
	}
	switch {
	case m.node == nil:
	case p.kind == ping && from == m.node.Addr():
		m.node.Pinged(now)
	default:
		m.node.HeardFrom(from, now)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.streams[from]
	if s == nil {
		if len(m.streams) == maxSenders {
			maps.DeleteFunc(m.streams, func(_ netip.AddrPort, s *stream) bool { return s.isIdle(now) })
		}
		if len(m.streams) == maxSenders {
			return errSenders
		}
		m.senders++
		s = newStream(m.route, m.senders, options.Timeout)
		s.roster, s.from = m.roster, from
		if m.node != nil && from.Addr() == m.node.Addr().Addr() {
			s.node = m.node
		}
		s.after = later.Under(&m.mu, m.env.NewAlarm)
		m.streams[from] = s
	}
	if s.talk == nil {
		s.options.Timeout = options.Timeout
	}
	fault := s.receive(p, now)
	if fault == errUnmapped {
		m.env.Refuse(s.refusal(), now)
	}
	return fault
}

func (m *module) route(_ lmr.Address, private bool) *bridge.Member {
	if private {
		return nil
	}
	return m.member
}

func (m *module) Attach(leg lmr.Leg) bridge.Sink {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.member = leg.Member
	return &sink{module: m, defaultSource: leg.DefaultSource}
}

func (m *module) Detach(lmr.Address) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.member = nil
}

func (m *module) Status() lmr.Status {
	switch remote := m.options.Load().Remote; {
	case remote == nil:
		return lmr.Status{Reason: "it has no address to send to"}
	case !remote.Addr().IsValid():
		return lmr.Status{Reason: "the name to send to has not been resolved"}
	}
	return m.roster.Status("")
}

func (m *module) Roster() lmr.Roster { return m.roster }

// probe sends an unkey, which does nothing to an idle node. During a call the voice serves instead.
func (m *module) probe() {
	m.sending.Lock()
	defer m.sending.Unlock()
	if !m.isKeyed {
		m.env.Port.Send(appendHeader(nil, m.sequence.Add(1), false, typeVoice), m.node.Addr())
	}
}

func (m *module) setKeyed(isKeyed bool) {
	m.sending.Lock()
	defer m.sending.Unlock()
	m.isKeyed = isKeyed
}

func (m *module) Close() { m.roster.Close() }

type tap struct{ *stream }

// NewTap returns a tap for USRP. Group calls go to the zero Address.
func NewTap(route lmr.Route) lmr.Tap { return tap{newStream(route, 0, DefaultTimeout)} }

func (t tap) Receive(datagram []byte, now time.Time) {
	if p, err := parse(datagram); err == nil {
		t.receive(p, now)
	}
}
