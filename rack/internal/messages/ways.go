package messages

import (
	"cmp"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/rack/internal/presence"
)

// A way is one delivery of a message: by a module, or to units.
type way struct {
	member string
	target direct.Target
	// missed is set for a way that is known to be closed.
	missed bridge.Miss

	isUnits bool
	// unit is zero for all those of group.
	unit  bridge.RadioID
	group bridge.GroupID
}

// unitsMember stands for a talk group's units in a delivery.
const unitsMember = "units"

func (s *Service) wayTo(j *job, module string, target direct.Target) way {
	w := way{member: module, target: target}
	allowed := s.options.Plan().Site.Messages.AllowInhibit
	if j.from.Module == module && j.from.Format == target.Format {
		w.target.From = &j.from.Place
	}
	isAllowed := slices.Contains(allowed, configs.Name(module)) && slices.Contains(allowed, configs.Name(j.from.Module))
	if j.message.Kind.IsRestricted() && !isAllowed {
		w.missed = direct.MissNotAllowed
	}
	return w
}

// waysToGroup covers the talk groups that are patched to the message's too.
func (s *Service) waysToGroup(j *job) (ways []way) {
	p, groups := s.options.Plan(), []bridge.GroupID{j.record.TalkGroup}
	if i := slices.IndexFunc(p.Patches, func(patch []bridge.GroupID) bool { return slices.Contains(patch, j.record.TalkGroup) }); i >= 0 {
		groups = p.Patches[i]
	}
	for _, id := range groups {
		ways = append(ways, s.waysToLegs(j, id)...)
		hasUnits := slices.ContainsFunc(p.Site.Units, func(u configs.Unit) bool { return slices.Contains(u.TalkGroups, id) })
		// A unit's own talk group has its text already.
		if hasUnits && j.message.Kind == direct.Text && (j.from.Kind != presence.Unit || id != j.record.TalkGroup) {
			ways = append(ways, way{member: unitsMember, isUnits: true, group: id})
		}
	}
	return ways
}

// waysToLegs gives one for each leg of a talk group that can carry the message. Toward the leg that a message came by, it goes only to the other
// repeaters of the module that heard it.
func (s *Service) waysToLegs(j *job, id bridge.GroupID) (ways []way) {
	g := s.options.Plan().Groups[id]
	status, _ := s.options.Cluster.GroupStatus(id)
	if g == nil || len(status.Legs) != len(g.Config.Legs) {
		return nil
	}
	for i := range g.Config.Legs {
		leg := &g.Config.Legs[i]
		module := cmp.Or(status.Legs[i].Serving, string(leg.Modules[0]))
		if _, kind := s.options.Presence.Module(j.from.Module); slices.Contains(leg.Modules, configs.Name(j.from.Module)) {
			if address, _ := presence.AddressOf(leg, kind); address == j.from.Leg {
				module = j.from.Module
			}
		}
		rack, kind := s.options.Presence.Module(module)
		address, format := presence.AddressOf(leg, kind)
		if isCarried(j, format) && !leg.IsFallback() && !slices.Contains(leg.ReceiveOnly, configs.Name(module)) {
			at := direct.Place{Rack: rack, Module: module, Format: format, Slot: address.Slot, Leg: address}
			ways = append(ways, s.wayTo(j, module, direct.Target{Place: at, ReceiveOnly: leg.ReceiveOnlyPeers}))
		}
	}
	return ways
}

// isCarried reports whether a leg of that format is sent the message. P25 has none to a talk group but the alarm, which
// must never go toward a radio.
func isCarried(j *job, format codec.Format) bool {
	if j.message.IsPrivate {
		return format == codec.AMBE || format == codec.IMBE && (j.message.Kind == direct.Check || j.message.Kind == direct.Alert)
	}
	return format == codec.AMBE && j.from.Format != codec.IMBE
}

// follow sends the message one way, and calls done later, on the service's goroutine.
func (s *Service) follow(j *job, w way, done func(direct.Outcome)) {
	switch {
	case w.missed != "":
		s.do(func() { done(direct.Missing(w.missed)) })
	case !w.isUnits:
		s.transmit(j.message, w.target, done)
	case j.reachedUnits[w.group]: // an earlier try, whose answer the radio has missed
		s.do(func() { done(direct.Outcome{Sent: 1}) })
	default:
		text := UnitText{
			From: cmp.Or(j.senderName, s.options.Records.RadioName(j.message.Source)), Agency: j.record.Agency,
			Source: j.message.Source, TalkGroup: w.group, Text: j.message.Text,
		}
		s.running.Go(func() {
			outcome := s.options.TextUnits(text, w.unit)
			s.do(func() {
				j.reachedUnits[w.group] = outcome.Sent > 0
				done(outcome)
			})
		})
	}
}
