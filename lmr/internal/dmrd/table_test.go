package dmrd

import (
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

func TestTableIsBoundedAndForgetsIdleChannels(t *testing.T) {
	var streams table
	now := time.Now()
	add := func(id dmrstream.StreamID) bool {
		return streams.add(channel{stream: id}, &stream{Incoming: dmrstream.Incoming{LastHeard: now, Talk: &bridge.Talk{}}}, nil, now)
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

func TestStreamsThatGoNowhereMakeRoom(t *testing.T) {
	var streams table
	now := time.Now()
	add := func(c channel, talk *bridge.Talk) bool {
		return streams.add(c, &stream{Incoming: dmrstream.Incoming{LastHeard: now, Talk: talk}}, nil, now)
	}
	slot, call := channel{slot: 1}, &bridge.Talk{}
	add(slot, call)
	for id := range dmrstream.StreamID(2 * maxChannels) {
		add(channel{stream: id}, nil)
		add(slot, nil)
	}
	if !add(channel{slot: 2}, &bridge.Talk{}) || !add(slot, &bridge.Talk{}) || streams.channels[slot][0].Talk != call || len(streams.channels) > maxChannels {
		t.Errorf("a flood kept a call out or pushed one out, or holds %d channels", len(streams.channels))
	}
}
