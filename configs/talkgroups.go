package configs

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

func (v *validator) checkTalkGroups() {
	groups := map[bridge.GroupID]*TalkGroup{}
	var members []*Member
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
		v.checkHomes(g)
		v.checkFloor(g)
		for j := range g.Legs {
			v.checkLeg(g, &g.Legs[j])
			v.checkChannel(&g.Legs[j])
			g.Legs[j].duplexIsUnset = !v.isGiven(&g.Legs[j].Duplex)
			members = append(members, &g.Legs[j].Member)
		}
		for j := range g.RTP {
			v.checkRTP(&g.RTP[j])
			v.checkPTT(&g.RTP[j])
			members = append(members, &g.RTP[j].Member)
		}
	}
	for _, m := range members {
		v.checkScan(m, groups)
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
