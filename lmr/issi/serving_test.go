package issi

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	. "github.com/roipd/roipd/internal/rfsstest" //nolint:revive // the tests are written in its words
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

var radio = bridge.CallInfo{Source: 197}

func TestAServingRFSSRegistersAsTheRecordedOnesDo(t *testing.T) {
	withRig(t, func(r *rig) {
		r.county.Behave(Habits{Expires: 6})
		r.attach(countyName)
		m := r.county.Messages("REGISTER")[0]
		want(r, "line", m.Line(), "REGISTER sip:01.ad5.bee07.p25dr SIP/2.0")
		want(r, "To", m.Header("To"), "<sip:bee07ad50333@p25dr;user=TIA-P25-SG>")
		want(r, "Contact", m.Header("Contact"), "<sip:bee07ad50333@02.ad5.bee07.p25dr;user=TIA-P25-SG>")
		want(r, "Expires", m.Header("Expires"), "86400")
		want(r, "status", r.module.Status(), lmr.Status{Up: true, Peers: 1})
		time.Sleep(3 * time.Second)
		want(r, "registrations after half the granted time", len(r.county.Messages("REGISTER")), 2)
		r.leg.Leave(time.Now())
		r.module.Detach(lmr.Address{TalkGroup: talkGroup})
		rest()
		want(r, "Expires at the end", r.county.Messages("REGISTER")[2].Header("Expires"), "0")
	})
}

func TestARefusedRegistrationIsShownAndTriedAgain(t *testing.T) {
	withRig(t, func(r *rig) {
		r.county.Behave(Habits{Answer: func(Message) string { return "404 Not Found" }})
		r.attach(countyName)
		want(r, "status", r.module.Status(), lmr.Status{Reason: "RFSS 01.ad5.bee07 refuses group 819: 404 Not Found TIA-P25-ISSI-21:Unknown target group"})
		r.county.Behave(Habits{})
		time.Sleep(longestRefusedGap)
		want(r, "up", r.module.Status().Up, true)
	})
}

func TestNoWordIsLostWhileACallIsSetUp(t *testing.T) {
	for name, habits := range map[string]Habits{
		"at once": {}, "a slow and odd home": {SetUp: 900 * time.Millisecond, IsOdd: true},
		"told to wait": {Requested: func(c *Call, p Packet) {
			c.Send(Packet{Kind: Grant, TSN: p.TSN + 2})
			c.Send(Packet{Kind: Wait, TSN: p.TSN})
			after(3*time.Second, func() { c.Send(Packet{Kind: Grant, TSN: p.TSN}) })
		}},
		"no grant": {Requested: func(*Call, Packet) {}},
	} {
		t.Run(name, func(t *testing.T) {
			withHome(t, func(r *rig) {
				r.county.Behave(habits)
				said, began := voice(100), time.Now()
				r.say(radio, said)
				call := r.onlyCall(r.county)
				r.wantVoice(call, said)
				invite, request, progress := r.county.Messages("INVITE")[0], call.Packets(Request)[0], call.Packets(Progress)
				want(r, "line", invite.Line(), "INVITE sip:bee07ad50333@p25dr;user=TIA-P25-SG SIP/2.0")
				want(r, "Route", invite.Header("Route"), "<sip:TIA-P25-Groupcall@01.ad5.bee07.p25dr;lr>")
				want(r, "Priority", invite.Header("Priority"), "4;a")
				want(r, "request", [5]uint32{request.System, request.Unit, uint32(request.TSN), uint32(request.Rank), request.SSRC}, [5]uint32{0xBEE07AD5, 197, 2, 4, 2})
				want(r, "header", hex.EncodeToString(progress[0].Header), "000000000000000000800000000333f7e000")
				want(r, "ends", len(call.Packets(End)), 4)
				for i, block := range Blocks(said) {
					block[countOffset] = byte(i/18%4) << 2
					want(r, "block", string(progress[i].Blocks[0]), string(block))
				}
				took := map[string]time.Duration{"a slow and odd home": 900 * time.Millisecond, "told to wait": 3 * time.Second, "no grant": time.Second}[name]
				want(r, "the wait for the first frame", progress[0].At.Sub(began).Round(20*time.Millisecond), took)
				if habits.IsOdd {
					want(r, "CSeq of the ACK", r.county.Messages("ACK")[0].Header("CSeq"), "1002 ACK")
				}
			})
		})
	}
}

func TestOneDialogCarriesManySpurtsUntilTheHomeEndsIt(t *testing.T) {
	withHome(t, func(r *rig) {
		r.say(radio, voice(9))
		r.say(bridge.CallInfo{Emergency: true}, voice(9))
		call := r.onlyCall(r.county)
		second := call.Packets(Request)[1]
		want(r, "second request", [4]uint32{uint32(second.TSN), uint32(second.Options), uint32(second.Rank), second.Unit}, [4]uint32{4, 0x84, 0x24, 999})
		heartbeats := len(call.Packets(Heartbeat))
		call.Send(Packet{Kind: Query, Interval: 30})
		time.Sleep(2*heartbeatInterval + time.Millisecond)
		want(r, "heartbeats", len(call.Packets(Heartbeat)), heartbeats+3)
		r.wantStatus(call.HangUp(), "200")
		r.say(bridge.CallInfo{Emergency: true}, voice(9))
		want(r, "Priority", r.county.Messages("INVITE")[1].Header("Priority"), "4;e")
		r.county.Calls()[1].Send(Packet{Kind: Heartbeat, Interval: 2})
		time.Sleep(11 * time.Second)
		want(r, "BYEs to a home whose heartbeats have stopped", len(r.county.Messages("BYE")), 1)
	})
}

func TestAHomeThatHasForgottenUsIsRegisteredWithAgain(t *testing.T) {
	withHome(t, func(r *rig) {
		r.county.Behave(Habits{Answer: func(Message) string {
			if len(r.county.Messages("REGISTER")) < 2 {
				return "404 Not Found"
			}
			return "200 OK"
		}})
		r.say(radio, voice(30))
		r.wantVoice(r.onlyCall(r.county), voice(30))
		want(r, "ACKs", len(r.county.Messages("ACK")), 2)
	})
}

func TestADeniedTalkerIsNotSentUntilTheHomeRelents(t *testing.T) {
	withHome(t, func(r *rig) {
		r.county.Behave(Habits{Requested: func(c *Call, p Packet) { c.Send(Packet{Kind: Deny, TSN: p.TSN}) }})
		r.say(radio, voice(100))
		call := r.onlyCall(r.county)
		r.wantVoice(call, nil)
		want(r, "requests", len(call.Packets(Request)), 3)
		want(r, "first end", call.Packets(End)[0].TSN, 2)
		want(r, "dropped", r.group.Stats().Dropped[bridge.DropNotReady], 100)

		r.county.Behave(Habits{})
		after(time.Second+10*time.Millisecond, func() { call.Send(Packet{Kind: Deny, TSN: 8}) })
		r.say(radio, voice(100))
		want(r, "denied in mid-call", r.missed(bridge.MissDenied), 26)
		want(r, "sent", len(Frames(call.Packets(Progress)))/11, 74)
	})
}

func TestMuteIsObeyed(t *testing.T) {
	withHome(t, func(r *rig) {
		after(410*time.Millisecond, func() { r.county.Calls()[0].Send(Packet{Kind: Mute, TSN: 2}) })
		after(810*time.Millisecond, func() { r.county.Calls()[0].Send(Packet{Kind: Unmute, TSN: 2}) })
		said := voice(60)
		r.say(radio, said)
		call := r.onlyCall(r.county)
		r.wantVoice(call, slices.Concat(said[:21*11], said[41*11:]))
		heartbeats := call.Packets(Heartbeat)
		want(r, "the heartbeats say muted", [2]bool{heartbeats[0].IsMuted, heartbeats[1].IsMuted}, [2]bool{true, false})
		want(r, "missed", r.missed(bridge.MissMuted), 20)
	})
}

func TestTheHomesInviteWinsACollision(t *testing.T) {
	withHome(t, func(r *rig) {
		r.county.Behave(Habits{SetUp: 500 * time.Millisecond})
		after(100*time.Millisecond, func() { r.county.Invite(ourName, group819, "4;a") })
		r.say(radio, voice(50))
		r.wantVoice(r.county.Calls()[0], voice(50))
		want(r, "CANCELs", len(r.county.Messages("CANCEL")), 1)
		want(r, "BYEs for the call that it accepted too late", len(r.county.Messages("BYE")), 1)
	})
}

func TestAnEmergencyInAnyPacketHolds(t *testing.T) {
	withHome(t, func(r *rig) {
		heard := r.group.Record(codec.IMBE)
		call, _ := r.county.Invite(ourName, group819, "4;e")
		call.Speak(Packet{TSN: 3, Unit: 1}, Blocks(voice(9)))
		call.Speak(Packet{TSN: 5, Unit: 2, IsLosing: true}, Blocks(voice(9)))
		call.Send(Packet{Kind: Start, TSN: 7, Unit: 3, Options: 0x84})
		call.Speak(Packet{TSN: 7}, Blocks(voice(9)))
		call.Speak(Packet{TSN: 7}, Blocks(voice(2)))
		rest()
		var got []string
		for _, c := range heard.Calls() {
			got = append(got, fmt.Sprint(c.Source, c.Emergency, len(c.Data)/11))
		}
		want(r, "calls", strings.Join(got, ", "), "1 true 9, 2 false 9, 3 true 9")
		want(r, "stale packets", r.setup.Monitor.Dropped(link.Stale), 2)
	})
}

func TestAHigherTalkerOfOursAsksWithPriority(t *testing.T) {
	withHome(t, func(r *rig) {
		call := r.invite(r.county)
		go call.Speak(Packet{TSN: 3, Unit: 1}, Blocks(voice(40)))
		rest()
		lmrtest.Speak(r.group.Talk(radio, codec.IMBE, 9), codec.IMBE, voice(50))
		want(r, "rank", call.Packets(Request)[0].Rank, 0x14)
	})
}

// An encrypted call goes from the county, through our group and a second leg, to the city.
func TestAnEncryptedCallCrossesWithItsHeaderAndSync(t *testing.T) {
	withHome(t, func(r *rig) {
		r.city.Behave(Habits{SetUp: 900 * time.Millisecond})
		r.group.Attach(r.module, lmr.Leg{Address: lmr.Address{TalkGroup: 7}, Home: cityName})
		rest()
		blocks, random := Blocks(voice(90)), rand.NewChaCha8([32]byte{})
		for first := 0; first < len(blocks); first += 18 {
			sync := p25ldu.Sync{9: 0x84, 0x12, 0x34}
			_, _ = random.Read(sync[:9]) // it cannot fail
			for i, field := range sync.Word() {
				copy(blocks[first+11+i][14:], field[:])
			}
		}
		const header = "\x01\x02\x03\x04\x05\x06\x07\x08\x09\x84\x12\x34\x90"
		r.invite(r.county).Speak(Packet{TSN: 3, Unit: 197, Options: 0x44, Header: []byte(header + "\x03\x33\x29\x30\x00")}, blocks)
		time.Sleep(2 * time.Second)
		progress := r.onlyCall(r.city).Packets(Progress)
		want(r, "header", string(progress[0].Header[:15]), header+"\x00\x07")
		want(r, "packets", len(progress), 90)
		for i, block := range blocks {
			got := progress[i].Blocks[0]
			got[countOffset] = 0
			want(r, "block", string(got), string(block))
			want(r, "options", progress[i].Options, 0x44)
		}
	})
}

func TestManyGroupsShareThePorts(t *testing.T) {
	withRig(t, func(r *rig) {
		var talking sync.WaitGroup
		for id := range bridge.GroupID(3 * rtpPorts) {
			g := lmrtest.NewGroup(r)
			g.Attach(r.module, lmr.Leg{Address: lmr.Address{TalkGroup: 1 + id}, Home: countyName})
			talking.Go(func() { g.Say(bridge.CallInfo{Source: bridge.RadioID(1 + id)}, codec.IMBE, voice(10+int(id))) })
		}
		talking.Wait()
		rest()
		want(r, "calls", len(r.county.Calls()), 3*rtpPorts)
		for _, call := range r.county.Calls() {
			r.wantVoice(call, voice(9+int(call.Packets(Request)[0].Unit)))
		}
	})
}

func TestACallIsSetUpAfreshWithAHomeThatHasRestarted(t *testing.T) {
	withHome(t, func(r *rig) {
		r.say(radio, voice(9))
		r.onlyCall(r.county).Forget()
		r.say(radio, voice(80))
		r.wantVoice(r.county.Calls()[1], voice(80))
	})
}
