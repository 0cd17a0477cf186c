package rack

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/records"
)

const (
	recordsTopic topic[records.Question, records.Answer] = "records1"
	entriesTopic topic[[]records.Entry, nothing]         = "entries1"

	// maxUnshared is the entries that may wait to be copied to the other racks: a failover makes one for each talk group.
	maxUnshared = 32768
)

var (
	recordsWritable = gauge("records_writable", "1 while the records can be written in time.")
	recordsBytes    = gauge("records_bytes", "The size of the database, recordings included.")
	recordsWaiting  = gauge("records_waiting", "Calls, log entries and pieces of voice that wait for the disk.")
	recordsWritten  = counter("records_calls_total", "Calls written to the database.")
	recordsLost     = counter("records_lost_total", "Records, and frames of recordings, that could not be kept.", "kind")
	diskSize        = gauge("disk_size_bytes", "The size of the file system that holds the records.")
	diskFree        = gauge("disk_free_bytes", "The room on the file system that holds the records.")
	radioNames      = gauge("radio_names", "Radio IDs that have a name.")
)

// recordService keeps what has happened, and tells others of alarms.
type recordService struct {
	rack   *Rack
	store  *records.Store
	herald *herald
	site   atomic.Pointer[configs.Site]
	groups atomic.Pointer[map[bridge.GroupID]recordedGroup]

	unshared chan *records.Entry
	// decoding and importing bound the requests that take much memory.
	decoding  chan struct{}
	importing sync.Mutex
	previews  previews

	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup
}

// recordedGroup is what a record says of its talk group.
type recordedGroup struct {
	name, agency string
	audience     records.Audience
	// keepsVoice is true of a talk group in which one that records has its floor.
	keepsVoice bool
}

func newRecordService(r *Rack, config *configs.Rack) *recordService {
	s := &recordService{rack: r, unshared: make(chan *records.Entry, maxUnshared), decoding: make(chan struct{}, maxDecoding), previews: previews{}}
	s.life, s.end = context.WithCancel(context.Background())
	s.site.Store(&configs.Site{})
	s.groups.Store(&map[bridge.GroupID]recordedGroup{})
	s.herald = newHerald(s, stateFolder(config))
	s.store = records.Open(records.Options{Folder: stateFolder(config), Log: r.log, Changed: s.reviewAlarms})
	bulletinTopic.serve(r.post, s.herald.hear)
	recordsTopic.serve(r.post, func(_ string, question records.Question) (records.Answer, error) {
		return s.ask(s.life, string(r.name), question)
	})
	entriesTopic.serve(r.post, func(_ string, entries []records.Entry) (nothing, error) {
		for _, entry := range entries {
			s.store.AddEntry(entry)
		}
		return nothing{}, nil
	})
	r.dispatch.watchers = append(r.dispatch.watchers, s.watch)
	s.running.Go(s.shareEntries)
	return s
}

func (s *recordService) configure(next *plan) error {
	groups, recordings := map[bridge.GroupID]recordedGroup{}, 0
	for i := range next.site.TalkGroups {
		g := &next.site.TalkGroups[i]
		agencies := []string{string(g.Agency)}
		for _, agency := range g.SharedWith {
			agencies = append(agencies, string(agency))
		}
		groups[g.ID] = recordedGroup{name: g.Name, agency: string(g.Agency), audience: records.NewAudience(agencies...)}
	}
	for i := range next.site.TalkGroups {
		if g := &next.site.TalkGroups[i]; g.Record {
			id := next.groups[g.ID].runsIn()
			running := groups[id]
			running.keepsVoice = true
			groups[id], recordings = running, recordings+next.groups[id].settings.Talkers
		}
	}
	limits := next.site.Records
	s.store.Configure(records.Limits{
		Keep: time.Duration(limits.Keep), KeepRecordings: time.Duration(limits.KeepRecordings),
		MaxSize: int64(limits.MaxSize), MinFree: int64(limits.MinFree),
	}, recordings)
	s.site.Store(next.site)
	s.groups.Store(&groups)
	s.herald.configure(next.site)
	return nil
}

func (s *recordService) group(id bridge.GroupID) recordedGroup { return (*s.groups.Load())[id] }

// radioName returns "" for a radio that is in no imported list. It neither waits nor allocates.
func (s *recordService) radioName(id bridge.RadioID) string {
	names, _ := s.store.Names()
	return names.Name(id)
}

// newTape and addCall are called under the lock of the talk group in.
func (s *recordService) newTape(in bridge.GroupID, format codec.Format) bridge.Tape {
	if s.group(in).keepsVoice {
		if tape := s.store.NewTape(format, time.Now()); tape != nil {
			return tape
		}
	}
	return nil
}

func (s *recordService) addCall(in bridge.GroupID, call bridge.CallReport) {
	t := talkerOf(call, in)
	g := s.group(t.TalkGroup)
	tape, _ := call.Tape.(*records.Tape)
	record := s.describeCall(call, t)
	record.TalkGroupName, record.Agency = g.name, g.agency
	s.store.AddCall(records.NewCall(record, call.ID, g.audience), tape)
}

func (s *recordService) describeCall(call bridge.CallReport, t api.Talker) api.Call {
	return api.Call{
		Started: call.Started, Ended: call.Ended, TalkGroup: t.TalkGroup,
		Member: t.Member, Source: t.Source, Alias: strings.ToValidUTF8(t.Alias, "\uFFFD"), Rack: cmp.Or(call.Origin, string(s.rack.name)),
		Codec: call.Format.String(), Priority: t.Priority, Emergency: t.Emergency, Announcement: t.Announcement,
		Encrypted: call.Encrypted || call.Unverified, Reason: call.Reason.String(),
		Frames: call.Frames, Repaired: min(call.Repaired, call.Frames), Concealed: call.Concealed, Gaps: call.Gaps,
		LongestGapSeconds: call.LongestGap.Seconds(),
	}
}

var loggedEvents = []api.EventKind{api.FailedOver, "unit_fallback", "unit_returned"}

// watch may be called under any lock.
func (s *recordService) watch(event api.Event) {
	if event.Kind != api.CallStarted && (event.Kind != api.CallEnded || event.Talker != nil && event.Talker.Steady) {
		s.reviewAlarms()
	}
	if slices.Contains(loggedEvents, event.Kind) && event.Rack == string(s.rack.name) {
		s.addEntry(api.LogEntry{
			Time: event.Time, Kind: event.Kind, Rack: event.Rack, TalkGroup: event.TalkGroup, Agency: event.Agency,
			Subject: event.Subject, Text: event.Reason,
		})
	}
}

// addEntry gives it to the other racks too, so that it can be found while this one is dead.
func (s *recordService) addEntry(what api.LogEntry) api.LogEntry {
	entry := records.NewEntry(what, s.group(what.TalkGroup).audience)
	s.store.AddEntry(entry)
	offer(s.unshared, &entry)
	return entry.LogEntry
}

func (s *recordService) shareEntries() {
	for {
		select {
		case first := <-s.unshared:
			entries := []records.Entry{*first}
			for range min(len(s.unshared), maxUnshared/8) {
				entries = append(entries, *<-s.unshared)
			}
			var sending sync.WaitGroup
			for _, rack := range s.rack.revisions.peers() {
				sending.Go(func() { _, _ = entriesTopic.ask(s.life, s.rack.post, rack, entries) }) // searches ask this rack too
			}
			sending.Wait()
		case <-s.life.Done():
			return
		}
	}
}

// ask bounds the wait for this rack's own disk too.
func (s *recordService) ask(ctx context.Context, rack string, question records.Question) (records.Answer, error) {
	if rack != string(s.rack.name) {
		return recordsTopic.ask(ctx, s.rack.post, rack, question)
	}
	ctx, cancel := context.WithTimeout(ctx, ownAnswerTime)
	defer cancel()
	return s.store.Answer(ctx, question)
}

// reviewAlarms says that they may have changed. It may be called under any lock.
func (s *recordService) reviewAlarms() { offer(s.rack.alarmsChanged, struct{}{}) }

func (s *recordService) alarms() []api.Alarm { return s.store.Alarms(string(s.rack.name)) }

func (s *recordService) collect(out emitter, _ *linkTotals) {
	stats := s.store.Stats()
	names, _ := s.store.Names()
	out.emit(recordsWritable, oneIf(stats.IsWritable))
	out.emit(recordsBytes, float64(stats.Bytes))
	out.emit(recordsWaiting, float64(stats.Waiting))
	out.emit(recordsWritten, float64(stats.Written))
	out.emit(recordsLost, float64(stats.LostRecords), "record")
	out.emit(recordsLost, float64(stats.LostFrames), "frame")
	out.emit(radioNames, float64(names.Len()))
	if stats.Size > 0 {
		out.emit(diskSize, float64(stats.Size))
		out.emit(diskFree, float64(stats.Free))
	}
	s.herald.collect(out)
}

func (s *recordService) close() {
	s.end()
	s.herald.close()
	s.running.Wait()
	s.store.Close()
}
