package fourwire

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/mdc"
)

// stage is where a transmission has got to. It goes through the stages in order, and those with nothing to do
// take no time.
type stage uint8

const (
	idle       stage = iota
	rising           // the tone-remote preamble and the key-up time
	announcing       // the MDC burst, and the wait for the ID that it carries
	sending
	signingOff // the MDC burst at the end
	hanging
	reversing // the CTCSS reverse burst
	flushing  // the device plays what it holds
)

// job is what a transmission is for.
type job uint8

const (
	relaying job = iota
	identifying
	aligning
	selecting // a function tone, which does not key
)

// callState is how far the talk group has got with the call that is being relayed.
type callState uint8

const (
	noCall  callState = iota
	offered           // Start has been refused so far
	playing
	spent // cut off at the time limit, and not yet ended
	ended // the queue holds the last of it
)

// keying numbers the transmissions, so that one which follows another at once is told from it.
type keying uint64

const unkeyed keying = 0

// Counts of frames.
const (
	// A call that is not offered again within offerLife has been given up. The group asks every 60 ms.
	offerLife = 15
	// maxSourceWait is how long the MDC burst waits for the talker's ID.
	maxSourceWait = 20
	reverseBurst  = 9
)

// A transmitter is the state machine behind PTT. The sound device steps it, one frame at a time.
type transmitter struct {
	wake signal
	gain *gain
	// keyed and held make the receiver deaf, and the receiver sets channelBusy.
	keyed, held, channelBusy atomic.Bool
	timeLimits               atomic.Uint64
	meter                    meter

	mu                sync.Mutex
	options           *Options
	running, attached bool
	function          Hertz // of the channel, or zero
	wantsTestTone     bool
	defaultSource     bridge.RadioID

	stage    stage
	job      job
	inStage  int // frames
	count    keying
	call     callState
	caller   caller
	offerAge int
	queue    queue
	idTimer  idTimer
	exciter  *exciter
	// reloaded has the options that wait for the transmission to end, or is nil.
	reloaded *exciter
}

// caller is what MDC says about a call.
type caller struct {
	source             bridge.RadioID
	pending, emergency bool
}

func newTransmitter(o *Options, wake signal) *transmitter {
	t := &transmitter{wake: wake, gain: &gain{}}
	t.reload(o)
	return t
}

// reload changes only the gain of a transmission that is under way.
func (t *transmitter) reload(o *Options) {
	t.gain.set(o.Transmit.Gain)
	next := newExciter(o, t.gain)
	t.locked(func() {
		t.reloaded = next
		if t.stage == idle {
			t.takeReloaded()
		}
	})
}

func (t *transmitter) takeReloaded() {
	if t.reloaded != nil {
		t.options, t.exciter, t.reloaded = t.reloaded.options, t.reloaded, nil
		t.idTimer.set(&t.options.StationID)
	}
}

func (t *transmitter) locked(do func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	do()
}

func (t *transmitter) start() { t.locked(func() { t.running = t.options.Audio.output() != "" }) }

func (t *transmitter) stop() {
	t.locked(func() {
		t.wantsTestTone = t.wantsTestTone && !t.running
		t.running = false
		t.unkey()
	})
}

func (t *transmitter) attach(defaultSource bridge.RadioID) {
	t.locked(func() { t.attached, t.defaultSource = true, defaultSource })
}

func (t *transmitter) detach() {
	t.locked(func() {
		t.attached, t.call = false, noCall
		t.unkey()
	})
}

// hold keeps the port off the air while its radio changes channel.
func (t *transmitter) hold(held bool, function Hertz) {
	t.locked(func() {
		t.function = function
		if t.held.Store(held); held {
			t.unkey()
		}
	})
}

func (t *transmitter) sendFunction() {
	t.locked(func() {
		if t.running && t.held.Load() {
			t.key(selecting)
		}
	})
}

func (t *transmitter) setTestTone(on bool) { t.locked(func() { t.wantsTestTone = on }) }

func (t *transmitter) keying() keying {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.keyed.Load() {
		return unkeyed
	}
	return t.count
}

// expire cuts off a transmission, and reports whether it was still on.
func (t *transmitter) expire(which keying) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if which != t.count || !t.keyed.Load() {
		return false
	}
	if t.wantsTestTone = false; t.call == playing {
		t.call = spent
	}
	t.timeLimits.Add(1)
	t.unkey()
	return true
}

func (t *transmitter) isFree() bool { return t.running && !t.held.Load() }

// renew gives the transmitter a new job, with a time limit of its own.
func (t *transmitter) renew(job job) {
	t.job = job
	t.count++
	t.keyed.Store(job != selecting)
	t.wake.raise()
}

func (t *transmitter) key(job job) {
	t.renew(job)
	t.exciter.begin(cmp.Or(t.function, t.options.ToneRemote.Function), job != selecting)
	t.enter(rising)
	t.settle()
}

// unkey is the only way back to idle.
func (t *transmitter) unkey() {
	if t.call == offered || t.call == ended {
		t.call = noCall
	}
	t.queue.reset()
	t.enter(idle)
	t.takeReloaded()
	t.keyed.Store(false)
	t.wake.raise()
}

func (t *transmitter) enter(stage stage) {
	t.stage, t.inStage = stage, 0
	t.exciter.dropBurst()
	if stage == signingOff && t.options.MDC.EncodeEnd && t.call == ended {
		t.loadBurst(mdc.Release)
	}
}

// settle moves on past the stages that are done.
func (t *transmitter) settle() {
	for t.stage != idle && t.isStageDone() {
		if t.stage == flushing || t.job == selecting {
			t.unkey()
		} else {
			t.enter(t.stage + 1)
		}
	}
}

func (t *transmitter) isStageDone() bool {
	o := t.options
	switch t.stage {
	case rising:
		if t.job == selecting {
			return t.inStage >= dsp.Frames(o.preamble())
		}
		return t.inStage >= dsp.Frames(o.preamble()+o.Transmit.KeyUp)
	case announcing:
		return t.announce()
	case sending:
		return t.job == identifying && t.exciter.identified || t.job == aligning && !t.wantsTestTone ||
			t.job == relaying && t.call == ended && t.queue.isEmpty()
	case signingOff:
		return !t.exciter.hasBurst()
	case hanging:
		return t.inStage >= dsp.Frames(o.Transmit.Hang)
	case reversing:
		return o.Transmit.CTCSS == 0 || !o.Transmit.ReverseBurst || t.inStage >= reverseBurst
	default:
		return t.inStage >= dsp.Frames(o.outputLatency())
	}
}

// announce starts the MDC burst as soon as it may, and reports whether the speech can follow.
func (t *transmitter) announce() bool {
	if t.job != relaying || !t.options.MDC.Encode {
		return true
	}
	if !t.exciter.loaded {
		if t.caller.pending && t.inStage < maxSourceWait {
			return false
		}
		if t.caller.emergency {
			t.loadBurst(mdc.Emergency)
		} else {
			t.loadBurst(mdc.KeyUp)
		}
	}
	return !t.exciter.hasBurst()
}

// loadBurst sends nothing for a talker that has no unit ID, in a leg that has no default either.
func (t *transmitter) loadBurst(packet func(unit uint16) mdc.Packet) {
	if unit := cmp.Or(t.options.MDC.unit(t.caller.source), t.options.MDC.unit(t.defaultSource)); unit != 0 {
		t.exciter.loadBurst(packet(unit))
	}
}

// fill makes the next frame to play.
func (t *transmitter) fill(frame *dsp.Frame) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.startOwnJob()
	if t.offerAge++; t.call == offered && t.offerAge > offerLife {
		t.call = noCall
		t.enter(reversing)
		t.settle()
	}
	if t.stage != idle {
		t.render(frame)
		t.inStage++
		t.settle()
	}
	t.meter.add(frame)
}

func (t *transmitter) startOwnJob() {
	due := t.idTimer.tick(t.keyed.Load() && t.job != identifying, t.stage != idle || t.channelBusy.Load())
	switch {
	case t.stage != idle || !t.isFree():
	case t.wantsTestTone:
		t.key(aligning)
	case due && t.attached:
		t.key(identifying)
	}
}

func (t *transmitter) render(frame *dsp.Frame) {
	switch {
	case t.stage == flushing:
		return
	case t.stage != sending:
		t.exciter.playBurst(frame)
	case t.job == relaying:
		t.queue.pop(frame, t.call == ended)
		t.exciter.speak(frame)
	case t.job == aligning:
		t.exciter.playTestTone(frame)
	default:
		if t.exciter.playID(frame); t.exciter.identified {
			t.idTimer.restart()
		}
	}
	t.exciter.addTones(frame, t.stage == reversing)
}
