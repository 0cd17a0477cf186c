package rtp

import (
	"bytes"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtcp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

func TestRealSendersComeThroughWholeAsOneCall(t *testing.T) {
	said := bridgetest.Numbered(1, 128)
	batches := func(size int) func(*stock) {
		return func(s *stock) {
			for batch := range slices.Chunk(bytes.Join(said, nil), 2048) {
				for payload := range slices.Chunk(batch, size) {
					s.Send(s.packet(payload), rackAddr)
				}
				time.Sleep(256 * ms)
			}
		}
	}
	// between does something after every tenth packet.
	between := func(do func(*stock)) func(*stock) {
		return func(s *stock) {
			for some := range slices.Chunk(said, 10) {
				s.say(some)
				do(s)
			}
		}
	}
	other := func(kind PayloadType, payload ...byte) func(*stock) {
		return between(func(s *stock) {
			s.PayloadType = uint8(kind)
			s.Send(s.packet(payload), rackAddr)
			s.PayloadType, s.Timestamp = 0, s.Timestamp-uint32(len(payload))
		})
	}
	for name, send := range map[string]func(*stock){
		"ffmpeg's defaults":    batches(1460),
		"ffmpeg with pkt_size": batches(160),
		"10 ms packets":        batches(80),
		"DTMF":                 other(101, 10, 10, 0, 160),
		"comfort noise":        other(13, 60),
		"empty packets":        other(0),
		"empty datagrams":      between(func(s *stock) { s.Send(nil, rackAddr) }),
		"a new SSRC":           between(func(s *stock) { s.SSRC, s.SequenceNumber, s.Timestamp = s.SSRC+1, s.SequenceNumber*7, 5 }),
		"restarted numbers":    between(func(s *stock) { s.SequenceNumber += 20000 }),
		"wild timestamps":      between(func(s *stock) { s.Timestamp += 1 << 30 }),
		"markers":              between(func(s *stock) { s.Marker = !s.Marker }),
		"bare RTCP on the RTP port": between(func(s *stock) {
			s.Send(control(t, &rtcp.ApplicationDefined{SSRC: s.SSRC, Name: "PING", Data: make([]byte, 4)}), rackAddr)
			s.Send(control(t, &rtcp.SenderReport{SSRC: s.SSRC}), rackAddr)
		}),
		"CSRCs, an extension and padding": func(s *stock) {
			s.CSRC, s.Padding, s.PaddingSize = []uint32{1, 2}, true, 7
			_ = s.SetExtension(tagID, []byte{0x85})
			s.say(said)
		},
		"frozen timestamps": func(s *stock) {
			for _, f := range said {
				s.Timestamp = 99
				s.say([][]byte{f})
			}
		},
		"odd packets, swapped and doubled": func(s *stock) {
			var packets [][]byte
			for payload := range slices.Chunk(bytes.Join(said, nil), 256) {
				packets = append(packets, s.packet(payload))
			}
			for i := 1; i+1 < len(packets); i += 3 {
				packets[i], packets[i+1] = packets[i+1], packets[i]
			}
			for _, p := range packets {
				s.Send(p, rackAddr)
				s.Send(p, rackAddr)
				time.Sleep(32 * ms)
			}
		},
	} {
		inBubble(t, name, func(t *testing.T) {
			n := newNetwork(t, 0)
			rack := n.open(Options{Listen: rackAddr})
			send(newStock(n))
			time.Sleep(2 * time.Second)
			wantHeard(t, rack.heard.Only(), said)
			for reason, count := range rack.monitor.Drops {
				if count > 0 && reason != link.Stale {
					t.Errorf("%d packets were dropped as %s", count, reason)
				}
			}
		})
	}
}

func TestCallEndsAfterTheTimeoutWithItsLastSamples(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, 0)
		rack, s := n.open(Options{Listen: rackAddr}), newStock(n)
		said := bridgetest.Numbered(1, 3)
		first := s.Header
		for range 2 { // the second call has the very numbers of the first
			s.Header = first
			s.say([][]byte{said[0], said[1], said[2][:100]})
			time.Sleep(600 * ms)
		}
		copy(said[2][100:], codec.PCMU.Silence())
		calls := rack.heard.Calls()
		if len(calls) != 2 || calls[0].Ended.Sub(calls[0].Started) != 2*frame+defaultTimeout {
			t.Fatalf("heard %d calls, or the first did not end on time", len(calls))
		}
		wantHeard(t, calls[0], said)
		wantHeard(t, calls[1], said)
	})
}

func TestGoodbyeEndsTheCallButNotBeforeThePacketItOvertook(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, 0)
		rack, s, said := n.open(Options{Listen: rackAddr}), newStock(n), bridgetest.Numbered(1, 5)
		s.say(said[:4])
		s.Send(control(t, &rtcp.Goodbye{Sources: []uint32{s.SSRC}}), nextPort(rackAddr))
		s.say(said[4:])
		time.Sleep(50 * ms)
		wantHeard(t, rack.heard.Only(), said)
	})
}

func TestLossAndSilenceKeepTheirLength(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, 0)
		rack, s, said := n.open(Options{Listen: rackAddr}), newStock(n), bridgetest.Numbered(1, 40)
		s.say(said[:10])
		s.SequenceNumber, s.Timestamp = s.SequenceNumber+3, s.Timestamp+3*160
		time.Sleep(3 * frame)
		s.say(said[13:20])
		s.Timestamp += 10 * 160
		time.Sleep(10 * frame)
		s.say(said[30:])
		time.Sleep(time.Second)
		call := rack.heard.Only()
		if len(call.Bursts) != 40 || !bytes.Equal(call.Bursts[39], said[39]) || rack.group.Stats().Concealed != 3 {
			t.Fatalf("heard %d frames of 40, %d concealed", len(call.Bursts), rack.group.Stats().Concealed)
		}
		if late := call.Times[30].Sub(call.Started) - 30*frame; late != 0 {
			t.Errorf("the silence delayed what followed by %s", late)
		}
	})
}

func TestTwoStreamsFromOnePortAreNotMixed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, 0)
		rack, a, b := n.open(Options{Listen: rackAddr}), newStock(n), newStock(n)
		b.SSRC++
		go a.say(bridgetest.Numbered(1, 50))
		time.Sleep(110 * ms)
		b.say(bridgetest.Numbered(2, 30))
		time.Sleep(2 * time.Second)
		wantHeard(t, rack.heard.Only(), bridgetest.Numbered(1, 50))
	})
}

func TestBadPacketsAreCountedAndDisturbNoCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, 0)
		rack, said := n.open(Options{Listen: rackAddr}), bridgetest.Numbered(1, 20)
		go newStock(n).say(said)
		time.Sleep(110 * ms)
		junk := newStock(n)
		junk.address, junk.SSRC = netip.MustParseAddrPort("127.0.0.1:9"), 5
		good := junk.packet(said[0])
		socket{n, netip.MustParseAddrPort("192.0.2.1:9")}.Send(good, rackAddr)
		junk.Send(good[:11], rackAddr)
		junk.Send(append([]byte{0x40}, good[1:]...), rackAddr)
		junk.Send(append([]byte{0x8F}, good[1:20]...), rackAddr)
		junk.Send([]byte{0x80, 200, 0, 50, 1, 2, 3, 4}, rackAddr)
		junk.Send(good, nextPort(rackAddr))
		junk.PayloadType = 97 // ffmpeg's, for audio that is not 8 kHz
		junk.Send(junk.packet(said[0]), rackAddr)
		junk.PayloadType, junk.SSRC = 0, rack.identity.ssrc()
		junk.Send(junk.packet(said[0]), rackAddr)
		time.Sleep(time.Second)
		wantHeard(t, rack.heard.Only(), said)
		for reason, want := range map[link.Reason]uint64{link.NotAllowed: 1, link.Short: 1, link.Malformed: 3, link.Unsupported: 2, link.Looped: 1} {
			if got := rack.monitor.Dropped(reason); got != want {
				t.Errorf("%d packets dropped as %s, want %d", got, reason, want)
			}
		}
	})
}

func TestSendersAreBoundedAndForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, 0)
		rack, s := n.open(Options{Listen: rackAddr}), newStock(n)
		for s.SSRC = 1; s.SSRC <= 100; s.SSRC++ {
			s.address = netip.AddrPortFrom(peerAddr.Addr(), uint16(s.SSRC))
			s.Send(s.packet(codec.PCMU.Silence()), rackAddr)
		}
		time.Sleep(2 * sourceMemory)
		rack.receiver.mu.Lock()
		defer rack.receiver.mu.Unlock()
		if refused := rack.monitor.Dropped(link.Limit); refused != 100-maxSources || len(rack.receiver.sources) != 0 {
			t.Errorf("%d were refused, and %d are remembered", refused, len(rack.receiver.sources))
		}
	})
}

type mute struct{}

func (mute) Set(time.Time) {}
func (mute) Stop()         {}

func FuzzReceive(f *testing.F) {
	ours := []byte{0x90, 0, 0, 9, 0, 0, 0, 0, 0, 0, 0, 7, 0xBE, 0xDE, 0, 3, 0xAA, 0x14, 0x10, 0, 2, 0, 0, 0, 1, 0, 0, 9, 1, 2, 3, 4, 5, 6, 7, 8, 9}
	mark, _ := message{kind: kindMark, detail: 0xC1, first: 2, next: 20, media: 7}.packet(7).Marshal()
	nack := []byte{0x81, 205, 0, 3, 1, 1, 1, 1, 0, 0, 0, 0, 0, 100, 0, 5}
	plain := append([]byte{0x80, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 8}, make([]byte, 100)...)
	f.Add(ours, mark, nack, byte(3))
	f.Add(plain, ours, plain, byte(5))
	f.Add(plain, []byte{0x80, 207, 0, 4, 0, 0, 0, 8, 4, 0, 0, 2, 1, 2, 3, 4, 5, 6, 7, 8}, append([]byte{0x81, 200, 0, 12}, make([]byte, 48)...), byte(1))
	f.Fuzz(func(t *testing.T, a, b, c []byte, format byte) {
		newAlarm := func(func(time.Time)) bridge.Alarm { return mute{} }
		now := time.Unix(1e9, 0)
		g := bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: newAlarm})
		e := newEndpoint(Options{Format: codec.L16 + codec.Format(format%6), Repair: serving, Reports: true}, g.Join(bridge.MemberOptions{}),
			link.NewMonitor(slog.New(slog.DiscardHandler)), wiring{nowhere{}, nowhere{}, newAlarm}, now)
		g.Join(bridge.MemberOptions{}).Listen(e.Sink(), now)
		for _, datagram := range [][]byte{a, b, c, a, c, b} {
			now = now.Add(30 * ms)
			inlet{Endpoint: e, reply: nowhere{}}.receive(datagram[:min(len(datagram), maxDatagram)], peerAddr, now)
		}
		e.receiver.reporter.report(now)
		e.receiver.wake(now.Add(time.Hour))
		if len(e.receiver.sources) > 1 { // one may have been on probation
			t.Errorf("%d senders outlive an hour of silence", len(e.receiver.sources))
		}
	})
}
