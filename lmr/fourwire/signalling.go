package fourwire

import (
	"log/slog"
	"sync/atomic"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/detect"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/mdc"
)

// Counts of frames.
const (
	// muteDelay keeps a burst on the tape until its sync word has shown what it is.
	muteDelay = 6
	// A call's source is pending for idWait. An ID that comes before its call waits idLife for it.
	idWait, idLife = 15, 100
	// Digits are logged together after a pause, or when there are maxDigits.
	digitPause, maxDigits = 75, 32
)

// radio is the radio ID of an MDC unit, or zero if it has none.
func (m *MDC) radio(unit uint16) (id bridge.RadioID) {
	if !m.Decimal {
		return bridge.RadioID(unit)
	}
	for shift := 12; shift >= 0; shift -= 4 {
		digit := unit >> shift & 0xF
		if digit > 9 {
			return 0
		}
		id = 10*id + bridge.RadioID(digit)
	}
	return id
}

// unit undoes radio, and is zero for an ID that does not fit.
func (m *MDC) unit(id bridge.RadioID) uint16 {
	switch {
	case m.Decimal && id <= 9999:
		return uint16(id/1000<<12 | id/100%10<<8 | id/10%10<<4 | id%10)
	case !m.Decimal && id <= 0xFFFF:
		return uint16(id)
	}
	return 0
}

// An idReader learns from MDC bursts who is talking, and mutes them.
type idReader struct {
	options *MDC
	decoder *mdc.Decoder
	info    bridge.CallInfo
	age     int // frames since the call opened, or since an ID came with no call
}

func newIDReader(options *MDC) *idReader {
	return &idReader{options: options, decoder: mdc.NewDecoder()}
}

func (i *idReader) open() {
	i.info.SourcePending, i.age = i.options.Decode && i.info.Source == 0 && !i.info.Emergency, 0
}

func (i *idReader) close() { i.info = bridge.CallInfo{} }

// hear takes the frame before end, and reports whether an emergency burst ended in it.
func (i *idReader) hear(frame *dsp.Frame, tape *tape, end bridge.FrameNumber, open bool) (alarm bool) {
	if !i.options.Decode {
		return false
	}
	packet, ok := i.decoder.Hear(frame)
	muteBurst(tape, end, i.decoder.Burst())
	switch i.age++; {
	case open && i.age == idWait:
		i.info.SourcePending = false
	case !open && i.age == idLife:
		i.close()
	}
	isRelease := packet == mdc.Release(packet.Unit)
	if !ok || !packet.NamesSender() || isRelease && (!open || i.info.Source != 0) {
		return false
	}
	source := i.options.radio(packet.Unit)
	sameTalker := i.info.Source == 0 || i.info.Source == source
	i.info = bridge.CallInfo{Source: source, Emergency: packet.IsEmergency() || i.info.Emergency && sameTalker}
	if !open {
		i.age = 0
	}
	return packet.IsEmergency()
}

// muteBurst clears what the tape has of a burst that is still coming in, with a leader of any length.
func muteBurst(tape *tape, end bridge.FrameNumber, burst mdc.Span) {
	const block, frame = 40, codec.FrameSamples
	newest := int64(end) * frame
	if burst.To <= newest-frame {
		return
	}
	blockAt := func(sample int64) []float32 {
		return tape.at(bridge.FrameNumber(sample / frame))[sample%frame:][:block]
	}
	oldest := max(0, newest-int64(tapeFrames)*frame)
	from := max(burst.From-burst.From%block, oldest)
	for ; from > oldest; from -= block {
		if before := blockAt(from - block); dsp.TonePower(before, mdc.LeaderTone) <= dsp.Power(before)/2 {
			break
		}
	}
	for ; from < min(burst.To, newest); from += block {
		clear(blockAt(from))
	}
}

// A dialler logs DTMF digits, a string at a time.
type dialler struct {
	log     *slog.Logger
	decoder detect.DTMF
	count   atomic.Uint64
	digits  [maxDigits]byte
	dialled int
	pause   int
}

func (d *dialler) hear(frame *dsp.Frame, wanted bool) {
	d.pause++
	if digit := d.decoder.Hear(frame); digit != 0 && wanted {
		d.digits[d.dialled] = digit
		d.dialled, d.pause = d.dialled+1, 0
		d.count.Add(1)
	}
	if d.dialled == maxDigits || d.dialled > 0 && d.pause == digitPause {
		d.log.Info("DTMF received", "digits", string(d.digits[:d.dialled]))
		d.dialled = 0
	}
}
