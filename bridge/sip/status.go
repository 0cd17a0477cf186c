package sip

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/codec"
)

// Counts counts the responses that servers have given. It is safe for concurrent use.
type Counts struct {
	mu        sync.Mutex
	responses map[int]uint64
}

func (c *Counts) count(status int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.responses == nil {
		c.responses = map[int]uint64{}
	}
	c.responses[status]++
}

// Responses returns them by status code.
func (c *Counts) Responses() map[int]uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.responses)
}

// A Call is the state of one.
type Call struct {
	// Member is its name in the talk group, and Caller that of its account, peer, trunk or link.
	Member, Caller string
	TalkGroup      bridge.GroupID
	IsOutgoing     bool
	Far            netip.AddrPort
	Transport      Transport
	Format         codec.Format
	PTT            PTT
	SRTP, IsHeld   bool
	Started        time.Time
	Quality        quality.Report
}

// A Registration is a phone that has registered with us.
type Registration struct {
	Caller    string
	Far       netip.AddrPort
	Transport Transport
	// Agent is what the phone calls itself.
	Agent   string
	Expires time.Time
}

// Calls lists the calls that are wanted, oldest first.
func (s *Server) Calls(isWanted func(bridge.GroupID) bool) []Call {
	s.mu.Lock()
	all := slices.Collect(maps.Values(s.calls))
	s.mu.Unlock()
	var calls []Call
	for _, c := range all {
		if isWanted(c.group.ID) {
			calls = append(calls, c.status())
		}
	}
	slices.SortFunc(calls, func(a, b Call) int { return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.Member, b.Member)) })
	return calls
}

func (c *call) status() Call {
	c.mu.Lock()
	far := c.flow
	c.mu.Unlock()
	status := Call{
		Member: c.name, Caller: c.caller.Name, TalkGroup: c.group.ID, IsOutgoing: c.target != nil,
		Far: far.far, Transport: far.transport, Started: c.started,
	}
	c.media.describe(&status)
	return status
}

// Registrations lists them by caller.
func (s *Server) Registrations() (all []Registration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(s.bindings)) {
		for _, b := range s.bindings[name] {
			all = append(all, b.status)
		}
	}
	return all
}

// Load returns how many calls, registrations and connections there are.
func (s *Server) Load() (calls, registrations, connections int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, all := range s.bindings {
		registrations += len(all)
	}
	return len(s.calls), registrations, len(s.connections)
}
