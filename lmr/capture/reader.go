// Package capture reads the UDP datagrams and TCP streams of a pcap or pcapng file, gzipped or not, as a stream.
package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"
)

// maxPacket is the largest packet that is read, in bytes. It is tcpdump's own limit.
const maxPacket = 256 << 10

var (
	// ErrNotCapture is wrapped by the error for a file that is neither pcap nor pcapng.
	ErrNotCapture = errors.New("not a pcap or pcapng capture")
	// ErrCutShort is wrapped by the error that follows the last whole packet of a file that ends in mid-packet,
	// as one does when the capturing program was killed.
	ErrCutShort = errors.New("the capture is cut short")
)

// Datagram is one UDP datagram or, after Reader.FollowTCP, the next bytes of a TCP stream.
type Datagram struct {
	// Packet is its number in the file, counted from 1 as Wireshark does.
	Packet   int
	Time     time.Time
	From, To netip.AddrPort
	// Payload is valid until the next call of Next.
	Payload []byte
	// IsStream marks bytes of TCP, and IsAfterGap those that do not follow the last between the same ports.
	IsStream, IsAfterGap bool
}

// Counts accounts for the packets read so far. Packets of other protocols show only in the total.
type Counts struct {
	Packets     int // all of them
	Snapped     int // skipped: cut by the snap length
	Fragments   int // skipped: IP fragments of UDP, which are not put together again
	Malformed   int // skipped: a broken link, IP or UDP header
	UnknownLink int // skipped: from an interface whose link type is not supported
}

// A packet is one record of either file format.
type packet struct {
	link    linkType
	time    time.Time
	data    []byte
	snapped bool
}

// A packetSource returns io.EOF between packets and io.ErrUnexpectedEOF inside one.
type packetSource interface {
	next() (packet, error)
}

// A Reader reads one capture. Its memory does not grow with the file.
type Reader struct {
	source      packetSource
	dissector   dissector
	streams     *streams // nil unless TCP is followed
	counts      Counts
	unknownLink linkType
	lastTime    time.Time
	err         error
}

// NewReader reads the head of a capture.
func NewReader(r io.Reader) (*Reader, error) {
	source, err := openSource(r)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%w inside its file header", ErrCutShort)
	}
	if err != nil {
		return nil, err
	}
	return &Reader{source: source, lastTime: time.Unix(0, 0).UTC()}, nil
}

func openSource(r io.Reader) (packetSource, error) {
	in := bufio.NewReader(r)
	magic, err := in.Peek(4)
	if bytes.HasPrefix(magic, []byte{0x1F, 0x8B}) {
		var unzipped *gzip.Reader
		if unzipped, err = gzip.NewReader(in); err != nil {
			return nil, err
		}
		in = bufio.NewReader(unzipped)
		magic, err = in.Peek(4)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch string(magic) {
	case "\xA1\xB2\xC3\xD4", "\xA1\xB2\x3C\x4D", "\xD4\xC3\xB2\xA1", "\x4D\x3C\xB2\xA1":
		return openPcap(in)
	case sectionMagic:
		return openPcapng(in)
	case "":
		return nil, fmt.Errorf("%w: the file is empty", ErrNotCapture)
	case "RIFF", "RIFX", "RF64":
		return nil, fmt.Errorf("%w: this is a sound or video file", ErrNotCapture)
	case "PK\x03\x04", "\x28\xB5\x2F\xFD", "\xFD7zX", "\x04\x22\x4D\x18", "BZh9":
		return nil, fmt.Errorf("%w: it is compressed with something other than gzip; unpack it first", ErrNotCapture)
	}
	return nil, fmt.Errorf("%w: it begins with % x", ErrNotCapture, magic)
}

// Next returns the next datagram, or io.EOF after the last. Any error is final.
func (r *Reader) Next() (Datagram, error) {
	for r.err == nil {
		if d, ok := r.streams.next(r.lastTime); ok {
			return d, nil
		}
		p, err := r.source.next()
		if err != nil {
			r.err = r.explain(err)
			break
		}
		r.counts.Packets++
		if !p.time.IsZero() { // pcapng's simple packets have no time
			r.lastTime = p.time
		}
		d := Datagram{Packet: r.counts.Packets, Time: r.lastTime}
		switch found := r.dissector.dissect(&d, p.link, p.data); {
		case found == wholeDatagram:
			return d, nil
		case found == tcpSegment && r.streams != nil:
			r.streams.add(d, r.dissector.segment)
		case found == fragment:
			r.counts.Fragments++
		case found == unknownLink:
			r.counts.UnknownLink++
			r.unknownLink = p.link
		case found == broken && p.snapped:
			r.counts.Snapped++
		case found == broken:
			r.counts.Malformed++
		}
	}
	if d, ok := r.streams.next(r.lastTime.Add(gapPatience)); ok {
		return d, nil
	}
	return Datagram{}, r.err
}

func (r *Reader) explain(err error) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("packet %d: %w", r.counts.Packets+1, ErrCutShort)
	case !errors.Is(err, io.EOF):
		return fmt.Errorf("packet %d: %w", r.counts.Packets+1, err)
	case r.counts.Packets > 0 && r.counts.UnknownLink == r.counts.Packets:
		return r.unknownLink.unsupported()
	}
	return io.EOF
}

// Counts returns the account so far.
func (r *Reader) Counts() Counts { return r.counts }
