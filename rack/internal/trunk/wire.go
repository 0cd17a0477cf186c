package trunk

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"
	"time"
)

// Every packet starts alike, and ends with a tag:
//
//	0       1         2      3-6
//	+-------+---------+------+--------+------+-----+
//	| magic | version | type | sender | rest | tag |
//	+-------+---------+------+--------+------+-----+
//
// The rest of a sealed packet is a longer header, and a body under AES-256-GCM with all of the header as associated data:
//
//	7-10      11     12-17
//	+---------+------+---------+------+
//	| session | path | counter | body |
//	+---------+------+---------+------+
const (
	magic   = 0xD7
	version = 2

	typeOffset    = 2
	senderOffset  = 3
	envelopeSize  = 7
	sessionOffset = 7
	pathOffset    = 11
	headerSize    = 18
	tagSize       = 16

	// maxData keeps a packet inside the MTU of a VPN, also when it is relayed.
	maxData   = 1200
	maxPacket = 1320
	// MaxMessage is the longest message. It is what version 1 takes.
	MaxMessage = 1189
	// overhead is what IP and UDP add to a packet.
	overhead = 28
)

type packetType byte

const (
	typeSealed packetType = iota + 1 // under the keys of a session
	typeHello                        // empty: the sender has no session, and wants one
	typeQUIC                         // a QUIC packet
)

// The body of a sealed packet starts with its kind.
const (
	bodyHeartbeat = iota + 1
	bodyData      // its number, and messages, each behind its length
	bodyForward   // the rack that it is for (4), and a packet
	bodyRelayed   // a packet from a third rack
)

// IsPacket tells the trunk's packets, of any version, from the member list's, which shares its port.
func IsPacket(datagram []byte) bool { return len(datagram) > 0 && datagram[0] == magic }

// A rackID is what a header has in place of a rack's name.
type rackID uint32

func idOf(name string) rackID {
	sum := sha256.Sum256([]byte(name))
	return rackID(binary.BigEndian.Uint32(sum[:]))
}

func appendEnvelope(dst []byte, kind packetType, sender rackID) []byte {
	return binary.BigEndian.AppendUint32(append(dst, magic, version, byte(kind)), uint32(sender))
}

// A buffer has room for any packet, and for what sealing it needs.
type buffer struct {
	data  []byte
	nonce [12]byte
	room  [maxPacket]byte
}

var buffers = sync.Pool{New: func() any { return new(buffer) }}

func newBuffer() *buffer {
	b, _ := buffers.Get().(*buffer)
	b.data = b.room[:0]
	return b
}

func (b *buffer) free() { buffers.Put(b) }

// Times and lengths of time travel in ticks.
const wireTick = 10 * time.Microsecond

type writer []byte

func (w writer) number(n uint64) writer { return binary.AppendUvarint(w, n) }

func (w writer) duration(d time.Duration) writer { return w.number(uint64(max(d, 0) / wireTick)) }

// A reader gives zeros once it has run out, and is then broken.
type reader struct {
	rest     []byte
	isBroken bool
}

// number reads one that is at most most.
func (r *reader) number(most uint64) uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 || n > most {
		r.rest, r.isBroken = nil, true
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// anyNumber leaves room to add to a number without an overflow.
const anyNumber = 1 << 62

func (r *reader) duration(most time.Duration) time.Duration {
	return time.Duration(r.number(uint64(most/wireTick))) * wireTick
}

func (r *reader) bytes() []byte {
	size := r.number(uint64(max(len(r.rest)-1, 0)))
	if size > uint64(len(r.rest)) {
		r.rest, r.isBroken = nil, true
		return nil
	}
	b := r.rest[:size]
	r.rest = r.rest[size:]
	return b
}
