package sip

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/bridge/sip"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/route"
)

var (
	sipCalls       = metric.Gauge("sip_calls", "SIP calls that are connected.")
	sipPhones      = metric.Gauge("sip_phones", "Phones that have registered with the rack.")
	sipConnections = metric.Gauge("sip_connections", "Open TCP and TLS connections for SIP.")
	sipResponses   = metric.Counter("sip_responses_total", "Answers to SIP requests, by status code.", "code")
	sipLinkUp      = metric.Gauge("sip_link_up", "1 while a link's call is connected. Only the talk group's home has it.", "link")
	sipTrunkUp     = metric.Gauge("sip_trunk_up", "1 while the rack is registered with the PBX.", "trunk")
)

const sipUp, sipDown, sipStandby = "up", "down", "standby"

// Routes are the service's part of the API.
func (s *Service) Routes() []route.Route {
	return []route.Route{route.JSON(route.Route{
		Pattern: "GET sip", Summary: "List this rack's SIP calls, registered phones, registrations with PBXs and links", Role: configs.Viewer,
	}, func(c *route.Caller, _ route.Nothing) (api.SIP, error) { return s.status(c.Account.Agency), nil })}
}

func (s *Service) status(agency configs.Agency) api.SIP {
	status := api.SIP{Rack: s.options.Rack, Calls: []api.SIPCall{}, Phones: []api.SIPPhone{}}
	status.Trunks, status.Links = s.kept(agency)
	for _, c := range s.calls(func(id bridge.GroupID) bool { return s.options.Gate.IsOpen(id, agency) }) {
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
			if account := s.options.Gate.Account(r.Caller); agency == configs.AllAgencies || account != nil && account.Agency == agency {
				status.Phones = append(status.Phones, api.SIPPhone{
					Account: r.Caller, Address: r.Far.String(), Transport: strings.ToLower(string(r.Transport)), Agent: r.Agent, Expires: r.Expires.UTC(),
				})
			}
		}
	}
	return status
}

// kept lists the trunks and links that an agency may see.
func (s *Service) kept(agency configs.Agency) (trunks, links []api.SIPLink) {
	shown := s.shown.Load()
	trunks, links = []api.SIPLink{}, []api.SIPLink{}
	for _, t := range shown.trunks {
		if agency == configs.AllAgencies || agency == t.config.Agency {
			trunks = append(trunks, describeKeeper(api.SIPLink{Name: string(t.config.Name), Agency: string(t.config.Agency), To: t.config.To.String()}, t.keeper))
		}
	}
	for _, l := range shown.links {
		if s.options.Gate.IsOpen(l.membership.talkGroup, agency) {
			links = append(links, describeKeeper(api.SIPLink{Name: string(l.config.Name), TalkGroup: l.membership.talkGroup, To: l.config.To.String()}, l.keeper))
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

// Quality returns the figures of a talk group's SIP calls on this rack, by member name.
func (s *Service) Quality(id bridge.GroupID) map[string]quality.Report {
	reports := map[string]quality.Report{}
	for _, c := range s.calls(func(other bridge.GroupID) bool { return other == id }) {
		reports[c.Member] = c.Quality
	}
	return reports
}

// Alarms lists the registrations and links that are down.
func (s *Service) Alarms() (all []api.Alarm) {
	trunks, links := s.kept(configs.AllAgencies)
	for _, l := range slices.Concat(trunks, links) {
		if l.State == sipDown {
			all = append(all, api.Alarm{Kind: api.SIPDown, TalkGroup: l.TalkGroup, Agency: l.Agency, Text: fmt.Sprintf("SIP to %s (%s) is down: %s", l.Name, l.To, l.Reason)})
		}
	}
	return all
}

// Collect gives the service's metrics.
func (s *Service) Collect(out *metric.Scrape) {
	out.Links.Add(s.monitor)
	for status, count := range s.counts.Responses() {
		out.Emit(sipResponses, float64(count), strconv.Itoa(status))
	}
	server := s.running()
	if server == nil {
		return
	}
	calls, phones, connections := server.Load()
	out.Emit(sipCalls, float64(calls))
	out.Emit(sipPhones, float64(phones))
	out.Emit(sipConnections, float64(connections))
	trunks, links := s.kept(configs.AllAgencies)
	for _, t := range trunks {
		out.Emit(sipTrunkUp, metric.OneIf(t.State == sipUp), t.Name)
	}
	for _, l := range links {
		if l.State != sipStandby {
			out.Emit(sipLinkUp, metric.OneIf(l.State == sipUp), l.Name)
		}
	}
}
