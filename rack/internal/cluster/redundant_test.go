package cluster_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/internal/sockets/slowlink"
)

func newRedundantWorld(t *testing.T, racks int, random *rand.Rand) *world {
	w := newWorldOf(&world{t: t, groups: 1, isRedundant: true, rename: func(name string) string { return name }}, racks)
	w.shape(slowlink.Shape{Delay: between(random, 0, 2)}, 0)
	time.Sleep(3 * time.Second)
	return w
}

// wantSamePackets wants every repeat to be the very packet, and never of the newest. It counts them by rack.
func (w *world) wantSamePackets() (sent map[int]int) {
	w.t.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	sent = map[int]int{}
	first := map[uint16][]byte{}
	var newest uint16
	for _, p := range w.heard[0] {
		sent[p.rack]++
		switch original, isRepeat := first[p.sequence]; {
		case !isRepeat:
			first[p.sequence], newest = p.datagram, p.sequence
		case !bytes.Equal(original, p.datagram):
			w.t.Errorf("the two packets of frame %d differ", p.frame)
		case p.sequence == newest:
			w.t.Errorf("frame %d was repeated at once, and ffmpeg would play it twice", p.frame)
		}
	}
	return sent
}

func TestHomeAndStandbySendTheSamePackets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newRedundantWorld(t, 3, rand.New(rand.NewPCG(1, 0)))
		home, standby := w.roles()
		ends := []frameID{1}
		for talker := range w.racks {
			ends = append(ends, w.say(0, ends[talker], 50, []int{talker}))
			time.Sleep(300 * time.Millisecond)
		}
		w.wantCalls(ends[1:]...)
		if sent := w.wantSamePackets(); sent[home] != 150 || sent[standby] != 147 || len(sent) != 2 {
			t.Errorf("home %d and standby %d sent %v", home, standby, sent)
		}
	})
}

func TestARedundantStreamHidesTheLossOfEitherRack(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				random := rand.New(rand.NewPCG(seed, 0))
				w := newRedundantWorld(t, 2+int(seed/6%2), random)
				home, standby := w.roles()
				hearers := []int{standby}
				if seed%2 == 0 {
					hearers = everyRack(nil, len(w.racks))
				}
				go func() {
					time.Sleep(between(random, 30, 900))
					switch seed % 6 {
					case 0, 1, 5:
						w.crash(home)
					case 2, 3:
						w.stall(home, 3*time.Second)
					case 4:
						w.crash(standby)
					}
				}()
				end := w.say(0, 1, 100, hearers)
				time.Sleep(4 * time.Second)
				if pause := w.wantCalls(end); pause > 35*time.Millisecond {
					t.Errorf("a pause of %v", pause)
				}
				w.wantSamePackets()
			})
		})
	}
}

func TestAStandbyThatJoinsInMidCallSendsAlong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newRedundantWorld(t, 2, rand.New(rand.NewPCG(1, 0)))
		home, standby := w.roles()
		w.crash(standby)
		go func() {
			time.Sleep(500 * time.Millisecond)
			w.start(standby)
		}()
		end := w.say(0, 1, 200, []int{home})
		time.Sleep(time.Second)
		w.wantCalls(end)
		if sent := w.wantSamePackets(); sent[standby] < 100 {
			t.Errorf("standby %d sent %v", standby, sent)
		}
	})
}
