package rack

import (
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/events"
	"github.com/roipd/roipd/rack/internal/ledger"
	"github.com/roipd/roipd/rack/internal/store"
)

const (
	// maxPending bounds what the path of voice has handed over and is not yet done.
	maxPending = 1024
	// shareInterval is the least time between two saves, or two pushes to one rack, that nobody waits for.
	shareInterval = 20 * time.Millisecond
)

// dispatchState is what racks share and keep for dispatchers. It has the version of the news or the file that it is in.
type dispatchState struct {
	Emergencies []ledger.Entry[api.Emergency] `json:"emergencies,omitempty"`
	Patches     []ledger.Entry[patch]         `json:"patches,omitempty"`
}

// dispatch is a rack's emergencies, patches, audit log and events.
type dispatch struct {
	rack        *Rack
	log         *slog.Logger
	path        string
	emergencies *ledger.Table[api.Emergency]
	patches     *ledger.Table[patch]
	audit       *audit.Log
	events      events.Hub
	// watchers are added before the rack starts. They are given every event, maybe under a talk group's lock.
	watchers []func(api.Event)

	// These come from under a talk group's lock. They are apart so that no emergency waits for the disk.
	heard   chan api.Emergency
	records chan audit.Record
	unsaved chan struct{}
	stop    chan struct{}
	running sync.WaitGroup

	saving     sync.Mutex
	patching   sync.Mutex // makes one act of a request's several writes
	replanning atomic.Bool

	mu     sync.Mutex
	raised map[bridge.GroupID]uint64
}

func newDispatch(r *Rack, folder string) *dispatch {
	d := &dispatch{
		rack: r, log: r.log, path: filepath.Join(folder, "dispatch.json"), audit: audit.New(filepath.Join(folder, "audit.jsonl")),
		heard: make(chan api.Emergency, maxPending), records: make(chan audit.Record, 4*maxPending),
		unsaved: make(chan struct{}, 1), stop: make(chan struct{}), raised: map[bridge.GroupID]uint64{},
	}
	saved, err := store.Load[dispatchState](d.path)
	if err != nil {
		d.log.Error("the saved emergencies and patches are lost, unless another rack has them", "error", err)
	}
	self, now := string(r.name), time.Now()
	d.emergencies = ledger.New(ledger.Options[api.Emergency]{Self: self, Limit: maxEmergencies, Changed: d.emergencyChanged}, saved.Emergencies, now)
	d.patches = ledger.New(ledger.Options[patch]{Self: self, Limit: maxPatches, Changed: d.patchChanged}, saved.Patches, now)
	d.running.Go(func() { consume(d.heard, d.stop, d.latch) })
	d.running.Go(func() { consume(d.records, d.stop, d.recordBatch) })
	d.running.Go(func() {
		consume(d.unsaved, d.stop, func(struct{}) {
			d.save()
			time.Sleep(shareInterval)
		})
	})
	return d
}

// consume does what is queued until it is stopped, and then the rest.
func consume[T any](queue <-chan T, stop <-chan struct{}, do func(T)) {
	for {
		select {
		case item := <-queue:
			do(item)
		case <-stop:
			for len(queue) > 0 {
				do(<-queue)
			}
			return
		}
	}
}

// offer reports whether the queue had room.
func offer[T any](queue chan<- T, item T) bool {
	select {
	case queue <- item:
		return true
	default:
		return false
	}
}

// changed is called under a table's lock. What came from another rack has been pushed by that one.
func (d *dispatch) changed(by string) {
	if offer(d.unsaved, struct{}{}); by == string(d.rack.name) {
		d.rack.revisions.push()
	}
}

func (d *dispatch) state() dispatchState {
	d.patching.Lock()
	defer d.patching.Unlock()
	return dispatchState{d.emergencies.Entries(), d.patches.Entries()}
}

func (d *dispatch) merge(other dispatchState) {
	d.emergencies.Merge(other.Emergencies, time.Now())
	d.patches.Merge(other.Patches, time.Now())
}

func (d *dispatch) save() {
	d.saving.Lock()
	defer d.saving.Unlock()
	if err := store.Save(d.path, d.state()); err != nil {
		d.log.Warn("emergencies and patches will not last through a restart of this rack", "error", err)
	}
}

// record writes to the audit log and the log. An act is done even if it cannot be recorded, since it may be urgent.
func (d *dispatch) record(records ...audit.Record) {
	for i := range records {
		r := &records[i]
		r.Time, r.Rack = time.Now().UTC(), string(d.rack.name)
		fields := []any{"action", string(r.Action), "by", r.By, "from", r.From, "talkgroups", r.TalkGroups}
		if r.Talker != nil {
			fields = append(fields, "member", r.Talker.Member, "source", r.Talker.Source)
		} else if r.Emergency != nil {
			fields = append(fields, "member", r.Emergency.Member, "source", r.Emergency.Source)
		}
		if r.Subject != "" {
			fields = append(fields, "subject", r.Subject)
		}
		if r.Reason != "" {
			fields = append(fields, "reason", r.Reason)
		}
		d.log.Info("audit", fields...)
	}
	if err := d.audit.Append(records...); err != nil {
		d.log.Error("the audit log cannot be written", "error", err)
	}
}

// recordBatch takes along what else is waiting, since thousands of units may log in at once.
func (d *dispatch) recordBatch(first audit.Record) {
	batch := []audit.Record{first}
	for range len(d.records) {
		batch = append(batch, <-d.records)
	}
	d.record(batch...)
}

// recordLater is record for a caller that must not wait for the disk.
func (d *dispatch) recordLater(record audit.Record) {
	if !offer(d.records, record) {
		d.log.Error("the audit log is too far behind, and misses a record", "action", string(record.Action), "by", record.By)
	}
}

// publish fills in the time, and the rack unless that is another.
func (d *dispatch) publish(event api.Event) {
	if event.Time = time.Now().UTC(); event.Rack == "" {
		event.Rack = string(d.rack.name)
	}
	d.events.Publish(event)
	for _, watch := range d.watchers {
		watch(event)
	}
}

func (d *dispatch) close() {
	close(d.stop)
	d.running.Wait()
	if len(d.unsaved) > 0 {
		d.save()
	}
	d.events.Close()
}
