package usrp

import (
	"bytes"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

var node = netip.MustParseAddrPort("192.0.2.1:32001")

type rig struct {
	*lmrtest.Group
	module lmr.Module
	env    lmr.Env
	port   *lmrtest.Port
	leg    *bridge.Member
	heard  *lmrtest.Recorder
}

func newRig(t *testing.T, options Options) *rig {
	r := &rig{Group: lmrtest.NewGroup(t)}
	r.env, r.port = lmrtest.NewEnv()
	options.Remote = link.FixedRemote(node)
	r.module = New(r.env, options)
	r.leg = r.Attach(r.module, lmr.Leg{DefaultSource: 999})
	r.heard = r.Record(codec.L16)
	return r
}

func run(t *testing.T, name string, test func(t *testing.T, r *rig)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, newRig(t, Options{})) }) })
}

// feed delivers one datagram every 20 ms; nil stands for a lost one.
func (r *rig) feed(datagrams ...[]byte) {
	for _, d := range datagrams {
		if d != nil {
			r.module.Receive(d, node, time.Now())
		}
		time.Sleep(codec.FrameDuration)
	}
}

var speech = lmrtest.Frames(codec.L16, 12)

func voicePacket(sequence uint32, l16 []byte) []byte {
	return appendSwapped(appendHeader(nil, sequence, true, typeVoice), l16)
}

func unkeyPacket(sequence uint32) []byte { return appendHeader(nil, sequence, false, typeVoice) }

func infoPacket(sequence uint32, i info) []byte {
	return i.appendTo(appendHeader(nil, sequence, false, typeText))
}

// over is speech in payloads of a size, and an unkey.
func over(size int, first, stride uint32) (all [][]byte) {
	for payload := range slices.Chunk(speech, size) {
		all = append(all, voicePacket(first, payload))
		first += stride
	}
	return append(all, unkeyPacket(first))
}

func pick(all [][]byte, order ...int) (picked [][]byte) {
	for _, i := range order {
		picked = append(picked, all[i])
	}
	return picked
}

func TestEverySenderIsHeardWhole(t *testing.T) {
	plain := over(frameSize, 1, 1)
	junk := over(frameSize, 1, 1)
	for _, d := range junk {
		copy(d[16:], ":12:16.932 (NET)")
	}
	junk[3][typeOffset], junk[12][keyupOffset] = 1, 0x55
	clear(junk[3][typeOffset+1 : typeOffset+4])
	audibleUnkey := over(frameSize, 1, 1)[:12]
	audibleUnkey[11][keyupOffset] = 0
	pingPacket := append(appendHeader(nil, 7, false, typePing), "PING"...)
	for name, datagrams := range map[string][][]byte{
		"in order":               plain,
		"wrapping":               over(frameSize, 1<<32-5, 1),
		"never counting":         over(frameSize, 0, 0),
		"counting little-endian": over(frameSize, 0, 1<<24),
		"restarting":             slices.Concat(plain[:6], over(frameSize, 1<<32-5, 1)[6:]),
		"swapped and repeated":   pick(plain, 0, 0, 2, 1, 3, 1, 4, 6, 7, 5, 8, 9, 10, 11, 12, 11, 12),
		"the unkey overtakes":    pick(plain, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 11),
		"junk in the header":     junk,
		"voice in the unkey":     audibleUnkey,
		"zeros in the unkey":     append(plain[:12:12], append(unkeyPacket(13), make([]byte, frameSize)...)),
		"a ping takes a number":  slices.Concat(plain[:6], [][]byte{pingPacket}, over(frameSize, 2, 1)[6:]),
		"small payloads":         over(100, 0, 1),
		"large, swapped":         pick(over(800, 0, 1), 0, 2, 1, 1, 3, 4, 5),
	} {
		run(t, name, func(t *testing.T, r *rig) {
			r.feed(datagrams...)
			time.Sleep(time.Second)
			if report := r.OnlyReport(); report.Reason != bridge.Released || !bytes.Equal(r.heard.Data(), speech) {
				t.Errorf("%+v, %d bytes", report, len(r.heard.Data()))
			}
		})
	}
}

func TestReceiving(t *testing.T) {
	run(t, "loss keeps the timing", func(t *testing.T, r *rig) {
		all := over(frameSize, 1, 1)
		all[4], all[5] = nil, nil
		r.feed(all...)
		if report := r.OnlyReport(); report.Frames != 10 || report.Concealed != 2 {
			t.Errorf("%+v", report)
		}
	})
	run(t, "a part of a frame is padded", func(t *testing.T, r *rig) {
		r.feed(voicePacket(0, speech[:10]), unkeyPacket(1))
		if !bytes.Equal(r.heard.Data(), slices.Concat(speech[:10], make([]byte, frameSize-10))) {
			t.Errorf("heard %x", r.heard.Data())
		}
	})
	run(t, "voice far behind its unkey starts no call", func(t *testing.T, r *rig) {
		all := over(frameSize, 1, 1)
		r.feed(append(all[:11:11], all[12], nil, nil, all[11])...)
		time.Sleep(time.Second)
		if report := r.OnlyReport(); report.Frames != 11 || report.Reason != bridge.Released {
			t.Errorf("%+v", report)
		}
	})
	run(t, "a quick second over with the same numbers", func(t *testing.T, r *rig) {
		r.feed(slices.Concat(over(frameSize, 1, 1), over(frameSize, 1, 1))...)
		if len(r.Reports()) != 2 || !bytes.Equal(r.heard.Data(), slices.Concat(speech, speech)) {
			t.Errorf("%+v", r.Reports())
		}
	})
	run(t, "a fade ends the call, and the rest keeps its IDs", func(t *testing.T, r *rig) {
		all := over(frameSize, 1, 1)
		r.feed(infoPacket(0, info{source: 7}), all[0], all[1])
		time.Sleep(DefaultTimeout)
		r.feed(all[2:]...)
		r.feed(all...)
		got := r.Reports()
		if len(got) != 3 || got[0].Reason != bridge.TimedOut || got[1].Source != 7 || got[2].Source != 0 {
			t.Errorf("%+v", got)
		}
	})
	run(t, "new set-info is a new talker", func(t *testing.T, r *rig) {
		all := over(frameSize, 1, 1)
		r.feed(infoPacket(0, info{source: 7}), all[0], infoPacket(0, info{source: 8}), all[0], all[12])
		if got := r.Reports(); len(got) != 2 || got[0].Source != 7 || got[1].Source != 8 {
			t.Errorf("%+v", got)
		}
	})
	run(t, "a private call goes nowhere", func(t *testing.T, r *rig) {
		private := infoPacket(0, info{source: 7, destination: 8})
		private[headerSize+infoFlags] = privateFlag
		r.feed(private)
		r.feed(slices.Concat(over(frameSize, 1, 1), over(frameSize, 1, 1))...)
		if r.OnlyReport().Source != 0 || r.env.Monitor.Dropped(link.Unmapped) != 12 {
			t.Errorf("dropped %v", lmrtest.Drops(r.env.Monitor))
		}
	})
	run(t, "two senders never interleave", func(t *testing.T, r *rig) {
		for i, d := range over(frameSize, 1, 1)[:12] {
			r.module.Receive(d, node, time.Now())
			for port := range uint16(maxSenders) {
				r.module.Receive(voicePacket(uint32(i), codec.L16.Silence()), netip.AddrPortFrom(node.Addr(), port), time.Now())
			}
			time.Sleep(codec.FrameDuration)
		}
		if !bytes.Equal(r.heard.Data(), speech) || r.env.Monitor.Dropped(link.Limit) != 12 {
			t.Errorf("heard %d bytes, dropped %v", len(r.heard.Data()), lmrtest.Drops(r.env.Monitor))
		}
	})
}

func TestSetInfoAsOthersWriteIt(t *testing.T) {
	fixed := "\x08\x00\x2F\x4D\x61\x00\x00\x00\x01\x00\x0C\x1C\x02\x01"
	for text, want := range map[string]string{
		"":                               "",
		"N0CALL\x00junk":                 "N0CALL",
		`{"call":"N0CALL","name":"Ann"}`: "N0CALL Ann",
		"a\n\x1b\xffb":                   "ab",
		"x" + strings.Repeat("é", 100):   "x" + strings.Repeat("é", 31),
	} {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			run(t, order.String(), func(t *testing.T, r *rig) {
				d := append(unkeyPacket(0), make([]byte, frameSize)...)
				order.PutUint32(d[typeOffset:], typeText)
				copy(d[headerSize:], fixed+text)
				r.feed(append([][]byte{d}, over(frameSize, 0, 1)...)...)
				if got := r.OnlyReport(); got.Source != 3100001 || got.Destination != 3100 || got.Alias != want {
					t.Errorf("%+v", got)
				}
			})
		}
	}
}

func TestBadPacketsDisturbNoCall(t *testing.T) {
	run(t, "all", func(t *testing.T, r *rig) {
		all := over(frameSize, 1, 1)
		r.feed(all[:6]...)
		r.module.Receive(all[12], netip.MustParseAddrPort("192.0.2.2:32001"), time.Now())
		r.feed(all[0][:31], make([]byte, 352), voicePacket(7, make([]byte, maxPayload+2)), all[6][:351],
			append(appendHeader(nil, 0, false, typeText), "REG:OK"...), append(appendHeader(nil, 0, false, typeText), infoTag),
			append(appendHeader(nil, 0, false, 1), '5'), append(appendHeader(nil, 0, false, 77), 0, 0),
			appendHeader(nil, 0, false, typePing))
		r.feed(all[6:]...)
		want := map[link.Reason]uint64{link.NotAllowed: 1, link.Short: 1, link.Long: 1, link.Malformed: 4, link.Unsupported: 2}
		if got := lmrtest.Drops(r.env.Monitor); r.OnlyReport().Frames != 12 || !maps.Equal(got, want) {
			t.Errorf("dropped %v", got)
		}
	})
}

func TestSending(t *testing.T) {
	run(t, "a burst leaves at 20 ms, between set-info and unkey", func(t *testing.T, r *rig) {
		start := time.Now()
		talk := r.Talk(bridge.CallInfo{Source: 3100001, Destination: 3100, Alias: "Ann"}, codec.L16, 0)
		talk.Put(0, speech, start)
		talk.End(start)
		time.Sleep(time.Second)
		sent := r.port.Take()
		wantInfo := "USRP\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00" +
			"\x08\x10\x2F\x4D\x61\x00\x00\x00\x00\x00\x0C\x1C\x00\x00Ann\x00"
		wantInfo += string(make([]byte, 352-len(wantInfo)))
		if len(sent) != 14 || string(sent[0].Data) != wantInfo {
			t.Fatalf("%d packets, the first %q", len(sent), sent[0].Data)
		}
		for i, want := range over(frameSize, 2, 1) {
			got := sent[i+1]
			if !bytes.Equal(got.Data, want) || got.To != node || got.Time.Sub(start) != time.Duration(10+20*i)*time.Millisecond {
				t.Errorf("packet %d at %v: %x", i, got.Time.Sub(start), got.Data[:headerSize])
			}
		}
	})
	run(t, "news reaches a far rack within the call", func(t *testing.T, r *rig) {
		talk := r.Talk(bridge.CallInfo{SourcePending: true}, codec.L16, 0)
		lmrtest.Speak(talk, codec.L16, speech[:4*frameSize])
		talk.Update(bridge.CallInfo{Source: 7, Alias: "Ann"}, time.Now())
		talk.Put(4, speech[4*frameSize:], time.Now())
		talk.End(time.Now())
		time.Sleep(time.Second)
		far := newRig(t, Options{})
		for _, s := range r.port.Take() {
			far.feed(s.Data)
		}
		if got := far.OnlyReport(); got.Source != 7 || got.Alias != "Ann" || !bytes.Equal(far.heard.Data(), speech) {
			t.Errorf("%+v", got)
		}
	})
	run(t, "leaving unkeys at once", func(t *testing.T, r *rig) {
		lmrtest.Speak(r.Talk(bridge.CallInfo{}, codec.L16, 0), codec.L16, speech)
		r.leg.Leave(time.Now())
		sent := r.port.Take()
		if told, _ := parseInfo(sent[0].Data[headerSize:]); told.source != 999 || !bytes.Equal(sent[13].Data, unkeyPacket(14)) {
			t.Errorf("%+v, then %x", told, sent[13].Data)
		}
	})
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, Options{NoMetadata: true})
		r.Say(bridge.CallInfo{Source: 7}, codec.L16, speech)
		r.feed(over(frameSize, 1, 1)...)
		time.Sleep(time.Minute)
		if sent := r.port.Take(); len(sent) != 13 {
			t.Errorf("sent %d packets: set-info, the node's own call, or something while idle", len(sent))
		}
	})
}

func FuzzReceive(f *testing.F) {
	f.Add(voicePacket(2, speech[:frameSize]), infoPacket(3, info{source: 1, alias: "{}"}))
	f.Add(voicePacket(3, speech[:50]), unkeyPacket(2))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		g := lmrtest.NewManualGroup(t)
		m := New(lmrtest.EnvWith(&lmrtest.Port{}), Options{Remote: link.FixedRemote(node)})
		g.Attach(m, lmr.Leg{})
		for _, d := range [][]byte{voicePacket(1, speech[:frameSize]), first, second, first, unkeyPacket(9)} {
			m.Receive(d, node, time.Now())
		}
		g.Wake(time.Now().Add(time.Second))
		if stats := g.Stats(); stats.Talking || stats.Dropped[bridge.DropInvalid] != 0 {
			t.Errorf("%+v", stats)
		}
	})
}
