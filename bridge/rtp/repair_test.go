package rtp

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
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
)

const oneWay = 20 * ms

// pair is a rack that serves repair, and a listener of our own.
func pair(t *testing.T) (n *network, rack, listener *node) {
	n = newNetwork(t, oneWay)
	rack, listener = n.open(Options{Listen: rackAddr, Repair: serving}, peerAddr), n.open(Options{Listen: peerAddr})
	time.Sleep(time.Second)
	return n, rack, listener
}

// cut loses everything, both ways, for a time.
func (n *network) cut(after, length time.Duration) {
	from := time.Now().Add(after)
	n.losing(func(d datagram) bool { return !d.sent.Before(from) && d.sent.Before(from.Add(length)) })
}

func TestRandomLossIsRepaired(t *testing.T) {
	for _, percent := range []int{0, 1, 5, 10, 20, 30} {
		var delays []time.Duration
		var packets int
		for seed := range uint64(20) {
			synctest.Test(t, func(t *testing.T) {
				n, rack, listener := pair(t)
				random := rand.New(rand.NewPCG(seed, uint64(percent)))
				n.losing(func(datagram) bool { return random.IntN(100) < percent })
				said, start := bridgetest.Numbered(1, 150), time.Now()
				rack.say(bridge.CallInfo{}, said)
				time.Sleep(4 * time.Second)
				call := listener.heard.Only()
				wantHeard(t, call, said)
				for i, at := range call.Times {
					delays = append(delays, at.Sub(start)-time.Duration(i)*frame-oneWay)
				}
				packets += len(n.to(peerAddr)) + len(n.to(rackAddr))
			})
		}
		slices.Sort(delays)
		t.Logf("%2d %% loss: added delay median %s, p99 %s; %.2f packets a frame",
			percent, delays[len(delays)/2], delays[len(delays)*99/100], float64(packets)/float64(len(delays)))
		if percent == 0 && delays[len(delays)-1] != 0 {
			t.Errorf("with no loss, repair adds %s", delays[len(delays)-1])
		}
	}
}

func TestHolesAreFilled(t *testing.T) {
	const length = 7 * time.Second
	for _, hole := range []time.Duration{20 * ms, 100 * ms, time.Second, 3 * time.Second, 4900 * ms} {
		for place, after := range map[string]time.Duration{"first": 0, "middle": time.Second, "last": length - hole, "end mark": length - frame} {
			inBubble(t, fmt.Sprint(hole, " ", place), func(t *testing.T) {
				n, rack, listener := pair(t)
				said := bridgetest.Numbered(1, int(length/frame))
				n.cut(after, hole)
				restored := time.Now().Add(after + hole)
				rack.say(bridge.CallInfo{Source: 7}, said)
				time.Sleep(12 * time.Second)
				wantHeard(t, listener.heard.Only(), said)
				repairs := slices.DeleteFunc(n.to(peerAddr), func(d datagram) bool { return d.data[1]&0x7F != byte(typeRTX) })
				if took := repairs[len(repairs)-1].sent.Sub(restored); took > 250*ms {
					t.Errorf("the hole was served %s after the link came back", took)
				}
				if recovered := listener.monitor.Repaired(link.RepairRecovered); len(repairs) != int(recovered) || !rack.Delivered() && hole < 4*time.Second {
					t.Errorf("%d packets were sent again for %d frames; delivered: %v", len(repairs), recovered, rack.Delivered())
				}
			})
		}
	}
}

func TestWholeCallsInAHoleAreFetched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, rack, listener := pair(t)
		n.cut(0, time.Second)
		rack.say(bridge.CallInfo{Source: 1}, bridgetest.Numbered(1, 20))
		time.Sleep(3 * time.Second)
		n.cut(200*ms, 1500*ms)
		for source := range byte(3) {
			rack.say(bridge.CallInfo{Source: bridge.RadioID(source + 2)}, bridgetest.Numbered(source+2, 40))
		}
		time.Sleep(5 * time.Second)
		calls := listener.heard.Calls()
		if len(calls) != 4 {
			t.Fatalf("heard %d calls", len(calls))
		}
		for i, call := range calls {
			wantHeard(t, call, bridgetest.Numbered(byte(i+1), min(20*(i+1), 40)))
		}
	})
}

func TestHoleOverTheLimitIsCountedAndTheCallGoesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, rack, listener := pair(t)
		said := bridgetest.Numbered(1, 500)
		n.cut(time.Second, 6*time.Second)
		rack.say(bridge.CallInfo{}, said)
		time.Sleep(time.Second)
		calls := listener.heard.Calls()
		if len(calls) != 2 || listener.monitor.Repaired(link.RepairLost) != 300 {
			t.Fatalf("heard %d parts, with %d frames counted lost", len(calls), listener.monitor.Repaired(link.RepairLost))
		}
		wantHeard(t, calls[0], said[:50])
		wantHeard(t, calls[1], said[350:])
	})
}

func TestRepairThatNeverComesIsConcealed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, rack, listener := pair(t)
		said := bridgetest.Numbered(1, 400)
		n.losing(func(d datagram) bool { return bytes.HasSuffix(d.data, said[20]) })
		rack.say(bridge.CallInfo{}, said)
		time.Sleep(10 * time.Second)
		call := listener.heard.Only()
		if len(call.Bursts) != 400 || listener.group.Stats().Concealed != 1 || listener.monitor.Repaired(link.RepairLost) != 1 {
			t.Errorf("heard %d frames, %d concealed", len(call.Bursts), listener.group.Stats().Concealed)
		}
	})
}

func TestRefusalEndsTheWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, oneWay)
		rack := n.open(Options{Listen: rackAddr, Repair: RepairOptions{Listen: repairAddr, History: time.Second}}, peerAddr)
		listener := n.open(Options{Listen: peerAddr})
		n.cut(time.Second, 2*time.Second)
		rack.say(bridge.CallInfo{}, bridgetest.Numbered(1, 170))
		if calls := listener.heard.Calls(); len(calls[0].Bursts) < 110 || rack.monitor.Repaired(link.RepairNotHeld) == 0 {
			t.Errorf("the listener is still at frame %d", len(calls[0].Bursts))
		}
	})
}

func TestLateListenerHearsTheFirstWord(t *testing.T) {
	for after, first := range map[time.Duration]int{3 * time.Second: 0, 6 * time.Second: 300} {
		synctest.Test(t, func(t *testing.T) {
			n := newNetwork(t, 0)
			rack, said := n.open(Options{Listen: rackAddr, Repair: serving}, peerAddr), bridgetest.Numbered(1, 350)
			go rack.say(bridge.CallInfo{}, said)
			time.Sleep(after - ms)
			listener := n.open(Options{Listen: peerAddr})
			time.Sleep(10 * time.Second)
			wantHeard(t, listener.heard.Only(), said[first:])
		})
	}
}

func nack(t *testing.T, media uint32, first uint16, count int) []byte {
	numbers := make([]uint16, count)
	for i := range numbers {
		numbers[i] = first + uint16(i)
	}
	return control(t, &rtcp.TransportLayerNack{SenderSSRC: 1, MediaSSRC: media, Nacks: rtcp.NackPairsFromSequenceNumbers(numbers)})
}

func TestStockListenerGetsRTX(t *testing.T) {
	other := netip.MustParseAddrPort("127.0.0.1:7777")
	for name, c := range map[string]struct{ from, at, answerTo netip.AddrPort }{
		"from its RTCP port": {nextPort(peerAddr), repairAddr, peerAddr},
		"on our RTCP port":   {nextPort(peerAddr), nextPort(rackAddr), peerAddr},
		"multiplexed":        {peerAddr, rackAddr, peerAddr},
		"from any port":      {other, repairAddr, other},
	} {
		inBubble(t, name, func(t *testing.T) {
			n := newNetwork(t, 0)
			rack, said := n.open(Options{Listen: rackAddr, Repair: serving}, peerAddr), bridgetest.Numbered(1, 10)
			rack.say(bridge.CallInfo{}, said)
			first, before := parse(t, n.to(peerAddr)[0]), len(n.to(c.answerTo))
			time.Sleep(9 * time.Second)
			socket{n, c.from}.Send(nack(t, first.SSRC, first.SequenceNumber-1, 3), c.at)
			time.Sleep(2 * time.Second)
			socket{n, c.from}.Send(nack(t, first.SSRC, first.SequenceNumber, 1), c.at) // too late
			synctest.Wait()
			answers := n.to(c.answerTo)[before:]
			if len(answers) != 2 || rack.monitor.Repaired(link.RepairNotHeld) != 2 {
				t.Fatalf("%d answers", len(answers))
			}
			for i, d := range answers {
				p := parse(t, d)
				want := append(binary.BigEndian.AppendUint16(nil, first.SequenceNumber+uint16(i)), said[i]...)
				if p.PayloadType != 96 || p.SSRC == first.SSRC || p.Timestamp != first.Timestamp+uint32(160*i) || p.Marker != (i == 0) ||
					p.SequenceNumber != parse(t, answers[0]).SequenceNumber+uint16(i) || !bytes.Equal(p.Payload, want) {
					t.Errorf("answer %d: %v", i, p)
				}
			}
		})
	}
}

func TestRepairIsNoAmplifier(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, 0)
		rack := n.open(Options{Listen: rackAddr, Repair: serving}, peerAddr)
		rack.say(bridge.CallInfo{}, bridgetest.Numbered(1, 400))
		first := parse(t, n.to(peerAddr)[0])
		stranger, flooder, fair := netip.MustParseAddrPort("192.0.2.1:9"), netip.MustParseAddrPort("127.0.0.2:9"), netip.MustParseAddrPort("127.0.0.3:9")
		request := nack(t, first.SSRC, first.SequenceNumber+100, 300)
		socket{n, stranger}.Send(request, repairAddr)
		for range 100 {
			socket{n, flooder}.Send(request, repairAddr)
			time.Sleep(10 * ms)
		}
		socket{n, fair}.Send(request, repairAddr)
		synctest.Wait()
		if a, b, c := len(n.to(stranger)), len(n.to(flooder)), len(n.to(fair)); a != 0 || b > hostBurst+hostRate || c != maxPerRequest {
			t.Errorf("a stranger got %d packets, a flooder %d, and the next member %d", a, b, c)
		}
	})
}

func TestOnlyCoveredCallsAreServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, rack, listener := pair(t)
		rack.group.Configure(bridge.Settings{Repair: bridge.RepairPolicy{EmergencyOnly: true}})
		for _, emergency := range []bool{false, true} {
			n.cut(100*ms, 100*ms)
			rack.say(bridge.CallInfo{Emergency: emergency}, bridgetest.Numbered(1, 20))
			time.Sleep(time.Second)
		}
		first := parse(t, n.to(peerAddr)[0])
		socket{n, peerAddr}.Send(nack(t, first.SSRC, first.SequenceNumber, 1), repairAddr)
		time.Sleep(time.Second)
		wantHeard(t, listener.heard.Calls()[1], bridgetest.Numbered(1, 20))
		if listener.group.Stats().Concealed != 5 || rack.monitor.Repaired(link.RepairNotCovered) != 1 {
			t.Errorf("%d concealed; %d refused", listener.group.Stats().Concealed, rack.monitor.Repaired(link.RepairNotCovered))
		}
	})
}

func TestRackAsksAStockSender(t *testing.T) {
	for _, answer := range []string{"RTX", "the same packet", "nothing"} {
		inBubble(t, answer, func(t *testing.T) {
			n := newNetwork(t, oneWay)
			rack, s, said := n.open(Options{Listen: rackAddr, Repair: serving}), newStock(n), bridgetest.Numbered(1, 60)
			kept := map[uint16][]byte{}
			n.ports[nextPort(peerAddr)] = func(data []byte, _ netip.AddrPort, _ time.Time) {
				for _, sequence := range asked(t, data) {
					if p := slices.Clone(kept[sequence]); answer == "RTX" {
						p[1], p[8] = 96, 0xEE
						s.Send(slices.Insert(p, minRTP, p[2], p[3]), rackAddr)
					} else if answer != "nothing" {
						s.Send(p, rackAddr)
					}
				}
			}
			var packets [][]byte
			for _, f := range said {
				sequence := s.SequenceNumber
				kept[sequence] = s.packet(f)
				packets = append(packets, kept[sequence])
			}
			for i, p := range packets {
				if i != 5 && (i < 30 || i >= 45) {
					s.Send(p, rackAddr)
				}
				time.Sleep(frame)
			}
			time.Sleep(2 * time.Second)
			if call := rack.heard.Only(); answer != "nothing" {
				wantHeard(t, call, said)
			} else if wait := call.Times[6].Sub(call.Started) - 6*codec.FrameDuration; len(call.Bursts) != 60 || wait > trialPatience {
				t.Errorf("heard %d frames, after waiting %s for a sender that does not answer", len(call.Bursts), wait)
			}
		})
	}
}

func asked(t *testing.T, data []byte) (numbers []uint16) {
	packets, err := rtcp.Unmarshal(data)
	if err != nil {
		t.Error(err)
	}
	for _, packet := range packets {
		if request, ok := packet.(*rtcp.TransportLayerNack); ok {
			for _, pair := range request.Nacks {
				numbers = append(numbers, pair.PacketList()...)
			}
		}
	}
	return numbers
}
