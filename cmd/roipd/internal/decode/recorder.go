package decode

import (
	"cmp"
	"fmt"
	"path/filepath"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

// A recorder is the observer and the one listener of a group that has a single call, so that calls which
// overlap in a capture do not contend.
type recorder struct {
	*decoder
	call Call
	file *files.VoiceWriter
}

func (d *decoder) record(call Call) *bridge.Member {
	r := &recorder{decoder: d, call: call}
	group := bridge.NewGroup(bridge.GroupOptions{
		Settings: bridge.Settings{TimeLimit: 1000 * time.Hour},
		Codecs:   transcode.Software{}, NewAlarm: d.newAlarm, Observer: r,
	})
	if d.folder != "" {
		group.Join(bridge.MemberOptions{NoCatchUp: true}).Listen(r, d.now)
	}
	return group.Join(bridge.MemberOptions{})
}

func (r *recorder) CallStarted(bridge.CallReport) {
	r.recorders = append(r.recorders, r)
	if r.open++; len(r.recorders) > maxCalls || r.open > maxAtOnce {
		r.err = fmt.Errorf("the capture has more than %d calls, or %d at once; split it with editcap", maxCalls, maxAtOnce)
	}
}

func (r *recorder) CallEnded(report bridge.CallReport) {
	r.open--
	c := &r.call
	c.Source, c.Destination, c.Alias = report.Source, cmp.Or(c.Destination, report.Destination), report.Alias
	c.Emergency, c.Encrypted = report.Emergency, report.Encrypted
	c.Frames, c.Concealed, c.Start, c.Ended = report.Frames, report.Concealed, report.Started.UTC(), report.Reason.String()
}

func (*recorder) Emergency(bridge.CallReport) {}
func (*recorder) Steady(bridge.CallReport)    {}

func (r *recorder) Unheard(_ string, cause error) { r.warn("some calls have no WAV: " + cause.Error()) }

func (*recorder) Forwarded(time.Time)                {}
func (*recorder) LoopStopped(_, _ bridge.CallReport) {}

func (*recorder) Output() bridge.Output { return bridge.Output{Format: codec.L16, Frames: 1} }

func (r *recorder) Start(*bridge.CallInfo, time.Time) bool {
	if r.err == nil {
		r.file, r.err = files.CreateVoice(filepath.Join(r.folder, "call.wav"), codec.L16)
	}
	return r.err == nil
}

func (r *recorder) Voice(burst *bridge.Burst, _ time.Time) { r.file.Add(burst.Data) }

func (r *recorder) End(bool, time.Time) bool {
	r.err = cmp.Or(r.err, r.file.Finish())
	return true
}
