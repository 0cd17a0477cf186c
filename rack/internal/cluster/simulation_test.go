package cluster_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/sockets/slowlink"
)

var seeds = flag.Uint64("seeds", 12, "how many simulations of each kind to run")

// played is what a receiver plays: of packets with one number in one stream, the first.
func (w *world) played(group bridge.GroupID) (frames []frameID, streams int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	type number struct {
		ssrc     uint32
		sequence uint16
	}
	seen, sources := map[number]bool{}, map[uint32]bool{}
	for _, p := range w.heard[group] {
		if n := (number{p.ssrc, p.sequence}); !seen[n] && p.frame != 0 {
			frames = append(frames, p.frame)
		}
		seen[number{p.ssrc, p.sequence}], sources[p.ssrc] = true, true
	}
	return frames, len(sources)
}

func (w *world) wantOneHome() {
	w.t.Helper()
	first := w.rack(0).node.Status().Groups
	for i := range w.racks {
		for j, g := range w.rack(i).node.Status().Groups {
			if g.Home == "" || g.Standby == "" || g.Home != first[j].Home || g.Legs[1].Serving != g.Legs[1].Modules[0] {
				w.t.Errorf("rack %d has group %d at home on %q, not %q, and its leg on %q", i, g.ID, g.Home, first[j].Home, g.Legs[1].Serving)
			}
		}
	}
}

// wantNoneTwice returns the number of frames before end that were not played.
func (w *world) wantNoneTwice(what string, frames []frameID, end frameID) (missing int) {
	w.t.Helper()
	sorted := slices.Sorted(slices.Values(frames))
	for i := 1; i < len(sorted); i++ {
		if sorted[i] == sorted[i-1] {
			w.t.Errorf("%s got frame %d twice", what, sorted[i])
			break
		}
	}
	return int(end-1) - len(slices.Compact(sorted))
}

// simulate keeps every talk group talking through the faults, and checks what they have in common.
func simulate(t *testing.T, hearers func(*rand.Rand, int) []int, fault func(*world, *rand.Rand), verify func(*world, bridge.GroupID, frameID)) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				random := rand.New(rand.NewPCG(seed, 0))
				w := newWorldOf(&world{t: t, groups: 3, rename: sameName, hasRadioIDs: seed%2 == 0}, 2+int(seed%3))
				ends, calm := make([]frameID, w.groups), make(chan struct{})
				var talkers sync.WaitGroup
				for group := range bridge.GroupID(w.groups) {
					talkers.Go(func() {
						own := rand.New(rand.NewPCG(seed, uint64(group)+1))
						for ends[group] = 1; ; {
							ends[group] = w.say(group, ends[group], 10+own.IntN(150), hearers(own, len(w.racks)))
							select {
							case <-calm:
								return
							case <-time.After(between(own, 50, 900)):
							}
						}
					})
				}
				for range 5 {
					time.Sleep(between(random, 100, 900))
					fault(w, random)
				}
				close(calm)
				talkers.Wait()
				time.Sleep(4 * time.Second)
				w.wantOneHome()
				for group := range bridge.GroupID(w.groups) {
					verify(w, group, ends[group])
				}
			})
		})
	}
}

func between(random *rand.Rand, least, most int) time.Duration {
	return time.Duration(least*1000+random.IntN((most-least)*1000)) * time.Microsecond
}

func everyRack(_ *rand.Rand, racks int) (all []int) {
	for i := range racks {
		all = append(all, i)
	}
	return all
}

func oneRack(random *rand.Rand, racks int) []int { return []int{random.IntN(racks)} }

// failOne takes one rack away in one of three ways, and returns when it is back in service.
func failOne(w *world, random *rand.Rand) {
	i, length := random.IntN(len(w.racks)), between(random, 50, 1500)
	switch random.IntN(3) {
	case 0:
		w.t.Log(time.Now().Format(time.StampMilli), "crash", i, length)
		w.excuse(rackWasDown, i, 2*codec.FrameDuration, length+300*time.Millisecond) // a handshake may need a second try
		w.crash(i)
		time.Sleep(length)
		w.start(i)
	case 1:
		w.t.Log(time.Now().Format(time.StampMilli), "stall", i, length)
		w.stall(i, length)
		time.Sleep(length)
	default:
		w.t.Log(time.Now().Format(time.StampMilli), "drain", i, length)
		for _, on := range []bool{true, false} {
			if err := w.rack(i).node.Drain(rackName(i), "", on, time.Now()); err != nil {
				w.t.Error(err)
			}
			time.Sleep(length / 2)
		}
	}
	time.Sleep(1200 * time.Millisecond)
}

func splitOrFail(w *world, random *rand.Rand) {
	if random.IntN(2) == 0 {
		failOne(w, random)
		return
	}
	sides, length := make([]int, len(w.racks)), between(random, 100, 7000)
	for i := range sides {
		sides[i] = random.IntN(2)
	}
	w.t.Log(time.Now().Format(time.StampMilli), "split", sides, length)
	w.lose(rand.New(rand.NewPCG(random.Uint64(), 0)), 0.02)
	w.split(sides...)
	time.Sleep(length)
	w.split()
	if length > 1500*time.Millisecond && slices.Contains(sides, 0) && slices.Contains(sides, 1) {
		// A call may be 1.8 s behind, if it has waited for a talker on the other side. Racks greet twice a second.
		w.excuse(splitHealed, anyRack, 1800*time.Millisecond, 600*time.Millisecond)
	}
	time.Sleep(between(random, 100, 1000))
}

func (w *world) onAir(group bridge.GroupID) (frames []frameID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, sent := range w.aired[group] {
		if sent.frame != 0 {
			frames = append(frames, sent.frame)
		}
	}
	return frames
}

func TestNothingIsLostOrDoubledWhileOneRackFailsAtATime(t *testing.T) {
	simulate(t, everyRack, failOne, func(w *world, group bridge.GroupID, end frameID) {
		frames, streams := w.played(group)
		if missing := w.wantNoneTwice(fmt.Sprint("the listener of ", group), frames, end); missing > 0 || streams != 1 || !slices.IsSorted(frames) {
			w.t.Errorf("the listener of %d missed %d frames, in %d streams; in order: %v", group, missing, streams, slices.IsSorted(frames))
		}
		frames = w.onAir(group)
		if missing := w.wantNoneTwice(fmt.Sprint("the radio of ", group), frames, end); missing > 0 || !slices.IsSorted(frames) {
			w.t.Errorf("the radio of %d missed %d frames; in order: %v", group, missing, slices.IsSorted(frames))
		}
	})
}

func TestNothingIsDoubledThroughCrashesStallsAndSplits(t *testing.T) {
	simulate(t, oneRack, splitOrFail, func(w *world, group bridge.GroupID, end frameID) {
		w.wantLossExplained(group, end, rackWasDown, numberTaken, splitHealed, takenAsCopy)
	})
}

// spoilLinks gives all links a delay, and then has them hold their packets or run thin, or cuts one.
func spoilLinks(w *world, random *rand.Rand) {
	shape, length := slowlink.Shape{Delay: between(random, 1, 60), Jitter: between(random, 0, 10)}, between(random, 100, 1000)
	links, spoilt := w.shape(shape, random.Uint64()), shape
	time.Sleep(time.Second)
	switch random.IntN(3) {
	case 0:
		w.t.Log(time.Now().Format(time.StampMilli), "spike", shape, length)
		interrupt(links, shape, false, length)
	case 1:
		w.t.Log(time.Now().Format(time.StampMilli), "thin", shape, length)
		spoilt.BitRate, spoilt.Queue, spoilt.Loss = 500_000, 200*time.Millisecond, 0.05
	default:
		w.t.Log(time.Now().Format(time.StampMilli), "cut", shape, length)
		links, spoilt.Loss = []*slowlink.Link{w.links[[2]int{0, 1}], w.links[[2]int{1, 0}]}, 1
	}
	for _, next := range []slowlink.Shape{spoilt, shape} {
		for _, link := range links {
			link.Reshape(next)
		}
		time.Sleep(length)
	}
	time.Sleep(2 * time.Second)
}

func TestNothingIsLostOrDoubledOnPoorLinks(t *testing.T) {
	simulate(t, oneRack, spoilLinks, func(w *world, group bridge.GroupID, end frameID) {
		if w.hasRadioIDs {
			w.wantLossExplained(group, end)
		} else {
			w.wantLossExplained(group, end, numberTaken, takenAsCopy)
		}
	})
}
