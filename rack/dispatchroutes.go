package rack

import (
	"cmp"
	"net/http"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
)

func (r *Rack) dispatchRoutes() []route {
	return []route{
		jsonRoute(route{pattern: "POST talkgroups/{talkgroup}/revoke", summary: "Take the floor away", role: configs.Supervisor},
			func(c *caller, asked api.Revocation) (api.Outcome, error) {
				if err := checkReason(asked.Reason); err != nil {
					return api.Outcome{}, err
				}
				return r.revoke(c, asked)
			}),
		jsonRoute(route{pattern: "POST talkgroups/{talkgroup}/acknowledge", summary: "Clear emergencies", role: configs.Dispatcher},
			func(c *caller, asked api.Acknowledgement) (api.Outcome, error) {
				if err := checkReason(asked.Reason); err != nil {
					return api.Outcome{}, err
				}
				return r.dispatch.acknowledge(c.talkGroup, asked, c.act(audit.Acknowledge), func(e *api.Emergency) error {
					if c.account.Commands(e.TalkGroup, e.Member, e.Source) {
						return nil
					}
					return c.mustControl("acknowledge others' emergencies", e.TalkGroup)
				})
			}),
		jsonRoute(route{pattern: "POST patches", summary: "Join talk groups", role: configs.Dispatcher},
			func(c *caller, asked api.Patch) (api.Outcome, error) {
				if err := cmp.Or(c.mustSee(asked.TalkGroups...), c.mustControl("patch it", asked.TalkGroups...)); err != nil {
					return api.Outcome{}, err
				}
				return r.patch(c, asked.TalkGroups)
			}),
		jsonRoute(route{pattern: "DELETE patches/{talkgroup}", summary: "Take a talk group out of its patch", role: configs.Dispatcher},
			func(c *caller, _ nothing) (api.Outcome, error) { return r.unpatch(c) }),
		{pattern: "GET events", summary: "What happens, as server-sent events", role: configs.Viewer, gives: "text/event-stream", serve: r.serveEvents},
	}
}

func (r *Rack) serveEvents(c *caller) error {
	if err := r.dispatch.events.Serve(c.w, c.Request, r.dispatch.latchedEvents, r.viewOf(c).event); err != nil {
		return refuse(http.StatusServiceUnavailable, "%w", err)
	}
	return nil
}

func checkReason(reason string) error {
	if len(reason) > api.MaxReason {
		return refuse(http.StatusBadRequest, "reason: it has %d bytes; use at most %d", len(reason), api.MaxReason)
	}
	return nil
}
