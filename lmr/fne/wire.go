package fne

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr/internal/drop"
)

// encryptedMagic is followed by a whole datagram, padded with zeros and encrypted block by block. That is ECB
// mode, which shows repeats and proves nothing about the sender, but it is what the FNE speaks.
const encryptedMagic = "\xC0\xFE"

var (
	errNoKey    = drop.New(link.Unauthenticated, "the link is encrypted, and no key is set")
	errWrongKey = drop.New(link.Unauthenticated, "not encrypted with the link's key")
)

// A wire puts messages into datagrams and takes them out.
type wire struct {
	port   link.Sender
	remote *link.Remote
	id     PeerID
	cipher cipher.Block // nil on a clear link

	// hasCarried is set by each call, either way. The session clears it.
	hasCarried atomic.Bool

	plain []byte // for the receiving goroutine

	mu        sync.Mutex // for sending; no other lock is taken under it
	buffer    []byte
	timestamp uint32
}

func (w *wire) open(datagram []byte) (envelope, *drop.Cause) {
	body, encrypted := bytes.CutPrefix(datagram, []byte(encryptedMagic))
	switch {
	case w.cipher == nil && encrypted:
		return envelope{}, errNoKey
	case w.cipher == nil:
		return parseEnvelope(datagram, 0)
	case !encrypted || len(body)%aes.BlockSize != 0:
		return envelope{}, errWrongKey
	}
	w.plain = append(w.plain[:0], body...)
	for i := 0; i < len(body); i += aes.BlockSize {
		w.cipher.Decrypt(w.plain[i:], w.plain[i:])
	}
	e, err := parseEnvelope(w.plain, aes.BlockSize)
	if err == errHeader {
		err = errWrongKey
	}
	return e, err
}

func (w *wire) send(op opcode, stream uint32, sequence uint16, message []byte) {
	to := w.remote.Addr()
	if !to.IsValid() {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.timestamp += timestampStep
	e := envelope{opcode: op, sequence: sequence, timestamp: w.timestamp, origin: w.id, stream: stream, message: message}
	if w.cipher == nil {
		w.buffer = e.appendTo(w.buffer[:0])
		w.port.Send(w.buffer, to)
		return
	}
	w.buffer = e.appendTo(append(w.buffer[:0], encryptedMagic...))
	for (len(w.buffer)-len(encryptedMagic))%aes.BlockSize != 0 {
		w.buffer = append(w.buffer, 0)
	}
	for i := len(encryptedMagic); i < len(w.buffer); i += aes.BlockSize {
		w.cipher.Encrypt(w.buffer[i:], w.buffer[i:])
	}
	w.port.Send(w.buffer, to)
}

// newStreamID is never zero.
func newStreamID() uint32 { return 1 + rand.Uint32N(1<<32-1) }

// An outgoing is the stream of one call that a sink sends.
type outgoing struct {
	wire     *wire
	opcode   opcode
	stream   uint32
	sequence uint16
}

func (o *outgoing) begin() {
	o.stream, o.sequence = newStreamID(), 0
	o.wire.hasCarried.Store(true)
}

func (o *outgoing) send(message []byte) {
	o.wire.hasCarried.Store(true)
	o.wire.send(o.opcode, o.stream, o.sequence, message)
	o.sequence = (o.sequence + 1) % lastSequence
}

// sendUnnumbered is for terminators and grant demands.
func (o *outgoing) sendUnnumbered(message []byte) {
	o.wire.send(o.opcode, o.stream, lastSequence, message)
}
