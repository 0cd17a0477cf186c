// Package secure seals and opens SRTP and SRTCP (RFC 3711). pion/srtp does the cryptography. This package keeps the
// packet indices, since a key from a config outlives the process and is shared by racks.
package secure

import (
	"crypto/rand"
	"encoding/base64"
	"errors"

	"github.com/pion/srtp/v3"
)

// A Suite is named as in SDP (RFC 4568).
type Suite string

// The suites, which differ in the length of RTP's authentication tag.
const (
	LongTag  Suite = "AES_CM_128_HMAC_SHA1_80"
	ShortTag Suite = "AES_CM_128_HMAC_SHA1_32"
)

const masterSize, saltSize = 16, 14

// A Key is a master key and salt, with their suite.
type Key struct {
	Suite    Suite
	material [masterSize + saltSize]byte
}

var errKey = errors.New("an SRTP key is 30 bytes in base64, which makes 40 characters")

// ParseKey reads what follows "inline:" in SDP.
func ParseKey(suite Suite, text string) (Key, error) {
	k := Key{Suite: suite}
	material, err := base64.StdEncoding.DecodeString(text)
	if err != nil || len(material) != len(k.material) {
		return Key{}, errKey
	}
	copy(k.material[:], material)
	return k, nil
}

// NewKey returns a random key.
func NewKey(suite Suite) Key {
	k := Key{Suite: suite}
	_, _ = rand.Read(k.material[:]) // it never fails
	return k
}

// IsSet reports whether this is a key, and not the zero value.
func (k Key) IsSet() bool { return k.Suite != "" }

// Reveal returns the suite and the key as in a crypto attribute.
func (k Key) Reveal() string {
	return string(k.Suite) + " inline:" + base64.StdEncoding.EncodeToString(k.material[:])
}

func (k Key) String() string { return "[secret]" }

func (k Key) context() *srtp.Context {
	profile := srtp.ProtectionProfileAes128CmHmacSha1_80
	if k.Suite == ShortTag {
		profile = srtp.ProtectionProfileAes128CmHmacSha1_32
	}
	context, err := srtp.CreateContext(k.material[:masterSize], k.material[masterSize:], profile)
	if err != nil {
		panic(err) // the sizes are those of both profiles
	}
	return context
}

// IsControl tells RTCP from RTP by its packet type (RFC 5761, section 4).
func IsControl(datagram []byte) bool {
	return len(datagram) >= 2 && datagram[1] >= 192 && datagram[1] <= 223
}

// IsPing knows the APP packet with which baresip opens a NAT. It is never encrypted.
func IsPing(datagram []byte) bool {
	return len(datagram) == 16 && datagram[1] == 204 && string(datagram[8:12]) == "PING"
}
