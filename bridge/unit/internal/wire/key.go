// Package wire is what the two ends of the unit protocol share: keys, the login, messages, the SRTP line that
// carries them, and the judging of a path. docs/dev/unit-protocol.md has the formats. Nothing here is safe for
// concurrent use, opens a socket or reads a clock.
package wire

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"log/slog"
	"strings"
)

const (
	keySize      = 32
	secretPrefix = "roipd-secret1-"
	publicPrefix = "roipd-public1-"
)

// A Secret is the X25519 key of a unit or a site. It does not print.
type Secret struct{ key *ecdh.PrivateKey }

// A PublicKey is what the other end knows of a Secret.
type PublicKey [keySize]byte

// NewSecret makes a random one.
func NewSecret() Secret {
	key, _ := ecdh.X25519().GenerateKey(rand.Reader) // the system's source does not fail
	return Secret{key}
}

func decodeKey(text, prefix string) ([]byte, bool) {
	rest, hasPrefix := strings.CutPrefix(strings.TrimSpace(text), prefix)
	data, err := base64.RawURLEncoding.Strict().DecodeString(rest)
	return data, hasPrefix && err == nil && len(data) == keySize
}

// ParseSecret undoes Reveal. Its error does not quote the text.
func ParseSecret(text string) (Secret, error) {
	data, ok := decodeKey(text, secretPrefix)
	if !ok && strings.HasPrefix(text, publicPrefix) {
		return Secret{}, errors.New("it is a public key, where the secret belongs")
	} else if !ok {
		return Secret{}, errors.New("it is not a secret key")
	}
	key, err := ecdh.X25519().NewPrivateKey(data)
	return Secret{key}, err
}

// Reveal returns the secret as text.
func (s Secret) Reveal() string {
	return secretPrefix + base64.RawURLEncoding.EncodeToString(s.key.Bytes())
}

// Public is zero for the zero Secret.
func (s Secret) Public() PublicKey {
	if s.key == nil {
		return PublicKey{}
	}
	return PublicKey(s.key.PublicKey().Bytes())
}

func (Secret) String() string         { return "[secret]" }
func (s Secret) LogValue() slog.Value { return slog.StringValue(s.String()) }

// agree fails for the few public keys with which every secret gives the same result.
func (s Secret) agree(other PublicKey) ([]byte, error) {
	public, err := ecdh.X25519().NewPublicKey(other[:])
	if err != nil || s.key == nil {
		return nil, errors.New("a key is missing")
	}
	return s.key.ECDH(public)
}

func (k PublicKey) String() string { return publicPrefix + base64.RawURLEncoding.EncodeToString(k[:]) }

// UnmarshalText undoes String. Its error does not quote the text.
func (k *PublicKey) UnmarshalText(text []byte) error {
	data, ok := decodeKey(string(text), publicPrefix)
	if !ok && strings.HasPrefix(string(text), secretPrefix) {
		return errors.New("it is a secret, where the public key belongs")
	} else if !ok {
		return errors.New("it is not a public key")
	}
	*k = PublicKey(data)
	return nil
}
