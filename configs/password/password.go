// Package password makes and checks the two forms in which a config keeps an account's password.
package password

import (
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"
)

// Realm is that of SIP digest authentication. It is part of every digest, so it never changes.
const Realm = "roipd"

const (
	minLength = 8
	maxBytes  = 256
	// The cost of a new hash, in KiB and passes. A hash from elsewhere may have up to the greatest.
	memory, greatestMemory = 19 << 10, 128 << 10
	passes, greatestPasses = 2, 8
	saltSize, keySize      = 16, 32
)

var (
	encoding   = base64.RawStdEncoding
	hashForm   = regexp.MustCompile(`^\$argon2id\$v=19\$m=(\d{1,9}),t=([1-9]\d?),p=([1-8])\$([A-Za-z0-9+/]{11,64})\$([A-Za-z0-9+/]{22,86})$`)
	digestForm = regexp.MustCompile(`^md5:([0-9a-f]{32})(?:/sha256:([0-9a-f]{64}))?$`)
)

// Check says why a new password will not do.
func Check(password string) error {
	if utf8.RuneCountInString(password) < minLength || len(password) > maxBytes {
		return fmt.Errorf("a password has at least %d characters, and at most %d bytes", minLength, maxBytes)
	}
	return nil
}

type hash struct {
	memory, passes uint32
	lanes          uint8
	salt, key      []byte
}

// derive treats alike the ways in which keyboards compose an accent.
func (h hash) derive(password string, size int) []byte {
	return argon2.IDKey([]byte(norm.NFC.String(password)), h.salt, h.passes, h.memory, h.lanes, uint32(size))
}

// Hash returns a salted Argon2id hash in the PHC string format.
func Hash(password string) string {
	h := hash{memory: memory, passes: passes, lanes: 1, salt: make([]byte, saltSize)}
	_, _ = rand.Read(h.salt) // it never fails
	return fmt.Sprintf("$argon2id$v=19$m=%d,t=%d,p=%d$%s$%s", h.memory, h.passes, h.lanes,
		encoding.EncodeToString(h.salt), encoding.EncodeToString(h.derive(password, keySize)))
}

func parse(text string) (h hash, ok bool) {
	match := hashForm.FindStringSubmatch(text)
	if match == nil {
		return h, false
	}
	number := func(digits string) uint32 {
		n, _ := strconv.ParseUint(digits, 10, 32) // the pattern has bounded it
		return uint32(n)
	}
	salt, saltErr := encoding.DecodeString(match[4])
	key, keyErr := encoding.DecodeString(match[5])
	h = hash{number(match[1]), number(match[2]), uint8(number(match[3])), salt, key}
	return h, saltErr == nil && keyErr == nil && h.memory <= greatestMemory && h.passes <= greatestPasses
}

// IsHash reports whether Matches can use the text.
func IsHash(text string) bool {
	_, ok := parse(text)
	return ok
}

// Matches takes as long for a text that is no hash, so that the time does not tell which accounts exist.
func Matches(text, password string) bool {
	h, ok := parse(text)
	if !ok {
		h = hash{memory, passes, 1, make([]byte, saltSize), make([]byte, keySize)}
	}
	return subtle.ConstantTimeCompare(h.derive(password, len(h.key)), h.key) == 1 && ok
}

// Digest returns what SIP digest authentication needs of a password: H(name:realm:password), by MD5 and by SHA-256.
// It is enough to log in over SIP, and quick to guess at, so it is a secret too.
func Digest(name, password string) string {
	text := []byte(strings.Join([]string{name, Realm, password}, ":"))
	return fmt.Sprintf("md5:%x/sha256:%x", md5.Sum(text), sha256.Sum256(text))
}

// IsDigest reports whether the text is in the form that Digest gives. Its second half may be missing.
func IsDigest(text string) bool { return digestForm.MatchString(text) }

// SplitDigest returns the two hashes of a digest in hexadecimal, or "" for one that it lacks.
func SplitDigest(text string) (byMD5, bySHA256 string) {
	if match := digestForm.FindStringSubmatch(text); match != nil {
		return match[1], match[2]
	}
	return "", ""
}
