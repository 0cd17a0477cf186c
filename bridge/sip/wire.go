package sip

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/internal/secure"
	"github.com/roipd/roipd/bridge/link"
)

const (
	maxMediaDatagram = 2048
	// latchTime is how long after an offer its port may turn out to be another, if its host is right.
	latchTime = 5 * time.Second
)

// A channel is one kind of a call's datagrams, each of which may have its own far port.
type channel uint8

const (
	voiceChannel channel = iota
	controlChannel
	floorChannel
	channels
)

func channelOf(datagram []byte) channel {
	switch {
	case mcpt.Is(datagram):
		return floorChannel
	case secure.IsControl(datagram):
		return controlChannel
	default:
		return voiceChannel
	}
}

// A wire is a call's two ports. It finds where the far end really is, keeps strangers out, and does SRTP. Its lock is
// taken under the group's.
//
// Packets count only from the host that signals, or the one in its SDP. Without SRTP the first port that is heard is
// kept, until the next offer or until the very port in the SDP is heard. With SRTP the newest that has the key is.
// Nothing is sent to a host that does not signal until it has sent something.
type wire struct {
	ports   [2]port // for RTP and RTCP
	monitor *link.Monitor

	mu           sync.Mutex
	signaller    netip.Addr
	paths        [channels]path
	sealer       *secure.Sealer
	opener       *secure.Opener
	farKey       secure.Key
	aimed, heard time.Time
}

type path struct {
	declared, to netip.AddrPort
	via          port
	isLatched    bool
}

var errNoPorts = errors.New("no two ports for media are free")

// openWire finds an even port that is free, like the one after it.
func (s *Server) openWire(host netip.Addr, settings *Settings) (*wire, error) {
	first := int(settings.FirstPort+1) &^ 1
	pairs := (int(settings.LastPort) + 1 - first) / 2
	start, tries := rand.IntN(max(pairs, 1)), pairs
	if settings.LastPort == 0 {
		tries = 64
	}
	for try := range tries {
		var number uint16
		if settings.LastPort != 0 {
			number = uint16(first + (start+try)%pairs*2)
		}
		one, err := s.network.listenUDP(netip.AddrPortFrom(host, number), s.options.Monitor)
		if err != nil {
			continue
		}
		number = one.Addr().Port()
		other, err := s.network.listenUDP(netip.AddrPortFrom(host, number^1), s.options.Monitor)
		if err != nil {
			one.Close()
			continue
		}
		w := &wire{monitor: s.options.Monitor, heard: time.Now()}
		w.ports[number&1], w.ports[number&1^1] = one, other
		return w, nil
	}
	return nil, errNoPorts
}

func (w *wire) serve(handle func(plain []byte, now time.Time)) {
	for _, p := range w.ports {
		p.Serve(maxMediaDatagram, func(datagram []byte, from netip.AddrPort, now time.Time) {
			if plain := w.admit(datagram, from, p, now); plain != nil {
				handle(plain, now)
			}
		})
	}
}

// aim follows an offer or an answer.
func (w *wire) aim(s *stream, signaller netip.Addr, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for ch, declared := range [channels]netip.AddrPort{s.voice, s.control, s.floor} {
		p := &w.paths[ch]
		if p.via != nil && signaller == w.signaller && (declared == p.declared || declared.Addr().IsUnspecified()) {
			p.isLatched = p.isLatched && p.to == p.declared // a NAT may have forgotten it during a hold
			continue
		}
		if *p = (path{declared: declared, via: w.ports[1]}); declared == s.voice {
			p.via = w.ports[0]
		}
		if declared.Addr() == signaller.WithZone("") {
			p.to = netip.AddrPortFrom(signaller, declared.Port())
		}
	}
	if w.signaller, w.aimed, w.heard = signaller, now, now; s.key != w.farKey {
		w.farKey, w.opener = s.key, secure.NewOpener(s.key) // a call never drops SRTP
	}
}

// seal is for a new endpoint, which has this SSRC.
func (w *wire) seal(key secure.Key, ssrc uint32) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if key.IsSet() {
		w.sealer = secure.NewSealer(key, ssrc, false)
	}
}

// admit returns the datagram in the clear, or nil.
func (w *wire) admit(datagram []byte, from netip.AddrPort, via port, now time.Time) []byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.expects(from.Addr()) {
		w.monitor.Drop(link.NotAllowed, from, "media from a host that is not in the call", now)
		return nil
	}
	if len(datagram) < 8 || datagram[0]>>6 != 2 || w.opener != nil && secure.IsPing(datagram) {
		// One of the many kinds of keep-alive, which from a phone that only listens may be all that opens its NAT.
		if p := &w.paths[slices.Index(w.ports[:], via)]; !p.to.IsValid() {
			p.to = from
		}
		return nil
	}
	if w.opener != nil {
		var err error
		if datagram, err = w.opener.Open(datagram, now); err != nil {
			w.monitor.Drop(secure.Reason(err), from, err.Error(), now)
			return nil
		}
	}
	p := &w.paths[channelOf(datagram)]
	isSettled := p.isLatched || p.to.IsValid() && p.to == p.declared && now.Sub(w.aimed) > latchTime
	if isSettled && from != p.to && from != p.declared && w.opener == nil {
		w.monitor.Drop(link.NotAllowed, from, "media from a port that is not in the call", now)
		return nil
	}
	p.to, p.via, p.isLatched, w.heard = from, via, true, now
	for i := range w.paths {
		if other := &w.paths[i]; !other.to.IsValid() && other.declared.Addr() == from.Addr() {
			other.to = other.declared
		}
	}
	return datagram
}

func (w *wire) expects(host netip.Addr) bool {
	return host == w.signaller || host == w.paths[voiceChannel].declared.Addr() || host == w.paths[floorChannel].declared.Addr()
}

// Send implements link.Sender. It knows better than the endpoint where a datagram goes.
func (w *wire) Send(datagram []byte, _ netip.AddrPort) {
	w.mu.Lock()
	defer w.mu.Unlock()
	ch := channelOf(datagram)
	if ch == floorChannel && !w.paths[ch].to.IsValid() {
		ch = controlChannel
	}
	if w.sealer != nil {
		datagram = w.sealer.Seal(datagram, false, time.Now())
	} else if w.opener != nil {
		return // the endpoint is only just being made
	}
	if p := &w.paths[ch]; p.to.IsValid() && datagram != nil {
		p.via.Send(datagram, p.to)
	}
}

// Hindrance says why voice goes nowhere: a phone behind NAT has no address until it has sent something.
func (w *wire) Hindrance() bridge.Miss {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.paths[voiceChannel].to.IsValid() {
		return bridge.MissNoPeer
	}
	return ""
}

func (w *wire) lastHeard() time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.heard
}

func (w *wire) close() {
	w.ports[0].Close()
	w.ports[1].Close()
}
