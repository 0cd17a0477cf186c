package transcode

import "github.com/roipd/roipd/codec"

// A path turns one frame into one frame, which it appends to dst.
type path interface {
	convert(dst, frame []byte) []byte
}

// converter gives a path the Put and Get of a codec.Converter. It has room for one frame.
type converter struct {
	from    codec.Format
	path    path
	tail    int
	out     []byte
	waiting bool
}

func newConverter(from codec.Format, p path, tail int) *converter {
	return &converter{from: from, path: p, tail: tail, out: make([]byte, 0, codec.MaxFrameSize)}
}

func (c *converter) Put(frame []byte) bool {
	if c.waiting {
		return false
	}
	c.out, c.waiting = c.path.convert(c.out[:0], wholeOrSilent(c.from, frame)), true
	return true
}

func (c *converter) Get() ([]byte, bool) {
	if !c.waiting {
		return nil, false
	}
	c.waiting = false
	return c.out, true
}

func (c *converter) Tail() int { return c.tail }

func (c *converter) Close() {}

// wholeOrSilent puts silence in the place of a frame of the wrong size, so that no decoder has to check.
func wholeOrSilent(format codec.Format, frame []byte) []byte {
	if size := format.FrameSize(); len(frame) == size || format == codec.Opus && len(frame) < size {
		return frame
	}
	return format.Silence()
}

// unchanged is the path from a format to itself at the same level.
type unchanged struct{}

func (unchanged) convert(dst, frame []byte) []byte { return append(dst, frame...) }
