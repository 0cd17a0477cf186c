package records

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/radios"
)

const day = 24 * time.Hour

var roomy = Limits{Keep: 365 * day, KeepRecordings: 30 * day, MaxSize: 1e10}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A rig is a store on the clock of synctest, which stands still while the disk works.
type rig struct {
	*Store
	t     *testing.T
	talks uint64
}

func newRig(t *testing.T, folder string) *rig {
	r := &rig{t: t, Store: Open(Options{Folder: folder, Log: slog.New(slog.DiscardHandler), Changed: func() {}})}
	t.Cleanup(r.Close)
	r.Configure(roomy, 1)
	pass(time.Second)
	return r
}

func withRig(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) { test(t, newRig(t, filepath.Join(t.TempDir(), "odd ?#%name"))) })
}

func pass(length time.Duration) {
	time.Sleep(length)
	synctest.Wait()
}

func (r *rig) add(call api.Call, tape *Tape) (id string) {
	if r.talks++; call.Started.IsZero() {
		call.Started = time.Now()
	}
	record := NewCall(api.CallRecord{Call: call}, bridge.CallID{Talk: bridge.TalkID(r.talks)}, 0, NewAudience(call.Agency))
	id = record.Key.name().String()
	r.AddCall(record, tape)
	return id
}

func numbered(format codec.Format, n int) []byte {
	if format == codec.Opus {
		return bytes.Repeat([]byte{byte(n)}, 1+n%60)
	}
	return bytes.Repeat([]byte{byte(n)}, format.FrameSize())
}

func (r *rig) record(format codec.Format, frames int) (id string) {
	tape := r.NewTape(format, time.Now())
	for n := range frames {
		tape.Frame(numbered(format, n))
	}
	return r.add(api.Call{Codec: format.String(), Frames: frames}, tape)
}

func (r *rig) search(filter Filter) *Search {
	return NewSearch([]string{"north"}, func(ctx context.Context, _ string, q Question) (Answer, error) { return r.Answer(ctx, q) }, filter)
}

func (r *rig) calls() []api.CallRecord {
	return must(r.search(Filter{}).Calls(r.t.Context(), nil, api.MaxPage)).Calls
}

func (r *rig) wantAlarm(text string) {
	r.t.Helper()
	if alarms := r.Alarms("north"); len(alarms) > 0 == (text == "") || !strings.Contains(fmt.Sprint(alarms), text) {
		r.t.Errorf("the alarms are %v, want %q", alarms, text)
	}
}

func (r *rig) path() string { return filepath.Join(r.options.Folder, fileName) }

// query asks as another program would.
func query(path, statement string) (value string) {
	db := must(connect(path, 1))
	defer db.Close() //nolint:errcheck // only read
	must(0, db.QueryRow(statement).Scan(&value))
	return value
}

func TestACallIsCommittedWithinATenthOfASecond(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		for ended := 1; ended <= 20; ended++ { // a steady stream must not put the commit off
			r.add(api.Call{}, nil)
			pass(50 * time.Millisecond)
			if got := query(r.path(), fmt.Sprintf(`SELECT count(*) >= %d FROM calls`, ended-1)); got != "1" {
				t.Fatalf("call %d is not there after 0.1 s", ended-1)
			}
		}
	})
}

func TestVoiceComesBackInItsOwnCodec(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		for format, frames := range map[codec.Format]int{codec.AMBE: 2000, codec.IMBE: 1, codec.Opus: 1000, codec.L16: 50*maxVoiceChunks + 7} {
			id := r.record(format, frames)
			pass(time.Second)
			call, recording, err := r.search(Filter{}).Recording(t.Context(), id)
			n := 0
			for frame, err := range must(recording, err).Frames() {
				if !bytes.Equal(must(frame, err), numbered(format, n)) {
					t.Fatalf("%s: frame %d differs", format, n)
				}
				n++
			}
			if n != frames || recording.Format != format || call.RecordedSeconds != call.Seconds {
				t.Errorf("%s: %d frames of %d, in %+v", format, n, frames, call)
			}
		}
	})
}

func TestEncryptedVoiceIsNotKept(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		tape := r.NewTape(codec.IMBE, time.Now())
		tape.Frame(numbered(codec.IMBE, 1))
		r.add(api.Call{Codec: "imbe", Encrypted: true}, tape)
		if pass(time.Second); len(r.calls()) != 1 || query(r.path(), `SELECT count(*) FROM voice`) != "0" {
			t.Error("want its record and no voice")
		}
	})
}

func TestAHungDiskDelaysNothingAndRaisesAnAlarm(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		hang, began := must(r.db.Load().writer.Begin()), time.Now()
		held := (chunkSize - lengthSize) / codec.L16.FrameSize() * (spareChunks + chunksEach)
		id := r.record(codec.L16, held+100)
		tape, frame := r.NewTape(codec.L16, time.Now()), numbered(codec.L16, 0)
		if allocations := heaptest.AllocsPerRun(99, func() { tape.Frame(frame) }); allocations > 0 || time.Since(began) > 0 {
			t.Errorf("a frame allocates %v times, and %s have passed", allocations, time.Since(began))
		}
		pass(slowTime + time.Second)
		r.wantAlarm("a write has taken over 5s")
		if stats := r.Stats(); stats.IsWritable || stats.LostFrames != 200 {
			t.Errorf("%+v", stats)
		}
		must(0, hang.Rollback())
		pass(time.Second)
		r.wantAlarm("some are lost")
		if calls := r.calls(); len(calls) != 1 || calls[0].ID != id || calls[0].RecordedSeconds != secondsIn(held) {
			t.Errorf("%+v", calls)
		}
		pass(3 * tidyTime)
		r.wantAlarm("")
	})
}

func TestTheQueueIsBounded(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		for range cap(r.queue) + 10 {
			r.add(api.Call{}, nil)
		}
		synctest.Wait()
		if lost := r.Stats().LostRecords; lost < 9 || lost > 10 { // the writer may have taken one
			t.Errorf("%d are lost", lost)
		}
		for len(r.queue) > 0 {
			<-r.queue
		}
	})
}

func TestCallsOutlastAFullDisk(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		must(r.db.Load().writer.Exec(`PRAGMA max_page_count = 1`)) // as many as it has
		r.record(codec.L16, 100)
		for range 200 {
			r.add(api.Call{}, nil)
		}
		pass(time.Minute)
		r.wantAlarm("disk is full")
		must(r.db.Load().writer.Exec(`PRAGMA max_page_count = 1000000`))
		pass(retryTime)
		if stats := r.Stats(); len(r.calls()) != 201 || !stats.IsWritable || stats.LostRecords != 0 || stats.LostFrames != 100 {
			t.Errorf("%d calls, and %+v", len(r.calls()), stats)
		}
	})
}

func TestNothingIsRecordedWhileTheDiskIsLow(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		low := roomy
		low.MinFree = math.MaxInt64 / 2
		r.Configure(low, 1)
		pass(time.Second)
		r.wantAlarm("nearly full")
		if r.NewTape(codec.L16, time.Now()) != nil {
			t.Error("it records")
		}
		r.Configure(roomy, 1)
		pass(time.Second)
		r.wantAlarm("")
	})
}

func TestVoiceAndThenRecordsGoWithAge(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.Configure(Limits{Keep: time.Hour, KeepRecordings: 10 * time.Minute, MaxSize: roomy.MaxSize}, 1)
		r.record(codec.AMBE, 50)
		r.AddEntry(NewEntry(api.LogEntry{Time: time.Now()}, ""))
		for _, step := range []struct {
			wait time.Duration
			want string
		}{{9 * time.Minute, "1 1 1"}, {3 * time.Minute, "1 0 1"}, {47 * time.Minute, "1 0 1"}, {3 * time.Minute, "0 0 0"}} {
			pass(step.wait)
			if got := query(r.path(), `SELECT count(*) || ' ' || (SELECT count(*) FROM voice) || ' ' || (SELECT count(*) FROM log) FROM calls`); got != step.want {
				t.Errorf("at %s calls, voice and log are %s, want %s", time.Now(), got, step.want)
			}
		}
	})
}

func TestTheOldestVoiceAndThenTheOldestRecordsGoForSize(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		limits := roomy
		limits.MaxSize = 1e6
		r.Configure(limits, 1)
		for range 20 {
			r.record(codec.L16, 500) // 160 kB
			pass(time.Second)
		}
		calls := r.calls()
		kept := slices.IndexFunc(calls, func(c api.CallRecord) bool { return c.RecordedSeconds == 0 })
		if len(calls) != 20 || kept < 4 || kept > 6 || slices.ContainsFunc(calls[kept:], func(c api.CallRecord) bool { return c.RecordedSeconds > 0 }) {
			t.Errorf("of %d calls, the newest %d have voice", len(calls), kept)
		}
		var last string
		for range 600 {
			last = r.add(api.Call{Alias: strings.Repeat("x", 1000)}, nil)
			pass(10 * time.Millisecond)
		}
		pass(time.Minute)
		if calls = r.calls(); r.Stats().Bytes > limits.MaxSize || len(calls) < 150 || len(calls) > 500 || calls[0].ID != last {
			t.Errorf("%d calls in %d bytes", len(calls), r.Stats().Bytes)
		}
	})
}

func (r *rig) addMessage(kind api.MessageKind, text string) Message {
	m := NewMessage(api.Message{Time: time.Now(), Kind: kind, Text: text, State: api.MessageWaiting})
	m.Revision = 2
	r.AddMessage(m)
	return m
}

func TestAMessageKeepsItsLatestFateAndGoesWithAge(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.Configure(Limits{Keep: time.Hour, KeepRecordings: time.Hour, MaxSize: roomy.MaxSize}, 1)
		abandoned, m := r.addMessage("text", "one"), r.addMessage("text", "two")
		for _, revision := range []struct {
			number int
			state  api.MessageState
		}{{3, api.MessageAcknowledged}, {1, api.MessageSent}} {
			m.Revision, m.State = revision.number, revision.state
			r.AddMessage(m)
		}
		pass(MessageLife + time.Second)
		for id, want := range map[string]api.MessageState{abandoned.ID: api.MessageUnknown, m.ID: api.MessageAcknowledged} {
			if got := must(r.search(Filter{}).Message(t.Context(), id)); got.State != want {
				t.Errorf("%q is %s, want %s", got.Text, got.State, want)
			}
		}
		if pass(time.Hour); query(r.path(), `SELECT count(*) FROM messages`) != "0" {
			t.Error("they are kept for longer than calls")
		}
	})
}

func TestPositionsGoForSizeBeforeOlderCallsAndTexts(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		limits := roomy
		limits.MaxSize = 1e6
		r.Configure(limits, 1)
		r.add(api.Call{}, nil)
		r.addMessage("text", "old")
		for range 1000 {
			r.addMessage("position", strings.Repeat("x", 1000))
			pass(10 * time.Millisecond)
		}
		pass(time.Minute)
		texts := must(r.search(Filter{Kind: "text"}).Messages(t.Context(), nil, 10)).Messages
		if r.Stats().Bytes > limits.MaxSize || len(r.calls()) != 1 || len(texts) != 1 {
			t.Errorf("%d calls and %d texts in %d bytes", len(r.calls()), len(texts), r.Stats().Bytes)
		}
	})
}

func TestABackupHasEverythingAndCanBeRestored(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		id, folder := r.record(codec.AMBE, 50), t.TempDir()
		must(0, r.ChangeNames(t.Context(), func(l *radios.List) (*radios.List, error) {
			return l.With([]radios.Radio{{ID: 7, Name: "Tug"}}, time.Now()), nil
		}, nil))
		pass(time.Second)
		must(0, r.Backup(t.Context(), func(copied *os.File) error {
			r.add(api.Call{}, nil)
			if pass(time.Second); len(r.calls()) != 2 || !errors.Is(r.Backup(t.Context(), nil), ErrBusy) {
				t.Error("during a backup, calls must be written and a second be refused")
			}
			return os.WriteFile(filepath.Join(folder, fileName), must(io.ReadAll(copied)), 0o600)
		}))
		restored := newRig(t, folder)
		names, _ := restored.Names()
		if _, _, err := restored.search(Filter{}).Recording(t.Context(), id); err != nil || len(restored.calls()) != 1 || names.Name(7) != "Tug" {
			t.Errorf("restored: %v, %+v", err, restored.calls())
		}
		if left := findFiles(r.options.Folder, backupPrefix, ""); left != nil {
			t.Errorf("it left %v", left)
		}
	})
}

func TestADamagedFileIsSetAside(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder, junk := t.TempDir(), bytes.Repeat([]byte("junk"), 4096)
		must(0, os.WriteFile(filepath.Join(folder, fileName), junk, 0o600))
		r := newRig(t, folder)
		r.add(api.Call{}, nil)
		pass(time.Second)
		r.wantAlarm("damaged")
		aside := findFiles(folder, damagedPrefix, ".db")[0]
		if len(r.calls()) != 1 || !bytes.Equal(must(os.ReadFile(aside)), junk) {
			t.Error("want the new call, and the old file as it was")
		}
		must(0, os.Remove(aside))
		pass(2 * tidyTime)
		r.wantAlarm("")
	})
}

func TestMigrationIsWholeOrNothing(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, fileName)
	open := func(more ...string) error {
		db, err := openDatabase(folder, slices.Concat(migrations, more))
		if err == nil {
			db.close()
		}
		return err
	}
	const step = `CREATE TABLE extra AS SELECT 'kept' AS word`
	must(0, open())
	if err := open(step, `NONSENSE`); err == nil || query(path, `PRAGMA user_version`) != fmt.Sprint(len(migrations)) {
		t.Errorf("a migration that fails: %v", err)
	}
	must(0, open(step))
	must(0, open(step))
	if err := open(); err == nil || !strings.Contains(err.Error(), "upgrade roipd") || query(path, `SELECT word FROM extra`) != "kept" {
		t.Errorf("a newer schema: %v", err)
	}
	must(0, os.Remove(path))
	foreign := must(sql.Open("sqlite", path))
	must(foreign.Exec(step))
	must(0, foreign.Close())
	if err := open(); err == nil || !strings.Contains(err.Error(), "another program's") {
		t.Errorf("another program's file: %v", err)
	}
}
