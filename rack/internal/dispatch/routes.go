package dispatch

import (
	"cmp"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/route"
)

// Routes are the service's part of the API.
func (d *Service) Routes() []route.Route {
	return []route.Route{
		route.JSON(route.Route{Pattern: "POST talkgroups/{talkgroup}/revoke", Summary: "Take the floor away", Role: configs.Supervisor},
			func(c *route.Caller, asked api.Revocation) (api.Outcome, error) {
				if err := route.CheckReason(asked.Reason); err != nil {
					return api.Outcome{}, err
				}
				return d.revoke(c, asked)
			}),
		route.JSON(route.Route{Pattern: "POST talkgroups/{talkgroup}/acknowledge", Summary: "Clear emergencies", Role: configs.Dispatcher},
			func(c *route.Caller, asked api.Acknowledgement) (api.Outcome, error) {
				if err := route.CheckReason(asked.Reason); err != nil {
					return api.Outcome{}, err
				}
				return d.acknowledge(c.TalkGroup, asked, c.Act(audit.Acknowledge), func(e *api.Emergency) error {
					if c.Account.Commands(e.TalkGroup, e.Member, e.Source) {
						return nil
					}
					return c.MustControl("acknowledge others' emergencies", e.TalkGroup)
				})
			}),
		route.JSON(route.Route{Pattern: "POST patches", Summary: "Join talk groups", Role: configs.Dispatcher},
			func(c *route.Caller, asked api.Patch) (api.Outcome, error) {
				if err := cmp.Or(c.MustSee(asked.TalkGroups...), c.MustControl("patch it", asked.TalkGroups...)); err != nil {
					return api.Outcome{}, err
				}
				return d.patch(c, asked.TalkGroups)
			}),
		route.JSON(route.Route{Pattern: "DELETE patches/{talkgroup}", Summary: "Take a talk group out of its patch", Role: configs.Dispatcher},
			func(c *route.Caller, _ route.Nothing) (api.Outcome, error) { return d.unpatch(c) }),
	}
}
