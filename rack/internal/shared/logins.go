package shared

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/roipd/roipd/rack/internal/lww"
)

// A listID tells a master's logins from those that it had before its rack started again, whatever the clocks say.
type listID uint64

// Logins are the repeaters that are logged in at each master, under the key "master/repeater". Only a master's own
// rack writes and sends them, and they are not stored: a list that has outlived its rack must not reach a new one.
type Logins struct {
	section *Section[[]byte]
	heard   func(master string, logins [][]byte)

	mu          sync.Mutex
	own, others map[string]listID // by master
	// keys has those of the section, removals too, by master.
	keys map[string]map[string]bool
}

func masterOf(key string) string { return key[:max(strings.LastIndexByte(key, '/'), 0)] }

// Watch has heard given all the logins of another rack's master, whenever that rack speaks of it. heard must not block.
func (l *Logins) Watch(heard func(master string, logins [][]byte)) { l.heard = heard }

// Set replaces the logins of a master of this rack. Only those that differ travel. It reports whether all had room.
func (l *Logins) Set(master string, byRepeater map[uint32][]byte) (hadRoom bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, isKnown := l.own[master]; !isKnown {
		l.forget(master)
		l.own[master] = listID(rand.Uint64())
	}
	now, wanted := time.Now(), map[string][]byte{}
	for repeater, login := range byRepeater {
		wanted[master+"/"+strconv.FormatUint(uint64(repeater), 10)] = login
	}
	for _, e := range l.entriesOf(master) {
		if wanted[e.Key] == nil {
			l.section.Remove(e.Key, now)
		} else if e.Value != nil && bytes.Equal(*e.Value, wanted[e.Key]) {
			delete(wanted, e.Key)
		}
	}
	hadRoom = true
	for key, login := range wanted {
		l.noteKey(key)
		hadRoom = l.section.Update(key, now, func(*[]byte) *[]byte { return &login }) && hadRoom
	}
	// The master is named even if nothing differs, since a stand-in that has used its logins waits to be lent them again.
	l.section.sender.changed(entryKey{l.section.name, master + "/"})
	return hadRoom
}

// Keep forgets the logins of masters that have left the site.
func (l *Logins) Keep(isInSite func(master string) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, lists := range []map[string]listID{l.own, l.others} {
		for master := range lists {
			if !isInSite(master) {
				l.forget(master)
			}
		}
	}
}

func (l *Logins) noteKey(key string) {
	master := masterOf(key)
	if l.keys[master] == nil {
		l.keys[master] = map[string]bool{}
	}
	l.keys[master][key] = true
}

// entriesOf has the oldest first.
func (l *Logins) entriesOf(master string) (entries []lww.Entry[[]byte]) {
	for key := range l.keys[master] {
		if e := l.section.Get(key); e.Key != "" {
			entries = append(entries, e)
		} else {
			delete(l.keys[master], key) // the section has had no room for it
		}
	}
	slices.SortFunc(entries, func(a, b lww.Entry[[]byte]) int {
		return cmp.Or(cmp.Compare(a.Stamp, b.Stamp), cmp.Compare(a.Key, b.Key))
	})
	return entries
}

func (l *Logins) forget(master string) {
	delete(l.own, master)
	delete(l.others, master)
	for key := range l.keys[master] {
		l.section.Forget(key)
	}
	delete(l.keys, master)
}

// pick returns what a delta stands for, by master.
func (l *Logins) pick(take func() delta) map[string]loginList {
	l.mu.Lock()
	defer l.mu.Unlock()
	d, lists := take(), map[string]loginList{}
	for master, id := range l.own {
		if d.isWhole || d.keys[entryKey{l.section.name, master + "/"}] {
			lists[master] = loginList{ID: id}
		}
	}
	for _, e := range l.section.pick(d) {
		if list, isPicked := lists[masterOf(e.Key)]; isPicked {
			list.Entries = append(list.Entries, e)
			lists[masterOf(e.Key)] = list
		}
	}
	return lists
}

func (l *Logins) merge(master string, list loginList) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.others[master] != list.ID {
		l.forget(master)
		l.others[master] = list.ID
	}
	for _, e := range list.Entries {
		l.noteKey(e.Key)
	}
	l.section.Merge(list.Entries, time.Now())
	var logins [][]byte
	for _, e := range l.entriesOf(master) {
		if e.Value != nil {
			logins = append(logins, *e.Value)
		}
	}
	l.heard(master, logins)
}
