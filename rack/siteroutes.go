package rack

import (
	"cmp"
	"errors"
	"net/http"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/cluster"
)

func (r *Rack) siteRoutes() []route {
	drain := func(pattern, summary string) route {
		return route{pattern: pattern, summary: summary, role: configs.Supervisor, siteWide: true, status: http.StatusAccepted, serve: r.serveDrain}
	}
	return []route{
		jsonRoute(route{pattern: "GET status", summary: "The site as this rack sees it", role: configs.Viewer},
			func(c *caller, _ nothing) (api.Status, error) { return r.viewOf(c).status(r.status()), nil }),
		r.auditRoute(),
		{pattern: "GET openapi.json", summary: "This description", role: configs.Viewer, gives: "application/json", serve: func(c *caller) error {
			reply(c.w, http.StatusOK, describeAPI(r.routes()))
			return nil
		}},
		drain("PUT racks/{rack}/drain", "Empty a rack"),
		drain("DELETE racks/{rack}/drain", "Put a rack back in service"),
		drain("PUT modules/{module}/drain", "Empty a module"),
		drain("DELETE modules/{module}/drain", "Put a module back in service"),
	}
}

func (r *Rack) serveDrain(c *caller) error {
	rack, module, act := c.PathValue("rack"), c.PathValue("module"), c.act(audit.Undrain)
	if c.Method == http.MethodPut {
		act.Action = audit.Drain
	}
	switch err := r.node.Drain(rack, module, act.Action == audit.Drain, time.Now()); {
	case errors.Is(err, cluster.ErrUnknown):
		return refuse(http.StatusNotFound, "%w", err)
	case err != nil:
		return refuse(http.StatusServiceUnavailable, "%w", err)
	}
	act.Subject = cmp.Or(module, rack)
	r.dispatch.record(act)
	c.w.WriteHeader(http.StatusAccepted)
	return nil
}
