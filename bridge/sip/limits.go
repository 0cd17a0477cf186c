package sip

import (
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

const (
	maxMessage = 16 << 10

	// Messages a second, and twice as many at once. A host is known if it is a peer, has a call, or has logged in
	// lately. Known hosts are not charged to the strangers' share, so a flood from forged addresses passes them by.
	strangerRate, strangersRate, knownRate = 50, 1000, 1000
	knownFor                               = 2 * time.Hour
	maxHosts                               = 1 << 15

	// A connection is a stranger's until a request on it has been let in.
	maxStrangers, maxStrangersPerHost = 256, 16
	maxConnections, maxPerHost        = 8192, 1024
	// A stranger has slowest to log in, and anybody has it to finish a message or to take one.
	slowest = 10 * time.Second
	idlest  = 2 * time.Hour
	// maxQueued bounds the messages that wait for a connection.
	maxQueued = 256

	// transactionLife is 64 times T1 (RFC 3261, section 17).
	transactionLife         = 32 * time.Second
	maxAnswers, longestKept = 1 << 13, 4 << 10
)

// sourceOf is what limits are kept by. One IPv6 subscriber has a whole /64.
func sourceOf(host netip.Addr) netip.Prefix {
	source, _ := host.WithZone("").Prefix(min(host.BitLen(), 64)) // the length fits
	return source
}

// A memory holds each entry for at least its life, unless more than its limit are put in meanwhile, and at most twice
// as many. It needs no timer.
type memory[K comparable, V any] struct {
	young, old map[K]V
	turned     time.Time
}

func (m *memory[K, V]) get(key K) (V, bool) {
	value, ok := m.young[key]
	if !ok {
		value, ok = m.old[key]
	}
	return value, ok
}

func (m *memory[K, V]) put(key K, value V, limit int, life time.Duration, now time.Time) {
	if m.young == nil || len(m.young) >= limit || now.Sub(m.turned) >= life {
		m.young, m.old, m.turned = map[K]V{}, m.young, now
	}
	m.young[key] = value
}

// hosts limits the messages of each source.
type hosts struct {
	mu        sync.Mutex
	known     memory[netip.Prefix, *knownHost]
	strangers memory[netip.Prefix, link.Allowance]
	all       link.Allowance
}

type knownHost struct {
	link.Allowance
	until time.Time
}

func (h *hosts) know(host netip.Addr, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	known, ok := h.known.get(sourceOf(host))
	if !ok {
		known = &knownHost{}
	}
	known.until = now.Add(knownFor)
	h.known.put(sourceOf(host), known, maxHosts, knownFor, now)
}

func (h *hosts) allows(host netip.Addr, now time.Time) bool {
	source := sourceOf(host)
	h.mu.Lock()
	defer h.mu.Unlock()
	if known, ok := h.known.get(source); ok && now.Before(known.until) {
		return known.Take(knownRate, 2*knownRate, now)
	}
	own, _ := h.strangers.get(source)
	if !own.Take(strangerRate, 2*strangerRate, now) || !h.all.Take(strangersRate, 2*strangersRate, now) {
		return false
	}
	h.strangers.put(source, own, maxHosts, slowest, now)
	return true
}

// allows charges a message or a connection to its host.
func (s *Server) allows(from netip.AddrPort, now time.Time) bool {
	if s.hosts.allows(from.Addr(), now) {
		return true
	}
	if s.options.Directory.Peer(from.Addr()) != nil {
		if s.hosts.know(from.Addr(), now); s.hosts.allows(from.Addr(), now) {
			return true
		}
	}
	s.options.Monitor.Drop(link.Limit, from, "too many SIP messages", now)
	return false
}

// answers keeps final responses for requests that come again. Every request is answered at once, so that is all that
// a server's transaction has to do. A stranger is answered afresh, and once, so a forged address draws no more.
type answers struct {
	mu   sync.Mutex
	sent memory[answerKey, answered]
}

type answerKey struct {
	far         netip.AddrPort
	transaction string
}

type answered struct {
	message []byte
	at      time.Time
}

func (a *answers) find(key answerKey, now time.Time) []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	if found, _ := a.sent.get(key); now.Sub(found.at) < transactionLife {
		return found.message
	}
	return nil
}

func (a *answers) keep(key answerKey, message []byte, now time.Time) {
	if len(message) > longestKept { // it repeats the request's headers, which nobody needs so much of
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.sent.put(key, answered{message, now}, maxAnswers, transactionLife, now)
}
