// Package shared is the one table of state that racks share outside the trunk, and keep across restarts.
//
// Any rack may write any entry, and the last write to a key wins. Every rack has the whole table. What it writes goes
// to the others as a delta, and all of it goes to a rack that has been away.
package shared

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/lww"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/store"
)

// The most values of each section.
const (
	MaxEmergencies = 1024
	MaxPatches     = 256
	MaxTexts       = 20000
	maxUnits       = 20000
	maxLogins      = 100000
	maxRacks       = 64
)

// Options are what a table needs.
type Options struct {
	Link   *peers.Link
	Saver  *store.Saver
	Folder string
	Log    *slog.Logger
}

// A Table is safe for concurrent use.
type Table struct {
	Emergencies *Section[api.Emergency]
	Patches     *Section[Patch]
	Units       *Section[Registration]
	Orders      *Section[Order]
	Outages     *Section[[]api.Outage]
	Texts       *Section[Text]
	// These two have an entry for each rack, which only that rack writes. They are not stored.
	Configs *Section[ConfigReport]
	Alarms  *Section[AlarmReport]

	Logins *Logins

	options Options
	senders []*sender
	// together makes one change of several writes.
	together    sync.Mutex
	dropped     atomic.Uint64
	configHeard func(rack string, report ConfigReport, text []byte)
	alarmsSent  sentAlarms
}

// Open reads the table from the state folder. Set the watchers before the link has a port.
func Open(options Options) *Table {
	t := &Table{options: options, configHeard: func(string, ConfigReport, []byte) {}}
	news, units, alarms := newSender(t.sendNews, options.Log), newSender(t.sendUnits, options.Log), newSender(t.sendAlarms, options.Log)
	logins := newSender(t.sendLogins, options.Log)
	t.senders = []*sender{news, units, alarms, logins}
	t.Emergencies = newSection[api.Emergency](t, "emergencies", MaxEmergencies, news)
	t.Patches = newSection[Patch](t, "patches", MaxPatches, news)
	t.Configs = newSection[ConfigReport](t, "configs", maxRacks, news)
	t.Units = newSection[Registration](t, "units", maxUnits, units)
	t.Orders = newSection[Order](t, "unit-orders", maxUnits, units)
	t.Outages = newSection[[]api.Outage](t, "unit-outages", maxUnits, units)
	t.Texts = newSection[Text](t, "texts", MaxTexts, units)
	t.Alarms = newSection[AlarmReport](t, "alarms", maxRacks, alarms)
	t.Logins = &Logins{
		section: newSection[[]byte](t, "logins", maxLogins, logins), heard: func(string, [][]byte) {},
		own: map[string]listID{}, others: map[string]listID{}, keys: map[string]map[string]bool{},
	}
	t.openFiles()
	t.serve()
	return t
}

// A Section is the entries of one kind.
type Section[V any] struct {
	*lww.Map[V]
	name   string
	sender *sender
	file   atomic.Pointer[store.File] // nil until the section has been read, and in one that is not stored
	watch  atomic.Pointer[func(before *V, after lww.Entry[V])]
}

func newSection[V any](t *Table, name string, limit int, sender *sender) *Section[V] {
	s, self := &Section[V]{name: name, sender: sender}, t.options.Link.Self()
	s.Map = lww.New(lww.Options[V]{
		Self: self, Limit: limit,
		Changed: func(before *V, after lww.Entry[V]) {
			if watch := s.watch.Load(); watch != nil {
				(*watch)(before, after)
			}
			if file := s.file.Load(); file != nil {
				file.Soon()
			}
			if after.Rack == self { // what came from another rack has been sent by that one
				sender.changed(entryKey{name, after.Key})
			}
		},
		Dropped: func(e lww.Entry[V]) {
			t.dropped.Add(1)
			t.options.Log.Error("the oldest entry of a full table is dropped", "state", name, "entry", e.Key, "rack", e.Rack)
		},
	})
	return s
}

// Watch has changed told of every later write, from any rack, under the section's lock.
func (s *Section[V]) Watch(changed func(before *V, after lww.Entry[V])) { s.watch.Store(&changed) }

// Save returns when the section is on the disk. After an error it is tried again.
func (s *Section[V]) Save() error { return s.file.Load().Now() }

// IsSent reports whether a rack has all that this one has written to the section.
func (s *Section[V]) IsSent(rack string) bool { return s.sender.isSent(rack) }

// SendAll gives a rack the whole section again.
func (s *Section[V]) SendAll(rack string) { s.sender.sendAll(rack) }

// pick returns the entries that a delta stands for.
func (s *Section[V]) pick(d delta) (entries []lww.Entry[V]) {
	if d.isWhole {
		return s.Entries()
	}
	for key := range d.keys {
		if key.section != s.name {
			continue
		}
		if e := s.Get(key.key); e.Key != "" {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries, func(a, b lww.Entry[V]) int { return cmp.Compare(a.Stamp, b.Stamp) })
	return entries
}

// Hold keeps other racks, the file and other holders from seeing a part of several writes to the patches.
func (t *Table) Hold() (release func()) {
	t.together.Lock()
	return t.together.Unlock
}

// WatchConfigs has heard told of each report that another rack sends, under no lock. text is that of the report's
// revision if the rack offers it, and otherwise empty. heard must not block.
func (t *Table) WatchConfigs(heard func(rack string, report ConfigReport, text []byte)) {
	t.configHeard = heard
}

// FollowRacks takes the other racks of the site from the link, after that has moved.
func (t *Table) FollowRacks() {
	racks := t.options.Link.Others()
	for _, e := range t.Configs.Entries() {
		if e.Key != t.options.Link.Self() && !slices.Contains(racks, e.Key) {
			t.Configs.Forget(e.Key)
		}
	}
	for _, s := range t.senders {
		s.setRacks(racks)
	}
}

// SetGone names the racks that are taken for dead. Nothing is sent to them.
func (t *Table) SetGone(racks []string) {
	for _, s := range t.senders {
		s.setGone(racks)
	}
}

// SendAll is for when a rack is heard again. It may have missed the writes of a third, which has gone since.
func (t *Table) SendAll() {
	for _, s := range t.senders {
		s.sendAll(t.options.Link.Others()...)
	}
}

var stateDropped = metric.Counter("state_dropped_total", "Emergencies, patches, units and texts that were dropped when two sides of a split had too many together.")

// Collect gives the table's metrics.
func (t *Table) Collect(out *metric.Scrape) { out.Emit(stateDropped, float64(t.dropped.Load())) }

// Close lets the last writes, such as a stopping rack's last emergency, reach the other racks.
func (t *Table) Close() {
	for _, s := range t.senders {
		s.close()
	}
}
