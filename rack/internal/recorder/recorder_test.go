package recorder

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/sockets/memory"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/servicetest"
)

func TestASearchFindsTheCallsOfEveryRackAndNamesOneThatIsAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, site := new(memory.Network), servicetest.Site(t, servicetest.Pair+"talkgroups: [{id: 1, name: Fire}]")
		north, south := servicetest.NewPair(t, network)
		var recorders []*Recorder
		for i, r := range []*servicetest.Rack{north, south} {
			s := Open(Options{Log: r.Log, Folder: r.Folder, Link: r.Link, Audit: r.Audit, Changed: func() {}})
			defer s.Close()
			s.Configure(r.Plan(t, site))
			r.Connect(t, r.Plan(t, site))
			time.Sleep(time.Minute)
			call := bridge.CallReport{Member: "hill-" + r.Name, Started: time.Now(), Ended: time.Now().Add(time.Second), Frames: 50}
			call.ID = bridge.CallID{Talk: bridge.TalkID(100 + i)}
			s.AddCall(1, call)
			recorders = append(recorders, s)
		}
		recorders[1].Watch(api.Event{Kind: api.FailedOver, Rack: "south", Time: time.Now(), Reason: "south took over"})
		time.Sleep(10 * time.Second)
		want := func(target string, texts ...string) {
			t.Helper()
			page, err := north.Call(t, recorders[0].Routes(), "GET", target, "")
			if err != nil || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(page, text) }) {
				t.Errorf("%s: %v, %s; want %q", target, err, page, texts)
			}
		}
		want("calls?text=Fire", "hill-north", "hill-south")
		network.Cut(north.Host, south.Host, true)
		time.Sleep(10 * time.Second)
		want("calls", "hill-north", `"missing":["south"]`)
		want("log", "south took over")
	})
}

func TestAFloodOfUnmappedPrivateCallsHidesNoRealOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := servicetest.NewPair(t, new(memory.Network))
		s := Open(Options{Log: r.Log, Folder: r.Folder, Link: r.Link, Audit: r.Audit, Changed: func() {}})
		defer s.Close()
		for i, failure := range append(slices.Repeat([]string{"unmapped"}, 1000), "") {
			call := bridge.CallReport{ID: bridge.CallID{Talk: bridge.TalkID(1 + i)}, Member: "hill", Started: time.Now(), Ended: time.Now(), Frames: 3}
			s.AddPrivateCall(lmr.PrivateCall{CallReport: call, Failure: failure}, nil, nil)
		}
		time.Sleep(10 * time.Second)
		page, err := r.Call(t, s.Routes(), "GET", "calls", "")
		if strays := strings.Count(page, `"unmapped"`); err != nil || strays != straysAtOnce || !strings.Contains(page, `"released"`) {
			t.Errorf("%d of the flood are recorded, and the real call: %v; %v", strays, strings.Contains(page, `"released"`), err)
		}
	})
}
