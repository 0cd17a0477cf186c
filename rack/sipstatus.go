package rack

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/bridge/sip"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
)

var (
	sipCalls       = gauge("sip_calls", "SIP calls that are connected.")
	sipPhones      = gauge("sip_phones", "Phones that have registered with the rack.")
	sipConnections = gauge("sip_connections", "Open TCP and TLS connections for SIP.")
	sipResponses   = counter("sip_responses_total", "Answers to SIP requests, by status code.", "code")
	sipLinkUp      = gauge("sip_link_up", "1 while a link's call is connected. Only the talk group's home has it.", "link")
	sipTrunkUp     = gauge("sip_trunk_up", "1 while the rack is registered with the PBX.", "trunk")
)

const sipUp, sipDown, sipStandby = "up", "down", "standby"

func (s *sipService) routes() []route {
	return []route{jsonRoute(route{
		pattern: "GET sip", summary: "List this rack's SIP calls, registered phones, registrations with PBXs and links", role: configs.Viewer,
	}, func(c *caller, _ nothing) (api.SIP, error) { return s.status(c.account.Agency), nil })}
}

func (s *sipService) status(agency configs.Agency) api.SIP {
	status := api.SIP{Rack: string(s.rack.name), Calls: []api.SIPCall{}, Phones: []api.SIPPhone{}}
	status.Trunks, status.Links = s.kept(agency)
	for _, c := range s.calls(func(id bridge.GroupID) bool { return s.rack.gate.IsOpen(id, agency) }) {
		call := api.SIPCall{
			TalkGroup: c.TalkGroup, Member: c.Member, Caller: c.Caller, Outgoing: c.IsOutgoing, Address: c.Far.String(),
			Transport: strings.ToLower(string(c.Transport)), PTT: string(c.PTT), SRTP: c.SRTP, Held: c.IsHeld, Started: c.Started.UTC(), Quality: c.Quality,
		}
		if c.Format != 0 {
			call.Codec = c.Format.String()
		}
		status.Calls = append(status.Calls, call)
	}
	if server := s.running(); server != nil {
		for _, r := range server.Registrations() {
			if account := s.rack.gate.Account(r.Caller); agency == configs.AllAgencies || account != nil && account.Agency == agency {
				status.Phones = append(status.Phones, api.SIPPhone{
					Account: r.Caller, Address: r.Far.String(), Transport: strings.ToLower(string(r.Transport)), Agent: r.Agent, Expires: r.Expires.UTC(),
				})
			}
		}
	}
	return status
}

// kept lists the trunks and links that an agency may see.
func (s *sipService) kept(agency configs.Agency) (trunks, links []api.SIPLink) {
	s.mu.Lock()
	defer s.mu.Unlock()
	trunks, links = []api.SIPLink{}, []api.SIPLink{}
	for _, name := range slices.Sorted(maps.Keys(s.trunks)) {
		if t := s.trunks[name]; agency == configs.AllAgencies || agency == t.config.Agency {
			trunks = append(trunks, describeKeeper(api.SIPLink{Name: string(name), Agency: string(t.config.Agency), To: t.config.To.String()}, t.keeper))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.links)) {
		if l := s.links[name]; s.rack.gate.IsOpen(l.seat.talkGroup, agency) {
			links = append(links, describeKeeper(api.SIPLink{Name: string(name), TalkGroup: l.seat.talkGroup, To: l.config.To.String()}, l.keeper))
		}
	}
	return trunks, links
}

func describeKeeper(l api.SIPLink, keeper *sip.Keeper) api.SIPLink {
	if l.State = sipStandby; keeper == nil {
		return l
	}
	state := keeper.State()
	switch l.State, l.Since = "connecting", state.Since.UTC(); {
	case state.IsUp:
		l.State = sipUp
	case state.Failure != nil:
		l.State, l.Reason = sipDown, state.Failure.Error()
	}
	return l
}

// quality returns the figures of a talk group's SIP calls on this rack, by member name.
func (s *sipService) quality(id bridge.GroupID) map[string]quality.Report {
	reports := map[string]quality.Report{}
	for _, c := range s.calls(func(other bridge.GroupID) bool { return other == id }) {
		reports[c.Member] = c.Quality
	}
	return reports
}

func (s *sipService) alarms() (all []api.Alarm) {
	trunks, links := s.kept(configs.AllAgencies)
	for _, l := range slices.Concat(trunks, links) {
		if l.State == sipDown {
			all = append(all, api.Alarm{Kind: api.SIPDown, TalkGroup: l.TalkGroup, Agency: l.Agency, Text: fmt.Sprintf("SIP to %s (%s) is down: %s", l.Name, l.To, l.Reason)})
		}
	}
	return all
}

func (s *sipService) collect(out emitter, live *linkTotals) {
	live.add(s.monitor)
	for status, count := range s.counts.Responses() {
		out.emit(sipResponses, float64(count), strconv.Itoa(status))
	}
	server := s.running()
	if server == nil {
		return
	}
	calls, phones, connections := server.Load()
	out.emit(sipCalls, float64(calls))
	out.emit(sipPhones, float64(phones))
	out.emit(sipConnections, float64(connections))
	trunks, links := s.kept(configs.AllAgencies)
	for _, t := range trunks {
		out.emit(sipTrunkUp, oneIf(t.State == sipUp), t.Name)
	}
	for _, l := range links {
		if l.State != sipStandby {
			out.emit(sipLinkUp, oneIf(l.State == sipUp), l.Name)
		}
	}
}
