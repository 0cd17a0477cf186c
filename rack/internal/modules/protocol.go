package modules

import (
	"encoding/hex"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/fne"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/lmr/openbridge"
	"github.com/roipd/roipd/lmr/p25"
	"github.com/roipd/roipd/lmr/usrp"
	"github.com/roipd/roipd/rack/internal/plan"
)

// newProtocol makes a module that speaks on a UDP port. Its remote is nil if the config names none.
func newProtocol(c *configs.Module, env lmr.Env, remote *link.Remote, private *homebrew.Directory, loginsChanged func()) lmr.Module {
	env.Name = string(c.Name)
	allow := link.Allow{Networks: plan.Networks(c.Allow)}
	dmrCalls := homebrew.CallOptions{
		HangTime: c.HangTime, Directory: private, Radios: plan.RadioFilter(c.Radios),
		Repair: repairModes[c.Repair], SayAgain: dmr.ID(c.SayAgain),
	}
	p25Calls := p25.CallOptions{WaitForAlgorithm: c.WaitForAlgorithm, LeadSilence: c.LeadSilence}
	switch c.Type {
	case configs.DMRMaster:
		return homebrew.NewMaster(env, homebrew.MasterOptions{
			CallOptions: dmrCalls, Password: c.Password.Reveal(), MaxRepeaters: c.MaxPeers, SessionsChanged: loginsChanged,
		})
	case configs.DMRPeer:
		return homebrew.NewPeer(env, homebrew.PeerOptions{CallOptions: dmrCalls, Login: dmrLogin(c), Master: remote})
	case configs.DMRHost:
		return homebrew.NewHost(env, homebrew.HostOptions{CallOptions: dmrCalls, Allow: allow, Host: remote})
	case configs.OpenBridge:
		return openbridge.New(env, openbridge.Options{
			Remote: remote, NetworkID: c.ID, Passphrase: c.Password.Reveal(), Allow: allow,
			Directory: private, Radios: dmrCalls.Radios,
		})
	case configs.P25Reflector:
		return p25.NewReflector(env, p25.ReflectorOptions{CallOptions: p25Calls, Allow: allow, MaxGateways: c.MaxPeers})
	case configs.P25Peer:
		return p25.NewPeer(env, p25.PeerOptions{CallOptions: p25Calls, Remote: remote, Callsign: c.Callsign})
	case configs.P25Host:
		return p25.NewHost(env, p25.HostOptions{CallOptions: p25Calls, Remote: remote, Allow: allow, HangTime: c.HangTime})
	case configs.FNEPeer:
		return fne.New(env, fne.Options{
			Remote: remote, PeerID: fne.PeerID(c.ID), Password: c.Password.Reveal(), Identity: c.Callsign,
			Key: linkKey(c.LinkKey), GrantDemand: c.GrantDemand, Conventional: c.Conventional,
		})
	default:
		return usrp.New(env, usrp.Options{Remote: remote, Allow: allow, Timeout: c.Timeout, NoMetadata: !c.Metadata})
	}
}

var repairModes = map[configs.SlotRepair]homebrew.Repair{
	configs.RepairOnDemand: homebrew.RepairOnDemand, configs.RepairReserved: homebrew.RepairReserved,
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
