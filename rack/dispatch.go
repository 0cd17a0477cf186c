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
	rack *Rack
	log  *slog.Logger
	file *store.File
	// isRestored is false while the tables are being filled from the file, which is no news.
	isRestored  atomic.Bool
	emergencies *ledger.Table[api.Emergency]
	patches     *ledger.Table[patch]
	audit       *audit.Log
	saveAudit   *store.Job
	events      events.Hub
	// watchers are added before the rack starts. They are given every event, maybe under a talk group's lock.
	watchers []func(api.Event)

	// heard comes from under a talk group's lock.
	heard   chan api.Emergency
	stop    chan struct{}
	running sync.WaitGroup

	patching   sync.Mutex // makes one act of a request's several writes
	replanning atomic.Bool

	mu     sync.Mutex
	raised map[bridge.GroupID]uint64
}

func newDispatch(r *Rack, folder string) *dispatch {
	d := &dispatch{
		rack: r, log: r.log, audit: audit.New(filepath.Join(folder, "audit.jsonl")),
		heard: make(chan api.Emergency, maxPending), stop: make(chan struct{}), raised: map[bridge.GroupID]uint64{},
	}
	self, now := string(r.name), time.Now()
	d.emergencies = ledger.New(ledger.Options[api.Emergency]{
		Self: self, Limit: maxEmergencies, Changed: d.emergencyChanged, Dropped: reportDropped[api.Emergency](r.state, "emergencies"),
	}, nil, now)
	d.patches = ledger.New(ledger.Options[patch]{
		Self: self, Limit: maxPatches, Changed: d.patchChanged, Dropped: reportDropped[patch](r.state, "patches"),
	}, nil, now)
	d.saveAudit = r.state.Job("the audit log", 0, d.audit.Flush)
	d.file = store.NewFile(r.state.Saver, store.State[dispatchState]{
		Path: filepath.Join(folder, "dispatch.json"), What: "emergencies and patches", Spacing: shareInterval, Restore: d.merge, Current: d.state,
	})
	d.file.Open()
	d.isRestored.Store(true)
	d.running.Go(func() { consume(d.heard, d.stop, d.latch) })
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
	d.file.Soon()
	if by == string(d.rack.name) {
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

// record writes to the audit log and the log. An act is done even if it cannot be recorded yet, since it may be urgent.
func (d *dispatch) record(records ...audit.Record) {
	d.note(records...)
	_ = d.saveAudit.Now() // it is tried again
}

// recordLater is record for a caller that must not wait for the disk.
func (d *dispatch) recordLater(record audit.Record) {
	d.note(record)
	d.saveAudit.Soon()
}

func (d *dispatch) note(records ...audit.Record) {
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
	if !d.audit.Add(records...) {
		d.log.Error("the audit log is too far behind, and misses a record")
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
	d.events.Close()
}
