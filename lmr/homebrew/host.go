package homebrew

import (
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// A host announces itself every hostInterval.
	hostInterval = 10 * time.Second
	// hostLife is how long a silent host keeps another from taking its place.
	hostLife = 35 * time.Second
	// pongInterval keeps two ends that both answer DMRP from answering each other for ever.
	pongInterval = 2 * time.Second
)

// HostOptions describes the local link of an MMDVMHost.
type HostOptions struct {
	CallOptions
	Allow link.Allow
	// Host, if set, is where calls go, whether or not it has been heard. It stays the caller's to close. Without
	// it they go to whoever has announced itself.
	Host *link.Remote
}

type host struct {
	module
	fixed *link.Remote

	mu    sync.Mutex
	allow link.Allow
	// hosts has the one that is being heard, under the key dmrslot.OnlyStation.
	hosts   *peers.Table[dmrstream.Station, *peers.Peer]
	contact dmrslot.Contact
	from    netip.AddrPort // where it sends from
	ponged  time.Time
	expiry  bridge.Alarm
	closed  bool
}

// NewHost returns the dmr-host module, which takes the place of the gateway for one MMDVMHost.
func NewHost(env lmr.Env, options HostOptions) lmr.Module {
	roster := peers.NewRoster(peers.Options{Env: env, Noun: "MMDVMHost", Keepalive: hostInterval})
	h := &host{module: newModule(env, options.CallOptions, dmrd.Repeater, Identity{}, roster), allow: options.Allow, fixed: options.Host}
	h.hosts = peers.NewTable[dmrstream.Station, *peers.Peer](1, hostLife)
	h.expiry = env.NewAlarm(h.expire)
	if h.fixed != nil {
		h.slots.Connect(dmrslot.OnlyStation, dmrslot.Contact{To: h.fixed, Peer: h.roster.NewPeer(h.fixed, time.Time{})})
	}
	return h
}

var (
	faultNotAllowed = drop.New(link.NotAllowed, "the host may not send to this port")
	faultSecondHost = drop.New(link.Busy, "another MMDVMHost is using this module")
)

func (h *host) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.closed:
	case !h.allow.Admits(from.Addr()):
		h.drop(faultNotAllowed, from, now)
		h.env.Refuse(lmr.Refusal{Kind: lmr.NotAllowed, From: from}, now)
	case tagVoice.opens(datagram):
		h.drop(h.voice(datagram, from, now), from, now)
	default:
		h.drop(h.control(datagram, from, now), from, now)
	}
}

// voice is taken from a host that has not announced itself yet, so that a restart of ours loses no call.
func (h *host) voice(datagram []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	var p dmrstream.Packet
	if fault := p.Parse(datagram); fault != nil {
		return fault
	}
	tellsID := h.contact.ID == 0 && p.Station != 0
	if present := h.hosts.Find(dmrslot.OnlyStation); present != nil && h.from == from && !tellsID {
		present.Heard(now)
	} else {
		if !h.mayReplace(p.Station, from) {
			return faultSecondHost
		}
		h.adopt(dmrslot.Contact{ID: p.Station, Simplex: h.contact.Simplex}, from, now)
		h.contact.Peer.Join(peers.Description{ID: uint32(p.Station)}, now)
	}
	h.calls.Receive(&p, dmrstream.Origin{Addr: from, Peer: h.contact.Peer, Simplex: h.contact.Simplex}, now)
	return nil
}

func (h *host) control(datagram []byte, from netip.AddrPort, now time.Time) *drop.Cause {
	msg, fault := parseMessage(datagram, toGateway)
	if fault == nil && msg.tag == tagHostPong {
		return h.keepAlive(from, now)
	}
	if fault != nil || msg.tag != tagHostConfig {
		return fault
	}
	if !h.mayReplace(msg.id, from) {
		return faultSecondHost
	}
	h.adopt(dmrslot.Contact{ID: msg.id, Simplex: msg.body[hostConfigSlots] == simplex}, from, now)
	h.contact.Peer.Pinged(now)
	h.contact.Peer.Join(peers.Description{ID: uint32(msg.id), Callsign: callsignIn(msg.body), About: aboutHost(msg.body)}, now)
	h.pong(now)
	return nil
}

// keepAlive takes a DMRP, which some programs send in place of an announcement. It names no ID.
func (h *host) keepAlive(from netip.AddrPort, now time.Time) *drop.Cause {
	if present := h.hosts.Find(dmrslot.OnlyStation); present == nil || h.from != from {
		if present != nil && (h.fixed == nil || !h.fixed.Has(from)) {
			return faultSecondHost
		}
		h.adopt(dmrslot.Contact{Simplex: h.contact.Simplex}, from, now)
		h.contact.Peer.Join(peers.Description{}, now)
	}
	h.contact.Peer.Pinged(now)
	if now.Sub(h.ponged) >= pongInterval {
		h.pong(now)
	}
	return nil
}

func (h *host) pong(now time.Time) {
	h.ponged = now
	h.env.Port.Send([]byte(tagHostPong), h.contact.To.Addr())
}

// mayReplace lets in the first host, the present one at its own address or a new one, and the one that the config names.
func (h *host) mayReplace(id dmrstream.Station, from netip.AddrPort) bool {
	present := h.hosts.Find(dmrslot.OnlyStation)
	return present == nil || h.from == from || id == h.contact.ID || h.fixed != nil && h.fixed.Has(from)
}

func (h *host) adopt(c dmrslot.Contact, from netip.AddrPort, now time.Time) {
	if c.To = h.fixed; c.To == nil {
		c.To = link.FixedRemote(from)
	}
	c.To.Prefer(from)
	if h.hosts.Len() == 0 {
		h.expiry.Set(now.Add(hostLife))
		h.env.Monitor.Log.Info("MMDVMHost is there", "repeater", c.ID, "peer", from.String())
	}
	old := h.hosts.Find(dmrslot.OnlyStation)
	c.Peer = old
	if old == nil || h.from != from {
		c.Peer = h.roster.NewPeer(c.To, now)
		h.hosts.Add(dmrslot.OnlyStation, c.Peer)
	}
	if old != nil && old != c.Peer {
		old.HeardElsewhere(from, now)
		c.Peer.Displace(old, now)
		old.Leave()
	}
	h.contact, h.from = c, from
	h.slots.Connect(dmrslot.OnlyStation, c)
}

func (h *host) expire(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if next := h.hosts.Expire(now, func(p *peers.Peer) { h.forget(p, "it has fallen silent") }); !next.IsZero() {
		h.expiry.Set(next)
	}
}

func (h *host) forget(p *peers.Peer, why string) {
	p.Leave()
	h.env.Monitor.Log.Warn("MMDVMHost is gone", "repeater", h.contact.ID, "peer", h.from.String(), "reason", why)
	h.hosts.Remove(dmrslot.OnlyStation)
	if h.fixed == nil {
		h.slots.Disconnect(dmrslot.OnlyStation)
	} else {
		h.fixed.Refresh()
	}
}

func (h *host) Status() lmr.Status { return h.roster.Status("no MMDVMHost has been heard") }

func (h *host) LogOut(lmr.Peer) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if present := h.hosts.Find(dmrslot.OnlyStation); present != nil {
		h.forget(present, "an operator has logged it out")
	}
	h.roster.ForgetLost()
}

func (h *host) Close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	if h.contact.Peer != nil {
		h.contact.Peer.Leave()
	}
	h.hosts.Remove(dmrslot.OnlyStation)
	h.expiry.Stop()
	h.roster.Close()
	h.calls.Close(time.Now())
	h.slots.Disconnect(dmrslot.OnlyStation)
}
