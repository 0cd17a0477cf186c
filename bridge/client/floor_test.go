package client

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/rtp"
	"github.com/roipd/roipd/codec"
)

var (
	asking = Options{Floor: true, Exact: true}
	caller = bridge.CallInfo{Source: 7, Alias: "Engine 7"}
)

func inWorld(t *testing.T, name string, mode rtp.PTTMode, settings bridge.Settings, test func(t *testing.T, w *world)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			test(t, newWorld(t, mode, settings))
			time.Sleep(time.Minute) // for the radios to finish
		})
	})
}

func (w *world) wantWhole(err error, frames int16) {
	w.t.Helper()
	time.Sleep(time.Second)
	if call := w.heard.Only(); err != nil || !slices.Equal(numbers(call), upTo(frames)) || call.Info.Source != 7 || call.Info.Alias != caller.Alias {
		w.t.Errorf("%v; heard %v from %+v", err, numbers(call), call.Info)
	}
}

func wantRefusal(t *testing.T, err, kind error, reason string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), reason) {
		t.Errorf("%v; want %v: %s", err, kind, reason)
	}
}

func TestAskingForTheFloor(t *testing.T) {
	plain, queue := bridge.Settings{}, bridge.Settings{Queue: 2}
	inWorld(t, "the voice leaves one round trip after the request", rtp.PTTFloor, plain, func(t *testing.T, w *world) {
		start := time.Now()
		w.wantWhole(w.client(7000, asking).Talk(t.Context(), caller, &counter{frames: 20}), 20)
		if call := w.heard.Only(); call.Started.Sub(start) != 3*oneWay || call.Ended.Sub(start) > 450*ms {
			t.Errorf("heard from %v to %v", call.Started.Sub(start), call.Ended.Sub(start))
		}
	})
	inWorld(t, "the first two of each kind of message are lost, and some voice", rtp.PTTFloor, plain, func(t *testing.T, w *world) {
		seen, packets := map[byte]int{}, 0
		w.losing(func(data []byte, _ netip.AddrPort) bool {
			if mcpt.Is(data) {
				seen[data[0]]++
				return seen[data[0]] <= 2
			}
			packets++
			return packets <= 4 || packets%7 == 0
		})
		w.wantWhole(w.client(7000, asking).Talk(t.Context(), caller, &counter{frames: 80}), 80)
	})
	inWorld(t, "what is said in the queue is kept", rtp.PTTFloor, queue, func(t *testing.T, w *world) {
		w.key(bridge.CallInfo{Source: 1}, 1500)
		var positions []int
		c := w.client(7000, Options{Floor: true, Exact: true, Queued: func(position int) { positions = append(positions, position) }})
		if w.wantWhole(c.Talk(t.Context(), caller, &counter{frames: 1600}), 1600); !slices.Equal(positions, []int{1, 0}) {
			t.Errorf("positions %v", positions)
		}
	})
	inWorld(t, "and catches up", rtp.PTTFloor, queue, func(t *testing.T, w *world) {
		w.key(bridge.CallInfo{Source: 1}, 100)
		start := time.Now()
		if err := w.client(7000, Options{Floor: true}).Talk(t.Context(), caller, &counter{frames: 500}); err != nil || time.Since(start) > 10200*ms {
			t.Errorf("%v after %v", err, time.Since(start))
		}
	})
	inWorld(t, "a denial drops it", rtp.PTTFloor, plain, func(t *testing.T, w *world) {
		w.key(bridge.CallInfo{Source: 1}, 10)
		c := w.client(7000, asking)
		wantRefusal(t, c.Talk(t.Context(), caller, &counter{frames: 50}), ErrDenied, "somebody else is talking")
		time.Sleep(time.Second)
		w.wantWhole(c.Talk(t.Context(), caller, &counter{frames: 5}), 5)
	})
	inWorld(t, "giving up leaves the queue", rtp.PTTFloor, queue, func(t *testing.T, w *world) {
		w.key(bridge.CallInfo{Source: 1}, 200)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := w.client(7000, asking).Talk(ctx, caller, &counter{frames: 5}); !errors.Is(err, context.DeadlineExceeded) || w.group.Stats().Queued != 0 {
			t.Errorf("%v, with %d queued", err, w.group.Stats().Queued)
		}
	})
	inWorld(t, "a revocation, of which the first is lost", rtp.PTTFloor, bridge.Settings{TimeLimit: time.Second}, func(t *testing.T, w *world) {
		revokes, start := 0, time.Now()
		w.losing(func(data []byte, _ netip.AddrPort) bool {
			if mcpt.Is(data) && mcpt.Kind(data[0]&0x0F) == mcpt.Revoke {
				revokes++
				return revokes == 1
			}
			return false
		})
		c := w.client(7000, asking)
		if wantRefusal(t, c.Talk(t.Context(), caller, &counter{frames: 500}), ErrRevoked, "time limit"); time.Since(start) > 1100*ms {
			t.Errorf("it took %v", time.Since(start))
		}
		if err := c.Talk(t.Context(), caller, &counter{frames: 5}); err != nil || !slices.Equal(numbers(w.heard.Calls()[1]), upTo(5)) {
			t.Errorf("the next call: %v", err)
		}
	})
	inWorld(t, "no answer", rtp.PTTFloor, plain, func(t *testing.T, w *world) {
		w.losing(func([]byte, netip.AddrPort) bool { return true })
		start := time.Now()
		if err := w.client(7000, asking).Talk(t.Context(), caller, &counter{frames: 5}); !errors.Is(err, errUnanswered) || time.Since(start) != answerLimit {
			t.Errorf("%v after %v", err, time.Since(start))
		}
	})
	inWorld(t, "a new rack is asked in mid-call", rtp.PTTFloor, plain, func(t *testing.T, w *world) {
		c, done := w.client(7000, asking), make(chan error)
		go func() { done <- c.Talk(t.Context(), caller, &counter{frames: 200}) }()
		time.Sleep(2 * time.Second)
		w.startRack(rtp.PTTFloor, plain)
		err := <-done
		time.Sleep(time.Second)
		if got := numbers(w.heard.Only()); err != nil || got[0] < 50 || got[0] > 100 || !slices.Equal(got, upTo(200)[got[0]-1:]) {
			t.Errorf("%v; the new rack heard %v", err, got)
		}
	})
	inWorld(t, "a new rack is asked from the queue", rtp.PTTFloor, queue, func(t *testing.T, w *world) {
		w.key(bridge.CallInfo{Source: 1}, 1000)
		c, done := w.client(7000, asking), make(chan error)
		go func() { done <- c.Talk(t.Context(), caller, &counter{frames: 20}) }()
		time.Sleep(2 * time.Second)
		w.startRack(rtp.PTTFloor, plain)
		w.wantWhole(<-done, 20)
	})
	inWorld(t, "of an entry that takes no requests", rtp.PTTPackets, plain, func(t *testing.T, w *world) {
		wantRefusal(t, w.client(7000, asking).Talk(t.Context(), caller, &counter{frames: 5}), ErrDenied, "ptt: floor")
	})
}

func TestJustSending(t *testing.T) {
	inWorld(t, "over another", rtp.PTTPackets, bridge.Settings{}, func(t *testing.T, w *world) {
		w.key(bridge.CallInfo{Source: 1}, 200)
		wantRefusal(t, w.client(7000, Options{}).Talk(t.Context(), caller, &counter{frames: 5}), ErrDenied, "somebody else")
	})
	inWorld(t, "over one that has stopped", rtp.PTTPackets, bridge.Settings{}, func(t *testing.T, w *world) {
		w.radio.Talk(bridge.CallInfo{}, bridge.TalkOptions{Format: codec.L16, Timeout: 500 * ms, Explicit: true}, time.Now())
		w.wantWhole(w.client(7000, Options{}).Talk(t.Context(), caller, &counter{frames: 10}), 10)
	})
	inWorld(t, "until pre-empted", rtp.PTTPackets, bridge.Settings{}, func(t *testing.T, w *world) {
		time.AfterFunc(time.Second, func() { w.key(bridge.CallInfo{Source: 1, Emergency: true}, 10) })
		wantRefusal(t, w.client(7000, Options{}).Talk(t.Context(), caller, &counter{frames: 500}), ErrRevoked, "pre-empted")
	})
	inWorld(t, "by voice, over another", rtp.PTTVox, bridge.Settings{}, func(t *testing.T, w *world) {
		w.key(bridge.CallInfo{Source: 1}, 500)
		wantRefusal(t, w.client(7000, Options{}).Talk(t.Context(), caller, &counter{read: 20000, frames: 20200}), ErrDenied, "somebody else")
	})
	inWorld(t, "to an entry that wants requests", rtp.PTTFloor, bridge.Settings{}, func(t *testing.T, w *world) {
		wantRefusal(t, w.client(7000, Options{}).Talk(t.Context(), caller, &counter{frames: 50}), ErrDenied, "asked for the floor")
	})
}

func TestListeningToTheFloor(t *testing.T) {
	inWorld(t, "several talkers", rtp.PTTFloor, bridge.Settings{Talkers: 2}, func(t *testing.T, w *world) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		events := w.client(earPort, Options{}).Listen(ctx)
		w.key(bridge.CallInfo{Source: 1}, 100)
		w.key(bridge.CallInfo{Source: 2}, 200)
		var got [][]bridge.RadioID
		for event := range events {
			if event.Kind == Floor {
				got = append(got, event.Talkers)
			}
		}
		if !slices.EqualFunc(got, [][]bridge.RadioID{{1}, {1, 2}, {2}, nil}, slices.Equal) {
			t.Errorf("talkers %v", got)
		}
	})
	held := bridge.Settings{Announce: bridge.AnnouncePolicy{WaitFor: 100, Timeout: 4 * time.Second}}
	inWorld(t, "an announcement is acknowledged once somebody listens", rtp.PTTFloor, held, func(t *testing.T, w *world) {
		c, start := w.client(earPort, Options{Exact: true}), time.Now()
		w.key(bridge.CallInfo{Source: 1, Broadcast: true}, 10)
		time.Sleep(950 * ms)
		events := c.Listen(t.Context())
		if event := <-events; event.Kind != Floor || !event.Call.Announcement || event.Call.Source != 1 {
			t.Errorf("%v: %+v", event.Kind, event.Call)
		}
		event := <-events
		for event.Kind == Floor {
			event = <-events
		}
		if !event.Call.Announcement || time.Since(start) != time.Second+3*oneWay {
			t.Errorf("%+v after %v", event.Call, time.Since(start))
		}
	})
}

// Whatever is lost, a call that succeeds was heard whole and once, one that was denied not at all, and the floor
// ends up free.
func TestClientsOverALossyLink(t *testing.T) {
	type plan struct {
		Wait   time.Duration
		Frames int16
	}
	plans := rapid.Custom(func(rt *rapid.T) plan {
		return plan{time.Duration(rapid.IntRange(0, 1500).Draw(rt, "wait")) * ms, rapid.Int16Range(1, 40).Draw(rt, "frames")}
	})
	rapid.Check(t, func(rt *rapid.T) {
		clients := rapid.SliceOfN(rapid.SliceOfN(plans, 1, 3), 1, 4).Draw(rt, "calls")
		loss, seed := rapid.Float64Range(0, 0.2).Draw(rt, "loss"), rapid.Uint64().Draw(rt, "seed")
		settings := bridge.Settings{Queue: rapid.IntRange(0, 3).Draw(rt, "queue")}
		var results sync.Map
		var heard map[bridge.RadioID][]int16
		var after bridge.Stats
		synctest.Test(t, func(t *testing.T) {
			w, random := newWorld(t, rtp.PTTFloor, settings), rand.New(rand.NewPCG(seed, 0))
			w.losing(func([]byte, netip.AddrPort) bool { return random.Float64() < loss })
			var talking sync.WaitGroup
			for i, calls := range clients {
				c := w.client(uint16(7000+2*i), asking)
				talking.Go(func() {
					for j, p := range calls {
						time.Sleep(p.Wait)
						id := bridge.RadioID(10*i + j + 1)
						results.Store(id, c.Talk(t.Context(), bridge.CallInfo{Source: id}, &counter{frames: p.Frames}))
					}
				})
			}
			talking.Wait()
			time.Sleep(20 * time.Second)
			heard, after = map[bridge.RadioID][]int16{}, w.group.Stats()
			for _, call := range w.heard.Calls() {
				heard[call.Info.Source] = append(heard[call.Info.Source], numbers(call)...)
			}
		})
		for id, result := range results.Range {
			id, err := id.(bridge.RadioID), error(nil)
			if result != nil {
				err = result.(error)
			}
			want := upTo(clients[id/10][id%10-1].Frames)
			if errors.Is(err, ErrDenied) {
				want, err = nil, nil
			}
			if err != nil || !slices.Equal(heard[id], want) {
				rt.Errorf("call %d: %v; heard %v", id, result, heard[id])
			}
		}
		if after.Talking || after.Queued > 0 {
			rt.Errorf("the floor is still held: %+v", after)
		}
	})
}
