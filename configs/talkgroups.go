package configs

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// maxP25Group is the highest talk group that P25 can address.
const maxP25Group = 0xFFFF

// route is what no two legs may share.
type route struct {
	module  Name
	address lmr.Address
}

// Address is where the leg is found on a module of the type.
func (l *Leg) Address(kind ModuleType) lmr.Address {
	switch kind {
	case USRP, FourWire:
		return lmr.Address{}
	case FNEPeer:
		format := map[Mode]codec.Format{ModeP25: codec.IMBE, ModeDMR: codec.AMBE, ModeAnalog: codec.PCMU}[l.Mode]
		return lmr.Address{TalkGroup: l.TG, Slot: l.Slot, Format: format}
	default:
		return lmr.Address{TalkGroup: l.TG, Slot: l.Slot}
	}
}

func (v *validator) checkTalkGroups() {
	groups := map[bridge.GroupID]*TalkGroup{}
	for i := range v.site.TalkGroups {
		g := &v.site.TalkGroups[i]
		if first := groups[g.ID]; first != nil {
			v.fail(fmt.Sprintf("the talk group on line %d has the id %d too", v.lines[first], g.ID), "merge the two, or change one id", &g.ID)
			continue
		}
		groups[g.ID] = g
		g.Name = cmp.Or(g.Name, fmt.Sprintf("Talk group %d", g.ID))
		if g.Repair.Limit = cmp.Or(g.Repair.Limit, g.History/2); g.Repair.Limit > g.History/2 {
			v.fail(fmt.Sprintf("limit: a hole of %s needs a longer history", g.Repair.Limit),
				fmt.Sprintf("set history: %s on the talk group", 2*g.Repair.Limit), &g.Repair.Limit)
		}
		if !v.isFewEnough(len(g.Legs)+len(g.RTP), maxMembers, "members", g) {
			continue
		}
		for j := range g.Legs {
			v.checkLeg(g, &g.Legs[j])
			v.checkChannel(&g.Legs[j])
		}
		for j := range g.RTP {
			v.checkRTP(&g.RTP[j])
		}
	}
}

func (v *validator) checkLeg(g *TalkGroup, leg *Leg) {
	if len(leg.Modules) != 1 {
		v.fail(fmt.Sprintf("modules: the leg names %d", len(leg.Modules)), "name one module in each leg", &leg.Modules)
		return
	}
	m := v.modules[leg.Modules[0]]
	if m == nil {
		cure := "add it to a rack's modules"
		if len(v.modules) > 0 {
			var names []string
			for name := range maps.Keys(v.modules) {
				names = append(names, string(name))
			}
			slices.Sort(names)
			cure = suggest(string(leg.Modules[0]), names)
		}
		v.fail(fmt.Sprintf("there is no module %q", leg.Modules[0]), cure, &leg.Modules[0])
		return
	}
	leg.TG = cmp.Or(leg.TG, g.ID)
	if v.checkAddress(leg, m) {
		v.checkRoute(leg, m)
	}
}

func (v *validator) checkAddress(leg *Leg, m *Module) bool {
	problems := len(v.problems)
	if m.Type == FNEPeer {
		leg.Mode = cmp.Or(leg.Mode, ModeP25)
	} else if leg.Mode != "" {
		v.fail(fmt.Sprintf("mode: module %s (%s) has only one", m.Name, m.Type), "remove it", &leg.Mode)
	}
	switch {
	case m.Type == DMRMaster || m.Type == DMRPeer || m.Type == DMRHost || leg.Mode == ModeDMR:
		leg.Slot = cmp.Or(leg.Slot, 1)
	case m.Type == OpenBridge && leg.Slot == 1:
		leg.Slot = 0 // other programs call OpenBridge's lack of slots "slot 1"
	case leg.Slot != 0:
		v.fail(fmt.Sprintf("slot: this leg of module %s (%s) has no slots", m.Name, m.Type), "remove it", &leg.Slot)
	}
	if isP25 := m.Type == P25Reflector || m.Type == P25Peer || m.Type == P25Host || leg.Mode == ModeP25; isP25 && leg.TG > maxP25Group {
		v.fail(fmt.Sprintf("talk group %d is too high for P25", leg.TG), "give the leg a tg from 1 to 65535", &leg.TG, leg)
	}
	return len(v.problems) == problems
}

func (v *validator) checkRoute(leg *Leg, m *Module) {
	key := route{m.Name, leg.Address(m.Type)}
	isOneChannel := m.Type == USRP || m.Type == FourWire || m.Type == P25Reflector || m.Type == P25Peer
	if isOneChannel {
		key.address = lmr.Address{}
	}
	switch first := v.routes[key]; {
	case first == nil:
		v.routes[key] = leg
	case isOneChannel:
		v.fail(fmt.Sprintf("module %s (%s) carries one talk group, and the leg on line %d has it", m.Name, m.Type, v.lines[first]),
			"add another module on another port", leg)
	default:
		v.fail(fmt.Sprintf("the leg on line %d has tg %d on module %s already", v.lines[first], leg.TG, m.Name),
			"give each leg its own tg or slot", leg)
	}
}

func (v *validator) checkRTP(entry *RTP) {
	switch {
	case !entry.Listen.IsSet() && len(entry.Send) == 0:
		v.fail("the rtp entry neither listens nor sends", "add listen, send or both", entry)
	case entry.Codec == codec.Opus && entry.Packet != codec.FrameDuration:
		v.fail("packet: Opus is sent in 20 ms packets", "remove it", &entry.Packet)
	case entry.PayloadType != 0 && (entry.Codec == codec.PCMU || entry.Codec == codec.PCMA):
		v.fail(fmt.Sprintf("payload_type: that of %s is fixed", entry.Codec), "remove it", &entry.PayloadType)
	case !v.isFewEnough(len(entry.Send), maxSend, "destinations", &entry.Send):
		return
	}
	for i, ports := range v.ports {
		rack := &v.site.Racks[i]
		listen, repair := entry.Listen.On(rack), entry.Repair.On(rack)
		control := netip.AddrPortFrom(listen.Addr(), listen.Port()+1)
		if entry.Listen.IsSet() && v.claim(ports, listen, &entry.Listen, "the RTP port") {
			v.claim(ports, control, &entry.Listen, "the RTCP port that follows RTP")
		}
		if repair.Addr().IsMulticast() {
			v.fail("repair: requests come by unicast", "give just the port", &entry.Repair)
		} else if repair != listen && repair != control {
			v.claim(ports, repair, &entry.Repair, "the repair port")
		}
		for j := range entry.Send {
			v.checkReach(rack, entry.Listen, &entry.Send[j])
		}
	}
}
