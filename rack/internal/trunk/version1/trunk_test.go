package version1

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

var addresses = map[string]netip.AddrPort{"a": netip.MustParseAddrPort("192.0.2.1:1"), "b": netip.MustParseAddrPort("192.0.2.2:1")}

// end is one rack. What it sends waits in outbox.
type end struct {
	*Peer
	peer               *Peer
	refused            map[link.Reason]int
	outbox, everything [][]byte
	heard              []string
}

func newEnd(self, other, key string) *end {
	e := &end{refused: map[link.Reason]int{}}
	refuse := func(reason link.Reason, _ netip.AddrPort, _ string, _ time.Time) { e.refused[reason]++ }
	e.Peer = NewPeer(Options{Self: self, Name: other, Address: addresses[other], Key: []byte(key), Port: e, Handler: e, Refuse: refuse})
	e.peer, e.lastSealed = e.Peer, time.Unix(2e9, 0) // it speaks first, as the first release does
	return e
}

func (e *end) Send(datagram []byte, _ netip.AddrPort) {
	e.outbox, e.everything = append(e.outbox, slices.Clone(datagram)), append(e.everything, slices.Clone(datagram))
}

func (e *end) Connected(time.Time)             { e.Append([]byte("hello")) }
func (e *end) Restarted(netip.Addr, time.Time) { e.heard = nil }
func (e *end) Message(message []byte, _ time.Time) {
	e.heard = append(e.heard, string(message))
}

func (e *end) say(message string) {
	e.peer.Append([]byte(message))
	e.peer.Flush()
}

type wire struct {
	a, b *end
	now  time.Time
	// rough is the share of packets that are lost; as many are doubled, and all are shuffled.
	rough  float64
	random *rand.Rand
}

func newWire(seed uint64) *wire {
	return &wire{a: newEnd("a", "b", "key"), b: newEnd("b", "a", "key"), now: time.Unix(1e9, 0), random: rand.New(rand.NewPCG(seed, 0))}
}

func (w *wire) run(beats int) {
	for range beats {
		w.now = w.now.Add(beat)
		for _, way := range [][2]*end{{w.a, w.b}, {w.b, w.a}} {
			way[0].Tick(w.now)
			packets := way[0].outbox
			if way[0].outbox = nil; w.rough > 0 {
				w.random.Shuffle(len(packets), func(i, j int) { packets[i], packets[j] = packets[j], packets[i] })
			}
			for _, packet := range packets {
				for range 1 + int(w.random.Float64()+w.rough) - int(w.random.Float64()+w.rough) {
					way[1].Receive(packet, addresses[way[0].Self], w.now)
				}
			}
		}
	}
}

func TestMessagesArriveOnceAndInOrderOverARoughLink(t *testing.T) {
	for seed := range uint64(20) {
		w := newWire(seed)
		w.rough = 0.3
		w.run(50)
		want := []string{"hello"}
		for i := range 600 {
			want = append(want, fmt.Sprint(i, strings.Repeat(".", w.random.IntN(MaxMessage-4))))
			if w.a.say(want[i+1]); i%5 == 0 {
				w.run(1)
			}
		}
		if w.run(50); !slices.Equal(w.b.heard, want) {
			t.Fatalf("seed %d: %d of %d messages", seed, len(w.b.heard), len(want))
		}
	}
}

func TestARackThatRestartsIsToldEverythingAgain(t *testing.T) {
	for seed := range uint64(100) {
		w := newWire(seed)
		w.run(10)
		w.a.say("old")
		w.run(3)
		w.rough = float64(seed%3) * 0.2
		if seed%2 == 0 {
			w.a, w.b = w.b, w.a // so that either speaks first
		}
		w.b = newEnd(w.b.Self, w.a.Self, "key")
		w.run(100)
		w.a.say("new")
		w.b.say("new")
		if w.run(50); !slices.Equal(w.b.heard, []string{"hello", "new"}) || !slices.Equal(w.a.heard, w.b.heard) {
			t.Fatalf("seed %d: heard %q and %q", seed, w.a.heard, w.b.heard)
		}
	}
}

func TestALongSilenceEndsInAFreshStart(t *testing.T) {
	w := newWire(1)
	w.run(10)
	for range 2 * giveUp / beat {
		w.now = w.now.Add(beat)
		w.a.Tick(w.now)
		w.b.Tick(w.now)
		w.a.say("into the void")
	}
	w.a.outbox, w.b.outbox = nil, nil
	if w.run(10); !slices.Equal(w.b.heard, []string{"hello"}) || !w.a.peer.LastHeard().Equal(w.now) {
		t.Errorf("heard %d messages", len(w.b.heard))
	}
}

func TestRecordedPacketsBringNoDeadRackToLife(t *testing.T) {
	w := newWire(1)
	w.run(10)
	w.a.say("key the radio")
	w.run(10)
	for name, victim := range map[string]*end{"running": w.b, "restarted": newEnd("b", "a", "key")} {
		heard, last := len(victim.heard), victim.peer.LastHeard()
		for _, packet := range w.a.everything {
			victim.Receive(packet, addresses["a"], w.now.Add(time.Second))
		}
		if len(victim.heard) != heard || !victim.peer.LastHeard().Equal(last) || victim.refused[link.Stale] == 0 {
			t.Errorf("a %s rack believed a recording", name)
		}
	}
}

func TestForgeriesAreRefused(t *testing.T) {
	w := newWire(1)
	w.run(10)
	w.a.say("secret words")
	packet := w.a.outbox[len(w.a.outbox)-1]
	if bytes.Contains(packet, []byte("secret")) {
		t.Error("it is in the clear")
	}
	for i := 1; i < len(packet); i++ {
		changed := slices.Clone(packet)
		changed[i] ^= 1
		w.b.Receive(changed, addresses["a"], w.now)
		w.b.Receive(packet[:i], addresses["a"], w.now)
	}
	w.a.Receive(packet, addresses["b"], w.now) // reflected
	if refused := w.b.refused[link.Unauthenticated] + w.b.refused[link.Malformed]; len(w.b.heard) != 1 || len(w.a.heard) != 1 || refused != 2*(len(packet)-1) {
		t.Errorf("heard %q, refused %d", w.b.heard, refused)
	}

	w.b = newEnd("b", "a", "another key")
	if w.run(50); w.b.peer.Epoch() != 0 || w.b.refused[link.Unauthenticated] == 0 {
		t.Errorf("with a wrong key, refused %v", w.b.refused)
	}
}

func TestALinkThatFailsOneWayIsDeadBothWays(t *testing.T) {
	w := newWire(1)
	w.run(10)
	cut := w.now
	w.a.Port = discard{}
	if w.run(50); w.a.peer.LastHeard().Sub(cut) > lapse+beat || w.b.peer.LastHeard().After(cut.Add(beat)) {
		t.Error("a rack takes the link for alive")
	}
	w.a.Port = w.a
	if w.run(3); !w.a.peer.LastHeard().Equal(w.now) || !w.b.peer.LastHeard().Equal(w.now) {
		t.Error("the link did not come back")
	}
}

type discard struct{}

func (discard) Send([]byte, netip.AddrPort) {}
