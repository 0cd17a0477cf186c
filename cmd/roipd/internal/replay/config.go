package replay

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/cmd/roipd/internal/decode"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/drivers"
	"github.com/roipd/roipd/lmr"
)

// NaturalType is the link on which a protocol's calls arrive at a rack. Calls that have none, such as an FNE's or a
// voice file's, go in by the first of Types.
func NaturalType(protocol decode.Protocol) configs.ModuleType {
	if protocol == decode.RTP {
		return RTP
	}
	for _, driver := range drivers.All {
		if driver.Replay != nil && driver.Protocol != nil && decode.Protocol(driver.Protocol.Name) == protocol {
			return configs.ModuleType(driver.Type)
		}
	}
	return Types[0]
}

// FromConfig finds where to play into a rack: the named module, or else the first of the preferred type, or
// else the first that takes calls. It also returns the address of that module's first leg, or of the leg with
// the given talk group.
func FromConfig(site *configs.Site, rack *configs.Rack, name string, preferred configs.ModuleType, tg bridge.GroupID) (Target, lmr.Address, error) {
	i := slices.IndexFunc(rack.Modules, func(m configs.Module) bool {
		return string(m.Name) == name || name == "" && m.Type == preferred
	})
	if i < 0 && name != "" {
		return Target{}, lmr.Address{}, fmt.Errorf("rack %s has no module %q", rack.Name, name)
	}
	if i < 0 && preferred != RTP {
		i = slices.IndexFunc(rack.Modules, func(m configs.Module) bool { return slices.Contains(Types, m.Type) })
	}
	if i < 0 {
		return rtpFromConfig(site, rack, tg)
	}
	m := rack.Modules[i]
	target := Target{Type: m.Type, Address: Reachable(m.Listen.On(rack)).String(), Password: m.Password.Reveal()}
	for _, g := range site.TalkGroups {
		for _, leg := range g.Legs {
			if slices.Contains(leg.Modules, m.Name) && (tg == 0 || tg == leg.TG) {
				return target, lmr.Address{TalkGroup: leg.TG, Slot: leg.Slot}, nil
			}
		}
	}
	return target, lmr.Address{}, nil
}

func rtpFromConfig(site *configs.Site, rack *configs.Rack, id bridge.GroupID) (Target, lmr.Address, error) {
	for _, g := range site.TalkGroups {
		for _, entry := range g.RTP {
			if entry.Listen.IsSet() && (id == 0 || id == g.ID) {
				return Target{Type: RTP, Address: Reachable(entry.Listen.On(rack)).String(), Format: entry.Codec},
					lmr.Address{TalkGroup: g.ID}, nil
			}
		}
	}
	return Target{}, lmr.Address{}, fmt.Errorf("rack %s has no module or rtp entry that takes these calls", rack.Name)
}

// Reachable is where a program on a rack's own server finds one of its ports.
func Reachable(port netip.AddrPort) netip.AddrPort {
	if port.Addr().IsUnspecified() {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port.Port())
	}
	return port
}
