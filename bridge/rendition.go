package bridge

import (
	"slices"

	"github.com/roipd/roipd/codec"
)

// maxShareLag is how far behind a new listener a rendition may be and still be shared with it.
const maxShareLag FrameNumber = 25

// loneFrames is what a rendition keeps while it has one listener, who never looks further back than a burst and a
// converter's delay. It is given room for the whole history when a second joins, since the two may drift apart.
const loneFrames FrameNumber = 64

// A rendition is a call in one format and at one level, made once for all who listen to it, and only as far as
// they have listened. Its positions are the talk's frame numbers, moved on by any silence that flush put in.
// The call's own format at its own level needs no converter, and reads straight from the history.
type rendition struct {
	call      *call
	format    codec.Format
	gain      codec.Gain
	converter codec.Converter
	blender   *blender // in its place, for the output of a mixer
	listeners int

	frames  ring
	origins []FrameNumber // by position: the talk's frame that went in, or -1
	first   FrameNumber
	// fed counts the talk's frames that went in; put and got are positions.
	fed, put, got FrameNumber
	// unflushed is how many frames of silence would bring the last speech out.
	unflushed int
}

// rendition returns the call in a format, and the position in it of frame from.
func (c *call) rendition(format codec.Format, gain codec.Gain, from FrameNumber) (*rendition, FrameNumber, error) {
	for _, r := range c.renditions {
		position := from + r.put - r.fed
		if r.format == format && r.gain == gain && position >= r.oldest() &&
			(r.converter == nil || from <= r.fed+maxShareLag) {
			r.listeners++
			r.widen()
			return r, position, nil
		}
	}
	r := &rendition{call: c, format: format, gain: gain, listeners: 1, first: from, fed: from, put: from, got: from}
	if t := c.talk; c.mixer != nil {
		r.blender, r.frames = &blender{rendition: r}, newRing(format, t.stream.frames.capacity())
	} else if format != t.stream.format || gain != 0 {
		g := t.group
		var err error
		if r.converter, err = g.codecs.Convert(t.stream.format, format, gain, g.converted); err != nil {
			return nil, 0, err
		}
		capacity := min(loneFrames, t.stream.frames.capacity())
		r.frames, r.origins = newRing(format, capacity), make([]FrameNumber, capacity)
	}
	c.renditions = append(c.renditions, r)
	return r, from, nil
}

func (r *rendition) widen() {
	capacity := r.call.talk.stream.frames.capacity()
	if r.converter == nil || r.frames.capacity() >= capacity {
		return
	}
	frames, origins := newRing(r.format, capacity), make([]FrameNumber, capacity)
	r.first = max(r.first, r.put-r.frames.capacity())
	for position := r.first; position < r.put; position++ {
		frames.set(position, r.frames.get(position))
		origins[position%capacity] = r.origin(position)
	}
	r.frames, r.origins = frames, origins
}

func (r *rendition) release() {
	if r.listeners--; r.listeners > 0 {
		return
	}
	r.call.renditions = slices.DeleteFunc(r.call.renditions, func(other *rendition) bool { return other == r })
	if r.converter != nil {
		r.converter.Close()
	} else if r.blender != nil {
		r.blender.close()
	}
}

// oldest is the first position that can still be played.
func (r *rendition) oldest() FrameNumber {
	t := r.call.talk
	switch {
	case r.converter == nil && r.blender == nil:
		return t.stream.oldest()
	case r.fed < t.stream.oldest():
		return r.limit() + 1 // the frames that it needs next are gone
	default:
		return max(r.first, r.put-r.frames.capacity())
	}
}

// limit is one past the last position for which there is input.
func (r *rendition) limit() FrameNumber {
	limit := r.call.limit() + r.put - r.fed
	if r.call.over && r.converter != nil {
		if r.fed < r.call.end {
			return limit + FrameNumber(r.converter.Tail())
		}
		return limit + FrameNumber(r.unflushed)
	}
	return limit
}

// reach converts up to position end, if it can, and returns how far frames are ready.
func (r *rendition) reach(end FrameNumber) FrameNumber {
	c := r.call
	if r.blender != nil {
		return r.blender.reach(end)
	} else if r.converter == nil {
		return min(end, c.limit())
	}
	for r.collect(); r.got < end; r.collect() {
		if r.fed >= c.limit() {
			if c.over {
				r.flush()
			}
			break
		}
		if !r.feed(c.talk.stream.frames.get(r.fed), r.fed) {
			break
		}
		r.fed++
		r.unflushed = r.converter.Tail()
	}
	return min(end, r.got)
}

// flush brings out the speech that an encoder is holding back, when no more has come to push it out.
func (r *rendition) flush() {
	if r.blender != nil {
		r.blender.flush()
	}
	for r.unflushed > 0 && r.fed >= r.call.limit() && r.feed(r.call.talk.stream.format.Silence(), -1) {
		r.unflushed--
		r.collect()
	}
}

func (r *rendition) feed(frame []byte, origin FrameNumber) bool {
	if !r.converter.Put(frame) {
		return false
	}
	r.origins[r.put%r.frames.capacity()] = origin
	r.put++
	return true
}

func (r *rendition) collect() {
	for r.got < r.put {
		frame, ok := r.converter.Get()
		if !ok {
			return
		}
		r.frames.set(r.got, frame)
		r.got++
	}
}

// frame returns the frame at a position that reach has said is ready.
func (r *rendition) frame(position FrameNumber) []byte {
	if r.converter == nil && r.blender == nil {
		return r.call.talk.stream.frames.get(position)
	}
	return r.frames.get(position)
}

// origin is the talk's frame from which the one at position is made, or -1.
func (r *rendition) origin(position FrameNumber) FrameNumber {
	switch {
	case r.converter == nil:
		return position
	case position >= r.put:
		return r.fed + position - r.put
	default:
		return r.origins[position%r.frames.capacity()]
	}
}
