package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/google/gopacket/pcapgo"
)

const sectionMagic = "\x0A\x0D\x0D\x0A"

// Block types.
const (
	interfaceBlock      = 1
	obsoletePacketBlock = 2
	simplePacketBlock   = 3
	enhancedPacketBlock = 6
	sectionBlock        = 0x0A0D0D0A
)

// A block is its type, its size, a body, and its size again. Offsets count from the start of the block.
const (
	blockOverhead = 12
	blockBody     = 8

	sectionMinorVersion = 14
	sectionOptions      = 24
	interfaceSnapLength = 12
	interfaceOptions    = 16
	packetCapturedSize  = 20
	packetData          = 28
	simplePacketData    = 12

	optionEnd        = 0
	optionResolution = 9
	optionTimeOffset = 14
)

// Limits.
const (
	maxBlock      = maxPacket + 64<<10 // room for the packet's options
	maxInterfaces = 4096               // in one section
)

type pcapngSource struct {
	reader *pcapgo.NgReader
	blocks *blockFilter
}

func openPcapng(in *bufio.Reader) (packetSource, error) {
	blocks := &blockFilter{in: in, order: binary.LittleEndian}
	reader, err := pcapgo.NewNgReader(blocks, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return nil, fmt.Errorf("file header: %w", err)
	}
	return &pcapngSource{reader, blocks}, nil
}

func (s *pcapngSource) next() (packet, error) {
	data, info, err := s.reader.ZeroCopyReadPacketData()
	if err != nil {
		return packet{}, err
	}
	// The filter is never a block ahead of the reader, so both are in the same section.
	return packet{s.blocks.links[info.InterfaceIndex], info.Timestamp, data, info.CaptureLength < info.Length}, nil
}

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

// A blockFilter stands between the file and pcapgo, which believes every size in a file, panics on some options,
// and takes a cut for a proper end. It passes on whole, checked blocks, one at a time, with only the options
// that bear on time.
type blockFilter struct {
	in     *bufio.Reader
	order  byteOrder
	links  []linkType // of this section's interfaces
	block  []byte
	unread []byte
}

func (f *blockFilter) Read(p []byte) (int, error) {
	for len(f.unread) == 0 {
		if err := f.nextBlock(); err != nil {
			return 0, err
		}
	}
	n := copy(p, f.unread)
	f.unread = f.unread[n:]
	return n, nil
}

func (f *blockFilter) nextBlock() error {
	kind, size, err := f.peekBlock()
	if err != nil {
		return err
	}
	var fixed int
	switch kind {
	case sectionBlock:
		fixed = sectionOptions
	case interfaceBlock:
		fixed = interfaceOptions
	case enhancedPacketBlock, obsoletePacketBlock:
		fixed = packetData
	case simplePacketBlock:
		fixed = simplePacketData
	default:
		_, err := io.CopyN(io.Discard, f.in, size)
		return midway(err)
	}
	if size < int64(fixed)+4 || size > maxBlock {
		return errBlockSize(size)
	}
	f.block = slices.Grow(f.block[:0], int(size))[:size]
	if _, err := io.ReadFull(f.in, f.block); err != nil {
		return midway(err)
	}
	if int64(f.order.Uint32(f.block[size-4:])) != size {
		return errors.New("the two sizes of a block differ: the file is damaged")
	}
	f.block = f.block[:size-4]
	if err := f.clean(kind); err != nil {
		return err
	}
	cleanSize := uint32(len(f.block) + 4)
	f.order.PutUint32(f.block[4:], cleanSize)
	f.unread = f.order.AppendUint32(f.block, cleanSize)
	return nil
}

func (f *blockFilter) peekBlock() (kind uint32, size int64, err error) {
	head, err := f.in.Peek(blockOverhead)
	if err != nil {
		if len(head) > 0 {
			err = midway(err)
		}
		return 0, 0, err
	}
	if string(head[:4]) == sectionMagic {
		switch string(head[blockBody:]) {
		case "\x1A\x2B\x3C\x4D":
			f.order = binary.BigEndian
		case "\x4D\x3C\x2B\x1A":
			f.order = binary.LittleEndian
		default:
			return 0, 0, errors.New("a section has no byte-order mark: the file is damaged")
		}
	}
	size = int64(f.order.Uint32(head[4:]))
	if size < blockOverhead || size%4 != 0 {
		return 0, 0, errBlockSize(size)
	}
	return f.order.Uint32(head), size, nil
}

func errBlockSize(size int64) error {
	return fmt.Errorf("a block claims an impossible size of %d bytes: the file is damaged", size)
}

// clean checks the block and cuts it down to what pcapgo reads safely.
func (f *blockFilter) clean(kind uint32) error {
	switch kind {
	case sectionBlock:
		f.links = f.links[:0]
		f.block = f.block[:sectionOptions]
		f.order.PutUint16(f.block[sectionMinorVersion:], 0) // 1.2 is in use, and is the same format
	case interfaceBlock:
		return f.cleanInterface()
	case simplePacketBlock:
		if room := uint32(len(f.block) - simplePacketData); f.order.Uint32(f.block[blockBody:]) > room {
			f.order.PutUint32(f.block[blockBody:], room)
		}
	default:
		captured := int64(f.order.Uint32(f.block[packetCapturedSize:]))
		if captured > int64(len(f.block)-packetData) {
			return fmt.Errorf("it claims %d bytes, more than its block holds: the file is damaged", captured)
		}
	}
	return nil
}

func (f *blockFilter) cleanInterface() error {
	if len(f.links) == maxInterfaces {
		return fmt.Errorf("the capture has more than %d interfaces", maxInterfaces)
	}
	f.links = append(f.links, linkType(f.order.Uint16(f.block[blockBody:])))
	f.order.PutUint32(f.block[interfaceSnapLength:], maxBlock)
	options := f.block[interfaceOptions:]
	f.block = f.block[:interfaceOptions]
	for len(options) >= 4 && f.order.Uint16(options) != optionEnd {
		code, length := f.order.Uint16(options), int(f.order.Uint16(options[2:]))
		size := 4 + (length+3)&^3
		if size > len(options) {
			return errors.New("an interface's option overruns its block: the file is damaged")
		}
		isResolution := code == optionResolution && length == 1
		if isResolution && !fitsTimestamp(pcapgo.NgResolution(options[4])) {
			return errors.New("an interface has an impossible time resolution: the file is damaged")
		}
		if isResolution || code == optionTimeOffset && length == 8 {
			f.block = append(f.block, options[:size]...)
		}
		options = options[size:]
	}
	return nil
}

// fitsTimestamp reports whether one second can be counted in 64 bits.
func fitsTimestamp(r pcapgo.NgResolution) bool {
	return r.Exponent() <= 19 || r.Binary() && r.Exponent() <= 63
}
