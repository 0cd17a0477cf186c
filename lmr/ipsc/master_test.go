package ipsc

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	entryOne = " 00000001 c0000201 c350 6a"
	entryTwo = " 00000002 c0000202 c350 6a"
)

func TestAKeyIsPaddedOnTheLeft(t *testing.T) {
	k, err := parseKey("12345")
	s := newSigner(k)
	if got := s.trailer(unhex(t, "90000000016a000080dc04030400")); err != nil || string(got) != string(unhex(t, "b0ec45f4c3f8fb0c0b1d")) {
		t.Errorf("the trailer is %x, %v", got, err)
	}
}

func TestTheMasterIntroducesItsPeers(t *testing.T) {
	withSite(t, testMaster(false), func(s *site) {
		one, two := s.node(1), s.node(2)
		one.say(typeRegister)
		one.expect("91 00000064 6a 0000801d 0001 04020401", "93 00000064 000b"+entryOne)
		two.say(typeRegister)
		two.expect("91 00000064 6a 0000801d 0002", "93 00000064 0016"+entryOne+entryTwo)
		one.say(typeKeepalive)
		one.say(typeListRequest)
		one.expect("93 00000064 0016", "97 00000064 6a 0000801d 04020401", "93 00000064 0016")

		two.mode = 0x66
		two.say(typeKeepalive)
		one.expect("93 00000064 0016" + entryOne + " 00000002 c0000202 c350 66")
		two.say(typeLeave)
		two.expect("97", "93", "9b 00000064")
		one.expect("93 00000064 000b" + entryOne)

		time.Sleep(registrationLife / 2)
		two = s.repeater(2)
		time.Sleep(registrationLife / 2)
		two.expect("93 00000064 000b" + entryTwo)
		s.wantDrops(nil)
	})
}

func TestTheMasterRefusesWithoutAWordAndShowsWhy(t *testing.T) {
	settings := testMaster(false)
	settings.MaxPeers, settings.ListedOnly = 1, true
	settings.Peers = []peers.Listed{{ID: 1}, {ID: 2}}
	withSite(t, settings, func(s *site) {
		one := s.node(1)
		one.tell(unhex(t, "90 00000001 6a 0000805c 08040800"))
		if reason := s.Status().Reason; !strings.Contains(reason, "Capacity Plus") {
			t.Errorf("the reason is %q", reason)
		}
		one.tell(unhex(t, "90 00000001 6a 0000805c 10041000"))
		s.Receive(unhex(t, "90 00000001 6a 0000805c 04080400"), one.addr, time.Now())
		s.node(3).say(typeRegister)
		if sent := s.port.Take(); len(sent) > 0 {
			t.Errorf("answered %x", sent[0].Data)
		}
		one = s.repeater(1)
		s.node(2).say(typeRegister)
		s.node(ourID).say(typeRegister)

		s.setup.Allow.Networks = []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")}
		s.reload(settings)
		one.say(typeRegister)
		one.expect("9a")
		s.wantRefusals(lmr.CapacityPlus, lmr.OtherSystem, lmr.WrongPassword, lmr.NotAllowed, lmr.Full, lmr.SameID, lmr.NotAllowed)
		s.wantDrops(map[link.Reason]uint64{link.Unsupported: 2, link.Unauthenticated: 1, link.NotAllowed: 2, link.Limit: 1, link.Malformed: 1})
	})
}

func TestWithoutAKeyOnlyAllowedHostsGetIn(t *testing.T) {
	settings := testMaster(false)
	settings.Password = ""
	withSite(t, settings, func(s *site) {
		r := s.node(1)
		r.signer = signer{}
		r.say(typeRegister)
		r.expect()
		r.addr = netip.MustParseAddrPort("127.0.0.1:50000")
		r.tell(unhex(t, "90 00000001 6a 0000805c 04080400 00112233445566778899"))
		r.say(typeRegister)
		r.expect("91 00000064 6a 0000800d", "93")
		s.wantRefusals(lmr.NotAllowed, lmr.WrongPassword)
	})
}

func TestARepeaterThatMissedOurRestartIsBackWithItsSecondKeepalive(t *testing.T) {
	withSite(t, testMaster(false), func(s *site) {
		one := s.node(1)
		one.say(typeKeepalive)
		one.say(typeKeepalive)
		one.expect()
		rest()
		one.say(typeKeepalive)
		one.expect("97", "93")

		replayer := s.node(1)
		replayer.addr = addrOf(66)
		for range 3 {
			rest()
			one.say(typeKeepalive)
			replayer.say(typeKeepalive)
		}
		replayer.expect()
	})
}

func TestXNLIsNeitherAnsweredNorRelayed(t *testing.T) {
	withSite(t, testMaster(true), func(s *site) {
		one, two := s.repeater(1), s.repeater(2)
		for _, message := range []string{"70 00000001 000c 0003 0000 0000 0000 0000 0000", "85 00000001 00000001 0002", "f0 00000001 00000000", "9c 00000001"} {
			one.tell(unhex(t, message))
		}
		rest()
		one.expect()
		two.expect()
		s.wantDrops(nil)
	})
}

func TestAMeshIsNeverSentItsOwnCallAndAStarRelaysIt(t *testing.T) {
	withSite(t, testMaster(false), func(s *site) {
		s.leg(fire)
		one, two := s.repeater(1), s.repeater(2)
		one.play(over(fromOne, 1, 12))
		rest()
		if len(one.heard())+len(two.heard()) > 0 {
			t.Error("the call was sent back into the mesh")
		}

		s.reload(testMaster(true))
		one.expect("93 00000064 000b" + entryOne)
		one.play(over(fromOne, 1, 12))
		one.play(over(fromOne, 2, 6)) // no leg has it
		rest()
		one.expect()
		heard := two.heard()
		if got := streamOf(heard); got.Pattern() != "hhhABCDEFABCDEFt" || string(got.Frames()) != string(speech(12)) || heard[0].sender != ourID {
			t.Errorf("the other repeater heard %s from node %d", got.Pattern(), heard[0].sender)
		}
	})
}

func TestAStarFiltersByTheList(t *testing.T) {
	settings := testMaster(true)
	settings.Peers = []peers.Listed{{ID: 2, TalkGroups: []peers.ListedGroup{{TalkGroup: 92, Slot: 1}}}}
	withSite(t, settings, func(s *site) {
		s.leg(fire)
		one, two, three := s.repeater(1), s.repeater(2), s.repeater(3)
		one.play(over(fromOne, 1, 6))
		rest()
		two.play(over(fromOne, 1, 6))
		rest()
		if got := streamOf(three.heard()).Pattern(); got != "hhhABCDEFt" || len(two.heard()) > 0 {
			t.Errorf("a repeater with every talk group heard %s", got)
		}
	})
}

func TestNoCallGoesToASlotThatIsNotLinked(t *testing.T) {
	for _, isStar := range []bool{false, true} {
		withSite(t, testMaster(isStar), func(s *site) {
			group, _ := s.leg(fire)
			local, out := s.node(1), s.node(2)
			local.mode, out.mode = 0x66, 0x2A
			local.say(typeRegister)
			out.say(typeRegister)
			if s.Module.(lmr.RosterKeeper).Roster().Serves(fire) {
				t.Error("the leg would not move to its spare")
			}
			linked := s.repeater(3)
			say(group, bridge.CallInfo{Source: 7}, 6)
			if len(local.heard())+len(out.heard()) > 0 || len(linked.heard()) != 10 || s.peers()[0].Unlinked != [2]bool{true, false} {
				t.Errorf("star %v: the call went to the wrong repeaters of %+v", isStar, s.peers())
			}
		})
	}
}

func TestCallMonitoringIsShownWithThePeer(t *testing.T) {
	settings := testMaster(false)
	settings.CallMonitoring = true
	withSite(t, settings, func(s *site) {
		one := s.node(1)
		one.say(typeRegister)
		one.expect("91 00000064 6a 0000e01d", "93")
		for _, message := range []string{
			"61 00000001 00000001 00000000 01 00 01 0003e9 00005b 4f 00 01 ffff", "62 00000001 09 01", "63 00000001 05", "61 00000001 00",
		} {
			one.tell(unhex(t, message))
		}
		const want = "slot 1: state 9; slot 2: repeating, encrypted group call from 1001 to 91 started; cannot transmit: station ID"
		if got := s.peers()[0].Activity; got != want {
			t.Errorf("it shows %q", got)
		}
		s.wantDrops(map[link.Reason]uint64{link.Short: 1})
	})
}

func TestKeysThatCannotWorkAreRefused(t *testing.T) {
	s := testMaster(false)
	s.Password, s.MaxPeers, s.Subscribe = "s3cret", 33, time.Minute
	s.Peers = []peers.Listed{{ID: ourID, Password: "1", TalkGroups: []peers.ListedGroup{{TalkGroup: 1}}}}
	var keys []string
	for _, problem := range s.Check(lmr.Surroundings{}) {
		keys = append(keys, problem.Key)
	}
	if got := strings.Join(keys, " "); got != "password max_peers subscribe peers.0.talkgroups peers.0.password peers.0.id" {
		t.Error(got)
	}
	if _, err := parseKey(strings.Repeat("a", keyDigits+2)); err == nil {
		t.Error("a key of 42 digits was taken")
	}
}
