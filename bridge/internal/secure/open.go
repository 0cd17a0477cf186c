package secure

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"

	"github.com/roipd/roipd/bridge/link"
)

const (
	// maxStreams is the number of SSRCs whose packets are remembered, for RTP and for RTCP.
	maxStreams = 1024
	windowSize = 64
	// searchRate bounds the packets a second for which other roll-over counts are tried, which a flood would make dear.
	searchRate = 50
	// controlTrailer is the index and the tag of SRTCP.
	controlTrailer = 4 + 10
)

var (
	errForged   = errors.New("not SRTP with the right key")
	errReplayed = errors.New("an SRTP packet that has come before")
)

// An Opener checks and decrypts what arrives under one key. It is not safe for concurrent use.
type Opener struct {
	key     Key
	context *srtp.Context
	// tried counts the packets of unknown SSRCs since the context was made, for each of which it may keep something.
	tried          int
	voice, control streams
	searches       link.Allowance

	header        rtp.Header
	controlHeader rtcp.Header
}

// A stream says which indices have come. The zero value has had none.
type stream struct {
	next  uint64 // one past the highest
	seen  uint64 // bit n is for next-1-n
	heard time.Time
}

func (s stream) isFresh(index uint64) bool {
	return index >= s.next || s.next-index <= windowSize && s.seen>>(s.next-1-index)&1 == 0
}

type streams map[uint32]stream

func (all streams) accept(ssrc uint32, index uint64, now time.Time) {
	s, isKnown := all[ssrc]
	if !isKnown && len(all) >= maxStreams {
		oldest, heard := ssrc, now
		for other, stream := range all {
			if !stream.heard.After(heard) {
				oldest, heard = other, stream.heard
			}
		}
		delete(all, oldest)
	}
	if index >= s.next {
		s.seen, s.next = s.seen<<(index+1-s.next), index+1
	}
	all[ssrc] = stream{s.next, s.seen | 1<<(s.next-1-index), now}
}

// NewOpener returns an opener that has seen nothing.
func NewOpener(key Key) *Opener {
	return &Opener{key: key, context: key.context(), voice: streams{}, control: streams{}}
}

// Open decrypts a datagram in place. An error is a constant, and [Reason] says how to count it.
func (o *Opener) Open(datagram []byte, now time.Time) ([]byte, error) {
	if o.tried > maxStreams {
		o.context, o.tried = o.key.context(), 0
	}
	switch {
	case len(datagram) < rtpHeader:
		return nil, errForged
	case IsControl(datagram):
		return o.openControl(datagram, now)
	}
	ssrc, sequence := binary.BigEndian.Uint32(datagram[rtpSSRC:]), binary.BigEndian.Uint16(datagram[2:])
	s, isKnown := o.voice[ssrc]
	index := uint64(sequence)
	if isKnown {
		index = uint64(max(int64(s.next)+int64(int16(sequence-uint16(s.next))), int64(sequence)))
	} else {
		o.tried++
	}
	err := errForged
	// The sender may have rolled over before we listened, or while we did not hear it.
	for try := 0; try < maxRollOvers && (try != 1 || o.searches.Take(searchRate, searchRate, now)); try, index = try+1, index+1<<16 {
		if !s.isFresh(index) {
			err = errReplayed
			continue
		}
		o.context.SetROC(ssrc, uint32(index>>16))
		if plain, failure := o.context.DecryptRTP(datagram, datagram, &o.header); failure == nil {
			o.voice.accept(ssrc, index, now)
			return plain, nil
		}
	}
	return nil, err
}

func (o *Opener) openControl(datagram []byte, now time.Time) ([]byte, error) {
	if len(datagram) < rtcpHeader+controlTrailer {
		return nil, errForged
	}
	ssrc := binary.BigEndian.Uint32(datagram[rtcpSSRC:])
	index := uint64(binary.BigEndian.Uint32(datagram[len(datagram)-controlTrailer:]) & maxControlIndex)
	plain, err := o.context.DecryptRTCP(datagram, datagram, &o.controlHeader)
	s, isKnown := o.control[ssrc]
	switch {
	case err != nil:
		return nil, errForged
	case !s.isFresh(index):
		return nil, errReplayed
	case !isKnown:
		o.tried++
	}
	o.control.accept(ssrc, index, now)
	return plain, nil
}

// Reason is that for which a packet with an error from Open is dropped.
func Reason(err error) link.Reason {
	if errors.Is(err, errReplayed) {
		return link.Stale
	}
	return link.Unauthenticated
}
