package homebrew

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
)

func (s *site) master() Master { return s.Module.(Master) }

func (s *site) wantPeers(want int) {
	s.Helper()
	if got := s.Status().Peers; got != want || len(s.master().Sessions()) != want {
		s.Fatalf("%d peers and sessions %v, want %d", got, s.master().Sessions(), want)
	}
}

func TestLentLoginIsDormantUntilItsRepeaterSpeaks(t *testing.T) {
	withMaster(t, func(first *site) {
		first.repeater(1)
		first.end(2).login(simplex)
		first.repeater(3)
		s := newMasterSite(first.T, MasterOptions{})
		s.master().Lend(first.master().Sessions())
		group := s.leg(fire)
		group.Say(bridge.CallInfo{}, codec.AMBE, dmrtest.Voice(6))
		time.Sleep(2 * sessionLife)
		if s.wantPeers(0); len(s.sent()) != 0 {
			t.Fatal("a dormant login was sent to")
		}

		elsewhere := s.end(1)
		elsewhere.addr = netip.MustParseAddrPort("127.0.0.1:9")
		elsewhere.expect(tagPing, nil, tagRefuse)
		listener := group.Record(codec.AMBE)
		s.end(2).expect(tagPing, nil, tagPong)
		s.end(1).play(over(1001, fire, 6).Packets())
		s.end(2).wantCalls(2, 91) // it is still known to be simplex
		if !bytes.Equal(listener.Data(), dmrtest.Voice(6)) {
			t.Error("the burst that woke the login was lost")
		}
		s.end(1).expect(tagKey, make([]byte, len(digest{})), tagRefuse)

		s.master().Lend(nil)
		s.end(3).expect(tagPing, nil, tagRefuse)
		s.wantPeers(2)
	})
}

func TestAssumeAndYield(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s *site
		var counts []int
		s = newMasterSite(t, MasterOptions{MaxRepeaters: 2, SessionsChanged: func() {
			counts = append(counts, len(s.master().Sessions()))
		}})
		var lent []Session
		for id := range dmrstream.Station(3) {
			lent = append(lent, Session{ID: uint32(id + 1), Addr: s.end(id + 1).addr})
		}
		s.master().Lend(lent)
		s.master().Assume()
		if got := s.master().Sessions(); !slices.Equal(got, lent[:2]) {
			t.Fatalf("sessions %v", got)
		}
		s.leg(fire)
		s.end(1).play(over(1001, fire, 6).Packets()[:4])
		s.master().Yield()
		s.master().Lend(nil)
		s.wantPeers(0)
		if got := dmrtest.Stream(s.end(2).heard(1)).Pattern(); got != "hABC" {
			t.Errorf("the listener got %s, want the call left open for the sister master", got)
		}
		s.end(1).expect(tagPing, nil, tagPong)
		s.master().Yield()
		time.Sleep(sessionLife - time.Second)
		s.end(2).expect(tagPing, nil, tagRefuse)
		before := len(s.sent())
		if s.Close(); len(s.sent()) != before || !slices.Equal(counts, []int{2, 0, 1, 0}) {
			t.Errorf("Close sent %d datagrams; the changes were %v", len(s.sent())-before, counts)
		}
	})
}

func FuzzSession(f *testing.F) {
	for _, addr := range []string{"192.0.2.1:62031", "[fe80::1%eth0]:9"} {
		want := Session{ID: 310001, Addr: netip.MustParseAddrPort(addr), Callsign: "N0CALL", Simplex: true, Repairs: true}
		data, _ := want.MarshalBinary()
		var got Session
		if err := got.UnmarshalBinary(data); err != nil || got != want {
			f.Errorf("%+v came back as %+v: %v", want, got, err)
		}
		if got.UnmarshalBinary(append([]byte{optionsVersion + 1}, data[1:]...)) == nil {
			f.Error("an unknown version was read")
		}
		f.Add(data)
		want.Options = "TS1=9"
		data, _ = want.MarshalBinary()
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var read, again Session
		if read.UnmarshalBinary(data) != nil {
			return
		}
		if data, _ = read.MarshalBinary(); again.UnmarshalBinary(data) != nil || again != read {
			t.Errorf("%+v came back as %+v", read, again)
		}
	})
}

func TestGuessingIsSlowedAndKeepsNoKnownRepeaterOut(t *testing.T) {
	withMaster(t, func(s *site) {
		neighbour := s.repeater(1)
		for id := range dmrstream.Station(guessBurst) {
			s.end(100+id).expect(tagKey, s.end(100+id).proof("guess"), tagRefuse)
		}
		newcomer, remote := s.end(2), s.end(3)
		proof := newcomer.proof(password)
		newcomer.expect(tagKey, proof, "")
		neighbour.login(bothSlots)
		remote.addr = netip.MustParseAddrPort("127.0.0.2:9")
		remote.login(bothSlots)
		time.Sleep(time.Second)
		newcomer.expect(tagKey, proof, tagAck)
		s.wantDrops(map[link.Reason]uint64{link.Unauthenticated: guessBurst, link.Limit: 1})
	})
}
