package rack

import (
	"encoding/hex"
	"sync"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/fne"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/lmr/openbridge"
	"github.com/roipd/roipd/lmr/p25"
	"github.com/roipd/roipd/lmr/usrp"
)

// maxDatagram is the longest that any module takes. Each applies its own limits within that.
const maxDatagram = fne.MaxDatagram

// module is a running module with its port.
type module struct {
	lmr.Module
	plan    *modulePlan
	port    *link.Port
	remote  *link.Remote // nil if it has none
	monitor *link.Monitor
	serving sync.Once
}

func (r *Rack) openModule(wanted *modulePlan) (m *module, err error) {
	m = &module{plan: wanted, monitor: link.NewMonitor(r.log.With("module", string(wanted.Name)))}
	if m.port, err = link.Listen(wanted.local, m.monitor); err != nil {
		return nil, err
	}
	if wanted.remote != "" {
		if m.remote, err = link.NewRemote(wanted.remote, link.SystemLookup(wanted.local.Addr()), m.monitor.Log); err != nil {
			m.port.Close()
			return nil, err
		}
	}
	m.Module = m.newProtocol(r.private)
	m.monitor.Log.Info("module started", "type", string(wanted.Type), "listen", m.port.Addr().String())
	return m, nil
}

func (m *module) newProtocol(private *homebrew.Directory) lmr.Module {
	c := &m.plan.Module
	env := lmr.Env{Port: m.port, Monitor: m.monitor}
	allow := link.Allow{Networks: networks(c.Allow)}
	dmrCalls := homebrew.CallOptions{HangTime: c.HangTime, Directory: private, Radios: radioFilter(c.Radios)}
	p25Calls := p25.CallOptions{WaitForAlgorithm: c.WaitForAlgorithm, LeadSilence: c.LeadSilence}
	switch c.Type {
	case configs.DMRMaster:
		return homebrew.NewMaster(env, homebrew.MasterOptions{
			CallOptions: dmrCalls, Password: c.Password.Reveal(), MaxRepeaters: c.MaxPeers,
		})
	case configs.DMRPeer:
		return homebrew.NewPeer(env, homebrew.PeerOptions{CallOptions: dmrCalls, Login: dmrLogin(c), Master: m.remote})
	case configs.DMRHost:
		return homebrew.NewHost(env, homebrew.HostOptions{CallOptions: dmrCalls, Allow: allow, Host: m.remote})
	case configs.OpenBridge:
		return openbridge.New(env, openbridge.Options{
			Remote: m.remote, NetworkID: c.ID, Passphrase: c.Password.Reveal(), Allow: allow,
			Directory: private, Radios: dmrCalls.Radios,
		})
	case configs.P25Reflector:
		return p25.NewReflector(env, p25.ReflectorOptions{CallOptions: p25Calls, Allow: allow, MaxGateways: c.MaxPeers})
	case configs.P25Peer:
		return p25.NewPeer(env, p25.PeerOptions{CallOptions: p25Calls, Remote: m.remote, Callsign: c.Callsign})
	case configs.P25Host:
		return p25.NewHost(env, p25.HostOptions{CallOptions: p25Calls, Remote: m.remote, Allow: allow, HangTime: c.HangTime})
	case configs.FNEPeer:
		return fne.New(env, fne.Options{
			Remote: m.remote, PeerID: fne.PeerID(c.ID), Password: c.Password.Reveal(), Identity: c.Callsign,
			Key: linkKey(c.LinkKey), GrantDemand: c.GrantDemand, Conventional: c.Conventional,
		})
	default:
		return usrp.New(env, usrp.Options{Remote: m.remote, Allow: allow, Timeout: c.Timeout, NoMetadata: !c.Metadata})
	}
}

func dmrLogin(c *configs.Module) homebrew.Login {
	s := c.Station
	return homebrew.Login{Password: c.Password.Reveal(), Options: c.Options, Identity: homebrew.Identity{
		ID: c.ID, Callsign: c.Callsign, ColourCode: dmr.ColourCode(c.ColourCode),
		ReceiveHz: s.ReceiveHz, TransmitHz: s.TransmitHz, Latitude: s.Latitude, Longitude: s.Longitude,
		Location: s.Location, Description: s.Description, URL: s.URL,
	}}
}

func linkKey(secret configs.Secret) *fne.Key {
	if secret.Reveal() == "" {
		return nil
	}
	var key fne.Key
	_, _ = hex.Decode(key[:], []byte(secret.Reveal())) // checked with the config
	return &key
}

func (m *module) serve() { m.serving.Do(func() { m.port.Serve(maxDatagram, m.Receive) }) }

func (m *module) close() {
	m.Close()
	m.port.Close()
	if m.remote != nil {
		m.remote.Close()
	}
	m.monitor.Log.Info("module stopped")
}
