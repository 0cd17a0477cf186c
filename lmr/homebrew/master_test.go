package homebrew

import (
	"bytes"
	"encoding/hex"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func TestProof(t *testing.T) {
	proof := salt{0x33, 0xd3, 0x58, 0x93}.proof("passw0rd")
	if got := hex.EncodeToString(proof[:]); got != "e6ecdba695d8c0967335696f0757e3908029fe3d9f63c9d397fc180aa7235ca7" {
		t.Errorf("proof %s", got)
	}
}

func TestLoginStepByStep(t *testing.T) {
	withMaster(t, func(s *site) {
		r := s.end('L'<<24 | 1) // its RPTC opens with RPTCL
		r.expect(tagPing, nil, tagRefuse)
		r.expect(tagConfig, configWith(bothSlots), tagRefuse)
		proof := r.proof(password)
		r.expect(tagKey, proof, tagAck)
		r.expect(tagKey, proof, tagAck)
		r.expect(tagPing, nil, tagRefuse)
		if s.Status().Up {
			t.Error("up before the configuration")
		}
		r.expect(tagConfig, configWith(bothSlots), tagAck)
		r.expect(tagConfig, configWith(bothSlots), tagAck)
		r.expect(tagOptions, []byte("TS1=91"), tagAck)
		r.expect(tagAlias, make([]byte, 7), "")
		r.expect(tagSite, make([]byte, 17), "")
		r.expect(tagPing, nil, tagPong)
		if got := s.Status(); got != (lmr.Status{Up: true, Peers: 1}) {
			t.Errorf("status %+v", got)
		}
		r.expect(tagLeave, nil, "")
		r.expect(tagKey, proof, tagRefuse)
		r.expect(tagPing, nil, tagRefuse)
		s.wantDrops(map[link.Reason]uint64{link.Unauthenticated: 5})
	})
}

func TestWrongAnswersAreRefusedAndNoSecretIsLogged(t *testing.T) {
	withMaster(t, func(s *site) {
		var log strings.Builder
		s.env.Monitor.Log = slog.New(slog.NewTextHandler(&log, nil))
		r := s.end(1)
		r.expect(tagKey, r.proof("guess"), tagRefuse)
		nearly := r.proof(password)
		nearly[len(nearly)-1] ^= 1
		r.expect(tagKey, nearly, tagRefuse)
		late := r.proof(password)
		time.Sleep(challengeLife)
		r.expect(tagKey, late, tagRefuse)
		s.end(0).expect(tagLogin, nil, tagRefuse)
		r.login(bothSlots)
		if text := log.String(); strings.Contains(text, password) || !strings.Contains(text, "wrong password") {
			t.Errorf("log: %s", text)
		}
	})
}

func TestNewAddressIsTrustedOnlyAfterALogin(t *testing.T) {
	withMaster(t, func(s *site) {
		group := s.leg(fire)
		listener := group.Record(codec.AMBE)
		old, moved := s.repeater(1), s.end(1)
		moved.addr = netip.MustParseAddrPort("127.0.0.2:9")
		packets := over(1001, fire, 12).Packets()
		moved.play(packets)
		if got := lmrtest.To(s.sent(), moved.addr); len(got) != 1 || !tagRefuse.opens(got[0].Data) {
			t.Errorf("voice from a new address got %d answers, want one refusal", len(got))
		}
		moved.expect(tagPing, nil, tagRefuse)
		moved.expect(tagLeave, nil, "")
		moved.expect(tagKey, moved.proof("guess"), tagRefuse)
		old.expect(tagPing, nil, tagPong)

		old.play(packets[:7])
		moved.login(bothSlots).play(packets[7:])
		old.expect(tagPing, nil, tagRefuse)
		time.Sleep(hangTime)
		if group.OnlyReport(); !bytes.Equal(listener.Data(), dmrtest.Voice(12)) {
			t.Error("the call did not follow the repeater")
		}
		group.Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(1))
		moved.wantCalls(1, 91)
		old.wantCalls(1)
	})
}

func TestFloodOfLoginsLocksNobodyOut(t *testing.T) {
	withMaster(t, func(s *site) {
		flood := func(first dmrstream.Station) {
			for id := range dmrstream.Station(3 * maxChallenges) {
				s.end(first+id).ask(tagLogin, nil)
			}
		}
		early, late := s.end(1), s.end(2)
		earlyProof := early.proof(password)
		flood(10000)
		lateProof := late.proof(password)
		flood(20000)
		time.Sleep(10 * time.Second)
		early.expect(tagKey, earlyProof, tagAck)
		late.expect(tagKey, lateProof, tagAck)
		s.end(3).expect(tagKey, lateProof, tagRefuse)
		if held := len(s.Module.(*master).challenges.open); held > maxChallenges {
			t.Errorf("%d challenges are held", held)
		}
	})
}

func TestRepeatersAreBoundedAndExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newMasterSite(t, MasterOptions{MaxRepeaters: 2})
		quiet, alive, third := s.repeater(1), s.repeater(2), s.end(3)
		third.expect(tagKey, third.proof(password), tagRefuse)
		s.wantDrops(map[link.Reason]uint64{link.Limit: 1})
		quiet.login(bothSlots)
		time.Sleep(sessionLife - time.Second)
		alive.expect(tagPing, nil, tagPong)
		time.Sleep(2 * time.Second)
		quiet.expect(tagPing, nil, tagRefuse)
		third.login(bothSlots)
		time.Sleep(2 * sessionLife)
		synctest.Wait()
		if m := s.Module.(*master); s.Status().Up || m.sessions.Len()+len(m.addresses) != 0 {
			t.Errorf("status %+v, with %d sessions", s.Status(), m.sessions.Len())
		}
	})
}

func TestCloseEndsCallsAndThenTakesLeave(t *testing.T) {
	withMaster(t, func(s *site) {
		s.leg(fire)
		talker, listener := s.repeater(1), s.repeater(2)
		talker.play(over(1001, fire, 6).Packets()[:4])
		s.Close()
		listener.wantCalls(1, 91)
		if got := lmrtest.To(s.sent(), listener.addr); !tagClose.opens(got[len(got)-1].Data) {
			t.Errorf("the last word was %q", got[len(got)-1].Data)
		}
	})
}

func TestBadPacketsAreCountedAndDisturbNoCall(t *testing.T) {
	withMaster(t, func(s *site) {
		s.leg(fire)
		talker, listener, stranger := s.repeater(1), s.repeater(2), s.end(3)
		packets := over(1001, fire, 6).Packets()
		dmrtest.Play(packets, func(p dmrstream.Packet) {
			p.Station = talker.id
			good := dmrtest.Datagram(p)
			p.Kind = 6
			for _, bad := range [][]byte{
				nil, good[:20], good[:54], []byte("RPTL"), // short
				append(good, 0), []byte("RPTPING12345"), // long
				dmrtest.Datagram(p), []byte("GET / HTTP/1.1"), // malformed
			} {
				talker.tell(bad)
			}
			stranger.transmit(packets[len(packets)-1])
			talker.tell(good[:dmrstream.BareSize])
		})
		if !dmrtest.SameBursts(listener.heard(1), packets) || len(lmrtest.To(s.sent(), stranger.addr)) != 0 {
			t.Error("the call was disturbed, or the stranger was answered")
		}
		n := uint64(len(packets))
		s.wantDrops(map[link.Reason]uint64{link.Short: 4 * n, link.Long: 2 * n, link.Malformed: 2 * n, link.Unauthenticated: n})
	})
}

// steadyCall returns a step that carries one burst to a second repeater, and through another leg to both.
func steadyCall(t testing.TB, bursts int, repair Repair) (step func(), sent *int) {
	sent = new(int)
	var last []byte
	env := lmrtest.EnvWith(lmrtest.SenderFunc(func(datagram []byte, _ netip.AddrPort) { *sent, last = *sent+1, datagram }))
	m := NewMaster(env, MasterOptions{CallOptions: CallOptions{Repair: repair}})
	t.Cleanup(m.Close)
	group, now := lmrtest.NewManualGroup(t), time.Now()
	group.Configure(bridge.Settings{TimeLimit: 1000 * time.Hour})
	group.Attach(m, lmr.Leg{Address: fire})
	group.Attach(m, lmr.Leg{Address: works})
	addr := netip.MustParseAddrPort("127.0.0.1:1")
	for _, id := range []dmrstream.Station{1, 2} {
		m.Receive(message{tag: tagLogin, id: id}.appendTo(nil), addr, now)
		proof := salt(last[len(tagAck):]).proof("")
		m.Receive(message{tagKey, id, proof[:]}.appendTo(nil), addr, now)
		m.Receive(message{tagConfig, id, (&Identity{Software: repairSoftware}).config()}.appendTo(nil), addr, now)
	}
	o := over(1001, fire, bursts)
	o.Alias = "Engine 7, North Station"
	packets := o.Packets()
	var datagram [dmrstream.Size]byte
	n := 0
	return func() {
		p := packets[min(n, 1+(n+bursts-1)%bursts)]
		p.Station, p.Sequence, now = 1, uint8(n), now.Add(dmr.BurstInterval)
		p.Put(&datagram)
		m.Receive(datagram[:], addr, now)
		n++
	}, sent
}

func TestSteadyCallAllocatesNothing(t *testing.T) {
	for _, repair := range []Repair{RepairOff, RepairOnDemand} {
		step, sent := steadyCall(t, 48, repair)
		const bursts = 120
		run := func() {
			*sent = 0
			for range bursts {
				step()
			}
		}
		if allocations := heaptest.AllocsPerRun(4, run); allocations != 0 || *sent != 3*bursts {
			t.Errorf("%v allocations, and %d packets for %d bursts", allocations, *sent, bursts)
		}
	}
}

func BenchmarkBurst(b *testing.B) {
	step, _ := steadyCall(b, 48, RepairOff)
	for b.Loop() {
		step()
	}
}

func FuzzReceive(f *testing.F) {
	voice := over(1001, fire, 1).Packets()[0]
	voice.Station = 1
	f.Add(dmrtest.Datagram(voice))
	for _, s := range append(append(toGateway[:1:1], toMaster...), toRepeater...) {
		f.Add(message{s.tag, 1, make([]byte, s.least)}.appendTo(nil))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		withMaster(t, func(s *site) {
			s.leg(fire)
			sender, bystander := s.repeater(1), s.repeater(2)
			sender.tell(datagram)
			dmrtest.Streams(s, bystander.heard(1))
			bystander.expect(tagPing, nil, tagPong)
			newHostSite(s.T, HostOptions{}).end(1).tell(datagram)
			newPeerSite(s.T, Login{Identity: Identity{ID: 1}}).tell(datagram)
		})
	})
}
