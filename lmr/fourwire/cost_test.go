package fourwire

import (
	"log/slog"
	"math"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/resample"
	"github.com/roipd/roipd/internal/heaptest"
	"github.com/roipd/roipd/lmr/fourwire/internal/audio"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/signaltest"
	"github.com/roipd/roipd/lmr/fourwire/sound"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// A steppedCard moves one block of speech whenever it is told to.
type steppedCard struct {
	speech     []int16
	at         int
	capture    bool
	step, done chan struct{}
}

func (c *steppedCard) Transfer(block []int16) error {
	select {
	case c.done <- struct{}{}:
		<-c.step
	case <-c.step: // closed
	}
	if c.capture {
		c.at = (c.at + copy(block, c.speech[c.at:])) % len(c.speech)
	}
	return nil
}

func (*steppedCard) Drain() {}
func (*steppedCard) Close() {}

// busyPort returns a function that does 20 ms of the work of a port which receives and transmits at once.
func busyPort(tb testing.TB, o Options) (frame func()) {
	o.Duplex, o.Audio.Device = true, card
	speech := signaltest.AddHiss(babble(2*second, -20), -50, 1)
	if o.Receive.CTCSS != 0 {
		signaltest.Mix(speech, tone(2*second, -26, float64(o.Receive.CTCSS)))
	}
	rates, err := resample.New(codec.SampleRate, o.Audio.Rate)
	if err != nil {
		tb.Fatal(err)
	}
	var samples []int16
	for _, s := range rates.Flush(rates.Append(nil, speech)) {
		samples = append(samples, dsp.ToPCM(s))
	}
	tx := newTransmitter(&o, nil)
	rx := newReceiver(&o, tx, slog.New(slog.DiscardHandler))
	group := lmrtest.NewManualGroup(tb)
	group.Configure(bridge.Settings{TimeLimit: math.MaxInt32 * time.Second})
	rx.start(nil)
	rx.route(group.Join(bridge.MemberOptions{}))
	tx.start()
	connect := func(capture bool, serve func(*dsp.Frame)) *steppedCard {
		card := &steppedCard{speech: samples, capture: capture, step: make(chan struct{}), done: make(chan struct{})}
		cards := audio.Cards{Open: func(sound.Config) (sound.Stream, error) { return card, nil }}
		disconnect, err := cards.Connect(sound.Config{Capture: capture, Rate: o.Audio.Rate, Channels: 1},
			audio.User{Frame: serve, Meter: &audio.Meter{}, Lost: func(error) {}})
		if err != nil {
			tb.Fatal(err)
		}
		<-card.done
		tb.Cleanup(func() { close(card.step); disconnect() })
		return card
	}
	voice := &bridge.Burst{Call: &anyone, Data: encode(speech[:codec.FrameSamples])}
	cards := []*steppedCard{connect(true, rx.hear), connect(false, func(frame *dsp.Frame) {
		if tx.call == playing || (sink{tx}).Start(voice.Call, time.Time{}) {
			sink{tx}.Voice(voice, time.Time{})
		}
		tx.fill(frame)
	})}
	frame = func() {
		for _, card := range cards {
			card.step <- struct{}{}
			<-card.done
		}
	}
	for range 700 { // until the group's history is full
		frame()
	}
	if !rx.open || tx.stage != sending {
		tb.Fatal("the port is not in a call both ways")
	}
	return frame
}

func withEverything() Options {
	o := DefaultOptions()
	o.PTT.Type, o.COR.Type, o.MDC.Decode, o.MDC.Encode = Tone, Voice, true, true
	o.Receive.CTCSS, o.Receive.AGC, o.Transmit.CTCSS, o.Transmit.AGC = 100, true, 100, true
	return o
}

func TestAFrameAllocatesNothing(t *testing.T) {
	o := withEverything()
	o.Audio.Rate = 16000
	if allocations := heaptest.AllocsPerRun(100, busyPort(t, o)); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

// BenchmarkPort reports the share of a core that a port takes, from the card's samples to the talk group and back.
func BenchmarkPort(b *testing.B) {
	at := func(rate int, o Options) Options { o.Audio.Rate = rate; return o }
	for _, c := range []struct {
		name    string
		options Options
	}{
		{"default/8000", at(8000, DefaultOptions())}, {"default/48000", DefaultOptions()},
		{"everything/44100", at(44100, withEverything())}, {"everything/48000", withEverything()},
	} {
		b.Run(c.name, func(b *testing.B) {
			frame := busyPort(b, c.options)
			for b.Loop() {
				frame()
			}
			b.ReportMetric(100*b.Elapsed().Seconds()/float64(b.N)/codec.FrameDuration.Seconds(), "%core")
		})
	}
}
