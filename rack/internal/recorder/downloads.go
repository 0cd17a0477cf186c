package recorder

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/codec/wav"
	"github.com/roipd/roipd/configs/lists"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/records"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

const (
	sqliteType = "application/vnd.sqlite3"
	// maxDecoding is how many recordings are decoded and sent at once.
	maxDecoding = 4
	fileTime    = "20060102T150405Z"
	// slowestDownload is in bytes a second, and gives a backup its time limit.
	slowestDownload = 100_000

	backupAction audit.Action = "backup"
)

// export writes page after page. It breaks the connection if a rack drops out on the way, since the file would
// look whole without being so.
func (s *Recorder) export(c *route.Caller, mediaType, name string, write func(calls []api.CallRecord, isLast bool) error) error {
	q, err := s.readSearch(c, exportParameters, math.MaxInt32, math.MaxInt32)
	if err != nil {
		return err
	}
	var missing []string
	for left, isFirst := q.limit, true; ; isFirst = false {
		c.AllowTime()
		q.limit = min(left, api.MaxPage)
		page, err := s.calls(c, q)
		if isFirst && err != nil {
			return explainSearch(err)
		} else if isFirst {
			missing = page.Missing
			s.options.Audit.Record(c.Export(name))
			c.OfferFile(mediaType, name)
			c.NameMissing(missing)
		}
		left -= len(page.Calls)
		isLast := page.Next == "" || left == 0
		if err != nil || len(page.Missing) > len(missing) || write(page.Calls, isLast) != nil {
			panic(http.ErrAbortHandler)
		}
		if q.before, _ = records.ParsePage(page.Next); isLast {
			return nil
		}
	}
}

func (s *Recorder) exportJSON(c *route.Caller) error {
	var text bytes.Buffer
	text.WriteString("[")
	separator := "\n"
	return s.export(c, "application/json", "calls.json", func(calls []api.CallRecord, isLast bool) error {
		for _, call := range calls {
			line, _ := json.Marshal(call) // it holds nothing that JSON cannot
			text.WriteString(separator)
			text.Write(line)
			separator = ",\n"
		}
		if isLast {
			text.WriteString("\n]\n")
		}
		_, err := text.WriteTo(c.Writer)
		return err
	})
}

func (s *Recorder) exportCSV(c *route.Caller) error {
	sheet := lists.NewSheet(c.Writer, "id", "started", "ended", "seconds", "talkgroup", "talkgroup_name", "agency", "member", "source", "name",
		"alias", "rack", "codec", "priority", "emergency", "announcement", "encrypted", "reason", "frames", "repaired", "concealed", "gaps",
		"longest_gap_seconds", "recorded_seconds", "private", "destination",
		"peer", "ber", "rssi", "level", "refused", "splices", "missed")
	when := func(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
	seconds := func(s float64) string { return strconv.FormatFloat(s, 'f', 2, 64) }
	return s.export(c, route.CSV, "calls.csv", func(calls []api.CallRecord, _ bool) error {
		for _, v := range calls {
			sheet.Add(v.ID, when(v.Started), when(v.Ended), seconds(v.Seconds), fmt.Sprint(v.TalkGroup), v.TalkGroupName, v.Agency, v.Member,
				fmt.Sprint(v.Source), v.Name, v.Alias, v.Rack, v.Codec, fmt.Sprint(v.Priority), fmt.Sprint(v.Emergency), fmt.Sprint(v.Announcement),
				fmt.Sprint(v.Encrypted), v.Reason, fmt.Sprint(v.Frames), fmt.Sprint(v.Repaired), fmt.Sprint(v.Concealed), fmt.Sprint(v.Gaps),
				seconds(v.LongestGapSeconds), seconds(v.RecordedSeconds), fmt.Sprint(v.Private), fmt.Sprint(v.Destination),
				known(v.Peer), known(v.BER), known(v.RSSI), known(v.Level), fmt.Sprint(v.Refused), fmt.Sprint(v.Splices), listMisses(v.Deliveries))
		}
		return sheet.Flush()
	})
}

// known leaves the cell of an unknown figure empty.
func known[T any](figure *T) string {
	if figure == nil {
		return ""
	}
	return fmt.Sprint(*figure)
}

func listMisses(deliveries []api.Delivery) string {
	var misses []string
	for _, d := range deliveries {
		if d.Missed > 0 {
			misses = append(misses, fmt.Sprintf("%s %d %s", d.Member, d.Missed, d.Reason))
		}
	}
	return strings.Join(misses, "; ")
}

func (s *Recorder) serveRecording(c *route.Caller) error {
	q, err := s.readSearch(c, nil, 1, 1)
	if err != nil {
		return err
	}
	select {
	case s.decoding <- struct{}{}:
		defer func() { <-s.decoding }()
	case <-time.After(peers.AnswerTime):
		return refusal.New(http.StatusServiceUnavailable, "%d recordings are being sent already; try again", maxDecoding)
	}
	c.AllowTime()
	call, recording, err := q.Recording(c.Context(), c.PathValue("call"))
	if err != nil {
		return explainSearch(q.explainAbsence(err))
	}
	sound, err := decodeRecording(recording)
	if err != nil {
		return err
	}
	act := c.Act(audit.Recording)
	act.Subject, act.TalkGroups = "call "+call.ID, []bridge.GroupID{call.TalkGroup}
	s.options.Audit.Record(act)
	name := fmt.Sprintf("%s-tg%d-%s", call.Started.Format(fileTime), call.TalkGroup, call.ID)
	if call.Splices > 0 {
		name += "-spliced"
		c.Writer.Header().Set(api.SplicesHeader, strconv.Itoa(call.Splices))
	}
	c.OfferFile("audio/wav", name+".wav")
	http.ServeContent(c.Writer, c.Request, "", time.Time{}, bytes.NewReader(sound))
	return nil
}

// decodeRecording uses software, so that it takes no vocoder channel from a live call.
func decodeRecording(recording records.Recording) ([]byte, error) {
	converter, err := transcode.Software{}.Convert(recording.Format, codec.L16, 0, nil)
	if err != nil {
		return nil, refusal.New(http.StatusNotImplemented, "this roipd cannot decode the recording: %w", err)
	}
	defer converter.Close()
	var file memoryFile
	writer := wav.NewWriter(&file)
	for frame, err := range recording.Frames() {
		if err != nil {
			return nil, err
		}
		converter.Put(frame)
		decoded, _ := converter.Get() // software has it at once
		var samples codec.Samples
		codec.Expand(&samples, codec.L16, decoded)
		if err := writer.Write(&samples); err != nil {
			return nil, err
		}
	}
	err = writer.Close()
	return file.data, err
}

// memoryFile lets a WAV's header be given its true length.
type memoryFile struct {
	data []byte
	at   int
}

func (f *memoryFile) Write(data []byte) (int, error) {
	f.data = append(f.data, data[copy(f.data[f.at:], data):]...)
	f.at += len(data)
	return len(data), nil
}

func (f *memoryFile) Seek(offset int64, whence int) (int64, error) {
	f.at = int(offset) + [...]int{io.SeekStart: 0, io.SeekCurrent: f.at, io.SeekEnd: len(f.data)}[whence]
	return int64(f.at), nil
}

func (s *Recorder) serveBackup(c *route.Caller) error {
	control := http.NewResponseController(c.Writer)
	limit := time.Now().Add(route.SlowTime + time.Duration(s.Store.Stats().Bytes/slowestDownload)*time.Second)
	_, _ = control.SetReadDeadline(limit), control.SetWriteDeadline(limit) // otherwise the usual limits hold
	err := s.Store.Backup(c.Context(), func(copied *os.File) error {
		s.options.Audit.Record(c.Act(backupAction))
		c.OfferFile(sqliteType, "records-"+time.Now().UTC().Format(fileTime)+".db")
		c.Header.Del("Range") // each request makes another copy
		http.ServeContent(c.Writer, c.Request, "", time.Time{}, copied)
		return nil
	})
	if errors.Is(err, records.ErrBusy) {
		return refusal.New(http.StatusConflict, "%w", err)
	} else if err != nil {
		return refusal.New(http.StatusServiceUnavailable, "%w", err)
	}
	return nil
}
