package rtp

import (
	"cmp"
	"encoding/binary"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/opus"
)

const (
	sampleTime = time.Second / codec.SampleRate
	// maxGap is the longest step in a stock sender's timestamps that is believed, in samples.
	maxGap = 6 * codec.SampleRate
)

// A call places one talk's packets in time, and cuts them into frames.
type call struct {
	talk      *bridge.Talk
	format    codec.Format // of the talk
	tag       tag
	alias     string
	lastHeard time.Time
	// claimed is what a floor request or the DSCP has said of the call.
	claimed bridge.CallInfo

	first         number
	end           number // zero until the sender has said
	packetSamples int
	saidGoodbye   bool
	isWhole       bool // it has ended, and nothing is missing

	// The newest packet of a stock sender, and where it ends in samples and in its sender's clock.
	newest       number
	endSample    int64
	endTimestamp uint32

	reframer
	// decoder is set for Opus packets that are not frames, which are then carried as samples.
	decoder *opus.Decoder
	decoded []byte
}

func newCall(first number, v voice) *call {
	c := &call{format: v.format, tag: v.tag, first: first, packetSamples: v.samples}
	if v.tag.isOurs() {
		c.alias = aliasOf(v.header, "")
	}
	c.rebase(first, v)
	if v.format == codec.Opus && !isOpusFrame(v) {
		c.format = codec.L16
		c.decoder, _ = opus.NewDecoder() // fails only for a sample rate other than ours
	}
	return c
}

func isOpusFrame(v voice) bool {
	return v.samples == codec.FrameSamples && len(v.payload) <= codec.MaxFrameSize
}

// samplesIn returns zero for a payload that is not valid.
func samplesIn(format codec.Format, payload []byte) int {
	unit, samples := format.FrameSize(), codec.FrameSamples
	switch {
	case format == codec.Opus:
		duration, _ := opus.Duration(payload)
		return int(duration / sampleTime)
	case format.IsWaveform():
		unit, samples = unit/codec.FrameSamples, 1
	}
	if len(payload)%unit != 0 {
		return 0
	}
	return len(payload) / unit * samples
}

// takes reports whether a stock sender's packet is in the format of the call.
func (c *call) takes(v voice) bool {
	if c.decoder != nil {
		return v.format == codec.Opus
	}
	return v.format == c.format && (v.format != codec.Opus || isOpusFrame(v))
}

func (c *call) info(talkGroup bridge.GroupID) bridge.CallInfo {
	info := c.tag.info(c.alias)
	info.Destination = cmp.Or(info.Destination, talkGroup)
	info.Source, info.Alias = cmp.Or(c.claimed.Source, info.Source), cmp.Or(info.Alias, c.claimed.Alias)
	info.Emergency, info.Broadcast = info.Emergency || c.claimed.Emergency, info.Broadcast || c.claimed.Broadcast
	return info
}

// rebase makes the packet follow straight on from what came before.
func (c *call) rebase(n number, v voice) { c.newest, c.endTimestamp = n-1, v.header.Timestamp }

// frameOf is the first frame of a packet from one of our own senders, whose packets are all the same length.
func (c *call) frameOf(n number) bridge.FrameNumber {
	return bridge.FrameNumber(n-c.first) * bridge.FrameNumber(c.packetSamples/codec.FrameSamples)
}

func (c *call) noteMark(m message, w *window) {
	if m.detail&markEnded != 0 && m.first == c.tag.first {
		c.end = w.extend(m.next)
	}
}

// put reports whether the talk is still on.
func (c *call) put(n number, v voice, now time.Time) bool {
	var at int64
	if c.tag.isOurs() {
		at = int64(c.frameOf(n)) * codec.FrameSamples
		// A repaired packet may be from before the sender knew who was talking.
		if alias := aliasOf(v.header, c.alias); n > c.newest && (v.tag != c.tag || alias != c.alias) {
			c.tag, c.alias = v.tag, alias
			c.talk.Update(c.info(0), now)
		}
		c.newest = max(c.newest, n)
	} else {
		at = c.place(n, v, now)
	}
	c.lastHeard = now
	switch {
	case at < 0:
		return true
	case c.decoder != nil:
		samples, _ := c.decoder.Decode(v.payload) // a damaged packet leaves a hole, which is concealed
		c.decoded = c.decoded[:0]
		for _, sample := range samples {
			c.decoded = binary.BigEndian.AppendUint16(c.decoded, uint16(sample))
		}
		return c.write(c.talk, c.format, at, c.decoded, now)
	case c.format.IsWaveform():
		return c.write(c.talk, c.format, at, v.payload, now)
	default:
		return c.talk.Put(bridge.FrameNumber((at+codec.FrameSamples/2)/codec.FrameSamples), v.payload, now)
	}
}

// place returns the sample at which a stock sender's packet starts. It goes by the timestamp where that agrees
// with the sequence number and the clock, since senders freeze it, restart it and run it at the wrong rate.
func (c *call) place(n number, v voice, now time.Time) int64 {
	ticks := ticksPerSample(v.format)
	gap := int64(int32(v.header.Timestamp-c.endTimestamp)) / ticks
	step := int64(n - c.newest)
	switch {
	case step <= 0:
		if gap >= 0 || gap < -2*maxGap {
			gap = (step - 1) * int64(v.samples)
		}
		return c.endSample + gap
	case step > 1:
		if gap < 0 || gap > maxGap {
			gap = min((step-1)*int64(v.samples), maxGap)
		}
	case gap >= codec.FrameSamples && gap <= maxGap &&
		now.Sub(c.lastHeard) >= time.Duration(int64(v.samples)+gap/2)*sampleTime:
		// The sender left out a silence.
		c.flush(now)
		next := (c.endSample + gap + codec.FrameSamples - 1) / codec.FrameSamples
		c.talk.Pause(bridge.FrameNumber(next), now)
		gap = next*codec.FrameSamples - c.endSample
	default:
		gap = 0
	}
	at := c.endSample + gap
	c.newest, c.endSample = n, at+int64(v.samples)
	c.endTimestamp = v.header.Timestamp + uint32(int64(v.samples)*ticks)
	return at
}

// flush plays the samples after the last whole frame.
func (c *call) flush(now time.Time) {
	if c.format.IsWaveform() {
		c.complete(c.talk, c.format, bridge.FrameNumber(c.endSample/codec.FrameSamples), now)
	}
}
