package wav

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
)

const (
	riffHeaderSize  = 12
	chunkHeaderSize = 8
	maxChannels     = 256
	// unknownSize is what most programs write to a pipe; sox and arecord write about 2 GiB instead.
	unknownSize   = math.MaxUint32
	leastMadeUp   = 0x7FFF0000
	ds64DataSize  = 8 // offset in RF64's ds64 chunk
	longestParsed = 40
)

// Offsets in the fmt chunk.
const (
	fmtTag       = 0
	fmtChannels  = 2
	fmtRate      = 4
	fmtBlockSize = 12
	fmtBits      = 14
	fmtMinSize   = 16
	fmtSubFormat = 24
)

type header struct {
	order    binary.ByteOrder
	rate     int
	channels int
	width    int // bytes per sample
	decode   sampleDecoder
	size     int64 // bytes of sound, at most
	streamed bool  // the file may end before size
}

func (h *header) blockSize() int { return h.channels * h.width }

func readHeader(in *bufio.Reader) (header, error) {
	order, err := readSignature(in)
	if err != nil {
		return header{}, err
	}
	h := header{order: order}
	var size64 int64
	for {
		var head [chunkHeaderSize]byte
		if _, err := io.ReadFull(in, head[:]); err != nil {
			return h, err
		}
		name, size := string(head[:4]), int64(order.Uint32(head[4:]))
		if name == "data" {
			return h, h.setSize(in, size, size64)
		}
		body, err := in.Peek(int(min(size, longestParsed)))
		if err != nil {
			return h, err
		}
		if name == "ds64" && len(body) >= ds64DataSize+8 {
			size64 = int64(order.Uint64(body[ds64DataSize:]))
		}
		if name == "fmt " {
			if err := h.parseFormat(body); err != nil {
				return h, err
			}
		}
		if err := skipChunk(in, size); err != nil {
			return h, err
		}
	}
}

func skipChunk(in *bufio.Reader, size int64) error {
	if _, err := io.CopyN(io.Discard, in, size); err != nil {
		return err
	}
	if size%2 == 0 || atChunk(in) { // some writers leave out the padding
		return nil
	}
	_, err := in.Discard(1)
	return err
}

// atChunk reports whether a well-known chunk comes next.
func atChunk(in *bufio.Reader) bool {
	name, _ := in.Peek(4)
	known := []string{"fmt ", "data", "fact", "LIST", "JUNK", "bext", "iXML", "cue ", "id3 ", "ID3 ", "PEAK"}
	return slices.Contains(known, string(name))
}

func (h *header) setSize(in *bufio.Reader, size, size64 int64) error {
	switch {
	case h.decode == nil:
		return errors.New("the WAV file has no fmt chunk before its sound; save it again with a sound editor")
	case size == unknownSize && size64 > 0:
		h.size = size64
	case size == unknownSize, size == 0 && !atChunk(in):
		h.size, h.streamed = math.MaxInt64, true
	default:
		h.size, h.streamed = size, size >= leastMadeUp
	}
	return nil
}

func (h *header) parseFormat(body []byte) error {
	if len(body) < fmtMinSize {
		return fmt.Errorf("the WAV header is damaged: its fmt chunk has only %d bytes", len(body))
	}
	tag := h.order.Uint16(body[fmtTag:])
	if tag == tagExtensible && len(body) >= fmtSubFormat+4 {
		// The tag is one half of a 32-bit field; writers of RIFX disagree on which.
		tag = h.order.Uint16(body[fmtSubFormat:]) | h.order.Uint16(body[fmtSubFormat+2:])
	}
	h.channels = int(h.order.Uint16(body[fmtChannels:]))
	h.rate = int(h.order.Uint32(body[fmtRate:]))
	if h.channels == 0 || h.channels > maxChannels {
		return fmt.Errorf("the WAV header is damaged: it claims %d channels, and 1 to %d are supported", h.channels, maxChannels)
	}
	bits := int(h.order.Uint16(body[fmtBits:]))
	h.width = (bits + 7) / 8
	// arecord's S24_LE keeps 24 bits in the low end of four bytes, and says so only by the block size.
	lowAligned := tag == tagPCM && bits == 24 && int(h.order.Uint16(body[fmtBlockSize:])) == 4*h.channels
	var err error
	h.decode, err = newDecoder(tag, h.width, h.order)
	if lowAligned && h.order == binary.LittleEndian {
		h.width = 4
	}
	return err
}
