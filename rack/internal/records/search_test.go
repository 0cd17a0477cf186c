package records

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

// A site is racks that ask each other in JSON. A nil rack is dead.
type site map[string]*rig

func (s site) search(filter Filter) *Search {
	return NewSearch(slices.Collect(maps.Keys(s)), func(ctx context.Context, rack string, q Question) (answer Answer, err error) {
		if s[rack] == nil {
			return answer, errors.New("dead")
		}
		var sent Question
		must(0, json.Unmarshal(must(json.Marshal(q)), &sent))
		return answer, json.Unmarshal(must(json.Marshal(must(s[rack].Answer(ctx, sent)))), &answer)
	}, filter)
}

func allPages(t *testing.T, search *Search, size int) (calls []api.CallRecord) {
	for before := (*Key)(nil); ; {
		page := must(search.Calls(t.Context(), before, size))
		calls = append(calls, page.Calls...)
		if before, _ = ParsePage(page.Next); before == nil {
			return calls
		}
	}
}

func TestEveryCallIsOnOnePageHoweverTheRacksDiffer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		racks, random := site{}, rand.New(rand.NewPCG(1, 2))
		skews := map[string]time.Duration{"north": 0, "south": 7 * time.Second, "west": -time.Millisecond}
		for name := range skews {
			racks[name] = newRig(t, t.TempDir())
			racks[name].answers.rows = 25
		}
		longest, frames := map[string]int{}, 0
		for range 60 {
			id, started := bridge.CallID{Talk: bridge.TalkID(random.Uint64())}, time.Now().Add(time.Duration(random.IntN(30))*time.Second)
			most := 0
			for i, name := range slices.Sorted(maps.Keys(skews)) {
				if random.IntN(3) > 0 || i == 2 && most == 0 {
					call := NewCall(api.CallRecord{Call: api.Call{Started: started.Add(skews[name]), TalkGroup: 1, Frames: 1 + random.IntN(100)}}, id, 0, "")
					most = max(most, call.Frames)
					longest[call.Key.name().String()] = most
					racks[name].AddCall(call, nil)
				}
			}
			frames += most
		}
		pass(time.Second)
		for _, size := range []int{1, 7, api.MaxPage} {
			found, calls := map[string]int{}, allPages(t, racks.search(Filter{}), size)
			for _, call := range calls {
				found[call.ID] = call.Frames
			}
			if len(calls) != len(longest) || !maps.Equal(found, longest) {
				t.Errorf("pages of %d have %d calls, %d of them distinct, of %d", size, len(calls), len(found), len(longest))
			}
		}
		if got := must(racks.search(Filter{}).Airtime(t.Context())).TalkGroups[0].Usage; got != (api.Usage{Calls: 60, Seconds: secondsIn(frames)}) {
			t.Errorf("airtime is %+v, want %d frames", got, frames)
		}
		racks["south"] = nil
		if page := must(racks.search(Filter{}).Calls(t.Context(), nil, 5)); len(page.Calls) != 5 || fmt.Sprint(page.Missing) != "[south]" {
			t.Errorf("with a dead rack: %+v", page)
		}
	})
}

func TestAnAgencyFindsWhatItCouldHearThenAndCanNow(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		want := r.add(api.Call{TalkGroup: 1, Agency: "fire"}, nil)
		hidden := []string{
			r.add(api.Call{TalkGroup: 1, Agency: "fire-police"}, nil), // before the talk group changed hands
			r.add(api.Call{TalkGroup: 2, Agency: "fire"}, nil),        // before this one did
		}
		pass(time.Second)
		filter := Filter{Agency: "fire", Open: []bridge.GroupID{1}}
		if calls := allPages(t, r.search(filter), 10); len(calls) != 1 || calls[0].ID != want {
			t.Errorf("%+v", calls)
		}
		if airtime := must(r.search(filter).Airtime(t.Context())); len(airtime.TalkGroups) != 1 || airtime.TalkGroups[0].Calls != 1 {
			t.Errorf("%+v", airtime)
		}
		for _, id := range hidden {
			if _, _, err := r.search(filter).Recording(t.Context(), id); !errors.Is(err, ErrNoCall) {
				t.Errorf("another's recording: %v", err)
			}
		}
	})
}

func TestAnAliasStaysText(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		aliases := []string{"'); DROP TABLE calls; --", "100%", "a_c", "abc", `"?1\`, "nul\x00after"}
		for _, alias := range aliases {
			r.add(api.Call{Alias: alias}, nil)
		}
		pass(time.Second)
		for _, alias := range aliases {
			if calls := allPages(t, r.search(Filter{Text: alias}), 10); len(calls) != 1 || calls[0].Alias != alias {
				t.Errorf("%q finds %+v", alias, calls)
			}
		}
	})
}

// fillWith writes calls a second apart, of which only the oldest has an alias and a loss.
func fillWith(r *rig, calls int) {
	must(r.db.Load().writer.Exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?1)
		INSERT INTO calls SELECT ?2 - i * 1000000, i, 0, 0, i % 100, '', '', '', '', i % 5000, '', iif(i = ?1, 'needle', 'hay'), '', '',
		0, 0, 0, 0, '', 50, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 310101, 0.5, -90, -26.5, NULL, NULL, NULL, NULL, i = ?1 FROM n;
		INSERT INTO deliveries SELECT started, talk, 0, '[{"listener":"hill/tg91/ts1","kind":"leg","spans":[[50' || iif(missed, ',"no_peer"', '') ||
		']],"delay":60,"last_sent":1798000000000000},{"listener":"rtp:5004","kind":"rtp","spans":[[50]],"last_sent":1798000000000000}]' FROM calls`, calls, time.Now().UnixMicro()))
}

func TestASearchGoesOnPastWhatOneAnswerLooksAt(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.answers = answerSize{rows: 20, scanned: 50}
		fillWith(r, 210)
		if calls := allPages(t, r.search(Filter{Text: "needle"}), 10); len(calls) != 1 {
			t.Errorf("%d calls", len(calls))
		}
		if got := must(r.search(Filter{}).Airtime(t.Context())).Agencies[0].Calls; got != 210 {
			t.Errorf("airtime counts %d calls", got)
		}
	})
}

func BenchmarkAMillionCalls(b *testing.B) {
	r := &rig{Store: OpenAside(b.TempDir())}
	defer r.Close()
	must(r.open(b.Context()))
	fillWith(r, 1_000_000)
	for name, filter := range map[string]Filter{"newest": {}, "radio": {Radio: 7}, "text of the oldest": {Text: "needle"}, "loss of the oldest": {Missed: true}} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if page := must(r.search(filter).Calls(b.Context(), nil, 100)); len(page.Calls) == 0 {
					b.Fatal("none is found")
				}
			}
		})
	}
	b.Run("airtime", func(b *testing.B) {
		for b.Loop() {
			must(r.search(Filter{}).Airtime(b.Context()))
		}
	})
}
