package homebrew

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
)

// PeerOptions describes a peer.
type PeerOptions struct {
	CallOptions
	Login
	// Master stays the caller's to close.
	Master *link.Remote
}

type peer struct {
	module
	client client
	status atomic.Pointer[lmr.Status]
}

// NewPeer returns the dmr-peer module, which logs in to a master as a repeater with two slots. It starts at once,
// and tries again for ever.
func NewPeer(env lmr.Env, options PeerOptions) lmr.Module {
	p := &peer{module: newModule(env, options.CallOptions, dmrd.Master, options.Identity)}
	if options.Repair != RepairOff {
		options.Software = repairSoftware
	}
	p.status.Store(&lmr.Status{Reason: "logging in"})
	p.client = client{env: env, login: options.Login, master: options.Master, changed: p.changed}
	p.client.start(time.Now())
	return p
}

func (p *peer) changed(master netip.AddrPort, err error) {
	log, name := p.env.Monitor.Log, p.client.master.String()
	if err == nil {
		p.board.connect(onlyStation, contact{to: link.FixedRemote(master), id: p.client.id()})
		p.status.Store(&lmr.Status{Up: true, Peers: 1})
		log.Info("logged in to the master", "master", name, "peer", master.String())
		return
	}
	p.board.disconnect(onlyStation)
	if old := p.status.Swap(&lmr.Status{Reason: err.Error()}); old.Reason != err.Error() {
		log.Warn("not logged in to the master; trying again", "master", name, "error", err)
	}
}

func (p *peer) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	isVoice, fault := p.client.receive(datagram, from, now)
	if isVoice {
		// The station field is not checked: masters fill it in various ways.
		var packet dmrd.Packet
		if fault = packet.Parse(datagram); fault == nil {
			p.calls.Receive(&packet, dmrd.Origin{Addr: from, Repairs: true}, now)
		}
	}
	p.drop(fault, from, now)
}

func (p *peer) Status() lmr.Status { return *p.status.Load() }

func (p *peer) Close() {
	p.calls.Close(time.Now())
	p.client.stop(func() { p.board.disconnect(onlyStation) })
	p.status.Store(&lmr.Status{Reason: "closed"})
}
