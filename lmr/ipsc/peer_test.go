package ipsc

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
)

func TestAPeerRegistersWithTheMasterAndWithEachNode(t *testing.T) {
	withSite(t, testPeer(), func(s *site) {
		master, two := s.node(1), s.node(2)
		master.expect("90 00000064 6a 0000801c 04020401")
		two.say(typePeerRegister) // before we have the list
		master.say(typeRegisterReply)
		rest()
		master.expect("92", "96 00000064 6a 0000801c 04020401", "92")
		master.list(two)
		two.say(typePeerRegister)
		two.expect("94 00000064 04020401", "95 00000064 04020401", "94")
		two.say(typePeerRegisterReply)
		two.say(typePeerKeepalive)
		rest()
		two.expect("99 00000064 6a 0000801c", "98 00000064 6a 0000801c")
		master.expect("96")

		moved := s.node(2)
		moved.addr = addrOf(22)
		master.list(moved)
		moved.expect("94")
		master.list()
		rest()
		moved.expect()
		two.expect()
		s.wantDrops(map[link.Reason]uint64{link.Unauthenticated: 1})
	})
}

func TestCallsGoOnWithoutTheMaster(t *testing.T) {
	withSite(t, testPeer(), func(s *site) {
		group, heard := s.leg(fire)
		two := s.node(2)
		master := s.joinSystem(two)
		for range 2 * unlinkAfter {
			rest()
			two.say(typePeerKeepaliveReply)
		}
		two.play(over(fromOne, 1, 6))
		s.only(heard)
		say(group, bridge.CallInfo{Source: 7}, 6)
		sent := master.take()
		if got := streamOf(two.heard()).Pattern(); got != "hhhABCDEFt" || !s.Status().Up || messageType(sent[len(sent)-1].Data[0]) != typeRegister {
			t.Errorf("the other node heard %s, the status is %+v, and the master was last sent %x", got, s.Status(), sent[len(sent)-1].Data)
		}
	})
}

func TestAListIsHeldToAllowAndToItsLimits(t *testing.T) {
	withSite(t, testPeer(), func(s *site) {
		s.setup.Allow.Networks = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("224.0.0.0/4"), netip.MustParsePrefix("127.0.0.0/8")}
		s.reload(testPeer())
		good := s.node(2)
		master := s.joinSystem(good)
		nodes := []*repeater{good}
		for i, addr := range []string{"203.0.113.9:53", "224.0.0.1:50000", "127.0.0.1:8080", "192.0.2.9:0", "192.0.2.2:50000", "192.0.2.1:50000"} {
			nodes = append(nodes, s.node(nodeID(3+i)))
			nodes[1+i].addr = netip.MustParseAddrPort(addr)
		}
		master.list(nodes...)
		good.list(s.node(50))
		if sent := s.port.Take(); len(sent) > 0 {
			t.Errorf("sent %x to %v", sent[0].Data, sent[0].To)
		}
		s.wantRefusals(lmr.NotAllowed)

		nodes = nil
		for id := range nodeID(60) {
			nodes = append(nodes, s.node(10+id))
		}
		master.list(nodes...)
		if sent := s.port.Take(); len(sent) != maxEntries-1 {
			t.Errorf("registered with %d nodes", len(sent))
		}
		s.wantDrops(map[link.Reason]uint64{link.NotAllowed: 1, link.Malformed: 5, link.Unauthenticated: 1, link.Limit: 1})
	})
}

func TestANodeThatCannotBeReachedIsShownAsSilent(t *testing.T) {
	withSite(t, testPeer(), func(s *site) {
		master := s.joinSystem()
		master.list(s.node(2))
		for range 5 {
			rest()
			master.say(typeKeepaliveReply)
		}
		if all := s.peers(); len(all) != 2 || all[1].ID != 2 || all[1].State != lmr.PeerSilent {
			t.Errorf("the peers are %+v", all)
		}
	})
}

func TestAPeerRefusesAMasterOfCapacityPlus(t *testing.T) {
	withSite(t, testPeer(), func(s *site) {
		s.node(1).tell(unhex(t, "91 00000001 6a 0000001d 0001 08040800"))
		if status := s.Status(); status.Up || !strings.Contains(status.Reason, "Capacity Plus") {
			t.Errorf("the status is %+v", status)
		}
		s.wantRefusals(lmr.CapacityPlus)
	})
}

func TestAPartnerIsNoTalkerAndKeepsNoLinkUp(t *testing.T) {
	withSite(t, testPeer(), func(s *site) {
		group, heard := s.leg(fire)
		other, _ := s.leg(lmr.Address{TalkGroup: 92, Slot: 1})
		partner := s.node(2)
		master := s.joinSystem(partner)
		s.setup.Partners = []uint32{2}
		s.reload(testPeer())

		together(func() { partner.play(over(fromOne, 1, 60)) }, func() { other.Say(bridge.CallInfo{Source: 7}, heard.Output().Format, speech(6)) })
		if len(heard.Calls()) > 0 || len(master.heard()) > 0 {
			t.Error("the partner's call was taken for a talker's, or did not keep its slot")
		}

		master.say(typeKeepaliveReply)
		partner.play(over(fromOne, 1, 12)[:9])
		died := time.Now().Add(-beat)
		say(group, bridge.CallInfo{Source: 1001}, 6)
		for _, sent := range master.take() {
			if messageType(sent.Data[0]).isCall() && sent.Time.Sub(died) < rivalTime {
				t.Fatalf("we took the call over after %v, when repeaters still keep the slot for the partner", sent.Time.Sub(died))
			}
		}

		master.say(typeLeave)
		partner.say(typePeerKeepaliveReply)
		if all := s.peers(); s.Status().Up || len(all) != 1 || !all[0].IsPartner {
			t.Errorf("with only %+v the status is %+v", all, s.Status())
		}
	})
}
