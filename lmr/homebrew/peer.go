package homebrew

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// PeerOptions describes a peer.
type PeerOptions struct {
	CallOptions
	Login
	// Master stays the caller's to close.
	Master *link.Remote
}

// account is the login as the master is told it.
func (o *PeerOptions) account() Login {
	account := o.Login
	if o.Repair != RepairOff {
		account.Software = repairSoftware
	}
	return account
}

type peer struct {
	module
	client client
}

// NewPeer returns the dmr-peer module, which logs in to a master as a repeater with two slots. It starts at once,
// and tries again for ever.
func NewPeer(env lmr.Env, options PeerOptions) lmr.Module {
	p := &peer{module: newModule(env, options.CallOptions, dmrd.Master, options.Identity, newMasterRoster(env))}
	p.client = client{env: env, account: options.account(), master: options.Master, loggedIn: p.loggedIn, failed: p.failed}
	p.client.start(p.roster, time.Now())
	return p
}

func (p *peer) loggedIn(master netip.AddrPort) {
	p.slots.Connect(dmrslot.OnlyStation, dmrslot.Contact{To: link.FixedRemote(master), Peer: p.client.Server(), ID: p.client.id()})
	p.env.Monitor.Log.Info("logged in to the master", "master", p.client.master.String(), "peer", master.String())
}

func (p *peer) failed(err error, isNew bool) {
	p.slots.Disconnect(dmrslot.OnlyStation)
	if isNew {
		p.env.Monitor.Log.Warn("not logged in to the master; trying again", "master", p.client.master.String(), "error", err)
	}
}

func (p *peer) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	isVoice, fault := p.client.receive(datagram, from, now)
	if isVoice {
		// The station field is not checked: masters fill it in various ways.
		var packet dmrstream.Packet
		if fault = packet.Parse(datagram); fault == nil {
			p.calls.Receive(&packet, dmrstream.Origin{Addr: from, Peer: p.client.Server(), Repairs: true}, now)
		}
	}
	p.drop(fault, from, now)
}

func (p *peer) Status() lmr.Status { return p.client.Status() }

func (p *peer) Close() {
	p.calls.Close(time.Now())
	p.client.stop(func() { p.slots.Disconnect(dmrslot.OnlyStation) })
}
