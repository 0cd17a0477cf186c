package hub

import (
	"context"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
)

const (
	// tapFrames is five seconds. A supervisor who is further behind loses frames.
	tapFrames = 250
	tapAnswer = 3 * time.Second
)

// A Tap is the supervisor's end of an open microphone.
type Tap struct {
	// Frames is closed when the unit has stopped sending. It may also just fall silent, with its rack.
	Frames <-chan codec.Samples

	hub      *Hub
	unit     bridge.RadioID
	rack     string
	number   uint8
	frames   chan codec.Samples
	answer   chan Answer
	isClosed bool
}

// Overhear opens the microphone of a unit on any rack, for up to limit. Its error is an Answer, or that of ctx.
func (h *Hub) Overhear(ctx context.Context, id bridge.RadioID, limit time.Duration) (*Tap, error) {
	t := &Tap{hub: h, unit: id, frames: make(chan codec.Samples, tapFrames), answer: make(chan Answer, 1)}
	if t.Frames = t.frames; !t.open(limit) {
		return nil, <-t.answer
	}
	var err error = wire.Unreachable
	select {
	case answer := <-t.answer:
		if err = answer; answer == wire.Granted {
			return t, nil
		}
	case <-ctx.Done():
		err = ctx.Err()
	case <-time.After(tapAnswer):
	}
	t.Close()
	return nil, err
}

func (t *Tap) open(limit time.Duration) (ok bool) {
	h := t.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	if t.rack, ok = h.Host.Locate(t.unit); !ok {
		t.answer <- wire.Unreachable
	} else if ok = h.taps[t.unit] == nil; !ok {
		t.answer <- wire.Busy
	} else {
		h.tapCount++
		h.taps[t.unit], t.number = t, h.tapCount
		h.send(t.rack, supervisor, t.unit, &wire.Listen{Number: t.number, For: limit}, time.Now())
	}
	return ok
}

// take may be called on nil.
func (t *Tap) take(m wire.Message) {
	if t == nil || t.isClosed {
		return
	}
	switch m := m.(type) {
	case *wire.Verdict:
		if m.Number == t.number && len(t.answer) == 0 {
			t.answer <- m.Answer
		}
	case *wire.Voice:
		for frame := range slices.Chunk(m.Data, codec.FrameSamples) {
			if len(frame) == codec.FrameSamples && len(t.frames) < cap(t.frames) {
				var samples codec.Samples
				codec.Expand(&samples, codec.PCMU, frame)
				t.frames <- samples
			}
		}
	case *wire.End:
		t.isClosed = true
		close(t.frames)
	}
}

// Close closes the microphone. It must be called once.
func (t *Tap) Close() {
	h := t.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.taps, t.unit)
	h.send(t.rack, supervisor, t.unit, &wire.Listen{Number: t.number}, time.Now())
}

// overhearing is the unit's end.
type overhearing struct {
	rack   string
	number uint8
	until  time.Time
	isOn   bool // the unit has started it
}

func (s *session) openMicrophone(rack string, m *wire.Listen, now time.Time) Answer {
	switch o := s.overheard; {
	case m.For == 0:
		if o != nil && o.rack == rack && o.number == m.Number {
			s.stopOverhearing(now)
		}
		return wire.Done
	case !s.asked.OpenMicrophone:
		return wire.Forbidden
	case !s.said.Emergency:
		return wire.NoEmergency
	case o != nil:
		return wire.Busy
	}
	s.overheard = &overhearing{rack: rack, number: m.Number, until: now.Add(m.For)}
	s.post(m, now)
	s.wake(s.overheard.until)
	return wire.Granted
}

// overhear takes a message of the open microphone's stream.
func (s *session) overhear(m wire.Message, now time.Time) {
	o := s.overheard
	switch call, isCall := m.(*wire.Call); {
	case isCall && o != nil:
		o.isOn = call.Number == o.number && call.Format == codec.PCMU
	case o == nil || !o.isOn:
		s.hub.Monitor.Drop(link.Stale, s.address(), "a unit's microphone that nobody has open", now)
	case m.Kind() == wire.KindEnd:
		s.stopOverhearing(now)
	default:
		s.hub.send(o.rack, s.ID, supervisor, m, now)
	}
}

func (s *session) stopOverhearing(now time.Time) {
	if o := s.overheard; o != nil {
		s.overheard = nil
		s.post(&wire.Listen{Number: o.number}, now)
		s.hub.send(o.rack, s.ID, supervisor, &wire.End{Stream: wire.Overheard}, now)
	}
}
