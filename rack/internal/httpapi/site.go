package httpapi

import (
	"cmp"
	"errors"
	"net/http"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/events"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/snapshot"
)

// Site is what the routes read that belong to no one service.
type Site struct {
	Snapshots *snapshot.Source
	Engine    *engine.Engine
	Link      *peers.Link
	Gate      *access.Gate
	Events    *events.Bus
	Audit     *audit.Recorder
	// OpeningEvents is what a new client of the events is told first.
	OpeningEvents func() []api.Event
	RadioName     func(bridge.RadioID) string
	// Quality gives the figures of guests' links in a talk group, by member name.
	Quality []func(bridge.GroupID) map[string]quality.Report
}

// Routes also has this rack answer the questions that they put to every rack.
func (s *Site) Routes() []route.Route {
	lampsTopic.Serve(s.Link, s.lamps)
	membersTopic.Serve(s.Link, s.members)
	auditTopic.Serve(s.Link, s.readAudit)
	drain := func(pattern, summary string) route.Route {
		return route.Route{Pattern: pattern, Summary: summary, Role: configs.Supervisor, SiteWide: true, Status: http.StatusAccepted, Serve: s.serveDrain}
	}
	return append(s.liveRoutes(),
		route.JSON(route.Route{Pattern: "GET status", Summary: "The site as this rack sees it", Role: configs.Viewer},
			func(c *route.Caller, _ route.Nothing) (api.Status, error) {
				return s.viewOf(c).Status(s.Snapshots.Take()), nil
			}),
		s.auditRoute(),
		route.Route{Pattern: "GET events", Summary: "What happens, as server-sent events", Role: configs.Viewer, Gives: "text/event-stream", Serve: s.serveEvents},
		drain("PUT racks/{rack}/drain", "Empty a rack"),
		drain("DELETE racks/{rack}/drain", "Put a rack back in service"),
		drain("PUT modules/{module}/drain", "Empty a module"),
		drain("DELETE modules/{module}/drain", "Put a module back in service"),
	)
}

func (s *Site) viewOf(c *route.Caller) snapshot.View {
	return snapshot.View{Account: c.Account, RadioName: s.RadioName}
}

func (s *Site) serveEvents(c *route.Caller) error {
	if err := s.Events.Serve(c.Writer, c.Request, s.OpeningEvents, s.viewOf(c).Event); err != nil {
		return refusal.New(http.StatusServiceUnavailable, "%w", err)
	}
	return nil
}

func (s *Site) serveDrain(c *route.Caller) error {
	rack, module, act := c.PathValue("rack"), c.PathValue("module"), c.Act(audit.Undrain)
	if c.Method == http.MethodPut {
		act.Action = audit.Drain
	}
	switch err := s.Engine.Node.Drain(rack, module, act.Action == audit.Drain, time.Now()); {
	case errors.Is(err, cluster.ErrUnknown):
		return refusal.New(http.StatusNotFound, "%w", err)
	case err != nil:
		return refusal.New(http.StatusServiceUnavailable, "%w", err)
	}
	act.Subject = cmp.Or(module, rack)
	s.Audit.Record(act)
	c.Writer.WriteHeader(http.StatusAccepted)
	return nil
}
