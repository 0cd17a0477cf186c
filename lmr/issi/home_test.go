package issi

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	. "github.com/roipd/roipd/internal/rfsstest" //nolint:revive // the tests are written in its words
	"github.com/roipd/roipd/lmr"
)

func TestTheHomeInvitesWhoHasRegisteredAndReleasesThem(t *testing.T) {
	asHome(t, func(r *rig) {
		answer := r.county.Register(ourName, group819, 86400)
		want(r, "Expires", answer.Header("Expires"), "120")
		want(r, "a profile", strings.Contains(answer.Text, "\r\ng-access:1\r\n"), true)
		r.city.Behave(Habits{SetUp: 900 * time.Millisecond})
		r.say(radio, voice(30))
		for _, serving := range []*RFSS{r.county, r.city} {
			call := r.onlyCall(serving)
			r.wantVoice(call, voice(30))
			start := call.Packets(Start)[0]
			want(r, "start", [3]uint32{uint32(start.TSN), start.Unit, start.SSRC}, [3]uint32{3, 197, 1})
			want(r, "Route", serving.Messages("INVITE")[0].Header("Route"), "")
		}
		want(r, "line", r.city.Messages("INVITE")[0].Line(), "INVITE sip:bee07ad50333@03.534.bee08.p25dr;user=TIA-P25-SG SIP/2.0")
		want(r, "BYEs before the hang time", len(r.county.Messages("BYE")), 0)
		time.Sleep(r.settings.HangTime)
		want(r, "BYEs", len(r.county.Messages("BYE")), 1)

		r.county.Register(ourName, group819, 0)
		r.city.Register(ourName, group819, 2)
		time.Sleep(3 * time.Second)
		r.say(radio, voice(30))
		want(r, "calls after their registrations", len(r.county.Calls())+len(r.city.Calls()), 2)
		want(r, "missed", r.missed(bridge.MissNoPeer), 30)
		want(r, "up", r.module.Status().Up, false)
	})
}

func TestASpurtIsRepeatedToTheOtherServingRFSS(t *testing.T) {
	asHome(t, func(r *rig) {
		heard := r.group.Record(codec.IMBE)
		r.city.Behave(Habits{SetUp: 310 * time.Millisecond})
		call, blocks := r.invite(r.county), Blocks(voice(36))
		blocks[8][14] = 0xDE // low-speed data
		request := Packet{Kind: Request, TSN: 2, System: 0xABCDE002, Unit: 51, Rank: 4}
		call.Send(request)
		call.Send(request)
		time.Sleep(time.Millisecond)
		want(r, "verdicts", verdicts(call), "grant 2, grant 2")
		call.Speak(request, blocks)
		rest()
		want(r, "heard", string(heard.Data()), string(voice(36)))
		r.wantVoice(call, nil)
		other := r.onlyCall(r.city)
		r.wantVoice(other, voice(36))
		ninth := other.Packets(Progress)[8]
		want(r, "ninth", [4]uint32{uint32(ninth.TSN), ninth.System, ninth.Unit, uint32(ninth.Blocks[0][14])}, [4]uint32{3, 0xABCDE002, 51, 0xDE})
		want(r, "ends", len(other.Packets(End)), 4)
	})
}

func TestRequestsGetTheFloorsVerdict(t *testing.T) {
	for name, c := range map[string]struct {
		queue         int
		options       byte
		first, second string
	}{
		"busy":      {0, 0, "grant 2", "deny 4"},
		"queued":    {2, 0, "grant 2", "wait 4, grant 4"},
		"emergency": {0, 0x80, "grant 2, deny 2", "grant 4"},
	} {
		t.Run(name, func(t *testing.T) {
			asHome(t, func(r *rig) {
				r.group.Configure(bridge.Settings{Queue: c.queue})
				first := r.invite(r.county)
				first.Send(Packet{Kind: Request, TSN: 2, Unit: 1})
				after(200*time.Millisecond, func() { r.city.Calls()[0].Send(Packet{Kind: Request, TSN: 4, Unit: 2, Options: c.options}) })
				first.Speak(Packet{TSN: 2, Unit: 1}, Blocks(voice(20)))
				rest()
				want(r, "first", verdicts(first), c.first)
				want(r, "second", verdicts(r.city.Calls()[0]), c.second)
			})
		})
	}
}

func TestATalkerWhoseRFSSHasDiedCarriesOnByAnother(t *testing.T) {
	for unit, verdict := range map[uint32]string{1: "grant 4", 2: "deny 4"} {
		asHome(t, func(r *rig) {
			first := r.invite(r.county)
			first.Send(Packet{Kind: Request, TSN: 2, Unit: 1})
			first.Send(Packet{Kind: Progress, TSN: 2, Unit: 1, Blocks: Blocks(voice(1))})
			time.Sleep(100 * time.Millisecond)
			second := r.city.Calls()[0]
			second.Send(Packet{Kind: Request, TSN: 4, Unit: unit})
			time.Sleep(100 * time.Millisecond)
			want(r, "verdicts", verdicts(second), verdict)
			rest()
		})
	}
}

func TestAnRFSSThatRegistersInACallJoinsIt(t *testing.T) {
	asHome(t, func(r *rig) {
		r.city.Register(ourName, group819, 0)
		after(510*time.Millisecond, func() { r.city.Register(ourName, group819, 60) })
		said := voice(60)
		r.say(radio, said)
		r.wantVoice(r.onlyCall(r.city), said[26*11:])
	})
}

func TestAnRFSSThatDoesNotAnswerIsSilentAndHoldsNobodyUp(t *testing.T) {
	asHome(t, func(r *rig) {
		r.city.Behave(Habits{Answer: func(Message) string { return "" }})
		r.say(radio, voice(60))
		r.wantVoice(r.onlyCall(r.county), voice(60))
		want(r, "tries", len(r.city.Messages("INVITE")), 4)
		want(r, "cause", r.module.Roster().Troubled()[0].Cause, "it has not answered a call")
		_, answer := r.city.Invite(ourName, group819, "4;a")
		r.wantStatus(answer, "200")
		want(r, "troubled", len(r.module.Roster().Troubled()), 0)
	})
}

func TestTheHomeDeclinesAnInviteThatCrossesItsOwn(t *testing.T) {
	asHome(t, func(r *rig) {
		r.city.Behave(Habits{SetUp: 200 * time.Millisecond})
		r.invite(r.county)
		_, answer := r.city.Invite(ourName, group819, "4;a")
		r.wantStatus(answer, "603")
		rest()
	})
}

func TestStrangersAndUnknownGroupsAreRefused(t *testing.T) {
	withRig(t, func(r *rig) {
		r.attach("")
		r.group.Attach(r.module, lmr.Leg{Address: lmr.Address{TalkGroup: 7}, Home: countyName})
		refuse := func(answer Message, code string, kind lmr.RefusalKind) {
			t.Helper()
			r.mu.Lock()
			defer r.mu.Unlock()
			want(r, "refusal", answer.Line()[8:11]+" "+answer.Header("Warning")[37:39], code)
			want(r, "shown as", r.refusals[len(r.refusals)-1].Kind, kind)
		}
		_, answer := r.county.Invite(ourName, group819, "4;a")
		refuse(answer, "404 21", lmr.NotAllowed)
		refuse(r.county.Register(ourName, "bee07ad50334", 60), "404 21", lmr.Unmapped)
		refuse(r.county.Register(ourName, "bee08ad50333", 60), "404 21", lmr.Unmapped)
		refuse(r.city.Register(ourName, "bee07ad50007", 60), "404 21", lmr.Unmapped)
		_, answer = r.city.Invite(ourName, "bee07ad50007", "4;a")
		refuse(answer, "404 21", lmr.Unmapped)
		r.wantStatus(r.county.Register(ourName, "bee07ad50000c5", 60), "403")

		request := func(name string) []byte {
			d := newDialog(rfssName(name), ourName, groupName{0xBEE07AD5, talkGroup})
			return d.request("INVITE", "sip:p25dr", newBranch(), content{body: describeMedia(netip.MustParseAddrPort("192.0.2.99:9"), time.Now())})
		}
		r.module.Receive(request("09.ad5.bee07"), cityAddr, time.Now())
		r.module.Receive(request(countyName), cityAddr, time.Now())
		r.module.Receive(request("replay"), cityAddr, time.Now())
		r.county.Register(ourName, group819, 60)
		r.module.Receive(request(countyName), countyAddr, time.Now())
		rest()
		want(r, "refusals of an unknown name, another's name and a replay from afar", len(r.city.Messages("SIP/2.0 403")), 3)
		want(r, "refusals of voice for a third host", len(r.county.Messages("SIP/2.0 606")), 1)
		want(r, "counted", r.setup.Monitor.Dropped(link.NotAllowed), 4)
		for range 100 {
			r.module.Receive(request("09.ad5.bee07"), cityAddr, time.Now())
		}
		rest()
		want(r, "refusals in a flood", len(r.city.Messages("SIP/2.0 403")), 3+refusalRate)
	})
}

func TestAReloadDisturbsOnlyTheRFSSThatHasGone(t *testing.T) {
	asHome(t, func(r *rig) {
		r.county.Register(ourName, group819, 0)
		reload := func(peers ...listedRFSS) {
			next := r.settings
			next.Peers = peers
			next.Reload(r.module, r.setup)
		}
		county := listedRFSS{RFSS: countyName, Send: countyAddr.String(), Always: true}
		reload(county, r.settings.Peers[1])
		after(310*time.Millisecond, func() { reload(county) })
		said := voice(40)
		r.say(radio, said)
		r.wantVoice(r.onlyCall(r.county), said)
		r.wantVoice(r.onlyCall(r.city), said[:16*11])
		want(r, "BYEs", len(r.city.Messages("BYE")), 1)
		want(r, "peers", len(r.module.Roster().List()), 1)
	})
}

func TestBadKeysAreNamed(t *testing.T) {
	s := settings{RFSS: "2.ad5.bee07", Advertise: "0.0.0.0", Peers: []listedRFSS{
		{RFSS: "01.AD5.BEE07.p25dr", Send: "county.example:5060"}, {RFSS: countyName, Send: "192.0.2.60"},
	}}
	var keys []string
	for _, problem := range s.Check(lmr.Surroundings{}) {
		keys = append(keys, problem.Key)
	}
	if got := strings.Join(keys, " "); got != "rfss peers.0.send peers.1.rfss advertise" || s.CheckHome(cityName) == nil || s.CheckHome(countyName) != nil {
		t.Errorf("the problems are in %s", got)
	}
}

func TestATalkerWhoIsSlowToSpeakIsNotDenied(t *testing.T) {
	asHome(t, func(r *rig) {
		call, request := r.invite(r.county), Packet{Kind: Request, TSN: 2, Unit: 1}
		call.Send(request)
		time.Sleep(500 * time.Millisecond)
		call.Send(request)
		time.Sleep(700 * time.Millisecond)
		call.Speak(request, Blocks(voice(20)))
		rest()
		want(r, "verdicts", verdicts(call), "grant 2, grant 2")
		r.wantVoice(r.onlyCall(r.city), voice(20))
	})
}

func TestAnRFSSThatHasRestartedIsInvitedAgain(t *testing.T) {
	asHome(t, func(r *rig) {
		after(time.Second, func() {
			r.city.Calls()[0].Forget()
			r.city.Register(ourName, group819, 60)
			r.county.Register(ourName, group819, 60)
		})
		said := voice(200)
		r.say(radio, said)
		r.wantVoice(r.onlyCall(r.county), said)
		want(r, "calls", len(r.city.Calls()), 2)
	})
}

func TestADamagedBlockIsCountedAndShown(t *testing.T) {
	asHome(t, func(r *rig) {
		heard, blocks := r.group.Record(codec.IMBE), Blocks(voice(20))
		blocks[5][0], blocks[12] = 0x55, blocks[12][:14]
		r.invite(r.county).Speak(Packet{TSN: 2, Unit: 1}, blocks)
		rest()
		want(r, "frames", len(heard.Data())/11, 20)
		want(r, "concealed", r.group.OnlyReport().Concealed, 2)
		want(r, "counted", r.setup.Monitor.Dropped(link.Malformed), 2)
		r.mu.Lock()
		defer r.mu.Unlock()
		want(r, "shown", len(r.refusals), 2)
		want(r, "shown as", r.refusals[0].Kind, lmr.Damaged)
	})
}
