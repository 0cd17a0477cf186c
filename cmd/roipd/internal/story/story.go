// Package story tells the record of a call in plain words.
package story

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// maxEntries of the log are shown.
const maxEntries = 10

// parrotFrames is the most that a parrot plays back.
const parrotFrames = int(30 * time.Second / codec.FrameDuration)

type teller struct {
	lines []string
	clean func(string) string
}

func (t *teller) say(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	words := strings.TrimLeft(text, " ")
	t.lines = append(t.lines, text[:len(text)-len(words)]+t.clean(words))
}

// Around is what happened near the time of a call. Both lists are newest first.
type Around struct {
	Log []api.LogEntry
	// Playbacks has the calls that a parrot played in its talk group after it.
	Playbacks []api.Call
}

// playbackOf finds the first call that a parrot then played to the same member. Its length tells it from those of
// calls that were waiting already.
func (a Around) playbackOf(call api.CallRecord) (api.Call, bool) {
	for _, later := range slices.Backward(a.Playbacks) {
		isAsLong := later.Frames+later.Concealed == min(call.Frames+call.Concealed, parrotFrames)
		if later.Member == parrotPrefix+call.Member && (isAsLong || later.Reason != "released") && !call.Refused {
			return later, true
		}
	}
	return api.Call{}, false
}

// Tell passes each line through clean, since it may hold users' text.
func Tell(call api.CallRecord, around Around, clean func(string) string) string {
	t := &teller{clean: clean}
	t.tellTalk(call)
	if !isOwn(call) {
		t.tellReception(call)
	}
	playback, isPlayedBack := around.playbackOf(call)
	if !call.Refused && !call.Private && (len(call.Deliveries) > 0 || !isPlayedBack) {
		t.tellDeliveries(call)
	}
	if isPlayedBack {
		t.say("The parrot took it in, and played it back as call %s.", playback.ID)
	}
	t.tellLog(call, around.Log)
	return strings.Join(t.lines, "\n")
}

func seconds(frames int) string {
	return fmt.Sprintf("%.2f s", (time.Duration(frames) * codec.FrameDuration).Seconds())
}

// The rack's own calls come from a member that has one of these before the name of the member that they are for.
const testPrefix, parrotPrefix = "test:", "parrot:"

func isOwn(call api.CallRecord) bool {
	return strings.HasPrefix(call.Member, testPrefix) || strings.HasPrefix(call.Member, parrotPrefix)
}

// deed says who called whom.
func deed(call api.CallRecord) string {
	called := named(fmt.Sprint("talk group ", call.TalkGroup), call.TalkGroupName)
	if to, isTest := strings.CutPrefix(call.Member, testPrefix); isTest {
		return fmt.Sprintf("rack %s sent a test call to %s in %s", call.Rack, to, called)
	}
	if to, isParrot := strings.CutPrefix(call.Member, parrotPrefix); isParrot {
		return fmt.Sprintf("the parrot of %s played a call back to %s", called, to)
	}
	talker := "a talker with no ID"
	if call.Source != 0 {
		talker = named(fmt.Sprint("radio ", call.Source), cmp.Or(call.Name, call.Alias))
	}
	if call.Private {
		called = fmt.Sprint("radio ", call.Destination)
	}
	return talker + " called " + called
}

func (t *teller) tellTalk(call api.CallRecord) {
	kind := "Call"
	switch {
	case call.Emergency:
		kind = "EMERGENCY call"
	case call.Announcement:
		kind = "Announcement"
	}
	t.say("%s %s: at %s, %s for %.1f s.", kind, call.ID, call.Started.Local().Format(time.DateTime), deed(call), call.Seconds)
	if call.Refused {
		t.say("Nobody heard it: it never had the floor, because %s.", because(bridge.Miss(call.Reason)))
		return
	}
	if call.Unplayed > 0 {
		t.say("The %s that were spoken before it were lost, since the talker did not have the floor.", seconds(call.Unplayed))
	}
	if isOwn(call) && call.Reason == "released" {
		t.say("It was played to its end.")
		return
	}
	t.say("It ended because %s.", cmp.Or(endings[call.Reason], "of "+call.Reason))
}

func named(what, name string) string {
	if name == "" || strings.EqualFold(name, what) {
		return what
	}
	return what + " (" + name + ")"
}

func (t *teller) tellReception(call api.CallRecord) {
	figures := signalOf(call.Signal)
	if call.Level != nil {
		figures = append(figures, fmt.Sprintf("speech at %.0f dBFS", *call.Level))
	}
	if call.Encrypted {
		figures = append(figures, "encrypted")
	}
	t.say("It came in as %s on %s.", call.Codec, strings.Join(slices.Insert(figures, 0, call.Member+" of rack "+call.Rack), ", "))
	for _, r := range call.Receivers {
		t.say("  %s were taken from %s.", seconds(r.Frames), strings.Join(slices.Insert(signalOf(r.Signal), 0, r.Member+" of rack "+r.Rack), ", "))
		if r.Late > 0 {
			t.say("    %s of its voice came too late for the vote. A longer vote_wait would take that in.", seconds(r.Late))
		}
		if r.Silent {
			t.say("    It was open with no speech. Check its line and its squelch.")
		}
	}
	if call.Repaired > 0 {
		t.say("%s of it arrived only when asked for again.", seconds(call.Repaired))
	}
	if call.Concealed > 0 && call.Gaps == 1 {
		t.say("%s of it never arrived, in one gap.", seconds(call.Concealed))
	} else if call.Concealed > 0 {
		t.say("%s of it never arrived, in %d gaps of up to %.2f s.", seconds(call.Concealed), call.Gaps, call.LongestGapSeconds)
	}
	if call.Splices > 0 {
		t.say("%s", Splices(call))
	}
}

// Splices is a sentence about a call that has some.
func Splices(call api.CallRecord) string {
	places := "one place"
	if call.Splices > 1 {
		places = fmt.Sprint(call.Splices, " places")
	}
	return fmt.Sprintf("It is spliced in %s, where no receiver heard the talker; about %.1f s are missing.", places, call.SplicedSeconds)
}

func signalOf(s api.Signal) (figures []string) {
	if s.Peer != nil {
		figures = append(figures, fmt.Sprint("repeater ", *s.Peer))
	}
	if s.BER != nil {
		figures = append(figures, fmt.Sprintf("BER %.1f %%", *s.BER))
	}
	if s.RSSI != nil {
		figures = append(figures, fmt.Sprint(*s.RSSI, " dBm"))
	}
	return figures
}

func (t *teller) tellDeliveries(call api.CallRecord) {
	if len(call.Deliveries) == 0 && call.Private {
		t.say("A private call has no deliveries. Its end says if it failed.")
		return
	} else if len(call.Deliveries) == 0 {
		t.say("No delivery is recorded: a link is still sending or waiting, nobody else was in the talk group, or the record is older than deliveries.")
		return
	}
	t.say("It went to:")
	for _, d := range call.Deliveries {
		t.tellDelivery(d)
	}
	if call.MoreDeliveries > 0 {
		t.say("  and %d more.", call.MoreDeliveries)
	}
}

func (t *teller) tellDelivery(d api.Delivery) {
	got := "all of it"
	switch {
	case d.Frames == 0 && !d.HasLoss():
		got = "nothing"
	case d.Frames == 0:
		got = "NOTHING"
	case d.Missed > 0:
		got = seconds(d.Frames) + " of " + seconds(d.Frames+d.Missed)
	}
	if len(d.Paths) == 1 {
		got += ", from rack " + d.Paths[0].Rack
	}
	if d.DelaySeconds > 0 && d.Frames > 0 {
		got += fmt.Sprintf(", delayed by up to %.0f ms", d.DelaySeconds*1000)
	}
	t.say("  %s: %s.", d.Member, got)
	if len(d.Paths) > 1 {
		for _, p := range d.Paths {
			t.say("    %s were sent by %s on rack %s.", seconds(p.Frames), p.Member, p.Rack)
		}
	}
	for _, miss := range d.Misses {
		t.say("    %s were missed from %.2f s on, because %s.", seconds(miss.Frames), miss.AtSeconds, because(miss.Reason))
	}
	if len(d.SilentPeers) > 0 {
		t.say("    %s may have missed it: it was sent after that peer had fallen silent.", strings.Join(d.SilentPeers, " and "))
	}
	if d.Assumed > 0 {
		t.say("    %s are only assumed to have been sent: the rack that served it has no record to show.", seconds(d.Assumed))
	}
	switch {
	case d.Confirmed == nil:
	case *d.Confirmed:
		t.say("    It was heard off the air.")
	default:
		t.say("    It was NOT heard off the air.")
	}
}

// tellLog shows the entries of the call's own talk group, and those of none if something went wrong or failed over.
func (t *teller) tellLog(call api.CallRecord, log []api.LogEntry) {
	isFailover := func(e api.LogEntry) bool { return e.Kind == api.FailedOver && e.TalkGroup == call.TalkGroup }
	hasTrouble := call.Splices > 0 || slices.ContainsFunc(call.Deliveries, api.Delivery.HasLoss) || slices.ContainsFunc(log, isFailover)
	log = slices.DeleteFunc(slices.Clone(log), func(e api.LogEntry) bool {
		return e.TalkGroup != call.TalkGroup && (e.TalkGroup != 0 || !hasTrouble || call.Refused)
	})
	if len(log) > 0 {
		t.say("Around that time:")
	}
	for _, e := range slices.Backward(log[:min(len(log), maxEntries)]) {
		t.say("  %s %s: %s", e.Time.Local().Format(time.TimeOnly), e.Kind, e.Text)
	}
}
