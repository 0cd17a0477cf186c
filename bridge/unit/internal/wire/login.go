package wire

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/roipd/roipd/bridge"
)

// Version is that of the protocol.
const Version = 1

// A Step is the kind of a packet of the login. These are the only packets that are not SRTP.
type Step uint8

// The steps. The last two are hints that prove nothing, and are shorter than what they answer.
const (
	Hello   Step = iota + 1 // unit: its ID, a stamp, a fresh key, a proof
	Welcome                 // rack: the session, a fresh key, a proof
	Refusal                 // rack: the start of the hello's fresh key
	Recall                  // rack: a session that it does not have
)

const (
	loginMark   = 0x55 // RTP starts with 0x80 to 0xBF
	loginHeader = 3
	proofSize   = 16
	hintSize    = loginHeader + 4

	helloKeyAt   = loginHeader + 4 + 8
	helloSize    = helloKeyAt + keySize + proofSize
	welcomeKeyAt = loginHeader + 4
	welcomeSize  = welcomeKeyAt + keySize + proofSize
)

// IsLogin tells the login's packets from SRTP.
func IsLogin(datagram []byte) bool { return len(datagram) > 0 && datagram[0] == loginMark }

// The errors of ParseStep.
var (
	ErrVersion   = errors.New("another version of the unit protocol")
	ErrMalformed = errors.New("not a message of the unit protocol")
)

// ParseStep checks a packet's version and size, and returns the number that each step starts with.
func ParseStep(datagram []byte) (step Step, number uint32, err error) {
	sizes := [...]int{Hello: helloSize, Welcome: welcomeSize, Refusal: hintSize, Recall: hintSize}
	switch {
	case !IsLogin(datagram) || len(datagram) < hintSize:
		return 0, 0, ErrMalformed
	case datagram[1] != Version:
		return 0, 0, ErrVersion
	case int(datagram[2]) >= len(sizes) || len(datagram) != sizes[datagram[2]]:
		return 0, 0, ErrMalformed
	}
	return Step(datagram[2]), binary.BigEndian.Uint32(datagram[loginHeader:]), nil
}

// Begin starts a packet, which for a hint is all of it.
func (s Step) Begin(number uint32) []byte {
	return binary.BigEndian.AppendUint32([]byte{loginMark, Version, byte(s)}, number)
}

// A Bond is what a unit and its site can both work out from their lasting keys, and nobody else.
type Bond struct {
	own    Secret
	other  PublicKey
	shared []byte
}

// NewBond takes one end's secret and the other's public key.
func NewBond(own Secret, other PublicKey) (*Bond, error) {
	shared, err := own.agree(other)
	return &Bond{own, other, shared}, err
}

func prove(key, message []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(message)
	return mac.Sum(nil)[:proofSize]
}

func isProven(key, packet []byte) bool {
	at := len(packet) - proofSize
	return hmac.Equal(prove(key, packet[:at]), packet[at:])
}

// Keys are those of one session, as one end uses them.
type Keys struct {
	Session    Session
	send, take []byte // an SRTP master key and salt each
}

// derive mixes all four agreements with both packets. The unit's side comes first in each pair.
func (b *Bond) derive(agreements [3][]byte, hello, welcome []byte) (up, down, proof []byte) {
	const each = masterKeySize + masterSaltSize
	secret := slices.Concat(agreements[0], agreements[1], agreements[2], b.shared)
	all, _ := hkdf.Key(sha256.New, secret, slices.Concat(hello, welcome[:welcomeSize-proofSize]), "roipd unit 1", 2*each+keySize) // the length fits
	return all[:each], all[each : 2*each], all[2*each:]
}

func agreeAll(secrets [3]Secret, publics [3]PublicKey) (agreements [3][]byte, err error) {
	for i := 0; i < len(secrets) && err == nil; i++ {
		agreements[i], err = secrets[i].agree(publics[i])
	}
	return agreements, err
}

// A Login is a unit's attempt to get a session. Its hello may go to any rack of the site, any number of times.
type Login struct {
	Hello []byte
	bond  *Bond
	fresh Secret
}

// Login starts one. The stamp should be above that of every earlier one.
func (b *Bond) Login(id bridge.RadioID, stamp uint64) *Login {
	l := &Login{bond: b, fresh: NewSecret()}
	public := l.fresh.Public()
	l.Hello = append(binary.BigEndian.AppendUint64(Hello.Begin(uint32(id)), stamp), public[:]...)
	l.Hello = append(l.Hello, prove(b.shared, l.Hello)...)
	return l
}

// Finish takes a packet that ParseStep has called a Welcome, and reports whether the site made it for this login.
func (l *Login) Finish(welcome []byte) (Keys, bool) {
	theirs := PublicKey(welcome[welcomeKeyAt:])
	agreements, err := agreeAll([3]Secret{l.fresh, l.fresh, l.bond.own}, [3]PublicKey{theirs, l.bond.other, theirs})
	up, down, proof := l.bond.derive(agreements, l.Hello, welcome)
	return Keys{Session(binary.BigEndian.Uint32(welcome[loginHeader:])), up, down}, err == nil && isProven(proof, welcome)
}

// Tag is what a Refusal of a hello starts with.
func Tag(hello []byte) uint32 { return binary.BigEndian.Uint32(hello[helloKeyAt:]) }

// Check takes a packet that ParseStep has called a Hello, and reports whether the unit made it, at some time. It
// costs one HMAC.
func (b *Bond) Check(hello []byte) (stamp uint64, ok bool) {
	return binary.BigEndian.Uint64(hello[loginHeader+4:]), isProven(b.shared, hello)
}

// Answer returns the welcome for a hello that has passed Check. Only the hello's maker can work out the keys.
func (b *Bond) Answer(hello []byte, session Session) (welcome []byte, keys Keys, err error) {
	fresh, theirs := NewSecret(), PublicKey(hello[helloKeyAt:])
	public := fresh.Public()
	welcome = slices.Grow(append(Welcome.Begin(uint32(session)), public[:]...), proofSize)
	agreements, err := agreeAll([3]Secret{fresh, b.own, fresh}, [3]PublicKey{theirs, theirs, b.other})
	up, down, proof := b.derive(agreements, hello, welcome)
	return append(welcome, prove(proof, welcome)...), Keys{session, down, up}, err
}
