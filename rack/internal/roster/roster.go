// Package roster shows the far ends of the site's modules: the peers that are there, their alarms, and the calls and
// logins that were refused.
package roster

import (
	"cmp"
	"maps"
	"math"
	"net/http"
	"slices"

	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/agency"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/route"
)

// Modules are those of this rack.
type Modules interface {
	// Rosters leaves out the modules that are down, and those that have no peers.
	Rosters() map[configs.Name]lmr.Roster
	// LogOut reports whether the module's type can log a peer out.
	LogOut(module configs.Name, peer lmr.Peer) bool
}

// A Service answers for this rack, and asks the others.
type Service struct {
	Modules  Modules
	Refusals *Refusals
	Link     *peers.Link
	Audit    *audit.Recorder
	Site     func() *configs.Site
	Walls    func() *agency.Walls
}

const (
	peersTopic    peers.Topic[configs.Agency, []api.Peer]    = "peers"
	refusalsTopic peers.Topic[configs.Agency, []api.Refusal] = "refusals"
	logOutTopic   peers.Topic[logOut, outcome]               = "log out"
)

// maxListedRefusals bounds the answer of a site, and of each rack.
const maxListedRefusals = 1000

// Routes also has this rack answer the questions that they put to every rack.
func (s *Service) Routes() []route.Route {
	peersTopic.Serve(s.Link, func(_ string, viewer configs.Agency) ([]api.Peer, error) { return s.peers(viewer), nil })
	refusalsTopic.Serve(s.Link, func(_ string, viewer configs.Agency) ([]api.Refusal, error) { return s.refusals(viewer), nil })
	logOutTopic.Serve(s.Link, func(_ string, asked logOut) (outcome, error) { return s.logOut(asked), nil })
	return []route.Route{
		route.JSON(route.Route{Pattern: "GET peers", Summary: "The repeaters, hotspots, gateways and servers on every rack", Role: configs.Viewer},
			func(c *route.Caller, _ route.Nothing) ([]api.Peer, error) {
				all, missing := peers.Gather(c.Context(), s.Link, peersTopic, c.Account.Agency)
				c.NameMissing(missing)
				return all, nil
			}),
		route.JSON(route.Route{Pattern: "GET refusals", Summary: "The latest calls and logins that were turned away, on every rack", Role: configs.Viewer},
			func(c *route.Caller, _ route.Nothing) ([]api.Refusal, error) {
				all, missing := peers.Gather(c.Context(), s.Link, refusalsTopic, c.Account.Agency)
				c.NameMissing(missing)
				return newest(all), nil
			}),
		{
			Pattern: "DELETE modules/{module}/peers/{id}", Summary: "Log a peer out, by its ID, or else its address or callsign",
			Role: configs.Supervisor, SiteWide: true, Status: http.StatusNoContent, Serve: s.serveLogOut,
		},
	}
}

func newest(refusals []api.Refusal) []api.Refusal {
	slices.SortFunc(refusals, func(a, b api.Refusal) int { return b.Last.Compare(a.Last) })
	return refusals[:min(len(refusals), maxListedRefusals)]
}

func (s *Service) peers(viewer configs.Agency) (all []api.Peer) {
	rosters, v := s.Modules.Rosters(), view{s.Walls(), viewer}
	for _, module := range slices.Sorted(maps.Keys(rosters)) {
		listed := rosters[module].List()
		slices.SortStableFunc(listed, func(a, b lmr.Peer) int { return cmp.Compare(a.ID, b.ID) })
		for _, p := range listed {
			if v.showPeer(module, &p) {
				all = append(all, describe(s.Link.Self(), module, &p))
			}
		}
	}
	return all
}

func (s *Service) refusals(viewer configs.Agency) []api.Refusal {
	return newest(s.Refusals.latest(view{s.Walls(), viewer}.seesRefusal))
}

func describe(rack string, module configs.Name, p *lmr.Peer) api.Peer {
	shown := api.Peer{
		Module: string(module), Rack: rack, ID: p.ID, Name: p.Name, Callsign: p.Callsign, Address: addressText(p.Address),
		State: string(p.State), Cause: p.Cause, Since: p.Since.UTC(), LastHeard: p.LastHeard.UTC(), Keepalive: round(p.Keepalive.Seconds()),
		AllTalkGroups: p.HasAllGroups, Duplicate: addressText(p.Rival), About: api.PeerAbout(p.About),
		Partner: p.IsPartner, Activity: p.Activity,
	}
	for i, isUnlinked := range p.Unlinked {
		if isUnlinked {
			shown.UnlinkedSlots = append(shown.UnlinkedSlots, i+1)
		}
	}
	for _, g := range p.TalkGroups {
		shown.TalkGroups = append(shown.TalkGroups, api.PeerGroup{TalkGroup: g.TalkGroup, Slot: int(g.Slot)})
	}
	if p.Frames > 0 {
		shown.Loss, shown.Jitter = new(round(100*float64(p.Lost)/float64(p.Frames))), new(round(quality.Milliseconds(p.Jitter)))
	}
	if ber, isKnown := p.Signal.BER(); isKnown {
		shown.BER = new(round(ber))
	}
	if p.Signal.RSSI != 0 {
		shown.RSSI = new(int(p.Signal.RSSI))
	}
	return shown
}

func round(figure float64) float64 { return math.Round(figure*100) / 100 }
