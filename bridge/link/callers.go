package link

import (
	"net/netip"
	"sync"
	"time"
)

const (
	// A port remembers at least so many callers, and at most twice as many. Those in use are the last to go.
	maxCallers = 16384
	// The route to a caller is looked at again after routeLife, and those of all callers at most routeRate times a second.
	routeLife = 10 * time.Second
	routeRate = 1000
)

// callers remembers at which of the host's addresses each far end calls a port that has them all. The system would
// answer from the address of its route, which the caller, or its firewall, takes for a stranger.
type callers struct {
	mu sync.Mutex
	// A key with port zero stands for the latest caller from that host.
	recent, older map[netip.AddrPort]caller
	lookups       Allowance
}

type caller struct {
	called  netip.Addr
	checked time.Time
	// isRouted means that the system answers from there by itself. It is left to, so that it can follow a new route.
	isRouted bool
}

func newCallers() *callers {
	return &callers{recent: map[netip.AddrPort]caller{}, older: map[netip.AddrPort]caller{}}
}

func hostOf(far netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(far.Addr(), 0) }

// note takes a datagram that was sent to the address called.
func (c *callers) note(from netip.AddrPort, called netip.Addr, now time.Time) {
	if !called.IsValid() || called.IsMulticast() {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if known, _ := c.find(from); known.called == called && now.Sub(known.checked) < routeLife {
		return
	}
	entry := caller{called: called, checked: now}
	entry.isRouted = c.lookups.Take(routeRate, routeRate, now) && routeSource(from) == called
	c.put(from, entry)
	c.put(hostOf(from), entry)
}

func (c *callers) find(far netip.AddrPort) (caller, bool) {
	entry, isKnown := c.recent[far]
	if isKnown {
		return entry, true
	}
	if entry, isKnown = c.older[far]; isKnown {
		c.put(far, entry)
	}
	return entry, isKnown
}

func (c *callers) put(far netip.AddrPort, entry caller) {
	if len(c.recent) >= maxCallers {
		c.recent, c.older = c.older, c.recent
		clear(c.recent)
	}
	c.recent[far] = entry
}

// source is the address to send from. It is not valid where the system may choose, as always if c is nil.
func (c *callers) source(to netip.AddrPort) netip.Addr {
	if c == nil {
		return netip.Addr{}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	entry, isKnown := c.find(to)
	if !isKnown {
		entry, _ = c.find(hostOf(to))
	}
	if entry.isRouted {
		return netip.Addr{}
	}
	return entry.called
}

// CalledAt is the address at which a far end last called the port. It is not valid unless the port has every address,
// and the system would have answered from another.
func (p *Port) CalledAt(far netip.AddrPort) netip.Addr { return p.callers.source(far) }

// AnswerLike has the port send from the address at which a host has called either port, as RTCP must follow RTP. It must
// be called before Send and Serve.
func (p *Port) AnswerLike(other *Port) {
	if p.callers != nil && other.callers != nil && p.Addr().Addr() == other.Addr().Addr() {
		p.callers = other.callers
	}
}
