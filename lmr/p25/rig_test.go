package p25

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
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const (
	group         = 10401
	defaultSource = 999
)

var (
	far      = netip.MustParseAddrPort("127.0.0.1:41000")
	other    = netip.MustParseAddrPort("127.0.0.1:41001")
	stranger = netip.MustParseAddrPort("192.0.2.9:41000")
	hello    = []byte("\xF0XX0GW0    ")
	goodbye  = []byte("\xF1XX0GW0    ")
	speech   = lmrtest.Frames(codec.IMBE, 72)
)

type rig struct {
	*lmrtest.Group
	module lmr.Module
	env    lmr.Env
	port   *lmrtest.Port
	leg    *bridge.Member
	heard  *lmrtest.Recorder
}

type role func(lmr.Env) lmr.Module

func asHost(env lmr.Env) lmr.Module {
	return NewHost(env, HostOptions{Remote: link.FixedRemote(far), HangTime: 3 * time.Second})
}

func asPeer(env lmr.Env) lmr.Module {
	m := NewPeer(env, PeerOptions{Remote: link.FixedRemote(far), Callsign: "XX0GW0"})
	m.Receive(hello, far, time.Now())
	return m
}

func asReflector(env lmr.Env) lmr.Module {
	m := NewReflector(env, ReflectorOptions{MaxGateways: 3})
	m.Receive(hello, far, time.Now())
	m.Receive(hello, other, time.Now())
	return m
}

var roles = map[string]role{"host": asHost, "peer": asPeer, "reflector": asReflector}

func newRig(t *testing.T, newModule role) *rig {
	r := &rig{Group: lmrtest.NewGroup(t)}
	r.env, r.port = lmrtest.NewEnv()
	r.module = newModule(r.env)
	t.Cleanup(r.module.Close)
	r.leg = r.Attach(r.module, lmr.Leg{Address: lmr.Address{TalkGroup: group}, DefaultSource: defaultSource})
	r.heard = r.Record(codec.IMBE)
	r.port.Take()
	return r
}

func run(t *testing.T, name string, newModule role, test func(t *testing.T, r *rig)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, newRig(t, newModule)) }) })
}

// feed delivers one datagram every 20 ms; nil stands for a lost one.
func (r *rig) feed(datagrams ...[]byte) { r.feedBursts(far, 1, datagrams) }

// feedBursts sends a datagram that is left over with the last burst, as an end is sent.
func (r *rig) feedBursts(from netip.AddrPort, size int, datagrams [][]byte) {
	for i, d := range datagrams {
		if d != nil {
			r.module.Receive(d, from, time.Now())
		}
		if left := len(datagrams) - i - 1; left == 0 || (i+1)%size == 0 && (left > 1 || size == 1) {
			time.Sleep(time.Duration(size) * codec.FrameDuration)
		}
	}
}

func settle() { time.Sleep(2 * time.Second) }

func frames(from, to int) []byte { return speech[from*p25ldu.VoiceSize : to*p25ldu.VoiceSize] }

// records returns a call, with its end.
func records(source bridge.RadioID, to bridge.GroupID, voice []byte) [][]byte {
	return recordsWith(p25ldu.GroupCall(source, to, false, 0), voice)
}

func padded(voice []byte, total int) []byte {
	return slices.Concat(voice, bytes.Repeat(codec.IMBE.Silence(), total-len(voice)/p25ldu.VoiceSize))
}

// wantSent fails the test unless exactly these records, and any polls, went to the address.
func wantSent(t *testing.T, sent []lmrtest.Sent, to netip.AddrPort, want [][]byte) {
	t.Helper()
	sent = slices.DeleteFunc(lmrtest.To(sent, to), func(s lmrtest.Sent) bool { return s.Data[0] == pollType })
	for i := range min(len(sent), len(want)) {
		if !bytes.Equal(sent[i].Data, want[i]) {
			t.Fatalf("record %d to %v is %x, want %x", i, to, sent[i].Data, want[i])
		}
	}
	if len(sent) != len(want) {
		t.Fatalf("%d records went to %v, want %d", len(sent), to, len(want))
	}
}
