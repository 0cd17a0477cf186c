package cluster_test

import (
	"encoding/binary"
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

// roles returns the home and the standby of talk group 0.
func (w *world) roles() (home, standby int) {
	g := w.rack(0).node.Status().Groups[0]
	for i := range w.racks {
		switch rackName(i) {
		case g.Home:
			home = i
		case g.Standby:
			standby = i
		}
	}
	return home, standby
}

// wantCalls wants the listener of talk group 0 to have had the frames before each of ends as one call, and returns
// the longest pause within a call.
func (w *world) wantCalls(ends ...frameID) (pause time.Duration) {
	w.t.Helper()
	frames, streams := w.played(0)
	if missing := w.wantNoneTwice("the listener", frames, ends[len(ends)-1]); missing > 0 || streams != 1 || !slices.IsSorted(frames) {
		w.t.Errorf("the listener missed %d frames, in %d streams; in order: %v", missing, streams, slices.IsSorted(frames))
		return 0
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	timestamp := func(p packet) uint32 { return binary.BigEndian.Uint32(p.datagram[4:]) }
	var last packet
	for _, p := range w.heard[0] {
		if p.frame <= last.frame {
			continue
		}
		isFirst := p.frame == 1 || slices.Contains(ends, p.frame)
		isBetween := func(at time.Time) bool { return at.After(last.at) && at.Before(p.at) }
		switch hasMarker := p.datagram[1]&0x80 != 0; {
		case hasMarker != isFirst:
			w.t.Errorf("frame %d has the marker: %v", p.frame, hasMarker)
		case isFirst:
		case p.sequence != last.sequence+1 || timestamp(p) != timestamp(last)+codec.FrameSamples:
			w.t.Errorf("the numbers jump at frame %d", p.frame)
		case slices.Contains(ends, p.frame+1) || !slices.ContainsFunc(w.ended[0], isBetween) || len(ends) > 1:
			pause = max(pause, p.at.Sub(last.at))
		default:
			w.t.Errorf("the call was ended before frame %d", p.frame)
		}
		last = p
	}
	return pause
}

// wantOnAir wants the radio of talk group 0 to have sent every frame in order. It may repeat those whose news was on
// the link when that fell silent.
func (w *world) wantOnAir(end frameID, inFlight int) {
	w.t.Helper()
	next, repeats := frameID(1), 0
	for _, frame := range w.onAir(0) {
		if frame == next {
			next++
		} else {
			repeats++
		}
	}
	if next != end || repeats > inFlight {
		w.t.Errorf("the radio came to frame %d of %d, and repeated %d", next, end, repeats)
	}
}

// interrupt has the links hold their packets, or lose them, for a while.
func interrupt(links []*slowlink.Link, shape slowlink.Shape, loses bool, length time.Duration) {
	for _, l := range links {
		if loses {
			l.Reshape(slowlink.Shape{Loss: 1})
		} else {
			l.Hold(length)
		}
	}
	time.Sleep(length)
	for _, l := range links {
		l.Reshape(shape)
	}
}

func TestAWrongTakeoverCostsNoFrameAndSplitsNoCall(t *testing.T) {
	for seed := range 4 * *seeds {
		isAtHome, loses, hasTwoCalls := seed&1 == 0, seed&2 == 0, seed/4%3 == 2
		random := rand.New(rand.NewPCG(seed, 0))
		settings := bridge.Settings{Talkers: 1 + int(seed/4%2)} // with two, listeners hear a mixer
		racks, isDistant := 2+int(seed/12%2), seed/24%2 == 1
		length := between(random, 100, 1400)
		if seed < 4 {
			length = 1400 * time.Millisecond
		}
		t.Run(fmt.Sprintf("seed%d,home=%v,loses=%v,%v", seed, isAtHome, loses, length), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorldOf(&world{t: t, groups: 1, rename: sameName, settings: settings}, racks)
				shape := slowlink.Shape{Delay: between(random, 0, 2)}
				if isDistant {
					shape.Delay = between(random, 10, 60)
				}
				links := w.shape(shape, seed)
				time.Sleep(10 * time.Second)
				home, talker := w.roles()
				if isAtHome {
					talker = home
				}
				go func() {
					time.Sleep(between(random, 300, 500))
					interrupt(links, shape, loses, length)
				}()
				var ends []frameID
				if hasTwoCalls {
					ends = append(ends, w.say(0, 1, 35, []int{talker}))
					time.Sleep(100 * time.Millisecond)
					ends = append(ends, w.say(0, ends[0], 120, []int{talker}))
				} else {
					ends = append(ends, w.say(0, 1, 150, []int{talker}))
				}
				time.Sleep(4 * time.Second)
				if pause := w.wantCalls(ends...); pause > 250*time.Millisecond && !isDistant || pause > 700*time.Millisecond {
					t.Errorf("a pause of %v", pause)
				}
				w.wantOnAir(ends[len(ends)-1], (racks-1)*(1+int(shape.Delay/codec.FrameDuration)))
				w.wantOneHome()
			})
		})
	}
}

// A rack that has hesitated before promises more than the others do. A stall can then outlast its patience with them,
// and not its own lease.
func TestARackTakesNothingOverForItsOwnStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 2, 1)
		w.shape(slowlink.Shape{Delay: time.Millisecond}, 0)
		time.Sleep(3 * time.Second)
		_, standby := w.roles()
		w.stall(standby, 150*time.Millisecond)
		time.Sleep(2 * time.Second)
		failovers := w.failovers(standby)
		var stalls sync.WaitGroup
		stalls.Go(func() {
			for range 30 {
				time.Sleep(333 * time.Millisecond)
				w.stall(standby, 120*time.Millisecond)
			}
		})
		end := w.say(0, 1, 520, everyRack(nil, 2))
		stalls.Wait()
		time.Sleep(time.Second)
		w.wantCalls(end)
		if more := w.failovers(standby) - failovers; more > 0 {
			t.Errorf("it took over %d times", more)
		}
	})
}

func (w *world) failovers(rack int) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.racks[rack].failovers
}

// restartHome crashes the home of talk group 0, has the standby carry a call, and starts the home again. It returns
// the next frame that is unused.
func (w *world) restartHome(home, standby int, random *rand.Rand) frameID {
	w.crash(home)
	time.Sleep(between(random, 500, 600))
	end := w.say(0, 1, 20, []int{standby})
	time.Sleep(between(random, 100, 200))
	w.start(home)
	return end
}

func TestAHomeThatComesBackCarriesTheStreamOn(t *testing.T) {
	for name, meanwhile := range map[string]func(w *world, home, standby int, random *rand.Rand){
		"over a link that has become slow": func(w *world, _, _ int, random *rand.Rand) {
			w.shape(slowlink.Shape{Delay: between(random, 150, 350)}, 0)
		},
		"and meets the standby only after it has taken its talk groups": func(w *world, _, _ int, random *rand.Rand) {
			w.split(0, 1)
			time.Sleep(between(random, 1100, 2000))
			w.split()
		},
		"to a standby that stalls once they have met": func(w *world, home, standby int, _ *rand.Rand) {
			for w.rack(home).trunk.Peers()[0].Epoch() == 0 {
				time.Sleep(100 * time.Microsecond)
			}
			time.Sleep(time.Microsecond)
			w.stall(standby, 1500*time.Millisecond)
		},
	} {
		for seed := range *seeds {
			t.Run(fmt.Sprint(name, ",seed", seed), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					w, random := newWorld(t, 2, 1), rand.New(rand.NewPCG(seed, 0))
					home, standby := w.roles()
					first := w.restartHome(home, standby, random)
					meanwhile(w, home, standby, random)
					time.Sleep(6 * time.Second)
					second := w.say(0, first, 20, []int{standby})
					time.Sleep(2 * time.Second)
					w.wantCalls(first, second)
					w.wantOneHome()
				})
			})
		}
	}
}

func TestATalkerOnADeadRackDoesNotHoldTheFloorForItsWholeTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorldOf(&world{t: t, groups: 1, rename: sameName, timeout: 5500 * time.Millisecond}, 2)
		home, standby := w.roles()
		time.AfterFunc(time.Second, func() { w.crash(standby) })
		w.say(0, 1, 60, []int{standby})
		time.Sleep(1800 * time.Millisecond)
		w.mu.Lock()
		defer w.mu.Unlock()
		if !slices.ContainsFunc(w.calls[0], func(c endedCall) bool { return c.rack == home && c.Reason == bridge.TimedOut }) {
			t.Errorf("2 s after the crash these calls have ended: %+v", w.calls[0])
		}
	})
}

func TestACallThatStartsAsASplitHealsIsWhole(t *testing.T) {
	for after := -200 * time.Millisecond; after < 700*time.Millisecond; after += 13 * time.Millisecond {
		for _, isAtHome := range []bool{false, true} {
			t.Run(fmt.Sprint(after, ",home=", isAtHome), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					w := newWorld(t, 2, 1)
					w.shape(slowlink.Shape{Delay: time.Millisecond}, 0)
					home, talker := w.roles()
					if isAtHome {
						talker = home
					}
					w.split(0, 1)
					time.AfterFunc(10*time.Second, func() { w.split() })
					time.Sleep(10*time.Second + after)
					end := w.say(0, 1, 60, []int{talker})
					time.Sleep(time.Second)
					w.wantCalls(end)
				})
			})
		}
	}
}

func TestACallThatASplitHasCutEndsAsLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorldOf(&world{t: t, groups: 1, rename: sameName, timeout: 5500 * time.Millisecond}, 2)
		time.AfterFunc(time.Second, func() { w.split(0, 1) })
		time.AfterFunc(2650*time.Millisecond, func() { w.split() })
		w.say(0, 1, 60, []int{1})
		time.Sleep(5 * time.Second)
		w.mu.Lock()
		defer w.mu.Unlock()
		if i := slices.IndexFunc(w.calls[0], func(c endedCall) bool { return c.rack == 0 }); i < 0 || w.calls[0][i].Reason != bridge.TimedOut {
			t.Errorf("the calls are %+v", w.calls[0])
		}
	})
}

func TestAHomeThatWasStalledIsTheOnlyHomeOnceItIsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 2, 1)
		home, standby := w.roles()
		time.AfterFunc(time.Second, func() { w.stall(home, 300*time.Millisecond) })
		end := w.say(0, 1, 200, []int{standby})
		time.Sleep(time.Second)
		w.wantCalls(end)
		w.mu.Lock()
		defer w.mu.Unlock()
		if repeats := len(w.heard[0]) - int(end-1); repeats > 10 {
			t.Errorf("%d packets were sent twice", repeats)
		}
	})
}

func TestAReplyLosesNothingToTheBacklogOfTheCallBeforeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorldOf(&world{t: t, groups: 1, rename: sameName, hasRadioIDs: true}, 2)
		shape := slowlink.Shape{Delay: time.Millisecond}
		links := w.shape(shape, 0)
		home, standby := w.roles()
		time.AfterFunc(800*time.Millisecond, func() { interrupt(links, shape, false, time.Second) })
		first := w.say(0, 1, 50, []int{standby})
		time.Sleep(200 * time.Millisecond)
		second := w.say(0, first, 100, []int{home})
		time.Sleep(3 * time.Second)
		w.wantCalls(first, second)
	})
}
