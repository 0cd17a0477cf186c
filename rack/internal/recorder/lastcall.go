package recorder

import (
	"context"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/records"
)

const (
	// maxSaidAgain is how much of a recording is said again, back from its end.
	maxSaidAgain = 3 * time.Minute
	// lastCallPage is how many records are looked through for one that was heard.
	lastCallPage = 50
)

// LastCall returns the latest call that a talk group heard, from any rack's records. It returns nil if that call is
// too old, was another agency's, was encrypted or has no recording: an earlier one must not pass for the last.
func (s *Recorder) LastCall(id bridge.GroupID) *bridge.PastCall {
	g := s.group(id)
	if g.sayAgainFor == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(s.life, 2*peers.AnswerTime)
	defer cancel()
	racks := append(slices.Clone(s.options.Link.Others()), s.options.Link.Self())
	search := records.NewSearch(racks, s.ask, records.Filter{TalkGroup: id, From: time.Now().Add(-g.sayAgainFor)})
	page, err := search.Calls(ctx, nil, lastCallPage)
	if err != nil {
		s.options.Log.Warn("say again cannot search the records", "talkgroup", id, "error", err)
		return nil
	}
	i := slices.IndexFunc(page.Calls, wasHeardByAll)
	if i < 0 || page.Calls[i].Agency != g.agency || page.Calls[i].RecordedSeconds == 0 {
		return nil
	}
	call, recording, err := search.Recording(ctx, page.Calls[i].ID)
	var voice [][]byte
	if err == nil {
		voice, err = lastFrames(recording)
	}
	if err != nil {
		s.options.Log.Warn("say again cannot read a recording", "talkgroup", id, "call", page.Calls[i].ID, "error", err)
		return nil
	}
	return &bridge.PastCall{Voice: voice, Report: bridge.CallReport{
		CallInfo: bridge.CallInfo{Source: call.Source, Alias: call.Alias, Emergency: call.Emergency},
		Member:   call.Member, Priority: call.Priority, Ended: call.Ended, Format: recording.Format,
	}}
}

func wasHeardByAll(call api.CallRecord) bool {
	return call.Frames > 0 && !call.Refused && call.Reason != bridge.Refused.String() && !plan.IsAddressed(call.Member)
}

func lastFrames(recording records.Recording) (voice [][]byte, err error) {
	for frame, err := range recording.Frames() {
		if err != nil {
			return nil, err
		}
		voice = append(voice, frame)
	}
	return voice[max(len(voice)-int(maxSaidAgain/codec.FrameDuration), 0):], nil
}
