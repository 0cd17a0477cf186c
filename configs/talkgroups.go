package configs

import (
	"cmp"
	"fmt"

	"github.com/roipd/roipd/bridge"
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
			v.checkAnnouncers(&g.Legs[j].Member)
			g.Legs[j].duplexIsUnset = !v.isGiven(&g.Legs[j].Duplex)
			members = append(members, &g.Legs[j].Member)
		}
		for j := range g.RTP {
			v.checkRTP(&g.RTP[j])
			v.checkAnnouncers(&g.RTP[j].Member)
			v.checkPTT(&g.RTP[j])
			members = append(members, &g.RTP[j].Member)
		}
	}
	v.checkMonitorsListen(v.site.TalkGroups)
	v.checkNamedLegs()
	for _, m := range members {
		v.checkScan(m, groups)
	}
}
