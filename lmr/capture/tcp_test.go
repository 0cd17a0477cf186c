package capture

import (
	"net/netip"
	"testing"
	"time"
)

func TestATCPStreamComesOnceAndInOrder(t *testing.T) {
	type piece struct {
		at   uint32
		text string // "!" is a SYN
	}
	for want, pieces := range map[string][]piece{
		"|abcdef":  {{0, "ab"}, {4, "ef"}, {2, "cd"}},
		"|abcde":   {{0, "abc"}, {0, "abc"}, {1, "bcde"}, {3, "d"}},
		"|ab|efgh": {{0, "ab"}, {6, "gh"}, {4, "ef"}},
		"|ab|xy":   {{50, "ab"}, {0, "!"}, {1, "xy"}},
	} {
		s, now, got := &streams{expected: map[direction]uint32{}}, time.Unix(1e9, 0), ""
		drain := func(now time.Time) {
			for d, ok := s.next(now); ok; d, ok = s.next(now) {
				if d.IsAfterGap {
					got += "|"
				}
				got += string(d.Payload)
			}
		}
		for _, p := range pieces {
			s.add(Datagram{Time: now, Payload: []byte(p.text)}, segmentHead{p.at - 3, p.text == "!"}) // the numbers wrap
			drain(now)
		}
		if drain(now.Add(gapPatience)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzTCP(f *testing.F) {
	f.Add([]byte("\x00\x01\x00\x02\x00\x00\x00\x05\x00\x00\x00\x00\x50\x10\x00\x00\x00\x00\x00\x00hello"), uint8(3))
	f.Fuzz(func(t *testing.T, segment []byte, step uint8) {
		var dissector dissector
		var d Datagram
		host := netip.IPv6Loopback().AsSlice()
		if dissector.overTCP(&d, host, host, segment) != tcpSegment {
			return
		}
		s := &streams{expected: map[direction]uint32{}}
		for range 2 * maxWaiting {
			s.add(d, dissector.segment)
			dissector.segment.sequence += uint32(step)
			for ok := true; ok; {
				_, ok = s.next(time.Time{})
			}
			if len(s.waiting) > maxWaiting {
				t.Fatalf("%d segments wait", len(s.waiting))
			}
		}
	})
}
