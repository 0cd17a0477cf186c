package quantar

import (
	"bytes"
	"time"

	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/p25direct"
)

// A tap follows one direction of a tunnel.
type tap struct {
	route   lmr.Route
	stream  splitter
	isLost  bool // it does not know where a message starts
	readers map[stunGroup]*reader
	// blocks is nil unless messages are wanted.
	blocks *p25direct.Link
}

func newTap(route lmr.Route) lmr.Tap { return &tap{route: route} }

// Receive takes a datagram that is one whole message, as the servers of P25NX send to each other.
func (t *tap) Receive(datagram []byte, now time.Time) {
	if size, fault := messageSize(datagram); fault == nil && size == len(datagram) {
		t.ReceiveStream(datagram, true, now)
	}
}

func (t *tap) ReceiveStream(data []byte, isAfterGap bool, now time.Time) {
	if isAfterGap {
		t.stream.reset()
	}
	if t.isLost || isAfterGap && !bytes.HasPrefix([]byte(stunMagic), data[:min(len(data), len(stunMagic))]) {
		start := bytes.Index(data, []byte(stunMagic+"\x00\x00\x00"))
		if start < 0 {
			t.isLost = true
			return
		}
		data = data[start:]
	}
	t.isLost = t.stream.split(data, func(group stunGroup, frame []byte) { t.take(group, frame, now) }) != nil
}

func (t *tap) take(group stunGroup, frame []byte, now time.Time) {
	kind, record, fault := parseFrame(frame)
	if fault != nil || kind != frameUI || t.readers[group] == nil && len(t.readers) == maxGroups {
		return
	}
	if t.readers == nil {
		t.readers = map[stunGroup]*reader{}
	}
	if t.readers[group] == nil {
		t.readers[group] = &reader{receiver: p25call.NewWirelineTap(t.route), takeBlock: t.takeBlock}
	}
	t.readers[group].read(record, now)
}

func (t *tap) TapMessages(found func(direct.Message, lmr.Slot, time.Time)) {
	t.blocks = p25direct.NewTap(found)
}

func (t *tap) takeBlock(block *p25direct.Block, now time.Time) *drop.Cause {
	return t.blocks.Receive(block, 0, p25direct.Origin{}, nil, now)
}
