package records

import (
	"bytes"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/delivery"
)

// A piece is what one rack has of a radio's over, whose frames are numbered from its start.
type piece struct {
	talk       bridge.TalkID
	first, end int
	heardBy    string
	reason     string
}

// hear records a piece, which this rack has sent whole to the leg "hill".
func (r *rig) hear(start time.Time, p piece) {
	at := func(n int) time.Time { return start.Add(time.Duration(n) * codec.FrameDuration) }
	tape := r.NewTape(codec.AMBE, time.Now())
	for n := p.first; n < p.end; n++ {
		tape.Frame(numbered(codec.AMBE, n))
	}
	call := api.Call{Started: at(p.first), Ended: at(p.end), TalkGroup: 1, Source: 7, Rack: p.heardBy, Codec: "ambe", Frames: p.end - p.first, Reason: p.reason}
	r.AddCall(NewCall(api.CallRecord{Call: call}, bridge.CallID{Talk: p.talk}, bridge.FrameNumber(p.first), ""), tape)
	account := delivery.Account{Listener: "hill", Kind: delivery.Leg, Spans: []delivery.Span{{End: bridge.FrameNumber(call.Frames)}}, LastSent: at(p.end - 1).UnixMicro()}
	r.AddDeliveries(Deliveries{call.Started, p.talk, []delivery.Account{account}})
}

func TestACallIsOneRecordHoweverItWasBroken(t *testing.T) {
	for name, c := range map[string]struct {
		north, south []piece
		want         [][2]int // the runs of frames in each call, newest first, with {} between calls
		spliced      float64
	}{
		"each rack has a part": {
			north: []piece{{5, 0, 60, "west", "removed"}}, south: []piece{{5, 40, 100, "west", "released"}}, want: [][2]int{{0, 100}},
		},
		"the rack that has more met it later": {
			north: []piece{{5, 0, 30, "west", "removed"}}, south: []piece{{5, 20, 100, "west", "released"}}, want: [][2]int{{0, 100}},
		},
		"no rack has the middle": {
			north: []piece{{5, 0, 40, "west", "removed"}}, south: []piece{{5, 60, 100, "west", "released"}}, want: [][2]int{{0, 40}, {60, 100}}, spliced: 0.4,
		},
		"another rack hears the rest": {
			north: []piece{{5, 0, 40, "north", "removed"}, {3, 95, 150, "south", "released"}},
			south: []piece{{5, 0, 40, "north", "timeout"}, {3, 90, 150, "south", "released"}},
			want:  [][2]int{{0, 40}, {90, 150}}, spliced: 1,
		},
		"a rack has only the rest": {
			north: []piece{{3, 90, 150, "south", "released"}},
			south: []piece{{5, 0, 40, "north", "timeout"}, {3, 90, 150, "south", "released"}},
			want:  [][2]int{{0, 40}, {90, 150}}, spliced: 1,
		},
		"the rack that hears it was stalled": {
			south: []piece{{5, 0, 40, "north", "timeout"}, {5, 40, 150, "north", "released"}}, want: [][2]int{{0, 150}},
		},
		"a radio fades, and calls again": {
			south: []piece{{5, 0, 40, "south", "timeout"}, {3, 90, 150, "south", "released"}}, want: [][2]int{{90, 150}, {}, {0, 40}},
		},
		"a radio calls again much later": {
			south: []piece{{5, 0, 40, "north", "timeout"}, {3, 300, 350, "south", "released"}}, want: [][2]int{{300, 350}, {}, {0, 40}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				racks, start := site{"north": newRig(t, t.TempDir()), "south": newRig(t, t.TempDir())}, time.Now()
				for _, p := range c.north {
					racks["north"].hear(start.Add(time.Minute), p) // its clock is wrong
				}
				for _, p := range c.south {
					racks["south"].hear(start, p)
				}
				pass(time.Second)
				wanted := voiceOfRuns(c.want)
				calls := allPages(t, racks.search(Filter{}), 1)
				if len(calls) != len(wanted) {
					t.Fatalf("%d calls: %+v", len(calls), calls)
				}
				for i, call := range calls {
					racks.wantWhole(t, call, wanted[i], c.spliced)
				}
			})
		})
	}
}

// voiceOfRuns returns each call's voice. An empty run starts the next call.
func voiceOfRuns(runs [][2]int) [][]byte {
	calls := [][]byte{nil}
	for _, run := range runs {
		if run == [2]int{} {
			calls = append(calls, nil)
		}
		for n := run[0]; n < run[1]; n++ {
			calls[len(calls)-1] = append(calls[len(calls)-1], numbered(codec.AMBE, n)...)
		}
	}
	return calls
}

func (s site) wantWhole(t *testing.T, call api.CallRecord, voice []byte, spliced float64) {
	frames := len(voice) / codec.AMBE.FrameSize()
	if call.Frames != frames || call.RecordedSeconds != call.Seconds || call.SplicedSeconds != spliced || (call.Splices > 0) != (spliced > 0) ||
		len(call.Deliveries) != 1 || call.Deliveries[0].Frames != frames {
		t.Errorf("want %d frames: %+v", frames, call)
	}
	_, recording, err := s.search(Filter{}).Recording(t.Context(), call.ID)
	var heard []byte
	for frame, err := range must(recording, err).Frames() {
		heard = append(heard, must(frame, err)...)
	}
	if !bytes.Equal(heard, voice) {
		t.Errorf("the recording's %d frames are not the %d said", len(heard)/codec.AMBE.FrameSize(), frames)
	}
}

func TestACallThatARestartBrokeOffIsJoined(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder, start := t.TempDir(), time.Now()
		before := &rig{Store: OpenAside(folder)}
		before.Configure(roomy, 1)
		before.hear(start, piece{5, 0, 40, "north", "removed"})
		before.Close()
		r := newRig(t, folder)
		r.hear(start, piece{3, 90, 150, "north", "released"})
		pass(time.Second)
		calls, airtime := r.calls(), must(r.search(Filter{}).Airtime(t.Context()))
		if len(calls) != 1 || calls[0].Splices != 1 || calls[0].Reason != "released" || airtime.TalkGroups[0].Usage != (api.Usage{Calls: 1, Seconds: 2}) {
			t.Errorf("%+v, %+v", calls, airtime)
		}
		if whole := must(r.search(Filter{}).Call(t.Context(), NameOf(bridge.CallID{Talk: 3}))); whole.ID != calls[0].ID {
			t.Errorf("the ID of the second piece finds %+v", whole)
		}
	})
}

func TestCallsToAPeerThatProvesDeadAreMarked(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		start, marked := time.Now(), bridge.FrameNumber(0)
		r.hear(start, piece{1, 0, 50, "north", "released"})
		r.hear(start, piece{2, 200, 300, "north", "released"})
		pass(20 * time.Second)
		r.AddSilence(Silence{Peer: "310101", LastHeard: start.Add(4995 * time.Millisecond), Noticed: time.Now(), Members: map[string]SilentMember{
			"hill": {Marked: func(_ string, frames bridge.FrameNumber) { marked += frames }},
		}})
		pass(time.Second)
		r.hear(start, piece{3, 900, 990, "north", "released"}) // it was still in progress
		r.hear(start, piece{4, 1500, 1550, "north", "released"})
		pass(time.Second)
		var got []string
		for _, call := range allPages(t, r.search(Filter{Missed: true}), 10) {
			d := call.Deliveries[0]
			got = append(got, fmt.Sprint(d.Frames, " ", d.Missed, " ", d.Reason, d.SilentPeers))
		}
		if want := "[0 90 peer_silent[310101] 50 50 peer_silent[310101]]"; fmt.Sprint(got) != want || marked != 140 {
			t.Errorf("%v, want %s; %d frames are counted", got, want, marked)
		}
	})
}

func TestAFloodOfRefusedTalksPushesOutNoCall(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		carried := r.add(api.Call{TalkGroup: 1, Frames: 50}, nil)
		must(r.db.Load().writer.Exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?1)
			INSERT INTO calls SELECT ?2 + i, -i, 0, 0, 1, '', '', '', '', 9, '', '', '', '', 0, 0, 0, 0, 'barred', 50, 0, 0, 0, 0, 0, 0, 0,
			0, 1, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 0 FROM n`, maxRefused, time.Now().UnixMicro()))
		for i := range pruneRows / 2 {
			talk := api.CallRecord{Call: api.Call{Started: time.Now().Add(time.Second), TalkGroup: 1, Frames: 50}, Refused: true}
			r.AddCall(NewCall(talk, bridge.CallID{Talk: bridge.TalkID(10 + i)}, 0, ""), nil)
		}
		pass(time.Second)
		if kept := query(r.path(), `SELECT count(*) FROM calls WHERE refused`); kept != fmt.Sprint(maxRefused) {
			t.Errorf("%s refused talks are kept", kept)
		}
		calls, airtime := allPages(t, r.search(Filter{Carried: true}), 10), must(r.search(Filter{}).Airtime(t.Context()))
		if len(calls) != 1 || calls[0].ID != carried || airtime.TalkGroups[0].Calls != 1 {
			t.Errorf("%+v, %+v", calls, airtime)
		}
	})
}
