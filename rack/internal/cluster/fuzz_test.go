package cluster_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/internal/cluster"
)

// FuzzMessages is a rack that says anything in the middle of a talk, and then dies. The other must carry on.
func FuzzMessages(f *testing.F) {
	samples := cluster.SampleMessages()
	for i, message := range samples {
		f.Add(message, samples[(i+2)%len(samples)])
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, 2, 1)
			for _, message := range [][]byte{first, samples[0], samples[1], samples[2], first, second, samples[2], second} {
				w.rack(0).node.Say(message)
				time.Sleep(codec.FrameDuration)
			}
			w.crash(0)
			for range 32 { // seconds, which the longest talk may take to time out
				if time.Sleep(time.Second); len(w.rack(1).node.Status().Groups[0].Talkers) == 0 {
					break
				}
			}
			node := w.rack(1).node
			for _, name := range []string{"", "in0-1", "out0-1"} { // a drain is an order like any other
				if err := node.Drain(map[bool]string{true: rackName(1)}[name == ""], name, false, time.Now()); err != nil {
					t.Fatal(err)
				}
			}
			time.Sleep(2 * time.Second)
			const firstFrame, frames = 1 << 30, 10
			w.say(0, firstFrame, frames, []int{1})
			time.Sleep(time.Second)
			heard, _ := w.played(0)
			if len(heard) < frames || heard[len(heard)-frames] != firstFrame || len(node.Status().Groups[0].Talkers) > 0 {
				t.Errorf("afterwards %v was heard, and the status is %+v", heard, node.Status().Groups)
			}
		})
	})
}
