// Package records keeps a rack's calls, recordings, messages, log and radio names in SQLite, and searches those of a whole
// site. Whatever hands it something never waits for the disk.
package records

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/rack/api"
)

const (
	// maxWaiting is how many calls and entries wait for the disk, beside the chunks of voice.
	maxWaiting = 32768
	// gatherTime makes one commit of all that comes within it, and bounds what a crash can take.
	gatherTime = 100 * time.Millisecond
	retryTime  = 2 * time.Second
	// slowTime is how long a write may take before it raises an alarm, and how long Close waits.
	slowTime = 5 * time.Second
	// tidyTime is how often an idle rack looks at the ages of its records and at its disk.
	tidyTime = time.Minute
)

// Limits say how much is kept.
type Limits struct {
	Keep, KeepRecordings time.Duration
	MaxSize, MinFree     int64
}

// Options are what a store needs.
type Options struct {
	Folder string
	Log    *slog.Logger
	// Changed says that the alarms or the names may have. It must not block.
	Changed func()
}

// A Store is safe for concurrent use.
type Store struct {
	options Options
	limits  atomic.Pointer[Limits] // nil until it is configured: nothing is removed by a default
	db      atomic.Pointer[database]
	chunks  pool
	names   names
	answers answerSize

	queue      chan item
	tidy       chan struct{}
	tried      chan struct{} // closed after the first attempt to open
	stop, done chan struct{}
	backingUp  sync.Mutex

	lastTape                     atomic.Int64
	written                      atomic.Uint64
	lostCalls, lostFrames        atomic.Uint64
	isLow, isSlow, hasLostLately atomic.Bool

	mu     sync.Mutex
	health health
}

// health is what the writer last found.
type health struct {
	failure error
	damaged string
	disk    Disk
	size    int64
}

// Disk is the size of the file system that holds the records, and its room, in bytes. Both are zero if unknown.
type Disk struct{ Size, Free int64 }

// An item has one of its fields set.
type item struct {
	call       *Call
	entry      *Entry
	message    *Message
	chunk      *chunk
	deliveries *Deliveries
	silence    *Silence
}

// Open never fails or waits. A store with no usable database raises an alarm, and keeps trying.
func Open(options Options) *Store {
	s := &Store{
		options: options, answers: answerSize{maxTallies, maxScanned}, queue: make(chan item, maxWaiting+maxChunks), tidy: make(chan struct{}, 1),
		tried: make(chan struct{}), stop: make(chan struct{}), done: make(chan struct{}),
	}
	s.chunks.free = make(chan *chunk, maxChunks)
	s.names.current.Store(newEdition(nil))
	go (&writer{Store: s, brokenOff: brokenOff{}, silences: silences{}}).run()
	return s
}

// OpenAside opens the records of a rack that is not running. Run as root, it gives what it has to create to the owner
// of the folder above, or the rack could not open it afterwards.
func OpenAside(folder string) *Store {
	createOwned(folder, fileName)
	return Open(Options{Folder: folder, Log: slog.New(slog.DiscardHandler), Changed: func() {}})
}

// Configure sets the limits, and makes room for so many recordings at once.
func (s *Store) Configure(limits Limits, recordings int) {
	s.limits.Store(&limits)
	s.chunks.grow(recordings)
	select {
	case s.tidy <- struct{}{}:
	default:
	}
}

func (s *Store) offer(i item) bool {
	select {
	case s.queue <- i:
		return true
	default:
		return false
	}
}

// AddCall takes a call that has ended, and its tape, if it has one.
func (s *Store) AddCall(call *Call, tape *Tape) {
	if tape != nil {
		tape.flush()
		call.Tape = tape.number
	}
	if !s.offer(item{call: call}) {
		s.lose(&s.lostCalls, 1)
	}
}

// AddEntry takes an entry for the log. One that is there already changes nothing.
func (s *Store) AddEntry(entry Entry) {
	if !s.offer(item{entry: &entry}) {
		s.lose(&s.lostCalls, 1)
	}
}

func (s *Store) lose(counter *atomic.Uint64, count int) {
	if counter.Add(uint64(count)); !s.hasLostLately.Swap(true) {
		s.options.Changed()
	}
}

// Close writes what waits, unless the disk hangs.
func (s *Store) Close() {
	close(s.stop)
	select {
	case <-s.done:
	case <-time.After(slowTime):
		s.options.Log.Error("the last records are lost, since the disk does not answer")
	}
}

// open returns the database, once the first attempt to open it is over.
func (s *Store) open(ctx context.Context) (*database, error) {
	select {
	case <-s.tried:
	case <-ctx.Done():
		return nil, errors.New("the disk does not answer")
	}
	if db := s.db.Load(); db != nil {
		return db, nil
	}
	return nil, errors.Join(errors.New("the records cannot be opened"), s.lastHealth().failure)
}

func (s *Store) lastHealth() health {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.health
}

// Alarms returns what needs attention on the rack of that name. It does not touch the disk.
func (s *Store) Alarms(rack string) (alarms []api.Alarm) {
	h := s.lastHealth()
	add := func(kind api.AlarmKind, format string, args ...any) {
		alarms = append(alarms, api.Alarm{Kind: kind, Text: fmt.Sprintf(format, args...)})
	}
	switch {
	case s.isSlow.Load():
		add(api.RecordsFailing, "rack %s is not keeping all its records: a write has taken over %s", rack, slowTime)
	case h.failure != nil:
		add(api.RecordsFailing, "rack %s is not keeping all its records: %v", rack, h.failure)
	case s.hasLostLately.Load():
		add(api.RecordsFailing, "rack %s is not keeping all its records: the disk was too slow or too full, and some are lost", rack)
	}
	if h.damaged != "" {
		add(api.RecordsFailing, "rack %s found its records damaged, and began anew: recover or remove %s", rack, h.damaged)
	}
	if s.isLow.Load() {
		add(api.DiskLow, "the disk of rack %s is nearly full, and voice is not recorded: %d MB are free", rack, h.disk.Free/1e6)
	}
	return alarms
}

// Stats are a store's figures.
type Stats struct {
	Disk
	IsWritable bool
	// Bytes is the size of the database.
	Bytes   int64
	Waiting int
	// Written counts calls. LostRecords counts calls and entries.
	Written, LostRecords, LostFrames uint64
}

// Stats does not touch the disk.
func (s *Store) Stats() Stats {
	h := s.lastHealth()
	return Stats{
		Disk: h.disk, IsWritable: h.failure == nil && !s.isSlow.Load(), Bytes: h.size, Waiting: len(s.queue),
		Written: s.written.Load(), LostRecords: s.lostCalls.Load(), LostFrames: s.lostFrames.Load(),
	}
}
