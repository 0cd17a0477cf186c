// Package hubtest has a site for the tests of both ends: hubs with a registry in memory. It reads the system's
// clock, so they run it under testing/synctest.
package hubtest

import (
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/hub"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec/transcode"
)

// The talk groups, each of an agency.
const (
	Fire bridge.GroupID = iota + 1
	Police
)

var agencies = map[bridge.GroupID]string{Fire: "fire", Police: "police"}

// Everything is all the rights.
var Everything = hub.Rights{Talk: true, Private: true, Text: true, Emergency: true}

// A Site is racks that share their talk groups and their registry.
type Site struct {
	Key    wire.Secret
	Groups map[bridge.GroupID]*bridge.Group

	t      testing.TB
	alarms map[bridge.GroupID]*alarms
	mu     sync.Mutex
	racks  map[string]*hub.Hub
	books  Books
	watch  func(hub.Status)
}

// Books are what the hubs have told the site.
type Books struct {
	Units              map[bridge.RadioID]Entry
	Posted             []hub.Text
	Refusals, Failures []string
	Logins             int
}

// An Entry is a unit in the registry.
type Entry struct {
	hub.Status
	hub.Briefing
	Rack string // empty unless it is registered
}

// NewSite returns one with no racks.
func NewSite(t testing.TB) *Site {
	s := &Site{Key: wire.NewSecret(), Groups: map[bridge.GroupID]*bridge.Group{}, t: t, racks: map[string]*hub.Hub{}}
	s.books.Units = map[bridge.RadioID]Entry{}
	s.alarms = map[bridge.GroupID]*alarms{Fire: {}, Police: {}}
	for id := range agencies {
		s.Groups[id] = bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: link.NewAlarm, Observer: s.alarms[id]})
		t.Cleanup(func() { s.Groups[id].Close(time.Now()) })
	}
	return s
}

// Account returns that of a unit in one talk group, and its agency.
func Account(id bridge.RadioID, key wire.Secret, group bridge.GroupID, rights hub.Rights) hub.Account {
	return hub.Account{ID: id, Name: "engine", Agency: agencies[group], Key: key.Public(), Groups: []bridge.GroupID{group}, Rights: rights}
}

// AddRack starts a hub, which is stopped when the test ends.
func (s *Site) AddRack(name string, port link.Sender, accounts ...hub.Account) *hub.Hub {
	h := hub.New(hub.Options{Rack: name, Host: host{s, name}, Monitor: link.NewMonitor(slog.New(slog.DiscardHandler))})
	h.Configure(port, s.Key, accounts, time.Now())
	s.t.Cleanup(func() { h.Configure(nil, hub.Secret{}, nil, time.Now()) })
	s.mu.Lock()
	defer s.mu.Unlock()
	s.racks[name] = h
	return h
}

// Watch has a function told of each unit's status, under the locks of a hub and the site.
func (s *Site) Watch(watch func(hub.Status)) { s.note(func(*Books) { s.watch = watch }) }

// Books returns them without the units.
func (s *Site) Books() Books {
	s.mu.Lock()
	defer s.mu.Unlock()
	books := s.books
	books.Units = nil
	return books
}

// Unit returns a unit's entry.
func (s *Site) Unit(id bridge.RadioID) Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.books.Units[id]
}

// Edit changes a unit's entry, and has the hubs look at it.
func (s *Site) Edit(id bridge.RadioID, change func(*Entry)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.books.Units[id]
	change(&e)
	s.books.Units[id] = e
	for _, h := range s.racks {
		go h.Refresh(id, time.Now())
	}
}

func (s *Site) note(change func(*Books)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.books)
}

// Alarms counts the emergencies in Fire.
func (s *Site) Alarms() int { return int(s.alarms[Fire].Load()) }

type alarms struct{ atomic.Int64 }

func (a *alarms) Emergency(bridge.CallReport)      { a.Add(1) }
func (*alarms) CallStarted(bridge.CallReport)      {}
func (*alarms) CallEnded(bridge.CallReport)        {}
func (*alarms) Forwarded(time.Time)                {}
func (*alarms) LoopStopped(_, _ bridge.CallReport) {}
func (*alarms) Unheard(string, error)              {}
func (*alarms) Steady(bridge.CallReport)           {}

type host struct {
	*Site
	rack string
}

func (h host) Join(a *hub.Account, id bridge.GroupID, seated func(*bridge.Member)) (func(), error) {
	if agencies[id] != a.Agency {
		return nil, errors.New("it is another agency's")
	}
	member := h.Groups[id].Join(bridge.MemberOptions{Name: a.Name, NoCatchUp: true})
	seated(member)
	return func() { member.Leave(time.Now()) }, nil
}

func (h host) Changed(a *hub.Account, status hub.Status) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if e := h.books.Units[a.ID]; status.State.Path != wire.NoPath || e.Rack == h.rack {
		e.Status, e.Rack = status, h.rack
		if h.books.Units[a.ID] = e; h.watch != nil {
			h.watch(status)
		}
	}
}

func (h host) SignedOff(a *hub.Account) {
	h.Edit(a.ID, func(e *Entry) { e.Status, e.Rack = hub.Status{}, "" })
}

func (h host) Outage(a *hub.Account, _ hub.Path, before hub.Conditions) {
	h.Edit(a.ID, func(e *Entry) { e.Outages = append(e.Outages, before) })
}

func (h host) Brief(a *hub.Account) hub.Briefing { return h.Unit(a.ID).Briefing }

func (h host) LoggedIn(*hub.Account, netip.AddrPort) { h.note(func(b *Books) { b.Logins++ }) }

func (h host) Failed(_ bridge.RadioID, _ netip.AddrPort, reason string) bool {
	h.note(func(b *Books) { b.Failures = append(b.Failures, reason) })
	return true
}

func (h host) Refused(_ *hub.Account, _ netip.AddrPort, what string) {
	h.note(func(b *Books) { b.Refusals = append(b.Refusals, what) })
}

func (h host) Post(from *hub.Account, text hub.Text, done func(hub.Answer)) {
	h.note(func(b *Books) { b.Posted = append(b.Posted, text) })
	if to := text.Unit; to != 0 {
		text.Unit = from.ID
		h.Edit(to, func(e *Entry) { e.Texts = append(e.Texts, text) })
	}
	go done(hub.Done)
}

func (h host) Delivered(a *hub.Account, id uint64) {
	h.Edit(a.ID, func(e *Entry) {
		e.Texts = slices.DeleteFunc(slices.Clone(e.Texts), func(t hub.Text) bool { return t.ID == id })
	})
}

func (host) Reaches(from, to *hub.Account) bool { return from.Agency == to.Agency }

func (h host) Locate(id bridge.RadioID) (string, bool) {
	e := h.Unit(id)
	return e.Rack, e.Rack != "" && e.State.Path != wire.NoPath
}

func (h host) Forward(string, []byte) {
	h.t.Error("a letter between racks, which this site does not carry")
}
