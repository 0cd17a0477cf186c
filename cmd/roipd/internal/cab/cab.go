// Package cab is what the driver has of a unit: its speaker, its microphone, its controls and its display.
package cab

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/codec"
)

const (
	// maxWaiting is twenty seconds of voice, and as many events. A text that finds no room comes again.
	maxWaiting = 1000
	// closeLimit bounds the wait for a display or a speaker that has stopped taking anything.
	closeLimit = 2 * time.Second
)

// Options are the devices. Play and Show may wait, and each has a goroutine of its own.
type Options struct {
	// Microphone is an ALSA device, or a .wav.
	Microphone string
	// Exact gives Play every frame as it was sent, and not at a steady pace.
	Exact bool
	// HasOwnSignal says for each radio whether a pin or a program tells that it is in service.
	HasOwnSignal []bool
	Play         func(*codec.Samples) error
	Show         func(Event) error
}

// A Cab is a running unit with its devices.
type Cab struct {
	Unit *unit.Unit

	options Options
	groups  []bridge.GroupID
	log     *slog.Logger
	events  chan Event
	sounds  chan codec.Samples
	life    context.Context
	end     context.CancelFunc
	devices sync.WaitGroup

	mu       sync.Mutex // makes one act of each command
	requests sync.WaitGroup
	release  context.CancelFunc // nil unless PTT is held
	lastTalk chan struct{}      // closed when the latest talk is over
	talks    chan struct{}      // one for each that waits
}

// Open starts the unit, whose options get the cab's devices.
func Open(described unit.Options, options Options) (_ *Cab, err error) {
	c := &Cab{
		options: options, groups: described.Groups, log: described.Log, events: make(chan Event, maxWaiting),
		sounds: make(chan codec.Samples, maxWaiting), lastTalk: make(chan struct{}), talks: make(chan struct{}, maxTalks),
	}
	close(c.lastTalk)
	described.Speaker = &ear{cab: c}
	described.Changed = func(state unit.State) { c.show(stateEvent(state)) }
	described.Received = func(text unit.Text) bool {
		return c.show(Event{Kind: Text, TalkGroup: text.TalkGroup, Unit: text.Unit, From: text.From, Text: text.Body, Sent: text.Time})
	}
	described.Unheard = func(radio int, since time.Time) {
		c.show(Event{Kind: Unheard, Fallback: unit.Fallback(radio).String(), Sent: since})
	}
	described.Overhear = c.overhear
	if c.Unit, err = unit.Open(described); err != nil {
		return nil, err
	}
	c.life, c.end = context.WithCancel(context.Background())
	c.devices.Go(func() { feed(c, c.events, options.Show, "events cannot be shown") })
	c.devices.Go(func() {
		feed(c, c.sounds, func(frame codec.Samples) error { return options.Play(&frame) }, "the speaker has failed")
	})
	return c, nil
}

// feed goes on after an error, since the unit can still talk and raise an alarm.
func feed[T any](c *Cab, items <-chan T, take func(T) error, failure string) {
	isFailing := false
	for item := range items {
		err := take(item)
		if err != nil && !isFailing {
			c.log.Error(failure, "error", err)
		}
		isFailing = err != nil
	}
}

func (c *Cab) show(event Event) bool {
	event.Time = time.Now()
	select {
	case c.events <- event:
		return true
	default:
		return false
	}
}

// Close signs off, and returns when the devices have had all.
func (c *Cab) Close() {
	c.mu.Lock()
	c.end()
	c.mu.Unlock()
	c.requests.Wait()
	c.Unit.Close()
	close(c.events)
	close(c.sounds)
	done := make(chan struct{})
	go func() {
		c.devices.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(closeLimit):
	}
}

type ear struct {
	cab    *Cab
	call   bridge.CallInfo
	frames int
}

func (e *ear) Output() bridge.Output {
	return bridge.Output{Format: codec.L16, Frames: 1, Steady: !e.cab.options.Exact, Lead: unit.PlayoutDelay}
}

func (e *ear) Start(call *bridge.CallInfo, _ time.Time) bool {
	e.call, e.frames = *call, 0
	e.show(Start)
	return true
}

func (e *ear) Voice(burst *bridge.Burst, _ time.Time) {
	var frame codec.Samples
	codec.Expand(&frame, codec.L16, burst.Data)
	e.call, e.frames = *burst.Call, e.frames+1
	select {
	case e.cab.sounds <- frame:
	default:
	}
}

func (e *ear) End(bool, time.Time) bool {
	e.show(End)
	return true
}

func (e *ear) show(kind Kind) {
	e.cab.show(Event{Kind: kind, TalkGroup: e.call.Destination, Unit: e.call.Source, From: e.call.Alias, Emergency: e.call.Emergency, Announcement: e.call.Broadcast, Frames: e.frames})
}
