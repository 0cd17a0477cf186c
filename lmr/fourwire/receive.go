package fourwire

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/detect"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

// talkTimeout ends a call whose sound device has stalled. It is longer than any delay of the receiver's own.
const talkTimeout = time.Second

// A tape holds the latest frames, by their number.
type tape [tapeFrames]dsp.Frame

const tapeFrames = bridge.FrameNumber((maxLookBack+maxDebounce)/codec.FrameDuration) + detect.MaxLag + 2

func (t *tape) at(n bridge.FrameNumber) *dsp.Frame { return &t[n%tapeFrames] }

func framesIn(d time.Duration) bridge.FrameNumber { return bridge.FrameNumber(dsp.Frames(d)) }

// A tuning is what a receiver derives from its options. It does not change during a call.
type tuning struct {
	options *Options
	filter  dsp.Filter
	// A signal comes or goes when it has done so for steady frames. Frames wait on the tape for delay more.
	steady, hang, tail, delay bridge.FrameNumber
}

// A receiver turns what a port hears into talks. The sound device steps it, one frame at a time.
type receiver struct {
	tx       *transmitter
	detected atomic.Bool
	meter    meter
	gain     gain

	mu sync.Mutex
	*tuning
	// latest differs from tuning while a reload waits for the call to end.
	latest   *tuning
	cor      func() bool
	detector detect.Detector // nil while the port is down
	handover handover
	dialler  dialler
	ids      *idReader
	tape     tape
	end      bridge.FrameNumber // one past the newest frame
	next     bridge.FrameNumber // the first frame that may still be part of a call

	blanking        bridge.FrameNumber // frames of it left
	present, absent bridge.FrameNumber // for how long the signal has been so
	open            bool

	member  *bridge.Member
	talk    *bridge.Talk
	told    bridge.CallInfo
	agc     dsp.AGC
	limiter dsp.Limiter
	encoded []byte
}

func newReceiver(o *Options, tx *transmitter, log *slog.Logger) *receiver {
	r := &receiver{
		tx: tx, dialler: dialler{log: log}, ids: newIDReader(&o.MDC),
		limiter: dsp.Limiter{Ceiling: ceiling}, encoded: make([]byte, 0, codec.L16.FrameSize()),
	}
	r.reload(o)
	return r
}

func newTuning(o *Options) *tuning {
	t := &tuning{options: o, steady: framesIn(o.Receive.Debounce) + 1, tail: framesIn(o.Receive.SquelchTail)}
	t.hang = max(t.steady, framesIn(o.receiveHang()))
	if t.tail > 0 {
		t.delay = t.tail + t.steady - 1
	}
	if o.MDC.Decode {
		t.delay = max(t.delay, muteDelay)
	}
	if o.Receive.HighPass {
		t.filter = dsp.GentleHighPass(dsp.VoiceEdge)
	}
	if o.Receive.CTCSS != 0 {
		t.filter = append(t.filter, dsp.Notch(float64(o.Receive.CTCSS), ctcssNotch)...)
	}
	if o.COR.Type == Tone || o.PTT.Type == Tone {
		t.filter = append(t.filter, dsp.Notch(float64(o.ToneRemote.Guard), guardNotch)...)
	}
	return t
}

// reload changes the detector even in a call, since the cause may be a noise that holds the old one open.
func (r *receiver) reload(o *Options) {
	r.gain.set(o.Receive.Gain)
	next := newTuning(o)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.detector != nil && !o.detectsLike(r.latest.options) {
		if r.open {
			r.handover.begin(r.detector, o.COR.Type)
		}
		r.detector = newDetector(o, r.cor)
	}
	r.latest = next
	if !r.open {
		r.takeLatest()
	}
}

func (r *receiver) takeLatest() {
	r.tuning, r.ids.options, r.handover = r.latest, &r.latest.options.MDC, handover{}
}

func (o *Options) detectsLike(other *Options) bool {
	return o.COR.Type == other.COR.Type && o.Receive.Threshold == other.Receive.Threshold && o.Receive.CTCSS == other.Receive.CTCSS &&
		o.ToneRemote.Guard == other.ToneRemote.Guard && o.ToneRemote.FunctionTime == other.ToneRemote.FunctionTime
}

func newDetector(o *Options, cor func() bool) (d detect.Detector) {
	switch threshold := float64(o.Receive.Threshold); o.COR.Type {
	case CTCSS:
		return detect.NewCTCSS(float64(o.Receive.CTCSS))
	case VOX:
		d = detect.NewVOX(threshold)
	case Voice:
		d = detect.NewVoice(threshold)
	case Tone:
		d = detect.NewToneRemote(float64(o.ToneRemote.Guard), threshold, o.ToneRemote.FunctionTime)
	default:
		d = detect.Carrier(cor)
	}
	if o.Receive.CTCSS != 0 {
		return detect.Both{detect.NewCTCSS(float64(o.Receive.CTCSS)), d}
	}
	return d
}

// start is given the COR lead, if there is one.
func (r *receiver) start(cor func() bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cor, r.detector = cor, newDetector(r.options, cor)
}

func (r *receiver) stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.close(r.end, time.Now())
	r.detector, r.present = nil, 0
	r.detected.Store(false)
}

func (r *receiver) route(member *bridge.Member) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.endTalk(time.Now())
	r.member = member
}

// hear takes the next frame from the device.
func (r *receiver) hear(frame *dsp.Frame) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.detector == nil {
		return
	}
	now, bySound := time.Now(), r.options.COR.Type.followsSound()
	dsp.Scale(frame[:], r.gain.factor())
	r.meter.add(frame)
	deaf := r.isDeaf()
	if deaf && bySound {
		clear(frame[:]) // or the detector would remember the port's own voice
	}
	signal := r.detector.Hear(frame)
	signal = r.handover.hear(frame) || signal
	if r.detected.Store(signal); deaf {
		clear(frame[:])
	}
	alarm := r.record(frame)
	if r.options.Receive.DTMF {
		r.dialler.hear(frame, bySound || signal)
	}
	switch {
	case deaf:
		r.present = 0
		r.close(r.end-1, now)
	case alarm && bySound: // an emergency burst is a call, with or without a voice
		r.present = max(r.present, r.steady)
		r.follow(true, now)
	default:
		r.follow(signal, now)
	}
	if r.open {
		r.deliver(r.end-r.delay, now)
	}
}

func (r *receiver) isDeaf() bool {
	switch {
	case r.tx.keyed.Load() && !r.options.Duplex:
		r.blanking = framesIn(r.options.Receive.Blanking)
	case r.blanking > 0:
		r.blanking--
	default:
		return r.tx.held.Load()
	}
	return true
}

// record puts the frame on the tape, and reports whether an emergency burst ended in it.
func (r *receiver) record(frame *dsp.Frame) (alarm bool) {
	kept := r.tape.at(r.end)
	*kept = *frame
	r.filter.Apply(kept[:])
	r.end++
	return r.ids.hear(frame, &r.tape, r.end, r.open)
}

// follow opens and closes calls as the signal comes and goes.
func (r *receiver) follow(signal bool, now time.Time) {
	if signal {
		r.present, r.absent = r.present+1, 0
	} else {
		r.present, r.absent = 0, r.absent+1
	}
	if !r.open {
		if r.present >= r.steady {
			r.open = true
			r.tx.channelBusy.Store(true)
			r.ids.open()
			r.skipTo(r.detector.Lag())
		}
		return
	}
	last := r.end
	if r.absent >= r.steady && !r.options.COR.Type.followsSound() {
		// What a receiver puts out with no carrier is noise. With no tail to cut, the frame in which the signal
		// went is kept for the speech that it began with.
		if last = r.end - r.absent - r.tail; r.tail == 0 {
			last++
		}
		for n := max(last, r.next, r.end-r.steady-r.tail); n < r.end; n++ {
			clear(r.tape.at(n)[:])
		}
	}
	if r.absent >= r.hang {
		r.close(last, now)
	}
}

// skipTo gives up what is older than a call that opened now would look back to.
func (r *receiver) skipTo(lag int) {
	r.next = max(r.next, r.end-r.steady-bridge.FrameNumber(lag)-framesIn(r.options.Receive.LookBack))
}

// close ends the call before frame last. No later call looks back past this moment.
func (r *receiver) close(last bridge.FrameNumber, now time.Time) {
	if r.open {
		r.deliver(last, now)
		r.endTalk(now)
		r.ids.close()
		r.open = false
		r.takeLatest()
		r.tx.channelBusy.Store(false)
	}
	r.next = r.end
}

// deliver passes on the frames before last.
func (r *receiver) deliver(last bridge.FrameNumber, now time.Time) {
	if r.member == nil {
		r.skipTo(int(r.delay))
		return
	}
	r.describe(now)
	for ; r.next < last; r.next++ {
		frame := r.tape.at(r.next)
		if r.options.Receive.AGC {
			r.agc.Apply(frame)
		}
		r.limiter.Apply(frame[:])
		var samples codec.Samples
		for i, sample := range frame {
			samples[i] = dsp.ToPCM(sample)
		}
		if !r.talk.Put(r.next, codec.Compress(r.encoded, codec.L16, &samples), now) {
			r.talk = nil // it timed out in a stall, and the next frame starts another
			r.next++
			return
		}
	}
}

// describe starts the talk, or tells it what MDC has brought. Another unit's ID starts another talk.
func (r *receiver) describe(now time.Time) {
	info := r.ids.info
	if r.told.Source != 0 && info.Source != r.told.Source {
		r.endTalk(now)
	}
	if r.talk == nil {
		r.talk = r.member.Talk(info, bridge.TalkOptions{Format: codec.L16, Timeout: talkTimeout}, now)
	} else if info != r.told {
		r.talk.Update(info, now)
	}
	r.told = info
}

func (r *receiver) endTalk(now time.Time) {
	if r.talk != nil {
		r.talk.End(now)
		r.talk = nil
	}
}
