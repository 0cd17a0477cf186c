package openbridge

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"maps"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const (
	passphrase = "bridgekey"
	networkID  = 999001
)

var farServer = netip.MustParseAddrPort("192.0.2.1:62035")

func newModule(t testing.TB, env lmr.Env, directory *dmrd.Directory) lmr.Module {
	m := New(env, Options{
		Remote: link.FixedRemote(farServer), NetworkID: networkID, Passphrase: passphrase, Directory: directory,
	})
	t.Cleanup(m.Close)
	return m
}

func signed(p dmrstream.Packet, key string) []byte {
	bare, mac := dmrtest.Datagram(p)[:dmrstream.BareSize], hmac.New(sha1.New, []byte(key))
	mac.Write(bare)
	return mac.Sum(bare)
}

// received checks what the far server got, and sorts it by destination.
func received(t *testing.T, port *lmrtest.Port) map[dmr.ID][]dmrstream.Packet {
	t.Helper()
	time.Sleep(5 * time.Second)
	packets := map[dmr.ID][]dmrstream.Packet{}
	for _, sent := range port.Take() {
		var p dmrstream.Packet
		if p.Parse(sent.Data[:dmrstream.BareSize]) != nil || !bytes.Equal(sent.Data, signed(p, passphrase)) ||
			p.Slot != 1 || p.Station != networkID || sent.To != farServer {
			t.Fatalf("sent %x to %v", sent.Data, sent.To)
		}
		packets[p.Destination] = append(packets[p.Destination], p)
	}
	return packets
}

func over(source, destination dmr.ID, bursts int) dmrtest.Over {
	return dmrtest.Over{Call: dmr.Call{Source: source, Destination: destination}, Stream: dmrstream.StreamID(source), Bursts: bursts}
}

func TestManyCallsAtOnceBothWays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const calls = 40
		env, port := lmrtest.NewEnv()
		m := newModule(t, env, nil)
		var listeners []*lmrtest.Recorder
		var inbound [][]dmrstream.Packet
		for id := dmr.ID(1); id <= 2*calls; id++ {
			group := lmrtest.NewGroup(t)
			group.Attach(m, lmr.Leg{Address: lmr.Address{TalkGroup: bridge.GroupID(id), Slot: 2}})
			if id > calls {
				go group.Say(bridge.CallInfo{Source: 42}, codec.AMBE, dmrtest.Voice(6))
			} else {
				listeners, inbound = append(listeners, group.Record(codec.AMBE)), append(inbound, over(id, id, 6).Packets())
			}
		}
		dmrtest.Play(inbound[0], func(p dmrstream.Packet) {
			for _, packets := range inbound {
				m.Receive(signed(packets[p.Sequence], passphrase), farServer, time.Now())
			}
		})
		outbound := received(t, port)
		for i, listener := range listeners {
			if !bytes.Equal(listener.Data(), dmrtest.Voice(6)) || len(outbound[dmr.ID(1+i)]) != 0 ||
				!bytes.Equal(dmrtest.OnlyStream(t, outbound[dmr.ID(calls+1+i)]).Frames(), dmrtest.Voice(6)) {
				t.Errorf("call %d was lost or sent back", i)
			}
		}
	})
}

func TestBadDatagramsStartNoCall(t *testing.T) {
	env, _ := lmrtest.NewEnv()
	m, group := newModule(t, env, nil), lmrtest.NewManualGroup(t)
	group.Attach(m, lmr.Leg{Address: lmr.Address{TalkGroup: 91}})
	header := over(1001, 91, 1).Packets()[0]
	good := signed(header, passphrase)
	m.Receive(good, netip.MustParseAddrPort("192.0.2.2:62035"), time.Now())
	for _, bad := range [][]byte{good[:dmrstream.Size], append(good[:datagramSize:datagramSize], 0), signed(header, "guess"), signed(dmrstream.Packet{Kind: 7}, passphrase)} {
		m.Receive(bad, farServer, time.Now())
	}
	want := map[link.Reason]uint64{link.NotAllowed: 1, link.Short: 1, link.Long: 1, link.Unauthenticated: 1, link.Malformed: 1}
	if got := lmrtest.Drops(env.Monitor); !maps.Equal(got, want) || group.Stats().Calls != 0 {
		t.Errorf("drops %v, and %d calls", got, group.Stats().Calls)
	}
}

func TestPrivateCallCrossesAndIsEndedWhenTheLinkCloses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		directory := &dmrd.Directory{}
		nearEnv, nearPort := lmrtest.NewEnv()
		farEnv, farPort := lmrtest.NewEnv()
		near, far := newModule(t, nearEnv, directory), newModule(t, farEnv, directory)
		far.Receive(signed(over(2002, 9, 0).Packets()[0], passphrase), farServer, time.Now())
		call := over(1001, 2002, 6)
		call.Private = true
		dmrtest.Play(call.Packets(), func(p dmrstream.Packet) {
			if p.Sequence == 4 {
				far.Close()
			}
			near.Receive(signed(p, passphrase), farServer, time.Now())
		})
		if got := dmrtest.OnlyStream(t, received(t, farPort)[2002]); got.Pattern() != "hABCt" || len(nearPort.Take()) != 0 {
			t.Errorf("sent %s", got.Pattern())
		}
	})
}

func FuzzReceive(f *testing.F) {
	f.Add(signed(over(1001, 91, 1).Packets()[1], "guess"))
	f.Add([]byte(keepaliveTag))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		env, _ := lmrtest.NewEnv()
		newModule(t, env, nil).Receive(datagram, farServer, time.Now())
		if len(lmrtest.Drops(env.Monitor)) != 1 {
			t.Errorf("%x was not counted", datagram)
		}
		member := lmrtest.NewManualGroup(t).Join(bridge.MemberOptions{})
		NewTap(func(lmr.Address, bool) *bridge.Member { return member }).Receive(datagram, time.Now())
	})
}
