//go:build linux

package bench

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
)

const (
	keepAliveInterval = 4 * time.Second
	answerLimit       = 2 * time.Second
	loginTries        = 3
	firstRepeaterID   = 300000
)

// Places in a DMRD datagram.
const (
	dmrdStation  = 11
	dmrdFlags    = 15
	dmrdBurst    = 20
	dmrdSlot2    = 0x80
	dmrdDataSync = 0x20
)

// A station is one far end of the server: a repeater, a gateway or an RTP member.
type station struct {
	*socket
	link   Link
	server netip.AddrPort
	id     uint32
	mac    hash.Hash // only by IPSC
	// keepAlive and farewell are nil on a link that has none.
	keepAlive, farewell []byte
	// listeners are by slot on DMR. Other links have only the first.
	listeners [2]*listener
}

func (s *station) logIn(ctx context.Context, in *inbox, password string) (err error) {
	switch s.link {
	case DMR:
		err = s.logInAsRepeater(ctx, in, password)
	case IPSC:
		err = s.register(ctx, in, password)
	case P25:
		const callsign = "BENCH     "
		s.keepAlive, s.farewell = []byte("\xF0"+callsign), []byte("\xF1"+callsign)
		_, err = s.ask(ctx, in, s.keepAlive, "\xF0")
	}
	if err != nil {
		return fmt.Errorf("log in to %s by %s: %w", s.server, s.link, err)
	}
	return nil
}

func (s *station) logInAsRepeater(ctx context.Context, in *inbox, password string) error {
	message := func(tag string, body []byte) []byte {
		return append(binary.BigEndian.AppendUint32([]byte(tag), s.id), body...)
	}
	salt, err := s.ask(ctx, in, message("RPTL", nil), "RPTACK")
	if err != nil {
		return err
	}
	proof := sha256.Sum256(slices.Concat(salt[:min(len(salt), 4)], []byte(password)))
	if _, err = s.ask(ctx, in, message("RPTK", proof[:]), "RPTACK"); err != nil {
		return fmt.Errorf("%w; is the password right?", err)
	}
	const configSize, slotsAt, bothSlots = 294, 89, '3'
	config := bytes.Repeat([]byte(" "), configSize)
	copy(config, "BENCH   430500000439500000")
	config[slotsAt] = bothSlots
	s.keepAlive, s.farewell = message("RPTPING", nil), message("RPTCL", nil)
	_, err = s.ask(ctx, in, message("RPTC", config), "RPTACK")
	return err
}

// ask returns what follows the opening of the answer.
func (s *station) ask(ctx context.Context, in *inbox, question []byte, opening string) (answer []byte, err error) {
	for range loginTries {
		s.Send(question, s.server)
		isRefused := false
		for end := time.Now().Add(answerLimit); time.Now().Before(end) && ctx.Err() == nil; {
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLIN}}, 100) // the loop makes up for an interruption
			in.drain(s.socket, func(datagram []byte, _ time.Time) {
				if rest, ok := bytes.CutPrefix(datagram, []byte(opening)); ok {
					answer = append([]byte{}, rest...)
				}
				isRefused = isRefused || bytes.HasPrefix(datagram, []byte("MSTNAK"))
			})
			if answer != nil {
				return answer, nil
			} else if isRefused {
				return nil, errRefused
			}
		}
	}
	return nil, errors.Join(errNoAnswer, ctx.Err())
}

var errRefused, errNoAnswer = errors.New("refused"), errors.New("no answer")

// receive passes the voice in a datagram to its listener.
func (s *station) receive(datagram []byte, arrived time.Time) {
	switch {
	case s.link == DMR && len(datagram) >= dmrdBurst+dmr.BurstSize && bytes.HasPrefix(datagram, []byte("DMRD")):
		flags := datagram[dmrdFlags]
		if l := s.listeners[flags/dmrdSlot2]; l != nil && flags&dmrdDataSync == 0 {
			frames := (*dmr.Burst)(datagram[dmrdBurst:]).Frames()
			for i := range dmr.BurstFrames {
				l.hear(frames[i*dmr.FrameSize:][:dmr.FrameSize], arrived.Add(time.Duration(i)*codec.FrameDuration))
			}
		}
	case s.link == IPSC:
		s.receiveIPSC(datagram, arrived)
	case s.listeners[0] == nil:
	case s.link == P25:
		s.listeners[0].hear(p25Voice(datagram), arrived)
	case s.link == RTP:
		s.listeners[0].hear(rtpVoice(datagram), arrived)
	}
}

// p25Voice returns the frame of a voice record, or nil.
func p25Voice(record []byte) []byte {
	const firstType = 0x62
	offsets := [...]int{10, 1, 5, 5, 5, 5, 5, 5, 4}
	if len(record) == 0 || record[0]-firstType >= superframe {
		return nil
	}
	offset, size := offsets[int(record[0]-firstType)%len(offsets)], codec.IMBE.FrameSize()
	if len(record) < offset+size {
		return nil
	}
	return record[offset:][:size]
}

// rtpVoice returns the payload of an RTP packet, or nil.
func rtpVoice(packet []byte) []byte {
	const extended, firstRTCP, lastRTCP = 0x10, 192, 223
	if len(packet) < rtpHeaderSize || packet[1] >= firstRTCP && packet[1] <= lastRTCP {
		return nil
	}
	size := rtpHeaderSize + 4*int(packet[0]&0x0F)
	if packet[0]&extended != 0 && len(packet) >= size+4 {
		size += 4 + 4*int(binary.BigEndian.Uint16(packet[size+2:]))
	}
	return packet[min(size, len(packet)):]
}
