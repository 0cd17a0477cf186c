package quantar

import (
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

const (
	// maxQueued is 5 s of records. A tunnel that falls so far behind is closed, since a line that is nine tenths full of
	// voice would never catch up.
	maxQueued = 256
	// maxUnpaced bounds the frames of the link itself that wait.
	maxUnpaced = 16
	// minSpacing is kept between records that are late because the process was held up.
	minSpacing = 16 * time.Millisecond
)

// A writer sends the frames of one station. Records leave 20 ms apart, which is what a line of 9,600 bit/s carries.
// So the start and the header of a call hold its voice back by 60 ms.
type writer struct {
	tunnel  *tunnel
	group   stunGroup
	records chan timedMessage
	unpaced chan message
	// stopped is closed to end the goroutine.
	stopped chan struct{}
	// lastDue is when the newest record leaves. The line's lock guards it.
	lastDue time.Time
}

type timedMessage struct {
	message
	due time.Time
}

func newWriter(t *tunnel, group stunGroup) *writer {
	return &writer{
		tunnel: t, group: group,
		records: make(chan timedMessage, maxQueued), unpaced: make(chan message, maxUnpaced), stopped: make(chan struct{}),
	}
}

// queue needs the line's lock.
func (w *writer) queue(record []byte, now time.Time) {
	w.lastDue = w.lastDue.Add(codec.FrameDuration)
	if w.lastDue.Before(now) {
		w.lastDue = now
	}
	select {
	case w.records <- timedMessage{newMessage(w.group, headUI, record), w.lastDue}:
	default:
		w.overflow(now)
	}
}

// sendNow sends a frame of the link itself, ahead of any records.
func (w *writer) sendNow(head string, data []byte) {
	select {
	case w.unpaced <- newMessage(w.group, head, data):
	default:
		w.overflow(time.Now())
	}
}

func (w *writer) overflow(now time.Time) {
	w.tunnel.module.env.Monitor.Drop(link.SendFailed, w.tunnel.from, "the tunnel takes frames too slowly, and is closed", now)
	w.tunnel.isStuck.Store(true)
}

func (w *writer) run() {
	var next timedMessage
	var unpaced message
	var lastSent time.Time
	timer := time.NewTimer(0)
	timer.Stop()
	defer timer.Stop()
	// records is nil while next waits for the timer.
	for records := w.records; ; {
		select {
		case unpaced = <-w.unpaced:
			w.write(&unpaced)
		case next = <-records:
			records = nil
			timer.Reset(max(time.Until(next.due), minSpacing-min(time.Since(lastSent), minSpacing)))
		case lastSent = <-timer.C:
			w.write(&next.message)
			records = w.records
		case <-w.stopped:
			if records == nil {
				w.write(&next.message)
			}
			for len(w.records) > 0 { // a station that gets no end stays keyed
				next = <-w.records
				w.write(&next.message)
			}
			return
		}
	}
}

func (w *writer) write(m *message) {
	if _, err := w.tunnel.conn.Write(m.data[:m.size]); err != nil {
		w.tunnel.hangUp()
	}
}
