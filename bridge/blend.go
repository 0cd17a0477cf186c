package bridge

import (
	"slices"
	"time"

	"github.com/roipd/roipd/codec"
)

const (
	// warmUp frames are enough for a codec to forget how it began.
	warmUp FrameNumber = 8
	// encoderLead is added to the lead of a transmitter that may change from a radio's own frames to an encoder's,
	// which looks ahead.
	encoderLead = 40 * time.Millisecond
)

// A tap reads a call in one format, through the rendition that all who need that format share.
type tap struct {
	voice *rendition
	deaf  *call // that there is no converter for
}

// frame gives silence for what cannot be had, and false while a hardware converter is at work.
func (t *tap) frame(c *call, format codec.Format, gain codec.Gain, n FrameNumber) ([]byte, bool) {
	oldest := max(c.first, c.talk.stream.oldest())
	if n < oldest || t.deaf == c {
		return format.Silence(), true
	}
	if r := t.voice; r == nil || r.call != c || n < r.oldest() || r.converter != nil && n > r.fed+maxShareLag {
		voice, _, err := c.rendition(format, gain, max(n-warmUp, oldest))
		if t.close(); err != nil {
			t.deaf = c
			c.talk.group.observer.Unheard("the mixer", err)
			return format.Silence(), true
		}
		t.voice = voice
	}
	if t.voice.reach(n+1) <= n {
		return nil, false
	}
	return t.voice.frame(n), true
}

func (t *tap) close() {
	if t.voice != nil {
		t.voice.release()
		t.voice = nil
	}
}

// A blender makes a rendition of a mixer's ticks. A lone talker's frames pass as they are if they can. All else
// goes through one encoder, whose output is lined up with its input, so a change of path loses and repeats nothing.
type blender struct {
	*rendition
	direct, pcm tap
	last        tick // that passed; its source is nil after the encoder

	encoder codec.Converter
	encoded FrameNumber // the next tick for the encoder
	discard int
	flushed bool
	// runUp is the frames of the new path before the change.
	runUp [][]byte

	splice     codec.Converter
	spliceLeft FrameNumber
}

func isVocoder(format codec.Format) bool { return format == codec.AMBE || format == codec.IMBE }

func (b *blender) codecs() codec.Engine { return b.call.talk.group.codecs }

func (b *blender) reach(end FrameNumber) FrameNumber {
	for b.collect(); b.got < end && b.fed < b.call.limit() && b.take(b.fed); b.collect() {
		b.fed++
		b.put++
	}
	if b.call.over && b.fed == b.call.end {
		b.drain()
	}
	return min(end, b.got)
}

func (b *blender) take(n FrameNumber) bool {
	t := b.call.mixer.tick(n)
	from, gain := t.source.talk.stream.format, t.source.talk.member.options.GainIn+b.gain
	if t.isSum || (from != b.format || gain != 0) && (!isVocoder(from) || !isVocoder(b.format)) {
		return b.encode(n)
	}
	if !b.drain() {
		return false
	}
	if isVocoder(b.format) && b.got > b.first && (t.source != b.last.source || t.frame != b.last.frame+1) {
		b.runUp = b.runUp[:0]
		for at := max(t.frame-warmUp, t.source.first); at < t.frame; at++ {
			if frame, ok := b.direct.frame(t.source, b.format, gain, at); ok {
				b.runUp = append(b.runUp, slices.Clone(frame))
			}
		}
		b.startSplice()
	}
	frame, ok := b.direct.frame(t.source, b.format, gain, t.frame)
	if ok {
		b.emit(frame)
		b.last = *t
	}
	return ok
}

func (b *blender) encode(n FrameNumber) bool {
	if b.flushed && !b.drain() {
		return false
	}
	if b.encoder == nil && !b.openEncoder(n) {
		b.emit(b.format.Silence())
		return true
	}
	for ; b.encoded <= n; b.encoded++ {
		t, frame, ok := b.call.mixer.tick(b.encoded), b.call.talk.stream.frames.get(b.encoded), true
		if !t.isSum {
			frame, ok = b.pcm.frame(t.source, codec.L16, t.source.talk.member.options.GainIn, t.frame)
		}
		if b.collect(); !ok || !b.encoder.Put(frame) {
			return false
		}
	}
	return true
}

func (b *blender) openEncoder(n FrameNumber) bool {
	g := b.call.talk.group
	var err error
	if b.encoder, err = g.codecs.Convert(codec.L16, b.format, b.gain, g.converted); err != nil {
		g.drop(DropNoCodec, 1)
		b.encoder = nil
		return false
	}
	if b.encoded, b.runUp, b.last = n, b.runUp[:0], (tick{}); !b.format.IsWaveform() {
		b.encoded = max(n-warmUp, b.call.talk.stream.oldest())
	}
	if b.discard = int(n - b.encoded); isVocoder(b.format) {
		b.discard += b.encoder.Tail() // Opus lags by far less than a frame
	}
	return true
}

func (b *blender) collect() {
	for b.encoder != nil {
		frame, ok := b.encoder.Get()
		switch {
		case !ok:
			return
		case b.discard > 0:
			if b.runUp, b.discard = append(b.runUp, slices.Clone(frame)), b.discard-1; b.discard == 0 && b.got > b.first {
				b.startSplice()
			}
		case b.got < b.encoded:
			b.emit(frame)
		}
	}
}

// drain brings out what the encoder holds, closes it, and reports whether that is done.
func (b *blender) drain() bool {
	for b.collect(); b.encoder != nil && b.got < b.fed; b.collect() {
		if b.flushed = true; !b.encoder.Put(codec.L16.Silence()) {
			return false
		}
	}
	if b.encoder != nil {
		b.encoder.Close()
		b.encoder, b.flushed = nil, false
	}
	return true
}

func (b *blender) flush() {
	if t := b.call.talk; b.fed == b.call.limit() && t.group.now.Sub(t.stream.lastHeard) >= flushAfter {
		b.drain()
	}
}

func (b *blender) startSplice() {
	var heard [][]byte
	for n := max(b.got-warmUp, b.first); n < b.got; n++ {
		heard = append(heard, b.frames.get(n))
	}
	if b.splice, b.spliceLeft = b.codecs().Splice(b.format, heard, b.runUp), warmUp; b.splice == nil {
		b.spliceLeft = 0
	}
}

func (b *blender) emit(frame []byte) {
	if b.spliceLeft > 0 {
		b.spliceLeft--
		b.splice.Put(frame)
		frame, _ = b.splice.Get()
	}
	b.frames.set(b.got, frame)
	b.got++
}

func (b *blender) close() {
	if b.direct.close(); b.encoder != nil {
		b.encoder.Close()
	}
	b.pcm.close()
}
