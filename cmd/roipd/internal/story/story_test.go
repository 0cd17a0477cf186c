package story

import (
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

func aCall(change func(*api.CallRecord)) api.CallRecord {
	call := api.CallRecord{
		Call: api.Call{
			ID: "c1", Started: time.Date(2026, 5, 4, 12, 0, 0, 0, time.Local), Seconds: 2, Frames: 100, TalkGroup: 9, TalkGroupName: "Roads",
			Member: "hill", Rack: "north", Source: 7, Name: "Plough", Codec: "ambe", Reason: "released",
		},
		Deliveries: []api.Delivery{{Member: "base", Kind: "leg", Frames: 100, Paths: []api.Path{{Member: "base", Rack: "south", Frames: 100}}}},
	}
	change(&call)
	return call
}

func asItIs(text string) string { return text }

func TestAPlainCall(t *testing.T) {
	const want = `Call c1: at 2026-05-04 12:00:00, radio 7 (Plough) called talk group 9 (Roads) for 2.0 s.
It ended because the talker let go.
It came in as ambe on hill of rack north.
It went to:
  base: all of it, from rack south.`
	if got := Tell(aCall(func(*api.CallRecord) {}), Around{}, asItIs); got != want {
		t.Errorf("got:\n%s", got)
	}
}

func TestStories(t *testing.T) {
	alarm := api.LogEntry{Kind: api.AlarmRaised, Text: "module main was sent a call that was not heard"}
	failover := api.LogEntry{Kind: api.FailedOver, TalkGroup: 9, Text: "module base took over from main"}
	playback := func(id, to string, frames int) api.Call {
		return api.Call{ID: id, Member: "parrot:" + to, Frames: frames, Reason: "released"}
	}
	missed := func(reason bridge.Miss) func(*api.CallRecord) {
		return func(c *api.CallRecord) {
			c.Deliveries = []api.Delivery{{Member: "unit:engine", Kind: "unit", Missed: 100, Misses: []api.Miss{{Reason: reason, Frames: 100}}}}
		}
	}
	unchanged := func(*api.CallRecord) {}
	for name, c := range map[string]struct {
		change     func(*api.CallRecord)
		around     Around
		has, lacks string
	}{
		"test call": {
			change: func(c *api.CallRecord) { c.Member, c.Source = "test:base", 0 },
			has:    "rack north sent a test call to base in talk group 9 (Roads) for 2.0 s.\nIt was played to its end.\nIt went to", lacks: "talker",
		},
		"playback": {
			change: func(c *api.CallRecord) { c.Member = "parrot:hill" },
			has:    "the parrot of talk group 9 (Roads) played a call back to hill for 2.0 s", lacks: "came in",
		},
		"taken in by a parrot": {
			change: func(c *api.CallRecord) { c.Deliveries = nil },
			around: Around{Playbacks: []api.Call{playback("p4", "hill", 100), playback("p3", "hill", 100), playback("p2", "hill", 60), playback("p1", "dale", 100)}},
			has:    "The parrot took it in, and played it back as call p3.", lacks: "No delivery",
		},
		"clean, near an alarm":     {change: unchanged, around: Around{Log: []api.LogEntry{alarm}}, has: "all of it", lacks: "Around"},
		"clean, after a failover":  {change: unchanged, around: Around{Log: []api.LogEntry{failover, alarm}}, has: alarm.Text, lacks: "missed"},
		"another group's failover": {change: func(c *api.CallRecord) { c.TalkGroup = 8 }, around: Around{Log: []api.LogEntry{failover, alarm}}, lacks: "Around"},
		"a loss":                   {change: missed(bridge.MissOffData), around: Around{Log: []api.LogEntry{alarm}}, has: alarm.Text, lacks: "nothing"},
		"on fallback":              {change: missed(bridge.MissOnFallback), has: "by its fallback instead (on_fallback)", lacks: "NOTHING"},
		"a later roipd's reason":   {change: missed("eaten"), has: "because of eaten.", lacks: "()"},
		"refused": {
			change: func(c *api.CallRecord) { c.Refused, c.Reason = true, "barred" },
			has:    "never had the floor, because the radio is barred", lacks: "It went to",
		},
		"private": {change: func(c *api.CallRecord) { c.Private, c.Destination = true, 8 }, has: "called radio 8 for", lacks: "It went to"},
	} {
		if got := Tell(aCall(c.change), c.around, asItIs); !strings.Contains(got, c.has) || strings.Contains(got, c.lacks) {
			t.Errorf("%s: want %q and not %q in:\n%s", name, c.has, c.lacks, got)
		}
	}
}

func TestEveryLineIsCleaned(t *testing.T) {
	call := aCall(func(c *api.CallRecord) { c.Name, c.Deliveries[0].SilentPeers = "\x1b", []string{"\x1b"} })
	around := Around{Log: []api.LogEntry{{TalkGroup: 9, Text: "\x1b"}}}
	if got := Tell(call, around, strings.NewReplacer("\x1b", "?").Replace); strings.Count(got, "?") != 3 || strings.Contains(got, "\x1b") {
		t.Errorf("%q", got)
	}
}
