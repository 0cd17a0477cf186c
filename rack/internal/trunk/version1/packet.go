// Package version1 is the trunk of the first release: messages between two racks, authenticated, encrypted, in order and
// without loss, over UDP. It is told the time, and opens no socket. docs/dev/trunk.md describes the wire.
package version1

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
)

// A packet is a header in the clear, and a body under AES-256-GCM with the header as associated data:
//
//	0       1         2-5      6-13      14-21
//	+-------+---------+--------+---------+---------+------+-----+
//	| magic | version | sender | session | counter | body | tag |
//	+-------+---------+--------+---------+---------+------+-----+
//
// Each direction between two racks is a session with a key of its own, and the counter is the nonce.
const (
	magic   = 0xD7
	version = 1

	senderOffset  = 2
	sessionOffset = 6
	counterOffset = 14
	headerSize    = 22
	tagSize       = 16

	// maxBody keeps a packet inside the MTU of a VPN.
	maxBody = 1200
	// MaxMessage is the longest message.
	MaxMessage = maxBody - dataHeaderSize - lengthSize
)

// A body starts with its kind.
const (
	// kindBeat: challenge (8), echo (8), the session acknowledged (8), the next wanted of it (8), the next to be
	// sent (8), flags (1), and runs that are missing, each as first (8) and count (2).
	kindBeat = 1
	// kindData: its number (8), and messages, each behind its length (2).
	kindData = 2

	beatSize       = 42
	flagsOffset    = 41
	runSize        = 10
	dataHeaderSize = 9
	lengthSize     = 2
)

// The flags of a heartbeat.
const (
	flagStalled = 1 << iota // the sender has just been stalled
	flagDeaf                // it has not been hearing the receiver
)

// sessionID is random, and never zero.
type sessionID uint64

// hashOf is what a header has in place of a rack's name.
func hashOf(name string) uint32 {
	sum := sha256.Sum256([]byte(name))
	return binary.BigEndian.Uint32(sum[:])
}

// A seal is the cipher of one session. The names are part of its key, so a packet is no good to any third rack.
type seal struct {
	id    sessionID
	aead  cipher.AEAD
	nonce [12]byte
}

func newSeal(key []byte, from, to string, id sessionID) *seal {
	mac := hmac.New(sha256.New, key)
	_, _ = fmt.Fprintf(mac, "roipd trunk %d\x00%s\x00%s\x00%016x", version, from, to, uint64(id))
	block, err := aes.NewCipher(mac.Sum(nil))
	if err != nil {
		panic(err) // the key has the right length
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		panic(err) // AES has the right block size
	}
	return &seal{id: id, aead: aead}
}

func (s *seal) close(dst []byte, sender uint32, counter uint64, body []byte) []byte {
	dst = binary.BigEndian.AppendUint32(append(dst, magic, version), sender)
	dst = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, uint64(s.id)), counter)
	copy(s.nonce[4:], dst[counterOffset:])
	return s.aead.Seal(dst, s.nonce[:], body, dst)
}

func (s *seal) open(dst, packet []byte) ([]byte, error) {
	copy(s.nonce[4:], packet[counterOffset:headerSize])
	return s.aead.Open(dst, s.nonce[:], packet[headerSize:], packet[:headerSize])
}

// A replayWindow takes each counter once (RFC 4303, section 3.4.3).
type replayWindow struct{ highest, seen uint64 }

func (w *replayWindow) take(counter uint64) bool {
	if counter > w.highest {
		w.seen, w.highest = w.seen<<(counter-w.highest)|1, counter
		return true
	}
	bit := uint64(1) << (w.highest - counter)
	isNew := bit != 0 && w.seen&bit == 0
	w.seen |= bit
	return isNew
}
