package wire

import (
	"encoding/binary"
	"math"
	"strings"
	"time"
	"unicode/utf8"
)

// A coder writes a message's fields or reads them, so that one list describes both. Numbers are unsigned varints,
// and text and lists follow their length. Reading gives zeros once it has failed.
type coder struct {
	data              []byte
	isReading, broken bool
}

type integer interface {
	~uint8 | ~uint32 | ~uint64 | ~int | ~int64
}

// number reads nothing above most, and writes most for what is.
func number[N integer](c *coder, n *N, most N) {
	if !c.isReading {
		c.data = binary.AppendUvarint(c.data, uint64(min(max(*n, 0), most)))
		return
	}
	value, size := binary.Uvarint(c.data)
	if c.broken = c.broken || size <= 0 || value > uint64(most); !c.broken {
		*n, c.data = N(value), c.data[size:]
	}
}

func (c *coder) flags(flags ...*bool) {
	var bits uint64
	for i, flag := range flags {
		if *flag {
			bits |= 1 << i
		}
	}
	if number(c, &bits, math.MaxUint32); c.isReading {
		for i, flag := range flags {
			*flag = bits>>i&1 != 0
		}
	}
}

// text is UTF-8. When it is written, one that is too long is cut, and bytes that are not UTF-8 are replaced: an alias
// comes from a radio, and the reader would refuse its whole call.
func (c *coder) text(s *string, most int) {
	if !c.isReading {
		valid := strings.ToValidUTF8(*s, "\uFFFD")
		s = &valid
	}
	size := min(len(*s), most)
	for size < len(*s) && size > 0 && !utf8.RuneStart((*s)[size]) {
		size--
	}
	if number(c, &size, most); !c.isReading {
		c.data = append(c.data, (*s)[:size]...)
	} else if c.broken = c.broken || size > len(c.data) || !utf8.Valid(c.data[:size]); !c.broken {
		*s, c.data = string(c.data[:size]), c.data[size:]
	}
}

func list[T any](c *coder, items *[]T, most int, each func(*T)) {
	count := min(len(*items), most)
	if number(c, &count, most); c.isReading && count > 0 {
		*items = make([]T, count)
	}
	for i := range count {
		each(&(*items)[i])
	}
}

func (c *coder) milliseconds(d *time.Duration) {
	n := d.Milliseconds()
	if number(c, &n, math.MaxUint32); c.isReading {
		*d = time.Duration(n) * time.Millisecond
	}
}

func (c *coder) tenths(values ...*float64) {
	for _, value := range values {
		n := int64(math.Round(*value * 10))
		if number(c, &n, 1<<20); c.isReading {
			*value = float64(n) / 10
		}
	}
}
