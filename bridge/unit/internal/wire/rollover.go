package wire

import (
	"encoding/binary"
	"time"
)

// A packet carries only the low 16 bits of its index, and SRTP needs all of it. The rest, the roll-over count, is
// guessed from the last packet that was heard. That fails once 32,768 in a row are lost, as they are on a path that
// is dead for days while another keeps the session alive. So after a long silence higher counts are tried too.
const (
	rollOver = 1 << 16
	// Nobody sends more often than leastSpacing for long, which bounds what a silence can have lost.
	leastSpacing = time.Millisecond
	// Anybody can send a packet that fails, so a path has one search in searchInterval, of up to maxRollOvers tries.
	searchInterval = time.Second
	maxRollOvers   = 256
)

// guess returns the index with this sequence number that is nearest to the highest.
func (l *lane) guess(sequence uint16) int64 {
	return max(l.highest+int64(int16(sequence-uint16(l.highest))), int64(sequence))
}

// search returns how many roll-over counts beyond the guess may be tried now.
func (l *lane) search(now time.Time) int64 {
	mostLost := int64(now.Sub(l.heardAt) / leastSpacing)
	if mostLost < rollOver/2 || now.Sub(l.searchedAt) < searchInterval {
		return 0
	}
	l.searchedAt = now
	return min(mostLost/rollOver+1, maxRollOvers)
}

// decrypt returns a datagram's packet and its index.
func (l *Line) decrypt(datagram []byte, now time.Time) (packet []byte, index int64, err error) {
	if session, ok := SessionOf(datagram); !ok || session != l.Session {
		return nil, 0, ErrForged
	}
	ssrc := binary.BigEndian.Uint32(datagram[8:])
	lane := &l.lanes[ssrc&pathMask]
	opensAs := func(index int64) bool {
		l.unseal.SetROC(ssrc, uint32(index/rollOver))
		packet, err = l.unseal.DecryptRTP(l.opened[:0], datagram, &l.header)
		return err == nil
	}
	index = lane.guess(binary.BigEndian.Uint16(datagram[2:]))
	if opensAs(index) {
		return packet, index, nil
	}
	for range lane.search(now) {
		index += rollOver
		if opensAs(index) {
			return packet, index, nil
		}
	}
	return nil, 0, ErrForged
}
