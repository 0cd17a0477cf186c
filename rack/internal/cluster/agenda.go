package cluster

import (
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
)

// topics are what a decision has to look at, besides the racks. They go by name, so that they outlast a reload.
type topics struct {
	isAll   bool
	modules map[string]bool
	rosters map[string]bool // modules whose peers have changed
	groups  map[bridge.GroupID]bool
	legs    map[legKey]bool
}

func note[K comparable](set *map[K]bool, key K) {
	if *set == nil {
		*set = map[K]bool{}
	}
	(*set)[key] = true
}

// An agenda collects the topics of the next decision. Its lock is held for no other, so anybody may add to it.
type agenda struct {
	mu   sync.Mutex
	next topics
}

func (a *agenda) addAll() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.next.isAll = true
}

func (a *agenda) addModule(name string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	note(&a.next.modules, name)
}

func (a *agenda) addRoster(module string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	note(&a.next.rosters, module)
}

func (a *agenda) addGroup(id bridge.GroupID) {
	a.mu.Lock()
	defer a.mu.Unlock()
	note(&a.next.groups, id)
}

func (a *agenda) addLeg(key legKey) {
	a.mu.Lock()
	defer a.mu.Unlock()
	note(&a.next.legs, key)
}

func (a *agenda) take() (taken topics) {
	a.mu.Lock()
	defer a.mu.Unlock()
	taken, a.next = a.next, topics{}
	return taken
}

// waits are the topics that come up again at a time of their own.
type waits struct {
	modules, rosters deadlines[string]
	groups           deadlines[bridge.GroupID]
	legs             deadlines[legKey]
}

// collect moves those whose time has come to due.
func (w *waits) collect(due *topics, now time.Time) {
	w.modules.collect(&due.modules, now)
	w.rosters.collect(&due.rosters, now)
	w.groups.collect(&due.groups, now)
	w.legs.collect(&due.legs, now)
}

func (w *waits) each(do func(time.Time)) {
	w.modules.each(do)
	w.rosters.each(do)
	w.groups.each(do)
	w.legs.each(do)
}

type deadlines[K comparable] struct{ at map[K]time.Time }

// set keeps the earlier of two deadlines, and ignores one that has passed.
func (d *deadlines[K]) set(key K, at, now time.Time) {
	if known, isSet := d.at[key]; !at.After(now) || isSet && known.Before(at) {
		return
	}
	if d.at == nil {
		d.at = map[K]time.Time{}
	}
	d.at[key] = at
}

func (d *deadlines[K]) collect(due *map[K]bool, now time.Time) {
	for key, at := range d.at {
		if !now.Before(at) {
			note(due, key)
			delete(d.at, key)
		}
	}
	if len(d.at) == 0 {
		d.at = nil // a map that was once large stays slow to walk
	}
}

func (d *deadlines[K]) each(do func(time.Time)) {
	for _, at := range d.at {
		do(at)
	}
}
