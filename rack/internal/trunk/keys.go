package trunk

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"sync"
	"sync/atomic"

	"golang.org/x/crypto/argon2"
)

// protocol is the ALPN name, the salt, and the start of every label.
const protocol = "roipd trunk 2"

// lastStretched saves a reload from stretching the same key again.
var lastStretched struct {
	sync.Mutex
	key, master []byte
}

// stretch makes each guess at the cluster key cost 19 MiB and two passes over them.
func stretch(key []byte) []byte {
	lastStretched.Lock()
	defer lastStretched.Unlock()
	if lastStretched.master == nil || !bytes.Equal(key, lastStretched.key) {
		lastStretched.key, lastStretched.master = bytes.Clone(key), argon2.IDKey(key, []byte(protocol), 2, 19<<10, 1, sha256.Size)
	}
	return lastStretched.master
}

func derive(master []byte, purpose string) []byte {
	mac := hmac.New(sha256.New, master)
	mac.Write([]byte(protocol + "\x00" + purpose))
	return mac.Sum(nil)
}

// A packetKey tags the packets that one rack sends another outside a session, so that no stranger reaches the handshake.
type packetKey []byte

func newPacketKey(master []byte, from, to string) packetKey {
	return derive(master, "packet\x00"+from+"\x00"+to)
}

func (k packetKey) tag(packet []byte) []byte {
	mac := hmac.New(sha256.New, k)
	mac.Write(packet)
	return mac.Sum(nil)[:tagSize]
}

// open returns what lies between a packet's envelope and its tag.
func (k packetKey) open(packet []byte) (body []byte, ok bool) {
	end := len(packet) - tagSize
	return packet[envelopeSize:end], hmac.Equal(k.tag(packet[:end]), packet[end:])
}

// newTLS has every rack show the one certificate that follows from the cluster key, and believe no other.
func newTLS(master []byte) (*tls.Config, error) {
	private := ed25519.NewKeyFromSeed(derive(master, "certificate"))
	public, _ := private.Public().(ed25519.PublicKey)
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}},
		MinVersion:   tls.VersionTLS13, CurvePreferences: []tls.CurveID{tls.X25519}, NextProtos: []string{protocol}, SessionTicketsDisabled: true,
		ClientAuth: tls.RequireAnyClientCert, ServerName: "roipd",
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection takes the place of a chain
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !public.Equal(state.PeerCertificates[0].PublicKey) {
				return errors.New("the other rack has another cluster_key")
			}
			return nil
		},
	}, err
}

// sessionKeys come from the session's handshake, and so are gone with it whoever learns the cluster key later. They
// are safe for concurrent use.
type sessionKeys struct {
	id      uint32
	out, in cipher.AEAD
	// Each path counts its own packets. Path and counter are the nonce.
	counters [maxPaths]atomic.Uint64
}

func newSessionKeys(state tls.ConnectionState, self, peer string) (*sessionKeys, error) {
	var failures []error
	export := func(purpose string, size int) []byte {
		key, err := state.ExportKeyingMaterial("EXPORTER-"+protocol, []byte(purpose), size)
		failures = append(failures, err)
		return append(key, make([]byte, size-len(key))...)
	}
	newAEAD := func(from, to string) cipher.AEAD {
		block, _ := aes.NewCipher(export("key\x00"+from+"\x00"+to, 32)) // it has the right length
		aead, _ := cipher.NewGCM(block)                                 // AES has the right block size
		return aead
	}
	keys := &sessionKeys{id: binary.BigEndian.Uint32(export("session", 4)), out: newAEAD(self, peer), in: newAEAD(peer, self)}
	if err := errors.Join(failures...); err != nil {
		return nil, fmt.Errorf("making a session's keys: %w", err)
	}
	return keys, nil
}

const counterBits = 48

// seal makes a packet in a buffer.
func (k *sessionKeys) seal(b *buffer, sender rackID, path pathID, body []byte) []byte {
	binary.BigEndian.PutUint64(b.nonce[4:], uint64(path)<<counterBits|k.counters[path].Add(1))
	header := binary.BigEndian.AppendUint32(appendEnvelope(b.data[:0], typeSealed, sender), k.id)
	header = append(header, b.nonce[5:]...)
	return k.out.Seal(header, b.nonce[:], body, header)
}

// open puts a packet's body into a buffer.
func (k *sessionKeys) open(b *buffer, packet []byte) (path pathID, counter uint64, err error) {
	b.nonce = [12]byte{}
	copy(b.nonce[5:], packet[pathOffset:headerSize])
	b.data, err = k.in.Open(b.room[:0], b.nonce[:], packet[headerSize:], packet[:headerSize])
	return pathID(packet[pathOffset]), binary.BigEndian.Uint64(b.nonce[4:]) & (1<<counterBits - 1), err
}

// A replayWindow takes each counter once (RFC 6479).
type replayWindow struct {
	highest uint64
	seen    [16]uint64
}

func (w *replayWindow) take(counter uint64) bool {
	const words = uint64(len(w.seen))
	if counter/64+words <= w.highest/64 {
		return false
	}
	for word := w.highest/64 + 1; word <= min(counter/64, w.highest/64+words); word++ {
		w.seen[word%words] = 0
	}
	w.highest = max(w.highest, counter)
	word, bit := &w.seen[counter/64%words], uint64(1)<<(counter%64)
	isNew := *word&bit == 0
	*word |= bit
	return isNew
}
