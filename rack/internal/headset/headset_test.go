package headset

import (
	"log/slog"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

func TestFramesThatASlowConsoleLosesAreMarked(t *testing.T) {
	sink := ear{New(Options{Monitor: link.NewMonitor(slog.New(slog.DiscardHandler))})}
	for n := range maxQueued + 1 {
		burst := bridge.Burst{Data: codec.L16.Silence()}
		sink.Voice(&burst, time.Now())
		if (burst.Missed == bridge.MissOverrun) != (n == maxQueued) {
			t.Fatalf("frame %d is marked %q", n, burst.Missed)
		}
	}
}
