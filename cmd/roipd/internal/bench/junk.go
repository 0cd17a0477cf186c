//go:build linux

package bench

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"time"
)

const (
	junkKinds    = 4093 // a prime, so that every port gets every kind
	junkInterval = time.Millisecond
)

// newJunk returns random datagrams. Most open as some link's messages do, and have their length.
func newJunk() [][]byte {
	source := rand.NewChaCha8([32]byte{})
	random := rand.New(source)
	lookalikes := []struct {
		opening string
		size    int
	}{
		{"DMRD", 55}, {"DMRD", 73}, {"RPTL", 8}, {"RPTK", 40}, {"RPTPING", 11}, {"RPTC", 302}, {"\x62", 22}, {"\x65", 17},
		{"\x80", 172}, {"\x90", 172}, {"\x80\xC8", 28}, {"\x81\xCD", 16}, {"\x80\xCC", 32}, {}, {}, {},
	}
	junk := make([][]byte, junkKinds)
	for i := range junk {
		like := lookalikes[i%len(lookalikes)]
		if like.size == 0 {
			like.size = 1 + random.IntN(1400)
		}
		junk[i] = make([]byte, like.size)
		_, _ = source.Read(junk[i]) // it cannot fail
		copy(junk[i], like.opening)
	}
	return junk
}

// sendJunk sends rate datagrams a second to the ports in turn, and returns how many a second it managed.
func sendJunk(ctx context.Context, from *socket, to []netip.AddrPort, rate int, start, end time.Time) float64 {
	junk, sent := newJunk(), 0
	for due := start.Add(junkInterval); !due.After(end) && sleepUntil(ctx, due) == nil; due = due.Add(junkInterval) {
		for ; sent < int(due.Sub(start).Seconds()*float64(rate)); sent++ {
			from.Send(junk[sent%len(junk)], to[sent%len(to)])
		}
		if time.Now().After(end) {
			break
		}
	}
	return float64(sent) / end.Sub(start).Seconds()
}
