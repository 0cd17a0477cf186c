package ipsc

import (
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // the protocol fixes it
	"encoding/hex"
	"errors"
	"hash"
	"strings"
)

const (
	keyDigits   = 40
	trailerSize = 10
)

var errKey = errors.New("the key must be up to 40 hex digits")

// A key is a system's authentication key. It is nil in a system that has none.
type key []byte

// parseKey pads the digits on the left, as repeaters do.
func parseKey(digits string) (key, error) {
	if digits == "" {
		return nil, nil
	}
	k, err := hex.DecodeString(strings.Repeat("0", max(keyDigits-len(digits), 0)) + digits)
	if err != nil || len(digits) > keyDigits {
		return nil, errKey // the decoder's own error would show a part of the key
	}
	return k, nil
}

// A signer makes and checks the trailers of datagrams. It is not safe for concurrent use.
type signer struct {
	mac hash.Hash // nil without a key
	sum [sha1.Size]byte
}

func newSigner(k key) signer {
	if k == nil {
		return signer{}
	}
	return signer{mac: hmac.New(sha1.New, k)}
}

func (s *signer) hasKey() bool { return s.mac != nil }

func (s *signer) trailer(message []byte) []byte {
	s.mac.Reset()
	s.mac.Write(message)
	return s.mac.Sum(s.sum[:0])[:trailerSize]
}

// sign appends the trailer, if there is a key.
func (s *signer) sign(message []byte) []byte {
	if !s.hasKey() {
		return message
	}
	return append(message, s.trailer(message)...)
}

// open returns the datagram without its trailer, and reports whether that is right.
func (s *signer) open(datagram []byte) (message []byte, ok bool) {
	if !s.hasKey() {
		return datagram, true
	}
	size := len(datagram) - trailerSize
	if size < prefixSize {
		return nil, false
	}
	return datagram[:size], hmac.Equal(datagram[size:], s.trailer(datagram[:size]))
}
