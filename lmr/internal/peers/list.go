package peers

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
)

const (
	maxListed       = 10000
	maxListedGroups = 256
	maxName         = 64
)

// ListKeys are the keys of a master that may list its peers. Its settings embed them.
type ListKeys struct {
	Peers      []Listed      `yaml:"peers"`                    // up to 10,000 repeaters that should be logged in. One that is not is an alarm
	ListedOnly bool          `yaml:"listed_only"`              // refuse a repeater that is not in peers
	Subscribe  time.Duration `yaml:"subscribe" range:"0s 24h"` // how long a repeater is sent a talk group after it has keyed up on it. With this, a repeater gets only the talk groups that it lists, asks for or keys up on
}

// Listed is a peer that the config names.
type Listed struct {
	ID         uint32        `yaml:"id" need:"yes" range:"1 4294967295"` // the repeater's ID
	Name       string        `yaml:"name"`                               // for people, up to 64 bytes
	Password   lmr.Secret    `yaml:"password"`                           // its own, in place of the module's
	TalkGroups []ListedGroup `yaml:"talkgroups"`                         // up to 256: the only ones that it is sent and may call
}

// ListedGroup is one of a listed peer's talk groups.
type ListedGroup struct {
	TalkGroup bridge.GroupID `yaml:"tg" need:"yes" range:"1 16777215"` // as in the leg
	Slot      lmr.Slot       `yaml:"slot" default:"1" range:"1 2"`     // as in the leg
	OnDemand  bool           `yaml:"on_demand"`                        // it is sent this one only when it asks for it or subscribes
}

func (g ListedGroup) address() lmr.Address { return lmr.Address{TalkGroup: g.TalkGroup, Slot: g.Slot} }

// Problems returns what is wrong with the keys.
func (k *ListKeys) Problems() []lmr.Problem {
	problems := checkCount(len(k.Peers), k.ListedOnly, "repeater")
	fail := func(key, cause, cure string) {
		problems = append(problems, lmr.Problem{Key: key, Cause: cause, Cure: cure})
	}
	isTaken := map[uint32]bool{}
	for i, listed := range k.Peers {
		entry := fmt.Sprintf("peers.%d.", i)
		if isTaken[listed.ID] {
			fail(entry+"id", fmt.Sprintf("%d is listed twice", listed.ID), "give each repeater an ID of its own")
		}
		isTaken[listed.ID] = true
		problems = append(problems, checkName(entry, listed.Name)...)
		if len(listed.TalkGroups) > maxListedGroups {
			fail(entry+"talkgroups", fmt.Sprintf("%d are too many", len(listed.TalkGroups)), fmt.Sprintf("list up to %d", maxListedGroups))
		}
	}
	return problems
}

func checkCount(count int, isListedOnly bool, noun string) []lmr.Problem {
	switch {
	case count > maxListed:
		return []lmr.Problem{{Key: "peers", Cause: fmt.Sprintf("%d are too many", count), Cure: fmt.Sprintf("list up to %d", maxListed)}}
	case isListedOnly && count == 0:
		return []lmr.Problem{{Key: "listed_only", Cause: "no " + noun + " could log in", Cure: "list some under peers"}}
	}
	return nil
}

func checkName(entry, name string) []lmr.Problem {
	if len(name) > maxName || strings.ContainsFunc(name, unicode.IsControl) {
		return []lmr.Problem{{Key: entry + "name", Cause: "it does not fit", Cure: fmt.Sprintf("use one line of up to %d bytes", maxName)}}
	}
	return nil
}

// CheckLegs refuses a listed talk group that no leg has, which would leave its repeater deaf.
func (k *ListKeys) CheckLegs(hasLeg func(lmr.Address) bool) (problems []lmr.Problem) {
	for i, listed := range k.Peers {
		for j, g := range listed.TalkGroups {
			if !hasLeg(g.address()) {
				problems = append(problems, lmr.Problem{
					Key:   fmt.Sprintf("peers.%d.talkgroups.%d.tg", i, j),
					Cause: fmt.Sprintf("no leg has tg %d on slot %d of this module", g.TalkGroup, g.Slot),
					Cure:  "give the tg and slot of one of its legs",
				})
			}
		}
	}
	return problems
}

// OwnPasswords returns those of the listed peers that have one.
func (k *ListKeys) OwnPasswords() map[uint32]lmr.Secret {
	passwords := map[uint32]lmr.Secret{}
	for _, listed := range k.Peers {
		if listed.Password != "" {
			passwords[listed.ID] = listed.Password
		}
	}
	return passwords
}

// A policy is what the config says of a roster's peers. The zero policy sends every peer every talk group.
type policy struct {
	listed         map[identity]*listing
	isClosed       bool
	subscribe      time.Duration
	honoursOptions bool
}

// An identity is a peer's ID, or on a link that has none its callsign in capitals.
type identity struct {
	id       uint32
	callsign string
}

func (i identity) String() string { return cmp.Or(i.callsign, fmt.Sprint(i.id)) }

func (d *Description) identity() identity {
	if d.ID != 0 {
		return identity{id: d.ID}
	}
	return identity{callsign: strings.ToUpper(d.Callsign)}
}

type listing struct {
	Listed
	// absentSince is zero while the peer is on the roster.
	absentSince time.Time
	isElsewhere bool
}

// SetPolicy takes the master's keys. honoursOptions lets peers choose their talk groups with Peer.Ask.
func (r *Roster) SetPolicy(keys *ListKeys, honoursOptions bool, now time.Time) {
	next := policy{listed: map[identity]*listing{}, isClosed: keys.ListedOnly, subscribe: keys.Subscribe, honoursOptions: honoursOptions}
	for _, listed := range keys.Peers {
		next.listed[identity{id: listed.ID}] = &listing{Listed: listed}
	}
	r.setPolicy(next, now)
}

func (r *Roster) setPolicy(next policy, now time.Time) {
	r.mu.Lock()
	defer r.unlock()
	for who, l := range next.listed {
		l.absentSince = now
		if old := r.policy.listed[who]; old != nil {
			l.absentSince, l.isElsewhere = old.absentSince, old.isElsewhere
		}
	}
	r.policy = next
	for _, p := range r.joined {
		p.markPresent()
		p.selectGroups(now)
	}
	r.changed()
}

// Admits reports whether a peer with the ID may log in. password is empty unless it has its own.
func (r *Roster) Admits(id uint32) (password lmr.Secret, isAdmitted bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if l := r.policy.listed[identity{id: id}]; l != nil {
		return l.Password, true
	}
	return "", !r.policy.isClosed
}

// SetElsewhere names the peers that are logged in to a master which stands in for this one. They are not absent.
func (r *Roster) SetElsewhere(isElsewhere func(id uint32) bool, now time.Time) {
	r.mu.Lock()
	defer r.unlock()
	for _, l := range r.policy.listed {
		if l.isElsewhere == isElsewhere(l.ID) {
			continue
		}
		l.isElsewhere = !l.isElsewhere
		if !l.absentSince.IsZero() {
			l.absentSince = now
		}
		r.changed()
	}
}

func (p *Peer) listing() *listing { return p.roster.policy.listed[p.description.identity()] }

func (p *Peer) markPresent() {
	if l := p.listing(); l != nil {
		l.absentSince, l.isElsewhere = time.Time{}, false
	}
}

// markAbsent allows for several peers with one callsign, and for a new login that stands beside its old one for a while.
func (p *Peer) markAbsent(since time.Time) {
	l := p.listing()
	isNamesake := func(other *Peer) bool { return other != p && other.listing() == l }
	if l != nil && p.health != apart && !slices.ContainsFunc(p.roster.joined, isNamesake) {
		l.absentSince = since
	}
}

// absent lists the peers that should be there and are not, in the order of their IDs or callsigns.
func (r *Roster) absent() (absent []lmr.Peer) {
	for who, l := range r.policy.listed {
		if !l.absentSince.IsZero() && !l.isElsewhere {
			absent = append(absent, lmr.Peer{
				Label: r.label(who.String(), l.Name), ID: l.ID, Callsign: who.callsign, Name: l.Name, State: lmr.PeerAbsent, Since: l.absentSince,
				TalkGroups: l.fixedGroups(), HasAllGroups: len(l.TalkGroups) == 0 && r.policy.subscribe == 0,
			})
		}
	}
	slices.SortFunc(absent, func(a, b lmr.Peer) int { return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(a.Callsign, b.Callsign)) })
	return absent
}

func (l *listing) fixedGroups() (groups []lmr.Address) {
	for _, g := range l.TalkGroups {
		if !g.OnDemand {
			groups = append(groups, g.address())
		}
	}
	return groups
}
