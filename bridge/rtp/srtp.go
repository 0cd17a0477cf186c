package rtp

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge/internal/secure"
	"github.com/roipd/roipd/bridge/link"
)

// A Key is an SRTP master key and salt for AES_CM_128_HMAC_SHA1_80. The zero Key means no SRTP. However it is
// printed, it does not show.
type Key struct{ key *secure.Key }

// ParseKey reads 30 bytes in base64.
func ParseKey(text string) (Key, error) {
	key, err := secure.ParseKey(secure.LongTag, text)
	if err != nil {
		return Key{}, err
	}
	return Key{&key}, nil
}

// A guard seals all that an endpoint sends, and opens all that it receives. A nil guard does neither.
type guard struct {
	identity *identity

	sending sync.Mutex
	sealer  *secure.Sealer

	receiving sync.Mutex
	opener    *secure.Opener
}

func newGuard(key Key, id *identity) *guard {
	if key.key == nil {
		return nil
	}
	return &guard{identity: id, sealer: secure.NewSealer(*key.key, id.ssrc(), true), opener: secure.NewOpener(*key.key)}
}

type sealedPort struct {
	*guard
	port link.Sender
}

func (g *guard) wrap(port link.Sender) link.Sender {
	if g == nil {
		return port
	}
	return &sealedPort{g, port}
}

func (p *sealedPort) Send(datagram []byte, to netip.AddrPort) {
	p.sending.Lock()
	defer p.sending.Unlock()
	isRepair := len(datagram) >= minRTP && binary.BigEndian.Uint32(datagram[8:]) == p.identity.rtxSSRC()
	if sealed := p.sealer.Seal(datagram, isRepair, time.Now()); sealed != nil {
		p.port.Send(sealed, to)
	}
}

// sendVoice seals a packet once, however many it goes to.
func sendVoice(via link.Sender, datagram []byte, remotes []*link.Remote, now time.Time) {
	if p, isSealed := via.(*sealedPort); isSealed {
		p.sending.Lock()
		defer p.sending.Unlock()
		via, datagram = p.port, p.sealer.Seal(datagram, false, now)
	}
	if datagram != nil {
		link.SendAll(via, datagram, remotes)
	}
}

func (g *guard) open(datagram []byte, now time.Time) ([]byte, error) {
	g.receiving.Lock()
	defer g.receiving.Unlock()
	return g.opener.Open(datagram, now)
}

// isStream reports whether an SSRC is that of our voice, by the name that we or other programs know it by.
func (id *identity) isStream(ssrc uint32) bool {
	if id.guard == nil || ssrc == id.ssrc() {
		return ssrc == id.ssrc()
	}
	id.guard.sending.Lock()
	defer id.guard.sending.Unlock()
	return ssrc == id.guard.sealer.SSRC()
}
