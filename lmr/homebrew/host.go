package homebrew

import (
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
)

// hostLife is how long a silent host counts as there. It announces itself every 10 s.
const hostLife = 35 * time.Second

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
	allow link.Allow
	fixed *link.Remote

	mu sync.Mutex
	// addr is the host that is being heard, and is not valid while there is none.
	addr    netip.AddrPort
	contact contact
	heard   time.Time
	expiry  bridge.Alarm
	closed  bool
}

// NewHost returns the dmr-host module, which takes the place of the gateway for one MMDVMHost.
func NewHost(env lmr.Env, options HostOptions) lmr.Module {
	h := &host{module: newModule(env, options.CallOptions, dmrd.Repeater, Identity{}), allow: options.Allow, fixed: options.Host}
	h.expiry = env.NewAlarm(h.expire)
	if h.fixed != nil {
		h.board.connect(onlyStation, contact{to: h.fixed})
	}
	return h
}

var (
	faultNotAllowed = &dmrd.Fault{Reason: link.NotAllowed, Detail: "the host may not send to this port"}
	faultSecondHost = &dmrd.Fault{Reason: link.Busy, Detail: "another MMDVMHost is using this module"}
)

func (h *host) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.closed:
	case !h.allow.Admits(from.Addr()):
		h.drop(faultNotAllowed, from, now)
	case tagVoice.opens(datagram):
		h.drop(h.voice(datagram, from, now), from, now)
	default:
		h.drop(h.control(datagram, from, now), from, now)
	}
}

// voice is taken from a host that has not announced itself yet, so that a restart of ours loses no call.
func (h *host) voice(datagram []byte, from netip.AddrPort, now time.Time) *dmrd.Fault {
	var p dmrd.Packet
	if fault := p.Parse(datagram); fault != nil {
		return fault
	}
	if from != h.addr {
		if !h.mayReplace(p.Station, from) {
			return faultSecondHost
		}
		h.adopt(contact{id: p.Station, simplex: h.contact.simplex}, from, now)
	}
	h.heard = now
	h.calls.Receive(&p, dmrd.Origin{Addr: from, Simplex: h.contact.simplex}, now)
	return nil
}

func (h *host) control(datagram []byte, from netip.AddrPort, now time.Time) *dmrd.Fault {
	msg, fault := parseMessage(datagram, toGateway)
	if fault != nil || msg.tag != tagHostConfig {
		return fault
	}
	if from != h.addr && !h.mayReplace(msg.id, from) {
		return faultSecondHost
	}
	h.adopt(contact{id: msg.id, simplex: msg.body[hostConfigSlots] == simplex}, from, now)
	h.env.Port.Send([]byte(tagHostPong), h.contact.to.Addr())
	return nil
}

// mayReplace lets in the first host, the same one at a new address, and the one that the config names.
func (h *host) mayReplace(id dmrd.Station, from netip.AddrPort) bool {
	return !h.addr.IsValid() || id == h.contact.id || h.fixed != nil && from == h.fixed.Addr()
}

func (h *host) adopt(c contact, from netip.AddrPort, now time.Time) {
	if c.to = h.fixed; c.to == nil {
		c.to = link.FixedRemote(from)
	}
	if !h.addr.IsValid() {
		h.expiry.Set(now.Add(hostLife))
		h.env.Monitor.Log.Info("MMDVMHost is there", "repeater", c.id, "peer", from.String())
	}
	h.addr, h.contact, h.heard = from, c, now
	h.board.connect(onlyStation, c)
}

func (h *host) expire(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.closed, !h.addr.IsValid():
	case now.Sub(h.heard) < hostLife:
		h.expiry.Set(h.heard.Add(hostLife))
	default:
		h.env.Monitor.Log.Warn("MMDVMHost has fallen silent", "repeater", h.contact.id, "peer", h.addr.String())
		h.addr = netip.AddrPort{}
		if h.fixed == nil {
			h.board.disconnect(onlyStation)
		} else {
			h.fixed.Refresh()
		}
	}
}

func (h *host) Status() lmr.Status {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.addr.IsValid() {
		return lmr.Status{Up: true, Peers: 1}
	}
	return lmr.Status{Reason: "no MMDVMHost has been heard"}
}

func (h *host) Close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed, h.addr = true, netip.AddrPort{}
	h.expiry.Stop()
	h.calls.Close(time.Now())
	h.board.disconnect(onlyStation)
}
