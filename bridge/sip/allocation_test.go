//go:build !race

package sip

import (
	"net/netip"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/internal/secure"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
)

type counting struct {
	port
	sent int
}

func (c *counting) Send([]byte, netip.AddrPort) { c.sent++ }

// pion takes a buffer from a sync.Pool, which under the race detector drops some on purpose.
func TestAPacketFromPhoneToPhoneAllocatesNothing(t *testing.T) {
	g, key, out := bridgetest.NewGroup(t, bridge.Settings{}), secure.NewKey(secure.LongTag), &counting{}
	far := at("192.0.2.2:4000")
	var ends [2]*media
	for i := range ends {
		ends[i] = &media{wire: &wire{ports: [2]port{out, out}}, group: Group{Keying: Keying{PTT: Packets}}, caller: &Caller{MayTalk: true}, far: far}
		ends[i].seat(g.Join(bridge.MemberOptions{}))
		ends[i].agree(stream{payload: offered[codec.PCMU], voice: far, sends: true, receives: true, key: key}, key, far.Addr())
		defer func() { ends[i].mu.Lock(); ends[i].dismantle(time.Now()); ends[i].mu.Unlock() }()
	}
	p, sealer, now := &phone{}, secure.NewSealer(key, 9, false), time.Now().Add(time.Hour) // so that no alarm rings
	var packets [][]byte
	for i, frame := range bridgetest.Numbered(1, 300) {
		packets = append(packets, append([]byte(nil), sealer.Seal(p.packet(0, uint32(i*codec.FrameSamples), frame), false, now)...))
	}
	next := func() {
		now = now.Add(codec.FrameDuration)
		ends[0].receive(ends[0].admit(packets[0], far, out, now), now)
		packets = packets[1:]
	}
	for range 99 {
		next()
	}
	if n := heaptest.AllocsPerRun(200, next); n != 0 || out.sent < 300 {
		t.Errorf("%v allocations a packet, %d sent", n, out.sent)
	}
}
