package homebrew

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/peers"
)

func TestPeerTellsTheMasterOfChangesWithinItsLogin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newPeerSite(t, Login{Identity: Identity{ID: peerID}, Password: password})
		e.admit()
		before := len(e.sent())
		settings := &peerSettings{Password: password, ID: peerID, Callsign: "W1NEW", Options: "TS1=9"}
		settings.Reload(e.Module, lmr.Setup{})
		time.Sleep(pingInterval + time.Second) // the first configuration is lost
		e.ask(tagPong, nil)
		e.ask(tagAck, nil)
		e.ask(tagAck, nil)
		time.Sleep(pingInterval)
		var told []string
		for _, sent := range e.sent()[before:] {
			msg, _ := parseMessage(sent.Data, toMaster)
			told = append(told, string(msg.tag)+string(msg.body[:min(len(msg.body), 5)]))
		}
		if got := strings.Join(told, " "); got != "RPTCW1NEW RPTPING RPTCW1NEW RPTOTS1=9 RPTPING" || !e.Status().Up {
			t.Errorf("it sent %s, and is %+v", got, e.Status())
		}
		e.wantDrops(map[link.Reason]uint64{})
	})
}

func TestHostThatIsNoLongerAllowedIsForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings := &hostSettings{}
		e := newSite(t, func(env lmr.Env) lmr.Module { return settings.Open(lmr.Setup{Env: env}) }).end(1)
		for network, isUp := range map[string]bool{"127.0.0.0/8": true, "192.0.2.0/24": false} {
			settings.Reload(e.Module, lmr.Setup{})
			e.ask(tagHostConfig, make([]byte, hostConfigSize-len(tagHostConfig)-idSize))
			settings.Reload(e.Module, lmr.Setup{Allow: link.Allow{Networks: []netip.Prefix{netip.MustParsePrefix(network)}}})
			if e.Status().Up != isUp {
				t.Errorf("with %s allowed it is %+v", network, e.Status())
			}
		}
	})
}

func TestChosenTalkGroupsPassToASisterMaster(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings := &masterSettings{Password: password, MaxPeers: 5, PeerOptions: true}
		settings.Peers = []peers.Listed{{ID: 1}}
		open := func(env lmr.Env) lmr.Module { return settings.Open(lmr.Setup{Env: env}) }
		first, second := newSite(t, open), newSite(t, open)
		first.repeater(1).expect(tagOptions, []byte("TS2=9"), tagAck)
		data, _ := first.Module.(Master).Sessions()[0].MarshalBinary()
		var lent Session
		if err := lent.UnmarshalBinary(data); err != nil {
			t.Fatal(err)
		}
		sister := second.Module.(*master)
		sister.Lend([]Session{lent})
		if troubled := sister.roster.Troubled(); len(troubled) != 0 {
			t.Errorf("while its sister has the repeater, it reports %+v", troubled)
		}
		sister.Assume()
		if got := sister.roster.List(); len(got) != 1 || !slices.Equal(got[0].TalkGroups, []lmr.Address{{TalkGroup: 9, Slot: 2}}) {
			t.Errorf("it has taken over %+v", got)
		}
	})
}

func TestSinkSaysWhyItMissesACall(t *testing.T) {
	withMaster(t, func(s *site) {
		ours, other := lmr.Address{TalkGroup: 91, Slot: 1}, lmr.Address{TalkGroup: 92, Slot: 1}
		s.leg(other)
		sink := s.Attach(lmr.Leg{Address: ours})
		want := func(why bridge.Miss) {
			t.Helper()
			if sink.Start(&bridge.CallInfo{}, time.Now()) || bridge.HindranceOf(sink) != why {
				t.Errorf("it gives the cause %q, want %q", bridge.HindranceOf(sink), why)
			}
		}
		want(bridge.MissNoPeer)
		repeater, packets := s.repeater(1), over(100, other, 6).Packets()
		repeater.play(packets[:3])
		want(bridge.MissSlotBusy)
		repeater.play(packets[3:])
		want(bridge.MissHangTime)

		time.Sleep(hangTime)
		sink.Start(&bridge.CallInfo{}, time.Now())
		repeater.play(over(100, other, 6).Packets()[:3])
		burst := bridge.Burst{Call: &bridge.CallInfo{}, Data: dmrtest.Voice(1)}
		sink.Voice(&burst, time.Now())
		if burst.Missed != bridge.MissSlotBusy {
			t.Errorf("a burst that a local radio keeps off the air is missed for %q", burst.Missed)
		}
	})
}

func FuzzOptions(f *testing.F) {
	for options, want := range map[string]string{
		"TS1=91,92;TS2=9":                "true [91/1 92/1 9/2]",
		`" ts2 = 9, 9,x,0,16777216;A=1"`: "true [9/2]",
		"TS1=;TS2=":                      "true []",
		"StartRef=4000;TS3=1":            "false []",
	} {
		groups, isChoice := parseOptions(options)
		var got []string
		for _, g := range groups {
			got = append(got, fmt.Sprint(g.TalkGroup, "/", g.Slot))
		}
		if fmt.Sprint(isChoice, got) != want {
			f.Errorf("%s is read as %v %v", options, isChoice, got)
		}
		f.Add(options)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if groups, isChoice := parseOptions(text); len(groups) > maxChosen || !isChoice && groups != nil {
			t.Errorf("it is read as %v %v", isChoice, groups)
		}
		config := make([]byte, configSize)
		copy(config, text)
		if _, err := json.Marshal([]lmr.PeerAbout{aboutRepeater(config), aboutHost(config)}); err != nil {
			t.Error(err)
		}
	})
}
