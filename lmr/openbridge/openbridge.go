// Package openbridge links two DMR servers. There is no login and there are no slots: every datagram of a call is one DMRD
// packet with an HMAC-SHA1 behind it, and any number of calls run at once.
package openbridge

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"hash"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// datagramSize is the size of every datagram of a call.
const datagramSize = dmrstream.BareSize + sha1.Size

// Options describes a link.
type Options struct {
	// Remote is the other server. It stays the caller's to close.
	Remote *link.Remote
	// NetworkID goes into every packet that we send. The other server's is not checked.
	NetworkID uint32
	// Passphrase is used whole. hblink3 uses only its first 20 bytes, so a longer one does not work with it.
	Passphrase string
	// Allow says who may send. Remote is always one of its remotes. Nothing in the protocol stops a replay, so
	// a good signature is not enough.
	Allow link.Allow
	// Directory is a *homebrew.Directory. It may be nil, which keeps private calls off the link.
	Directory *dmrd.Directory
	// Radios says who may make and take private calls. For group calls the talk group decides.
	Radios bridge.RadioFilter
	// Keepalive sends BCKA from the start. Without it, that waits for the other server's first.
	Keepalive bool
}

// signer keeps its buffers, so that a signature allocates nothing.
type signer struct {
	mac hash.Hash
	sum [sha1.Size]byte
}

func newSigner(passphrase string) signer { return signer{mac: hmac.New(sha1.New, []byte(passphrase))} }

// sign returns the signature of a packet, which is valid until the next call.
func (s *signer) sign(packet []byte) []byte {
	s.mac.Reset()
	s.mac.Write(packet)
	return s.mac.Sum(s.sum[:0])
}

type module struct {
	env       lmr.Env
	allow     atomic.Pointer[link.Allow]
	checker   signer // Receive's alone
	outlet    outlet
	calls     *dmrd.Link
	roster    *peers.Roster
	keepalive *keepalive
}

// New returns the openbridge module.
func New(env lmr.Env, options Options) lmr.Module {
	m := &module{env: env, checker: newSigner(options.Passphrase)}
	m.roster = peers.NewRoster(peers.Options{Env: env, Noun: "server", Probe: m.outlet.probe, OptionalKeepalive: keepaliveInterval})
	m.outlet = outlet{
		server: m.roster.Fixed(options.Remote),
		port:   env.Port, remote: options.Remote, network: dmrstream.Station(options.NetworkID),
		signer: newSigner(options.Passphrase), open: map[dmrstream.StreamID]openStream{},
	}
	m.calls = dmrd.NewLink(dmrd.Options{
		FarEnd: dmrd.Server, Outlet: &m.outlet, Env: env,
		Directory: options.Directory, Roster: m.roster,
	})
	m.keepalive = newKeepalive(env, &m.outlet, options.Passphrase)
	m.tune(options)
	return m
}

func (m *module) tune(options Options) {
	allow := options.Allow
	allow.Remotes = append([]*link.Remote{m.outlet.remote}, allow.Remotes...)
	m.allow.Store(&allow)
	m.calls.Tune(dmrd.Tuning{Radios: options.Radios}, time.Now())
	if options.Keepalive {
		m.keepalive.start(time.Now())
	}
}

var (
	faultShort      = drop.New(link.Short, "an OpenBridge datagram has 73 bytes")
	faultLong       = drop.New(link.Long, "an OpenBridge datagram has 73 bytes")
	faultNotAllowed = drop.New(link.NotAllowed, "the host may not send to this port")
	faultSignature  = drop.New(link.Unauthenticated, "wrong signature: the passphrases differ")
)

func (m *module) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	if fault := m.receive(datagram, from, now); fault != nil {
		fault.Count(m.env.Monitor, from, now)
		m.refuse(fault, datagram, from, now)
	}
}

func (m *module) receive(datagram []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	if !m.allow.Load().Admits(from.Addr()) {
		return faultNotAllowed
	}
	if bytes.HasPrefix(datagram, []byte(controlPrefix)) {
		return m.control(datagram, from, now)
	}
	var p dmrstream.Packet
	if fault := m.open(&p, datagram); fault != nil {
		return fault
	}
	m.outlet.server.HeardFrom(from, now)
	m.calls.Receive(&p, dmrstream.Origin{Addr: from, Peer: m.outlet.server}, now)
	return nil
}

// refuse reports a stranger's or a badly signed packet, with the call that it claims to be.
func (m *module) refuse(fault *drop.Cause, datagram []byte, from netip.AddrPort, now time.Time) {
	refusal := lmr.Refusal{Kind: lmr.NotAllowed, From: from}
	if fault == faultSignature {
		refusal.Kind = lmr.WrongPassword
	} else if fault != faultNotAllowed {
		return
	}
	var p dmrstream.Packet
	if len(datagram) == datagramSize && p.Parse(datagram[:dmrstream.BareSize]) == nil {
		refusal.Radio, refusal.Peer = bridge.RadioID(p.Source), uint32(p.Station)
		if p.Private {
			refusal.Called = bridge.RadioID(p.Destination)
		} else {
			refusal.To.TalkGroup = bridge.GroupID(p.Destination)
		}
	}
	m.env.Refuse(refusal, now)
}

func (m *module) open(p *dmrstream.Packet, datagram []byte) *drop.Cause {
	switch {
	case len(datagram) < datagramSize:
		return faultShort
	case len(datagram) > datagramSize:
		return faultLong
	case !hmac.Equal(m.checker.sign(datagram[:dmrstream.BareSize]), datagram[dmrstream.BareSize:]):
		return faultSignature
	}
	return p.Parse(datagram[:dmrstream.BareSize])
}

func (m *module) Attach(leg lmr.Leg) bridge.Sink { return m.calls.Attach(leg) }
func (m *module) Detach(address lmr.Address)     { m.calls.Detach(address) }

func (m *module) Status() lmr.Status {
	if m.outlet.remote.Addr().IsValid() {
		return m.roster.Status("")
	}
	return lmr.Status{Reason: "the other server's name has not been resolved"}
}

func (m *module) Roster() lmr.Roster { return m.roster }

func (m *module) Close() {
	m.calls.Close(time.Now())
	m.keepalive.close()
	m.outlet.close()
	m.roster.Close()
}

type tap struct{ calls *dmrd.Link }

// NewTap returns a tap, which does not check signatures.
func NewTap(route lmr.Route) lmr.Tap { return tap{dmrd.NewTap(dmrd.Server, route)} }

func (t tap) TapMessages(found func(direct.Message, lmr.Slot, time.Time)) { t.calls.TapMessages(found) }

func (t tap) Receive(datagram []byte, now time.Time) {
	var p dmrstream.Packet
	if len(datagram) == datagramSize && p.Parse(datagram[:dmrstream.BareSize]) == nil {
		t.calls.Receive(&p, dmrstream.Origin{}, now)
	}
}
