package bridge_test

import (
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/internal/heaptest"
)

// A framePath is a group in which nothing is converted, so that all the work is the core's own.
type framePath struct {
	name      string
	listeners int
	// legs has one entry for each talk. Talks of one leg are copies, and the others are kept off the floor.
	legs []string
	vote bridge.VoteOptions
}

var framePaths = []framePath{
	{"one listener", 1, []string{"east"}, bridge.VoteOptions{}},
	{"ten listeners", 10, []string{"east"}, bridge.VoteOptions{}},
	{"two receivers", 1, []string{"east", "east"}, bridge.VoteOptions{}},
	{"a vote of three", 1, []string{"east", "east", "east"}, bridge.VoteOptions{Wait: frame}},
	{"a talker kept out", 1, []string{"east", "west"}, bridge.VoteOptions{}},
}

// start returns the group, and a function that puts the next frame into each talk.
func (p framePath) start() (*bridge.Group, func()) {
	g := bridge.NewGroup(bridge.GroupOptions{
		Settings: bridge.Settings{TimeLimit: 1e6 * time.Hour}, Codecs: transcode.Software{},
		NewAlarm: func(func(time.Time)) bridge.Alarm { return unwound{} },
	})
	now, n, said := time.Now(), bridge.FrameNumber(0), Numbered(1, 100)
	for range p.listeners {
		g.Join(plain).Listen(deaf(prompt), now)
	}
	var talks []*bridge.Talk
	for _, leg := range p.legs {
		talks = append(talks, key(g.Join(bridge.MemberOptions{Leg: leg, Vote: p.vote}), bridge.CallInfo{Source: 1}, codec.PCMU))
	}
	return g, func() {
		now = now.Add(frame)
		for _, talk := range talks {
			talk.Put(n, said[n%100], now)
		}
		n++
	}
}

func BenchmarkFrame(b *testing.B) {
	for _, path := range framePaths {
		b.Run(path.name, func(b *testing.B) {
			_, step := path.start()
			b.ReportAllocs()
			for b.Loop() {
				step()
			}
		})
	}
}

func TestAFrameAllocatesNothing(t *testing.T) {
	for _, path := range framePaths {
		g, step := path.start()
		if allocations := heaptest.AllocsPerRun(100, step); allocations > 0 || g.Stats().FramesOut < uint64(99*path.listeners) {
			t.Errorf("%s: %d allocations a frame, %d frames sent", path.name, allocations, g.Stats().FramesOut)
		}
	}
}
