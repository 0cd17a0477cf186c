package unit

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
)

const (
	maxRequests = 100
	// A text that comes again, because its receipt was lost with a rack, is known among so many.
	knownTexts = 256
	// alarmFrames of silence, marked as an emergency, are an alarm by radio.
	alarmFrames = 30
)

// A request is a text or an alarm. It goes to each new session until a rack has answered it.
type request struct {
	id      uint64
	message wire.Message
	sentOn  *wire.Line
	byRadio bool
	done    chan error
}

// SendText sends a text that has a Body, and a Unit or a TalkGroup, after those before it. It waits for a data
// path if it must. The channel gives nil once a rack has the text on its disk, or else why not.
func (u *Unit) SendText(text Text) <-chan error {
	text.ID = rand.Uint64()
	r := &request{id: text.ID, message: &text, done: make(chan error, 1)}
	switch {
	case text.Body == "" || len(text.Body) > MaxText || !utf8.ValidString(text.Body):
		r.done <- fmt.Errorf("a text is 1 to %d bytes of UTF-8", MaxText)
	case (text.Unit == 0) == (text.TalkGroup == 0) || text.Unit > wire.MaxID || text.TalkGroup > wire.MaxID:
		r.done <- fmt.Errorf("a text is for either a unit or a talk group, with an ID up to %d", wire.MaxID)
	default:
		u.ask(r, func(time.Time) {
			if len(u.requests) < maxRequests {
				u.requests = append(u.requests, r)
			} else {
				r.done <- ErrTooMany
			}
		})
	}
	return r.done
}

// Alarm starts an emergency in a talk group, which marks the unit's calls until CancelAlarm. The channel gives nil
// once a rack has the alarm, which is kept until then. With no data path it also goes by radio.
func (u *Unit) Alarm(id bridge.GroupID) <-chan error {
	r := &request{id: rand.Uint64(), done: make(chan error, 1)}
	if r.message = (&wire.Alarm{ID: r.id, TalkGroup: id}); id == 0 || u.ears[id] == nil {
		r.done <- errNoSuchGroup
		return r.done
	}
	u.ask(r, func(now time.Time) {
		u.dropAlarms()
		u.emergency, u.requests = true, append(u.requests, r)
		u.hurry(now)
	})
	return r.done
}

func (u *Unit) ask(r *request, add func(now time.Time)) {
	if !u.do(add) {
		r.done <- ErrClosed
	}
}

// CancelAlarm ends the emergency at the unit. A dispatcher still has to acknowledge it.
func (u *Unit) CancelAlarm() {
	u.do(func(time.Time) {
		u.emergency = false
		u.dropAlarms()
		u.stopOverhearing()
	})
}

func (u *Unit) dropAlarms() {
	u.requests = slices.DeleteFunc(u.requests, func(r *request) bool {
		if r.message.Kind() == wire.KindAlarm {
			r.done <- errCancelled
		}
		return r.message.Kind() == wire.KindAlarm
	})
}

func (u *Unit) sendRequests(now time.Time) {
	s := u.dataService()
	for _, r := range u.requests {
		alarm, isAlarm := r.message.(*wire.Alarm)
		switch {
		case s.path != NoPath && s.isRegistered && r.sentOn != s.line:
			r.sentOn = s.line
			s.line.Post(r.message, now)
		case s.path == NoPath && isAlarm && !r.byRadio && u.voiceRadio() != nil:
			r.byRadio = true
			u.running.Go(func() {
				if err := u.Talk(u.life, alarm.TalkGroup, new(silence)); err != nil {
					u.options.Log.Warn("the alarm did not go out by radio", "error", err)
				}
			})
		}
	}
}

type silence struct{ frames int }

func (s *silence) Read(frame *codec.Samples) error {
	if s.frames++; s.frames > alarmFrames {
		return io.EOF
	}
	*frame = codec.Samples{}
	return nil
}

func (u *Unit) settle(receipt *wire.Receipt) {
	if i := slices.IndexFunc(u.requests, func(r *request) bool { return r.id == receipt.ID }); i >= 0 {
		u.requests[i].done <- asError(receipt.Answer)
		u.requests = slices.Delete(u.requests, i, i+1)
	}
}

func (u *Unit) receiveText(s *service, text *Text, now time.Time) {
	if !slices.Contains(u.texts, text.ID) {
		if u.options.Received == nil || !u.options.Received(*text) {
			return
		}
		u.texts = append(u.texts[max(len(u.texts)-knownTexts, 0):], text.ID)
	}
	s.line.Post(&wire.Receipt{ID: text.ID, Answer: wire.Done}, now)
}

// overhear goes by the unit's own options and its own emergency, whatever the rack believes. It shows nothing.
func (u *Unit) overhear(s *service, m *wire.Listen) {
	u.stopOverhearing()
	limit := min(m.For, u.options.OpenMicrophone)
	if limit <= 0 || !u.emergency {
		return
	}
	ctx, stop := context.WithTimeout(u.life, limit)
	u.stopOverhearing = stop
	u.running.Go(func() {
		defer stop()
		say := func(microphone Microphone) {
			t := &speech{only: s, call: wire.Call{Stream: wire.Overheard, Number: m.Number, Format: codec.PCMU}}
			_ = u.say(ctx, t, &u.overheard, microphone) // the supervisor hears that it has ended
		}
		if err := u.options.Overhear(ctx, say); err != nil {
			u.options.Log.Debug("the microphone cannot be opened", "error", err)
			say(&silence{frames: alarmFrames - 1}) // which ends it at the rack
		}
	})
}
