package fne

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

var caller = bridge.CallInfo{Source: 7, Destination: group}

func TestCallsCrossBitForBit(t *testing.T) {
	inEveryMode(t, func(t *testing.T, address lmr.Address) {
		info := caller
		info.Emergency = address.Format != codec.PCMU
		sent, r := callOf(t, address, info, Options{GrantDemand: true}), newRig(t, address, Options{}).login()
		all := r.open(t, sent)
		for i, e := range all {
			if demands := e.message[controlOffset] == grantDemand; demands != (i == 0) || e.stream != all[0].stream {
				t.Errorf("message %d: %+v", i, e)
			}
		}
		r.play(sent)
		settle()
		if got := r.OnlyReport(); got.CallInfo != info || got.Reason != bridge.Released || !bytes.Equal(r.heard.Data(), speech(address)) {
			t.Errorf("%+v", got)
		}
		if all[len(all)-1].sequence != lastSequence || len(r.port.Take()) > 0 || len(lmrtest.Drops(r.env.Monitor)) > 0 {
			t.Errorf("no proper end, an echo, or drops: %v", lmrtest.Drops(r.env.Monitor))
		}
	})
}

func TestLeavingEndsTheCall(t *testing.T) {
	inEveryMode(t, func(t *testing.T, address lmr.Address) {
		near, far := newRig(t, address, Options{}).login(), newRig(t, address, Options{PeerID: theirID}).login()
		lmrtest.Speak(near.Talk(bridge.CallInfo{}, address.Format, 0), address.Format, lmrtest.Frames(address.Format, 7))
		near.leg.Leave(time.Now())
		far.play(near.port.Take())
		settle()
		if got := far.OnlyReport(); got.Source != 999 || got.Reason != bridge.Released || address.Format == codec.IMBE && got.Frames != 18 {
			t.Errorf("%+v", got)
		}
	})
}

type spoiler func(all []lmrtest.Sent) []lmrtest.Sent

func renumber(number func(i int) uint16) spoiler {
	return func(all []lmrtest.Sent) []lmrtest.Sent {
		for i := range all[:len(all)-1] {
			edit(&all[i], func(e *envelope) { e.sequence = number(i) })
		}
		return all
	}
}

func TestRoughCalls(t *testing.T) {
	for name, c := range map[string]struct {
		spoil spoiler
		lost  int // messages
	}{
		"doubled": {spoil: func(all []lmrtest.Sent) []lmrtest.Sent {
			return slices.Concat(all[:5], all[3:], all[len(all)-2:])
		}},
		"wrapping":       {spoil: renumber(func(i int) uint16 { return uint16((65532 + i) % lastSequence) })},
		"never counting": {spoil: renumber(func(int) uint16 { return 0 })},
		"one lost":       {lost: 1, spoil: func(all []lmrtest.Sent) []lmrtest.Sent { all[4].Data = nil; return all }},
	} {
		t.Run(name, func(t *testing.T) {
			inEveryMode(t, func(t *testing.T, address lmr.Address) {
				sent, r := callOf(t, address, caller, Options{}), newRig(t, address, Options{}).login()
				r.play(c.spoil(sent))
				settle()
				concealed := c.lost * map[codec.Format]int{codec.IMBE: 9, codec.AMBE: 3, codec.PCMU: 1}[address.Format]
				got := r.OnlyReport()
				if got.Frames != spoken-concealed || got.Concealed != concealed || got.Reason != bridge.Released ||
					c.lost == 0 && !bytes.Equal(r.heard.Data(), speech(address)) {
					t.Errorf("%+v", got)
				}
			})
		})
	}
}

func TestOversWithOneStreamIDAreToldApart(t *testing.T) {
	inEveryMode(t, func(t *testing.T, address lmr.Address) {
		first, second := callOf(t, address, caller, Options{}), callOf(t, address, bridge.CallInfo{Source: 8}, Options{})
		r := newRig(t, address, Options{}).login()
		if r.open(t, first)[0].stream == r.open(t, second)[0].stream {
			t.Error("two calls were sent with one stream ID")
		}
		for _, call := range [][]lmrtest.Sent{first, first[:len(first)-1], first[:len(first)-1], second} {
			for i := range call {
				edit(&call[i], func(e *envelope) { e.stream = 1 })
			}
			r.play(call)
			time.Sleep(500 * time.Millisecond)
		}
		got := r.Reports()
		if len(got) != 4 || got[3].Source != 8 || slices.ContainsFunc(got, func(c bridge.CallReport) bool { return c.Frames != spoken }) {
			t.Errorf("%+v", got)
		}
	})
}

func TestSwitchOverDoesNotWaitForTheTimeout(t *testing.T) {
	inEveryMode(t, func(t *testing.T, address lmr.Address) {
		first, second := callOf(t, address, caller, Options{}), callOf(t, address, bridge.CallInfo{Source: 8}, Options{})
		r := newRig(t, address, Options{}).login()
		r.play(first[:4])
		cut := time.Now()
		r.play(second)
		settle()
		if got := r.Reports(); len(got) != 2 || got[1].Frames != spoken || got[1].Started.Sub(cut) > 500*time.Millisecond {
			t.Errorf("%+v", got)
		}
	})
}

func TestCallsReachOnlyTheirOwnLeg(t *testing.T) {
	inEveryMode(t, func(t *testing.T, address lmr.Address) {
		private := callOf(t, address, caller, Options{})
		for i := range private {
			edit(&private[i], func(e *envelope) { e.message[controlOffset] = privateControl })
		}
		calls := [][]lmrtest.Sent{private}
		for _, other := range append(modes[:3:3], lmr.Address{TalkGroup: 5, Slot: 2, Format: address.Format}, lmr.Address{TalkGroup: group, Slot: 1, Format: codec.AMBE}) {
			if other != address {
				calls = append(calls, callOf(t, other, caller, Options{}))
			}
		}
		r := newRig(t, address, Options{}).login()
		for _, call := range calls {
			before := r.env.Monitor.Dropped(link.Unmapped)
			if r.play(call); r.env.Monitor.Dropped(link.Unmapped) == before || r.Stats().Calls > 0 {
				t.Errorf("%+v, dropped %v", r.Reports(), lmrtest.Drops(r.env.Monitor))
			}
		}
	})
}

func TestBadPacketsDisturbNoCall(t *testing.T) {
	inEveryMode(t, func(t *testing.T, address lmr.Address) {
		sent, r := callOf(t, address, caller, Options{}), newRig(t, address, Options{})
		end := sent[len(sent)-1]
		r.play(sent[:1])
		r.login().play(sent[:4])
		r.module.Receive(end.Data, netip.AddrPortFrom(server.Addr(), 1), time.Now())
		damaged := slices.Clone(end.Data)
		damaged[len(damaged)-1]++
		for _, d := range [][]byte{end.Data[:20], end.Data[:len(end.Data)-1], append(slices.Clone(end.Data), 0), damaged, make([]byte, 99)} {
			r.module.Receive(d, server, time.Now())
		}
		for _, change := range []func(e *envelope){
			func(e *envelope) { e.origin = ourID },
			func(e *envelope) { e.message = e.message[:19] },
			func(e *envelope) { e.message = append(e.message, make([]byte, 500)...) },
			func(e *envelope) { e.message[0]++ },
			func(e *envelope) { e.opcode = 0x0002 },
			func(e *envelope) { e.message[flagsOffset], e.message[unitOffset] = 0xA7, 0x0C },
		} {
			changed := end
			edit(&changed, change)
			r.module.Receive(changed.Data, server, time.Now())
		}
		r.play(sent[4:])
		settle()
		want := map[link.Reason]uint64{
			link.Unauthenticated: 1, link.NotAllowed: 1, link.Short: 3, link.Long: 2, link.Malformed: 3, link.Looped: 1, link.Unsupported: 2,
		}
		if address.Format == codec.AMBE { // for which the last is a data block with no header
			want[link.Malformed], want[link.Unsupported] = 4, 1
		}
		if got := lmrtest.Drops(r.env.Monitor); r.OnlyReport().Frames != spoken || !maps.Equal(got, want) {
			t.Errorf("dropped %v", got)
		}
	})
}

func TestP25LinkControl(t *testing.T) {
	const options, parity, algorithm = 63, 112, 112 // offsets in an LDU1, an LDU1 and an LDU2
	bare := func(m []byte) {
		for _, field := range []int{parity, parity + 17, parity + 34} {
			clear(m[field : field+3])
		}
	}
	for name, c := range map[string]struct {
		change  func(ldu int, m []byte)
		decoded int
	}{
		"encrypted by option":    {func(_ int, m []byte) { bare(m); m[options] = 0x40 }, 0},
		"encrypted by header":    {func(ldu int, m []byte) { bare(m); m[headerAlgorithmOffset], m[algorithm] = 0x84, byte(ldu%2*0x84) }, 0},
		"encrypted by algorithm": {func(ldu int, m []byte) { bare(m); m[algorithm] = byte(ldu % 2 * 0x84) }, 9},
		"damaged at the start":   {func(ldu int, m []byte) { m[options] |= byte(max(1-ldu, 0) * 0xC0) }, spoken},
		"one header damaged":     {func(ldu int, m []byte) { m[destinationOffset] += byte(1 - min(ldu^3, 1)) }, spoken},
	} {
		synctest.Test(t, func(t *testing.T) {
			sent, r := callOf(t, modes[0], caller, Options{}), newRig(t, modes[0], Options{}).login()
			decoded := r.Record(codec.PCMU)
			for i := range sent[:len(sent)-1] {
				edit(&sent[i], func(e *envelope) { c.change(i, e.message) })
			}
			r.play(sent)
			settle()
			got := len(decoded.Data()) / codec.FrameSamples
			if r.OnlyReport().Emergency || got < c.decoded || got > c.decoded+1 {
				t.Errorf("%s: %d frames were decoded; %+v", name, got, r.Reports())
			}
		})
	}
}

func TestP25CallHasItsPeerAndStrengthButNoErrors(t *testing.T) {
	for strength, want := range map[byte]bridge.Signal{0: {}, 87: {RSSI: -87}} {
		synctest.Test(t, func(t *testing.T) {
			sent, r := callOf(t, modes[0], caller, Options{}), newRig(t, modes[0], Options{}).login()
			for i := range sent[:len(sent)-1] {
				edit(&sent[i], func(e *envelope) { e.origin, e.message[30] = 9001, strength })
			}
			r.play(sent[:len(sent)-1])
			settle()
			if got := r.OnlyReport().Reception; got.Signal != want || got.Receivers[0].Peer != 9001 {
				t.Errorf("%+v, want %+v", got, want)
			}
		})
	}
}

func TestEncryptedLinkAllocatesNothing(t *testing.T) {
	for _, address := range modes {
		var call []lmrtest.Sent
		key := &Key{1}
		synctest.Test(t, func(t *testing.T) {
			call = callSaying(t, address, caller, Options{Key: key}, lmrtest.Frames(address.Format, 5*spoken))
		})
		g, sent := lmrtest.NewManualGroup(t), 0
		in, out := newRig(t, modes[0], Options{Key: key}).login(), newRig(t, modes[0], Options{Key: key}).login()
		out.module.(*module).wire.port = lmrtest.SenderFunc(func([]byte, netip.AddrPort) { sent++ })
		g.Attach(in.module, lmr.Leg{Address: address})
		g.Attach(out.module, lmr.Leg{Address: address})
		const runs = 8
		start, part, next := time.Now(), (len(call)-1)/(runs+1), 0
		now := start
		// The first run starts the call, and is not counted.
		allocations := heaptest.AllocsPerRun(runs, func() {
			for _, s := range call[next : next+part] {
				for due := start.Add(s.Time.Sub(call[0].Time)); now.Before(due); now = now.Add(10 * time.Millisecond) {
					g.Wake(now)
				}
				in.module.Receive(s.Data, server, now)
			}
			next += part
		})
		if allocations != 0 || part < 2 || sent < runs*part {
			t.Errorf("%v: %v allocations in %d messages, %d sent", address.Format, allocations, part, sent)
		}
	}
}

// FuzzReceive gives its messages a valid envelope, since the fuzzer cannot guess a CRC.
func FuzzReceive(f *testing.F) {
	ldu := (&p25Sink{leg: lmr.Leg{Address: modes[0]}}).ldu(unitLDU1, 0, p25ldu.Word{})
	f.Add(uint16(opP25), uint16(1), ldu)
	f.Add(uint16(opAnalog), uint16(9), (&analogSink{leg: lmr.Leg{Address: modes[2]}}).build(analogMiddle, nil))
	f.Add(uint16(opDMR), uint16(2), append([]byte("DMRD\x01\x00\x00\x07\x00\x10\x05\x00\x00\x00\x00\x90"), make([]byte, 47)...))
	f.Add(uint16(opActiveGroups), uint16(0), []byte{9: 1, 14: 1})
	f.Fuzz(func(t *testing.T, op, stride uint16, message []byte) {
		g, r := lmrtest.NewManualGroup(t), newRig(t, modes[0], Options{}).login()
		for _, address := range modes {
			g.Attach(r.module, lmr.Leg{Address: address})
		}
		r.module.Receive(message, server, time.Now())
		for i := range uint16(3) {
			r.fne.send(opcode(op), 1, i*stride, message)
		}
		g.Wake(time.Now().Add(time.Minute)) // so late that the group takes it for a stall, and waits a moment more
		if g.Wake(time.Now().Add(2 * time.Minute)); g.Stats().Talking || g.Stats().Dropped[bridge.DropInvalid] > 0 {
			t.Errorf("%+v", g.Stats())
		}
	})
}
