package roster

import (
	"bytes"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/internal/heaptest"
	"github.com/roipd/roipd/lmr"
)

func TestAFloodFillsNoLogAndHidesNoOtherRefusal(t *testing.T) {
	var log bytes.Buffer
	r, now := NewRefusals("north", slog.New(slog.NewTextHandler(&log, nil))), time.Now()
	from := func(host byte, kind lmr.RefusalKind, id uint32) Refusal {
		return Refusal{Module: "hill", Refusal: lmr.Refusal{Kind: kind, Peer: id, From: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, host}), uint16(id))}}
	}
	r.Add(from(1, lmr.WrongPassword, 7), now)
	r.Add(from(2, lmr.Unmapped, 7), now)
	id := uint32(100)
	flood := func() {
		id++
		now = now.Add(time.Millisecond)
		r.Add(from(2, lmr.WrongPassword, id), now)
	}
	for range 61_000 {
		flood()
	}
	if allocations := heaptest.AllocsPerRun(1000, flood); allocations != 0 {
		t.Errorf("a refusal that is not logged allocates %d times", allocations)
	}
	if lines := strings.Count(log.String(), "\n"); lines != 1+lineBurst+6 || !strings.Contains(log.String(), "unlogged=9999") {
		t.Errorf("a minute's flood made %d lines:\n%s", lines, &log)
	}
	all, earlier := r.latest(func(*Refusal) bool { return true }), r.latest(func(r *Refusal) bool { return r.Peer == 7 })
	if len(all) != maxRefusals+1 || len(earlier) != 2 {
		t.Errorf("%d are kept, and of those from before the flood %+v", len(all), earlier)
	}
}
