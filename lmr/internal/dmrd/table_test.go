package dmrd

import (
	"testing"
	"time"

	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

func TestTableIsBoundedAndForgetsIdleChannels(t *testing.T) {
	var streams table
	now := time.Now()
	add := func(id dmrstream.StreamID) bool {
		return streams.add(channel{stream: id}, &stream{Incoming: dmrstream.Incoming{LastHeard: now}}, nil, now)
	}
	for id := range dmrstream.StreamID(maxChannels + 10) {
		if add(id) != (id < maxChannels) {
			t.Fatalf("stream %d, with %d channels in use", id, len(streams.channels))
		}
	}
	now = now.Add(dmrstream.Timeout)
	if !add(maxChannels) || len(streams.channels) != 1 {
		t.Errorf("%d channels are held after the others fell silent", len(streams.channels))
	}
}
