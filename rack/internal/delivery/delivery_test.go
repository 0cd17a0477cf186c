package delivery

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

func leg(member string, spans ...Span) *Account {
	return &Account{Listener: "hill", Member: member, Kind: Leg, Spans: spans}
}

func guess(servedTo bridge.FrameNumber) *Account {
	a := leg("")
	a.Guess(Range{servedTo, 100}, 100)
	return a
}

func describe(d api.Delivery) string {
	return fmt.Sprintf("%s %d+%d %s, %d assumed, %v %v", d.Member, d.Frames, d.Missed, d.Reason, d.Assumed, d.Paths, d.Misses)
}

func TestAccountsOfSeveralRacksMakeOneDelivery(t *testing.T) {
	const left, elsewhere = bridge.MissLeft, bridge.MissElsewhere
	for name, c := range map[string]struct {
		north, south *Account
		southAt      bridge.FrameNumber
		want         string
	}{
		"a guess gives way": {
			guess(100), leg("", Span{100, "slot_busy"}), 0, "hill 0+100 slot_busy, 0 assumed, [] [{slot_busy 100 0}]",
		},
		"a failover that repeats frames": {
			leg("", Span{60, ""}, Span{100, left}), leg("spare", Span{57, elsewhere}, Span{100, ""}), 0,
			"spare 100+0 , 0 assumed, [{hill north 60} {spare south 40}] []",
		},
		"a failover that loses frames": {
			leg("", Span{40, ""}, Span{60, api.MissPeerSilent}, Span{100, left}), leg("spare", Span{60, elsewhere}, Span{70, "joined_late"}, Span{100, ""}), 0,
			"spare 70+30 peer_silent, 0 assumed, [{hill north 40} {spare south 30}] [{peer_silent 20 0.8} {stopped_listening 10 1.2}]",
		},
		"the first rack died": {
			nil, leg("spare", Span{57, elsewhere}, Span{100, ""}), 0, "spare 100+0 , 57 assumed, [{spare south 43}] []",
		},
		"the only rack died": {
			nil, guess(30), 0, "hill 30+70 no_peer, 30 assumed, [] [{no_peer 70 0.6}]",
		},
		"a rack that met the call late": {
			leg("", Span{50, ""}), leg("", Span{20, ""}), 70, "hill 70+30 stopped_listening, 0 assumed, [{hill north 50} {hill south 20}] [{stopped_listening 30 1}]",
		},
	} {
		placed := []Placed{{c.south, "south", c.southAt}}
		if c.north != nil {
			placed = slices.Insert(placed, 0, Placed{c.north, "north", 0})
		}
		if got := Merge(placed, []Range{{0, 100}}); len(got) != 1 || describe(got[0]) != c.want {
			t.Errorf("%s:\n%s, want\n%s", name, describe(got[0]), c.want)
		}
	}
}

func TestWhatWasSentAfterAPeerWasLastHeardIsMissed(t *testing.T) {
	start := time.Unix(1e9, 0)
	at := func(ms int) time.Time { return start.Add(time.Duration(ms) * time.Millisecond) }
	for _, c := range []struct {
		lastHeard, noticed int
		hasOthers          bool
		want               string
	}{
		{-9000, -10, false, "0 false [{100 }] []"},
		{1995, 9000, false, "0 false [{100 }] []"},
		{1981, 1982, false, "1 true [{99 } {100 peer_silent}] [7]"},
		{-9000, 9000, false, "100 true [{100 peer_silent}] [7]"},
		{515, 9000, false, "74 true [{26 } {100 peer_silent}] [7]"},
		{-9000, 510, false, "26 true [{26 peer_silent} {100 }] [7]"},
		{515, 9000, true, "0 true [{100 }] [7]"},
	} {
		a := leg("", Span{100, ""})
		a.LastSent = at(1980).UnixMicro()
		missed, hasChanged := a.MarkSilent("7", at(c.lastHeard), at(c.noticed), c.hasOthers)
		if again, _ := a.MarkSilent("7", at(c.lastHeard), at(c.noticed), c.hasOthers); again != 0 {
			t.Errorf("%+v: %d frames are missed twice", c, again)
		}
		if got := fmt.Sprint(missed, hasChanged, a.Spans, a.SilentPeers); got != c.want {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func TestAShortListKeepsLegsAndLosses(t *testing.T) {
	accounts := []Account{
		{Listener: "unit:a", Kind: "unit", Spans: []Span{{9, bridge.MissJoinedLate}}},
		{Listener: "unit:b", Kind: "unit", Spans: []Span{{9, bridge.MissNoPeer}}},
		{Listener: "unit:b", Kind: "unit", Spans: []Span{{9, bridge.MissNoPeer}}},
		*leg(""),
	}
	kept, left := Shorten(accounts, 2)
	if len(kept) != 3 || left != 1 || kept[0].Kind != Leg || kept[2].Listener != "unit:b" {
		t.Errorf("%+v, and %d more", kept, left)
	}
}

// FuzzMerge takes accounts as another rack or a damaged database might give them.
func FuzzMerge(f *testing.F) {
	f.Add(`[{"listener":"a","kind":"leg","spans":[[40],[60,"no_peer"]],"last_sent":5},{"listener":"a","guess":true,"spans":[[90,"elsewhere"],[3]]}]`)
	f.Fuzz(func(t *testing.T, text string) {
		var accounts []Account
		if json.Unmarshal([]byte(text), &accounts) != nil {
			return
		}
		var placed []Placed
		for i := range accounts {
			accounts[i].MarkSilent("7", time.Unix(0, 0), time.Unix(1, 0), false)
			placed = append(placed, Placed{&accounts[i], "north", bridge.FrameNumber(i)})
		}
		for _, d := range Merge(placed, []Range{{0, 50}, {70, 120}}) {
			if d.Frames+d.Missed != 100 || (d.Missed > 0) != (len(d.Misses) > 0) {
				t.Errorf("%+v", d)
			}
		}
	})
}
