// Package recorder puts a rack's calls and log entries into its records, and searches those of the whole site.
package recorder

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/agency"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/records"
	"github.com/roipd/roipd/rack/internal/talker"
)

const (
	recordsTopic peers.Topic[records.Question, records.Answer] = "records1"
	entriesTopic peers.Topic[[]records.Entry, struct{}]        = "entries1"

	// maxUnshared is the entries that may wait to be copied to the other racks: a failover makes one for each talk group.
	maxUnshared = 32768
	// The rack records so many refused talks. That is room for all that an overload turns away.
	refusalsPerSecond, refusalsAtOnce = 100, 2000
	// It records so many private calls that were unmapped or not allowed, since a repeater can make any number.
	straysAtOnce, strayInterval = 50, 5 * time.Second
)

var (
	recordsWritable = metric.Gauge("records_writable", "1 while the records can be written in time.")
	recordsBytes    = metric.Gauge("records_bytes", "The size of the database, recordings included.")
	recordsWaiting  = metric.Gauge("records_waiting", "Calls, log entries and pieces of voice that wait for the disk.")
	recordsWritten  = metric.Counter("records_calls_total", "Calls written to the database.")
	recordsLost     = metric.Counter("records_lost_total", "Records, and frames of recordings, that could not be kept.", "kind")
	refusalsUnkept  = metric.Counter("refused_talks_unrecorded_total", "Talks that never had the floor and have no record, since there were too many.")
	diskSize        = metric.Gauge("disk_size_bytes", "The size of the file system that holds the records.")
	diskFree        = metric.Gauge("disk_free_bytes", "The room on the file system that holds the records.")
	radioNames      = metric.Gauge("radio_names", "Radio IDs that have a name.")
)

// Options are what a recorder needs.
type Options struct {
	Log    *slog.Logger
	Folder string
	Link   *peers.Link
	Audit  *audit.Recorder
	// Changed is called, under any lock, when an alarm or the radio names may have changed.
	Changed func()
}

// A Recorder keeps what has happened.
type Recorder struct {
	Store *records.Store

	options  Options
	groups   atomic.Pointer[map[bridge.GroupID]recordedGroup]
	unshared chan *records.Entry
	missed   missedCounts
	// refusals limits the refused talks that are recorded, and unkeptRefusals counts the others.
	refusals       *rate.Limiter
	unkeptRefusals atomic.Uint64
	// strays limits the private calls that are recorded although they went nowhere.
	strays *rate.Limiter
	// decoding bounds the recordings that are in memory.
	decoding chan struct{}

	fetching sync.Mutex
	fetched  map[string]string // by rack, the digest of the names that were taken from it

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
	// sayAgainFor is how far back say again reaches into its recordings.
	sayAgainFor time.Duration
}

// Open starts even if the database cannot be opened yet.
func Open(options Options) *Recorder {
	s := &Recorder{options: options, unshared: make(chan *records.Entry, maxUnshared), decoding: make(chan struct{}, maxDecoding), fetched: map[string]string{}}
	s.refusals = rate.NewLimiter(refusalsPerSecond, refusalsAtOnce)
	s.strays = rate.NewLimiter(rate.Every(strayInterval), straysAtOnce)
	s.life, s.end = context.WithCancel(context.Background())
	s.groups.Store(&map[bridge.GroupID]recordedGroup{})
	s.Store = records.Open(records.Options{Folder: options.Folder, Log: options.Log, Changed: options.Changed})
	recordsTopic.Serve(options.Link, func(_ string, question records.Question) (records.Answer, error) {
		return s.ask(s.life, options.Link.Self(), question)
	})
	entriesTopic.Serve(options.Link, func(_ string, entries []records.Entry) (struct{}, error) {
		for _, entry := range entries {
			s.Store.AddEntry(entry)
		}
		return struct{}{}, nil
	})
	s.running.Go(s.shareEntries)
	return s
}

// Configure follows a change of the config or the patches.
func (s *Recorder) Configure(next *plan.Plan) {
	groups, recordings := map[bridge.GroupID]recordedGroup{}, 0
	for i := range next.Site.TalkGroups {
		g := &next.Site.TalkGroups[i]
		agencies := []string{string(g.Agency)}
		for _, agency := range g.SharedWith {
			agencies = append(agencies, string(agency))
		}
		groups[g.ID] = recordedGroup{name: g.Name, agency: string(g.Agency), audience: records.NewAudience(agencies...), sayAgainFor: g.Repair.SayAgainFor}
	}
	for i := range next.Site.TalkGroups {
		if g := &next.Site.TalkGroups[i]; g.Record {
			id := next.Groups[g.ID].RunsIn()
			running := groups[id]
			running.keepsVoice = true
			groups[id], recordings = running, recordings+next.Groups[id].Settings.Talkers
		}
	}
	limits := next.Site.Records
	s.Store.Configure(records.Limits{
		Keep: time.Duration(limits.Keep), KeepRecordings: time.Duration(limits.KeepRecordings),
		MaxSize: int64(limits.MaxSize), MinFree: int64(limits.MinFree),
	}, recordings)
	s.groups.Store(&groups)
}

func (s *Recorder) group(id bridge.GroupID) recordedGroup { return (*s.groups.Load())[id] }

// NewTape returns nil unless the talk group records. It is called under the lock of the running group in.
func (s *Recorder) NewTape(in bridge.GroupID, format codec.Format) bridge.Tape {
	if s.group(in).keepsVoice {
		if tape := s.Store.NewTape(format, time.Now()); tape != nil {
			return tape
		}
	}
	return nil
}

// AddCall is called under the lock of the running group in.
func (s *Recorder) AddCall(in bridge.GroupID, call bridge.CallReport) {
	s.addCall(in, call, call.Reason.String())
}

// AddRefusal is AddCall for a talk that never had the floor. It reports whether the talk is recorded, which it is not
// if the rack or, as isFlood says, its talk group has had too many.
func (s *Recorder) AddRefusal(in bridge.GroupID, talk bridge.CallReport, why bridge.Miss, isFlood bool) bool {
	if isFlood || !s.refusals.Allow() {
		s.unkeptRefusals.Add(1)
		return false
	}
	s.addCall(in, talk, string(why))
	return true
}

func (s *Recorder) addCall(in bridge.GroupID, call bridge.CallReport, reason string) {
	t := talker.Of(call, in)
	g := s.group(t.TalkGroup)
	tape, _ := call.Tape.(*records.Tape)
	record := s.describeCall(call, t)
	record.TalkGroupName, record.Agency, record.Reason = g.name, g.agency, reason
	s.Store.AddCall(records.NewCall(record, call.ID, call.First, g.audience), tape)
}

// privateCallName stands in a record for the name of the talk group.
const privateCallName = "Private call"

// AddPrivateCall is given the agencies that each end may be of. It may be called under any lock.
func (s *Recorder) AddPrivateCall(call lmr.PrivateCall, callers, called []configs.Agency) {
	isStray := call.Failure == link.Unmapped.String() || call.Failure == link.NotAllowed.String()
	if isStray && !s.strays.Allow() {
		s.unkeptRefusals.Add(1)
		return
	}
	record := s.describeCall(call.CallReport, talker.Of(call.CallReport, 0))
	record.Private, record.Destination = true, call.To.Radio
	record.TalkGroupName, record.Agency, record.Reason = privateCallName, agency.Sole(callers), cmp.Or(call.Failure, record.Reason)
	s.Store.AddCall(records.NewCall(record, call.ID, 0, records.NewAudience(record.Agency, agency.Sole(called))), nil)
	s.options.Log.Info("private call ended", append(talker.LogFields(call.CallReport), "destination", call.To.Radio, "reason", record.Reason)...)
}

func (s *Recorder) describeCall(call bridge.CallReport, t api.Talker) api.CallRecord {
	record := api.CallRecord{Refused: call.IsRefused, Unplayed: call.Unplayed, Splices: call.Splices, SplicedSeconds: call.SplicedOut.Seconds()}
	describeReception(&record, call.Reception, s.options.Link.Self())
	record.Call = api.Call{
		Started: call.Started, Ended: call.Ended, TalkGroup: t.TalkGroup,
		Member: t.Member, Source: t.Source, Alias: strings.ToValidUTF8(t.Alias, "\uFFFD"), Rack: cmp.Or(call.Origin, s.options.Link.Self()),
		Codec: call.Format.String(), Priority: t.Priority, Emergency: t.Emergency, Announcement: t.Announcement,
		Encrypted: call.Encrypted || call.Unverified, Reason: call.Reason.String(),
		Frames: call.Frames, Repaired: min(call.Repaired, call.Frames), Concealed: call.Concealed, Gaps: call.Gaps,
		LongestGapSeconds: call.LongestGap.Seconds(),
	}
	return record
}

var loggedEvents = []api.EventKind{api.FailedOver, api.UnitFellBack, api.UnitNotHeard, api.UnitReturned}

// Watch logs this rack's failovers and fallbacks. It may be called under any lock.
func (s *Recorder) Watch(event api.Event) {
	if slices.Contains(loggedEvents, event.Kind) && event.Rack == s.options.Link.Self() {
		s.AddEntry(api.LogEntry{
			Time: event.Time, Kind: event.Kind, Rack: event.Rack, TalkGroup: event.TalkGroup, Agency: event.Agency,
			Subject: event.Subject, Text: event.Reason,
		})
	}
}

// AddEntry gives it to the other racks too, so that it can be found while this one is dead.
func (s *Recorder) AddEntry(what api.LogEntry) api.LogEntry {
	entry := records.NewEntry(what, s.group(what.TalkGroup).audience)
	s.Store.AddEntry(entry)
	select {
	case s.unshared <- &entry:
	default: // searches ask this rack too
	}
	return entry.LogEntry
}

func (s *Recorder) shareEntries() {
	for {
		select {
		case first := <-s.unshared:
			entries := []records.Entry{*first}
			for range min(len(s.unshared), maxUnshared/8) {
				entries = append(entries, *<-s.unshared)
			}
			var sending sync.WaitGroup
			for _, rack := range s.options.Link.Others() {
				sending.Go(func() { _, _ = entriesTopic.Ask(s.life, s.options.Link, rack, entries) }) // searches ask this rack too
			}
			sending.Wait()
		case <-s.life.Done():
			return
		}
	}
}

// ask bounds the wait for this rack's own disk too.
func (s *Recorder) ask(ctx context.Context, rack string, question records.Question) (records.Answer, error) {
	if rack != s.options.Link.Self() {
		return recordsTopic.Ask(ctx, s.options.Link, rack, question)
	}
	ctx, cancel := context.WithTimeout(ctx, ownAnswerTime)
	defer cancel()
	return s.Store.Answer(ctx, question)
}

// Alarms lists the troubles of the database and its disk.
func (s *Recorder) Alarms() []api.Alarm { return s.Store.Alarms(s.options.Link.Self()) }

// Collect gives the records' metrics.
func (s *Recorder) Collect(out *metric.Scrape) {
	stats := s.Store.Stats()
	names, _ := s.Store.Names()
	out.Emit(recordsWritable, metric.OneIf(stats.IsWritable))
	out.Emit(recordsBytes, float64(stats.Bytes))
	out.Emit(recordsWaiting, float64(stats.Waiting))
	out.Emit(recordsWritten, float64(stats.Written))
	out.Emit(recordsLost, float64(stats.LostRecords), "record")
	out.Emit(recordsLost, float64(stats.LostFrames), "frame")
	out.EmitRare(refusalsUnkept, s.unkeptRefusals.Load())
	s.missed.collect(out, *s.groups.Load())
	out.Emit(radioNames, float64(names.Len()))
	if stats.Size > 0 {
		out.Emit(diskSize, float64(stats.Size))
		out.Emit(diskFree, float64(stats.Free))
	}
}

// Close comes after the last call has ended.
func (s *Recorder) Close() {
	s.end()
	s.running.Wait()
	s.Store.Close()
}
