package units

import (
	"fmt"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/plan"
)

// A unit with no data path cannot say which radio it uses. Every rack follows the calls of its talk groups, and so
// learns that from the leg on which the unit's ID is heard.

// maxCallsWaiting bounds the calls that run has yet to look at.
const maxCallsWaiting = 1024

// someRadio stands for a radio that the leg's names do not tell from the other.
const someRadio = "radio"

// A radioCall is a unit's latest on a leg.
type radioCall struct {
	at     time.Time
	member string
	radio  string // as api.Registration.Fallback has it
}

// Watch looks for units among the talkers. It may be called under any lock.
func (s *Service) Watch(event api.Event) {
	if event.Kind != api.CallStarted && event.Kind != api.CallEnded || !s.hasSilent.Load() || event.Talker.Source == 0 {
		return
	}
	select {
	case s.talkers <- *event.Talker:
	default: // its next call will do
	}
}

func (s *Service) noteTalker(t api.Talker, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.units[t.Source]
	if v == nil || !v.isSilent() || !slices.Contains(v.entry.TalkGroups, t.TalkGroup) {
		return
	}
	if leg := legOf(s.plan, t.TalkGroup, t.Member); len(leg) > 0 {
		v.heard = radioCall{now, t.Member, radioOn(leg, t.TalkGroup, v.entry.Radios)}
		s.show(v, "")
	}
}

// legOf returns the paths of the leg that has a member, or nil if that is not a leg's.
func legOf(p *plan.Plan, id bridge.GroupID, member string) (leg []plan.Path) {
	if p.Groups[id] == nil {
		return nil
	}
	paths, name := p.Groups[p.Groups[id].RunsIn()].Paths, p.Groups[id].AsPatched(bridge.MemberOptions{Name: member}).Name
	i := slices.IndexFunc(paths, func(path plan.Path) bool { return path.Member.Name == name })
	for _, path := range paths {
		if i >= 0 && path.Leg == paths[i].Leg {
			leg = append(leg, path)
		}
	}
	return leg
}

// radioOn picks the one radio whose system has the name of one of the leg's modules. Failing that it picks the one
// whose channel has the leg's address as its name, which is the default, or the one that has a channel at all.
func radioOn(leg []plan.Path, id bridge.GroupID, radios []api.Radio) string {
	for _, fits := range []func(api.Radio, api.Channel, plan.Path) bool{
		func(r api.Radio, _ api.Channel, p plan.Path) bool { return r.System == string(p.Module) },
		func(_ api.Radio, c api.Channel, p plan.Path) bool { return c.Name == channelName(p) },
		func(api.Radio, api.Channel, plan.Path) bool { return true },
	} {
		var fitting []unit.Fallback
		for i, r := range radios {
			c := slices.IndexFunc(r.Channels, func(c api.Channel) bool { return c.TalkGroup == id })
			if c >= 0 && slices.ContainsFunc(leg, func(p plan.Path) bool { return fits(r, r.Channels[c], p) }) {
				fitting = append(fitting, unit.Fallback(i))
			}
		}
		if len(fitting) == 1 {
			return fitting[0].String()
		}
	}
	return someRadio
}

func channelName(p plan.Path) string {
	if p.Address.Slot != 0 {
		return fmt.Sprintf("tg %d slot %d", p.Address.TalkGroup, p.Address.Slot)
	}
	return fmt.Sprintf("tg %d", p.Address.TalkGroup)
}

// isOffData reports whether the unit is registered, and its voice is not on data.
func isOffData(state api.UnitState) bool {
	return state == api.UnitOnFallback || state == api.UnitUnheard
}

func (v *unitView) isSilent() bool {
	return v.entry != nil && isOffData(v.state) && v.shown.Path == unit.NoPath.String()
}

// bySound gives the state of a unit that has no data path, and adds what the radios have heard of it since.
func (s *Service) bySound(v *unitView, shown *api.Registration, now time.Time) api.UnitState {
	if v.heard.at.After(shown.Since) {
		shown.Fallback, shown.HeardOn, shown.HeardAt = v.heard.radio, v.heard.member, v.heard.at.UTC()
	}
	if shown.Fallback == unit.NoFallback.String() || !now.Before(s.unheardAt(shown)) {
		return api.UnitUnheard
	}
	return api.UnitOnFallback
}

// lastSign is when a unit with no data path was last known to be there.
func lastSign(shown *api.Registration) time.Time {
	if shown.HeardAt.After(shown.Since) {
		return shown.HeardAt
	}
	return shown.Since
}

func (s *Service) unheardAt(shown *api.Registration) time.Time {
	return lastSign(shown).Add(s.unheardAfter)
}
