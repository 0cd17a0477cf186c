//go:build interop

package main

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/rfsstest"
)

func TestInteropRecordedISSICallsAreDecodedAndCarried(t *testing.T) {
	t.Parallel()
	type spurt struct {
		Src, Dst, Hash string
		Unit           uint32
		Frames         int
	}
	var answers map[string]struct{ Spurts []spurt }
	check(t, json.Unmarshal(readFile(t, reference(t, "captures/issi/answers.json")), &answers))
	groups := map[string]uint32{"home-late-id.pcap": 0x333, "home-two-calls.pcap": 0x70C, "serving-request.pcap": 0x333}
	for name, answer := range answers {
		path := reference(t, "captures/issi/"+name)
		spurts := slices.DeleteFunc(answer.Spurts, func(s spurt) bool { return s.Frames == 0 })
		calls := decodeCalls(t, path)
		if !slices.EqualFunc(calls, spurts, func(c decodedCall, s spurt) bool {
			want := callIdentity{Protocol: "issi", Source: s.Unit, Destination: cmp.Or(groups[name], 1)}
			return c.callIdentity == want && c.Frames == s.Frames && c.Concealed == 0 && c.From == s.Src && c.To == s.Dst
		}) {
			t.Errorf("%s: decode found %+v", name, calls)
		}
		if strings.HasPrefix(name, "nist") {
			spurts = spurts[:1] // the second is the same on its next hop
		}
		inMemory(t, func(t *testing.T) {
			r, _ := startISSI(t, "serving")
			ear := r.farEnd("ear")
			r.replay(path, "state", "--tg", "819").succeed()
			time.Sleep(time.Second)
			heard := payloads(ear.packets(1))
			for _, s := range spurts {
				if size := 11 * s.Frames; len(heard) < size || voiceHash(heard[:size]) != s.Hash {
					t.Fatalf("%s: the rack did not carry %+v", name, s)
				}
				heard = heard[11*s.Frames:]
			}
		})
	}
}

func TestInteropARackIsKilledInACallToAnRFSS(t *testing.T) {
	for role := range issiRoles {
		t.Run(role, func(t *testing.T) { t.Logf("the pause was %v", killInISSICall(t, role)) })
	}
}

// BenchmarkISSIFailover reports the longest pause at the RFSS.
func BenchmarkISSIFailover(b *testing.B) {
	for role := range issiRoles {
		b.Run(role, func(b *testing.B) {
			var pauses []time.Duration
			for b.Loop() {
				pauses = append(pauses, killInISSICall(b, role))
			}
			reportPauses(b, pauses)
		})
	}
}

// BenchmarkISSIDelay times each frame from RTP to the RFSS, set-up included, and from the RFSS to RTP.
func BenchmarkISSIDelay(b *testing.B) {
	const frames = 250
	said, last := distinctIMBE(b, frames)
	for role := range issiRoles {
		b.Run(role, func(b *testing.B) {
			delays := map[string][]time.Duration{}
			for b.Loop() {
				r, county := startISSI(b, role)
				ear, talker := r.farEnd("ear"), openSocket(b, loopback(0))
				pace := func(send func(i int)) (sent []time.Time) {
					for i, start := 0, time.Now(); i < frames; i++ {
						time.Sleep(time.Until(start.Add(time.Duration(i) * codec.FrameDuration)))
						sent = append(sent, time.Now())
						send(i)
					}
					return sent
				}
				datagrams, blocks := stockRTP(said), rfsstest.Blocks(said.data)
				sent := pace(func(i int) { talker.send(r.address("rtp"), datagrams[i]) })
				for i, p := range awaitSpurt(b, county, last)[:frames] {
					delays["out"] = append(delays["out"], p.At.Sub(sent[i]))
				}
				delays["first"] = append(delays["first"], delays["out"][len(delays["out"])-frames])
				time.Sleep(3 * time.Second)
				call, before := county.Calls()[0], len(ear.datagrams())
				sent = pace(func(i int) {
					call.Send(rfsstest.Packet{Kind: rfsstest.Progress, TSN: 3, Unit: 1, Blocks: blocks[i : i+1]})
				})
				for i, d := range ear.await(before + frames)[before:][:frames] {
					delays["in"] = append(delays["in"], d.at.Sub(sent[i]))
				}
				r.stop()
			}
			for name, all := range delays {
				slices.Sort(all)
				b.ReportMetric(all[len(all)/2].Seconds()*1000, name+"-median-ms")
				b.ReportMetric(all[len(all)*99/100].Seconds()*1000, name+"-p99-ms")
			}
		})
	}
}
