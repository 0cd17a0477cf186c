package presence

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/agency"
	"github.com/roipd/roipd/rack/internal/route"
)

const geoJSON = "application/geo+json"

// Routes are the service's part of the API.
func (s *Service) Routes() []route.Route {
	return []route.Route{
		route.JSON(route.Route{Pattern: "GET radios", Summary: "Where and when each radio was last heard, and its position", Role: configs.Viewer},
			func(c *route.Caller, _ route.Nothing) ([]api.HeardRadio, error) { return s.list(c), c.CheckQuery(nil) }),
		{Pattern: "GET radios.geojson", Summary: "The radios' last positions, as GeoJSON", Role: configs.Viewer, Gives: geoJSON, Serve: s.servePositions},
	}
}

// Show returns a fix as the API has it. It may be nil.
func Show(fix *direct.Fix) api.Position {
	if fix == nil {
		return api.Position{}
	}
	return api.Position{
		Latitude: &fix.Latitude, Longitude: &fix.Longitude,
		Accuracy: fix.Accuracy, Altitude: fix.Altitude, Speed: fix.Speed, Heading: fix.Heading, FixTime: fix.Time,
	}
}

// list gives an agency only the radios that can be no other's.
func (s *Service) list(c *route.Caller) []api.HeardRadio {
	shown, walls := []api.HeardRadio{}, s.options.Walls()
	for _, r := range s.all() {
		at := r.Last.Place
		if !c.Account.IsSiteWide() && agency.Sole(walls.Of(at.Party(r.ID))) != string(c.Account.Agency) {
			continue
		}
		heard := api.HeardRadio{
			ID: r.ID, Name: s.options.RadioName(r.ID), LastHeard: r.Last.Time, Rack: at.Rack, Module: at.Module, Peer: at.Peer, Slot: int(at.Slot),
			Off: r.IsOff, Form: string(r.Form), Position: Show(r.Fix),
		}
		if id := s.GroupAt(at.Module, at.Leg); c.Account.Sees(id) {
			heard.TalkGroup = id
		}
		if r.Fix != nil {
			heard.PositionHeard = r.FixTime
		}
		shown = append(shown, heard)
	}
	slices.SortFunc(shown, func(a, b api.HeardRadio) int {
		return cmp.Or(b.LastHeard.Compare(a.LastHeard), cmp.Compare(a.ID, b.ID))
	})
	return shown
}

type featureCollection struct {
	Type     string    `json:"type"`
	Features []feature `json:"features"`
}

type feature struct {
	Type       string         `json:"type"`
	ID         uint32         `json:"id"`
	Geometry   point          `json:"geometry"`
	Properties api.HeardRadio `json:"properties"`
}

type point struct {
	Type string `json:"type"`
	// Coordinates has the longitude first.
	Coordinates [2]float64 `json:"coordinates"`
}

func (s *Service) servePositions(c *route.Caller) error {
	all := featureCollection{Type: "FeatureCollection", Features: []feature{}}
	for _, r := range s.list(c) {
		if r.Latitude != nil {
			all.Features = append(all.Features, feature{"Feature", uint32(r.ID), point{"Point", [2]float64{*r.Longitude, *r.Latitude}}, r})
		}
	}
	c.Writer.Header().Set("Content-Type", geoJSON)
	_ = json.NewEncoder(c.Writer).Encode(all) // the client has gone
	return nil
}
