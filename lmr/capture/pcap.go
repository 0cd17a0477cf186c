package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/google/gopacket/pcapgo"
)

const (
	pcapHeaderSize   = 24
	pcapLinkOffset   = 20
	pcapCapturedSize = 8 // offset in a packet's header
)

type pcapSource struct {
	in     *bufio.Reader // pcapgo reads from this very buffer
	order  binary.ByteOrder
	reader *pcapgo.Reader
	link   linkType
}

func openPcap(in *bufio.Reader) (packetSource, error) {
	header, err := in.Peek(pcapHeaderSize)
	if err != nil {
		return nil, midway(err)
	}
	// pcapgo keeps only eight bits of the link type, and Linux cooked v2 needs nine.
	var order binary.ByteOrder = binary.LittleEndian
	if header[0] == 0xA1 {
		order = binary.BigEndian
	}
	link := linkType(order.Uint32(header[pcapLinkOffset:]))
	if !link.supported() {
		return nil, link.unsupported()
	}
	reader, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, fmt.Errorf("file header: %w", err)
	}
	// pcapgo allocates as much as the file's snap length says, and some writers do not keep to their own.
	reader.SetSnaplen(maxPacket)
	return &pcapSource{in, order, reader, link}, nil
}

func (s *pcapSource) next() (packet, error) {
	// The size is checked first because pcapgo panics on one that overflows a 32-bit int.
	if head, err := s.in.Peek(pcapCapturedSize + 4); err == nil {
		if size := s.order.Uint32(head[pcapCapturedSize:]); size > maxPacket {
			return packet{}, fmt.Errorf("it claims %d bytes and the limit is %d: the file is damaged", size, maxPacket)
		}
	}
	data, info, err := s.reader.ZeroCopyReadPacketData()
	if info.CaptureLength > 0 {
		err = midway(err)
	}
	return packet{s.link, info.Timestamp, data, info.CaptureLength < info.Length}, err
}

// midway is for reads that began inside a record, where the end of the file is unexpected.
func midway(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
