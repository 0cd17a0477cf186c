package hytera

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
	"github.com/roipd/roipd/lmr/internal/peers"
)

func wantSent(t *testing.T, got []lmrtest.Sent, to netip.AddrPort, want ...string) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%d datagrams were sent, want %q", len(got), want)
	}
	for i, sent := range got {
		if sent.To != to || !bytes.Equal(sent.Data, unhex(want[i])) {
			t.Fatalf("sent %x to %s, want %s to %s", sent.Data, sent.To, want[i], to)
		}
	}
}

func TestALoginIsAnsweredAtTheP2PSocket(t *testing.T) {
	inSite(t, func(s *site) {
		r := s.slave(0, natHost, 3000, 3001, 3002)
		for range 2 {
			wantSent(s.T, r.request(0x10, r.p2p), r.p2p, "50325038 02000000 14000000 07 01 1102 00000000 10000000 01")
		}
		wantSent(s.T, r.request(0x11, r.dmr), r.p2p,
			"50325038 02000000 14000000 07 01 1102 00000000 11000000 01", "50325038 0b000000 14000000 01 ff 0100 00000000 11000000 ff01 51c3")
		wantSent(s.T, r.request(0x12, r.rdac), r.p2p,
			"50325038 02000000 14000000 07 01 1102 00000000 12000000 01", "50325038 0b000000 14000000 02 ff 0100 00000000 12000000 ff01 52c3")
		wantSent(s.T, s.send(0, r.p2p, unhex("50325031 0c000000 14000000 56 01 0200 00000000")), r.p2p)
		if s.master.Status().Up {
			s.Fatal("it is up before it knows where to send bursts")
		}
		wantSent(s.T, s.send(1, r.dmr, []byte{0}), r.dmr, "41")
		if s.wantPeers("0 192.0.2.41:3001"); !s.master.Status().Up || len(s.drops()) != 0 {
			s.Fatalf("the status is %+v, and the drops are %v", s.master.Status(), s.drops())
		}
	})
}

func TestStrangersGetNoAnswer(t *testing.T) {
	inSite(t, func(s *site) {
		barred, unknown := s.slave(0, "192.0.2.200", 1, 2, 3), s.slave(0, natHost, 1, 2, 3)
		barred.dmrPort, unknown.dmrPort = 1, 1
		answers := len(barred.request(0x10, barred.p2p)) + barred.keepAlive() + len(unknown.request(0x11, unknown.dmr)) + unknown.keepAlive()
		answers += len(s.send(2, unknown.rdac, []byte{0})) + len(s.send(0, unknown.p2p, make([]byte, 76)))
		want := map[link.Reason]uint64{link.NotAllowed: 3, link.Unauthenticated: 4, link.Long: 1}
		if answers != 0 || !maps.Equal(s.drops(), want) || s.refusals[0] != (lmr.Refusal{Kind: lmr.NotAllowed, From: barred.p2p}) {
			s.Fatalf("%d answers; the drops are %v, and the refusals %+v", answers, s.drops(), s.refusals)
		}
	})
}

// The NAT gives each request a source port that the service does not have, and the repeaters start together.
func TestRepeatersBehindOneNATAreKeptApart(t *testing.T) {
	inSite(t, func(s *site) {
		g := s.leg(9, 1)
		a, b := s.slave(1, natHost, 1000, 1004, 1005), s.slave(2, natHost, 1001, 1002, 1003)
		a.request(0x10, a.p2p)
		b.request(0x10, b.p2p)
		for _, r := range []*slave{b, a} {
			elsewhere := netip.AddrPortFrom(r.p2p.Addr(), 2000)
			r.dmrPort, r.rdacPort = r.redirected(r.request(0x11, elsewhere)), r.redirected(r.request(0x12, elsewhere))
		}
		a.keepAlive()
		b.tellID().keepAlive()
		a.tellID()
		s.wantPeers("1 192.0.2.41:1004", "2 192.0.2.41:1002")

		b.dmr = netip.AddrPortFrom(b.dmr.Addr(), 1009)
		b.keepAlive()
		s.wantPeers("1 192.0.2.41:1004", "2 192.0.2.41:1009")
		a.talk(groupCall(7, 9, 1, 6), nil)
		if own, other := order(a.heard()), order(b.heard()); own != "" || other != "wwshshshABCDsEFt" || s.peerOf(g.OnlyReport()) != 1 {
			s.Fatalf("the talker's repeater got %q, and the other %q; the call was %+v", own, other, g.OnlyReport())
		}
	})
}

func TestMoreRepeatersThanPairsShareAnAddress(t *testing.T) {
	inSite(t, func(s *site) {
		var want []string
		for n := range uint16(9) {
			r := s.slave(uint32(n+1), natHost, 1000+n, 2000+n, 3000+n).logIn().tellID()
			want = append(want, fmt.Sprint(r.id, " ", r.dmr))
		}
		s.wantPeers(want...)
	})
}

func TestARepeaterThatRestartsReplacesItsLogin(t *testing.T) {
	inSite(t, func(s *site) {
		s.settings.Peers = []peers.Listed{{ID: 1}}
		s.reload()
		s.slave(1, natHost, 1000, 1001, 1002).logIn().tellID()
		s.slave(1, natHost, 1010, 1001, 1002).logIn().tellID()
		s.wantPeers("1 192.0.2.41:1001")
		again := s.slave(1, natHost, 1020, 1021, 1022).logIn().tellID()
		for range 2 {
			time.Sleep(keepaliveInterval)
			again.keepAlive()
		}
		s.wantPeers("1 192.0.2.41:1021")
	})
}

func TestALoginFromAnotherMasterIsTakenOverAtItsSecondKeepalive(t *testing.T) {
	inSite(t, func(s *site) {
		a, b := s.slave(1, natHost, 1000, 1001, 1002), s.slave(2, natHost, 2000, 2001, 2002)
		a.dmrPort, a.rdacPort, b.dmrPort, b.rdacPort = 5, 6, 1, 2
		if answers := a.keepAlive() + b.keepAlive(); answers != 0 {
			s.Fatalf("%d answers to the first keepalives", answers)
		}
		time.Sleep(keepaliveInterval)
		if answers := a.keepAlive() + b.keepAlive(); answers != 4 {
			s.Fatalf("%d answers to the second keepalives", answers)
		}
		b.tellID()
		a.tellID()
		s.wantPeers("1 192.0.2.41:1001", "2 192.0.2.41:2001")
	})
}

func TestLoginsEnd(t *testing.T) {
	for name, end := range map[string]func(s *site, staying *slave){
		"by silence": func(_ *site, staying *slave) {
			for range loginLife/keepaliveInterval + 1 {
				time.Sleep(keepaliveInterval)
				staying.keepAlive()
			}
		},
		"by an operator": func(s *site, _ *slave) { s.master.LogOut(s.master.Roster().List()[1]) },
		"by a new allow list": func(s *site, _ *slave) {
			s.setup.Allow.Networks = []netip.Prefix{netip.MustParsePrefix("192.0.2.1/32")}
			s.reload()
		},
		"by a new list of repeaters": func(s *site, _ *slave) {
			s.settings.ListKeys = peers.ListKeys{Peers: []peers.Listed{{ID: 1}}, ListedOnly: true}
			s.reload()
		},
	} {
		t.Run(name, func(t *testing.T) {
			inSite(t, func(s *site) {
				g, staying, leaving := s.leg(9, 1), s.join(1), s.join(2)
				end(s, staying)
				s.wantPeers("1 192.0.2.1:50001")
				leaving.talk(groupCall(7, 9, 1, 6), nil)
				g.Say(bridge.CallInfo{Source: 8}, codec.AMBE, dmrtest.Voice(6))
				time.Sleep(2 * time.Second)
				if g.OnlyReport().Source != 8 || len(leaving.heard()) != 0 {
					s.Fatal("calls still pass")
				}
			})
		})
	}
}

func TestAFullMasterRefusesALoginUntilOneIsSilent(t *testing.T) {
	inSite(t, func(s *site) {
		s.settings.MaxPeers = 1
		s.reload()
		s.join(1)
		late := s.slave(2, natHost, 1, 2, 3)
		if answers := late.request(0x10, late.p2p); len(answers) != 0 || len(s.refusals) != 1 || s.refusals[0].Kind != lmr.Full {
			s.Fatalf("%d answers, and the refusals are %+v", len(answers), s.refusals)
		}
		time.Sleep(2 * keepaliveInterval)
		late.logIn().tellID()
		s.wantPeers("2 192.0.2.41:2")
	})
}

func TestListedRepeatersGetTheirTalkGroups(t *testing.T) {
	inSite(t, func(s *site) {
		s.settings.ListKeys = peers.ListKeys{ListedOnly: true, Peers: []peers.Listed{
			{ID: 1, TalkGroups: []peers.ListedGroup{{TalkGroup: 9, Slot: 1}}}, {ID: 2, TalkGroups: []peers.ListedGroup{{TalkGroup: 8, Slot: 1}}},
		}}
		s.reload()
		g, listed := s.leg(9, 1), s.join(1)
		s.join(2)
		unlisted := s.join(3)
		g.Say(bridge.CallInfo{Source: 8}, codec.AMBE, dmrtest.Voice(6))
		time.Sleep(2 * time.Second)
		sent := s.ports[1].Take()
		if len(sent) == 0 || len(lmrtest.To(sent, listed.dmr)) != len(sent) || !slices.Contains(s.refusals, lmr.Refusal{Kind: lmr.NotAllowed, Peer: 3, From: unlisted.p2p}) {
			s.Fatalf("%d packets were sent, %d to the listed repeater; the refusals are %+v", len(sent), len(lmrtest.To(sent, listed.dmr)), s.refusals)
		}
		s.settings.Peers[0].Password = "pw"
		if problems := s.settings.Check(lmr.Surroundings{}); len(problems) != 1 || problems[0].Key != "peers.0.password" {
			s.Fatalf("with a password the problems are %+v", problems)
		}
	})
}

func TestAnIDThatIsToldInMidCallDoesNotSendTheCallBack(t *testing.T) {
	inSite(t, func(s *site) {
		g, r := s.leg(9, 1), s.slave(5, natHost, 1, 2, 3).logIn()
		r.talk(groupCall(7, 9, 1, 24), func(n int, _ []byte) bool {
			if n == 4 {
				r.tellID()
			}
			return true
		})
		if heard := order(r.heard()); heard != "" || g.OnlyReport().Frames != 72 {
			s.Fatalf("it was sent %q, and the call was %+v", heard, g.OnlyReport())
		}
	})
}

func FuzzMaster(f *testing.F) {
	f.Add(uint8(0), unhex("50325038 01000000 14000000 07 ff 1102 00000000 11000000"))
	f.Add(uint8(1), append(unhex("5a5a5a5a 01000000 41000501 01000000 1111 7777 1111"), make([]byte, 50)...))
	f.Add(uint8(2), unhex("7e040000102000020019689002d6020600640000000200ee03"))
	f.Fuzz(func(t *testing.T, port uint8, datagram []byte) {
		inSite(t, func(s *site) {
			s.leg(9, 1)
			r := s.join(1)
			for _, from := range []netip.AddrPort{r.p2p, r.dmr, r.rdac} {
				s.send(int(port)%len(s.ports), from, datagram)
			}
			newTap(func(lmr.Address, bool) *bridge.Member { return nil }).Receive(datagram, time.Now())
		})
	})
}

// FuzzInquiry gets past the checksums, to every step.
func FuzzInquiry(f *testing.F) {
	f.Add(uint8(awaitingModel), uint16(0x82D4), "\x00abcd\x02\x00"+strings.Repeat("a", 200))
	f.Fuzz(func(t *testing.T, step uint8, op uint16, body string) {
		sent := rdacPacket{number: 3, rdacMessage: rdacMessage{opcode(op), body[:min(len(body), 1000)]}}
		p, fault := parseRDAC(sent.datagram(fromRepeater))
		if fault != nil || p != sent {
			t.Fatalf("%+v came back as %+v, %v", sent, p, fault)
		}
		q := inquiry{step: inquiryStep(step) % (inquiryOver + 1)}
		for _, answer := range q.receive(p) {
			if answer.kind == rdacData && !slices.Contains([]rdacMessage{askID, tellWhoWeAre, askModel, askChannel}, answer.rdacMessage) {
				t.Fatalf("the repeater was sent %+v", answer)
			}
		}
	})
}
