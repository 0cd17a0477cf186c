package httpapi

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/headset"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

const (
	lampsTopic   peers.Topic[configs.Agency, []api.Lamps]  = "lamps"
	membersTopic peers.Topic[bridge.GroupID, []api.Member] = "members"
)

// liveRoutes are for watching and taking part.
func (s *Site) liveRoutes() []route.Route {
	return []route.Route{
		route.JSON(route.Route{Pattern: "GET lamps", Summary: "The lamps and meters of the modules that are busy", Role: configs.Viewer},
			func(c *route.Caller, _ route.Nothing) ([]api.Lamps, error) {
				return gather(c, s.Link, lampsTopic, c.Account.Agency), nil
			}),
		route.JSON(route.Route{Pattern: "GET talkgroups/{talkgroup}/members", Summary: "The members, and the quality of their links", Role: configs.Viewer},
			func(c *route.Caller, _ route.Nothing) ([]api.Member, error) {
				if s.Engine.Plan().Groups[c.TalkGroup] == nil {
					return nil, refusal.UnknownGroup(c.TalkGroup)
				}
				members := gather(c, s.Link, membersTopic, c.TalkGroup)
				slices.SortFunc(members, func(a, b api.Member) int {
					return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Rack, b.Rack))
				})
				return members, nil
			}),
		{
			Pattern: "GET talkgroups/{talkgroup}/audio", Summary: "Listen and talk, over a WebSocket", Role: configs.Viewer,
			Status: http.StatusSwitchingProtocols, Serve: s.serveAudio,
		},
	}
}

// gather joins the lists of the racks that answer, and names the others.
func gather[Question, Item any](c *route.Caller, link *peers.Link, t peers.Topic[Question, []Item], question Question) []Item {
	all, missing := peers.Gather(c.Context(), link, t, question)
	c.NameMissing(missing)
	return all
}

func (s *Site) lamps(_ string, agency configs.Agency) ([]api.Lamps, error) {
	return s.Engine.Lamps(func(id bridge.GroupID) bool { return s.Gate.IsOpen(id, agency) }, agency == configs.AllAgencies), nil
}

func (s *Site) members(_ string, id bridge.GroupID) ([]api.Member, error) {
	reports := map[string]quality.Report{}
	for _, measure := range s.Quality {
		maps.Copy(reports, measure(id))
	}
	return s.Engine.Members(id, reports), nil
}

func (s *Site) serveAudio(c *route.Caller) error {
	account := c.Account
	h := headset.New(headset.Options{
		Talker:  bridge.CallInfo{Source: account.RadioID, Destination: c.TalkGroup, Alias: string(account.Name)},
		MayTalk: account.Role >= configs.Dispatcher, MayAnnounce: account.Role >= configs.Supervisor && account.Controls(c.TalkGroup),
		Monitor: s.Engine.Node.Monitor,
		Refused: func(why string) {
			record := c.Act(audit.Refusal)
			record.TalkGroups, record.Reason = []bridge.GroupID{c.TalkGroup}, why
			s.Gate.Refused(record, time.Now())
		},
	})
	leave, err := s.Engine.Admit(engine.Guest{TalkGroup: c.TalkGroup, Agency: account.Agency, Joined: h.Seat, Options: bridge.MemberOptions{
		Name: fmt.Sprintf("console:%s#%.4s", account.Name, rand.Text()), Priority: account.Priority, MayAnnounce: h.MayAnnounce,
	}})
	if err != nil {
		return err
	}
	defer leave()
	return h.Upgrade(c, func() {
		act := c.Act(audit.Listen)
		act.TalkGroups = []bridge.GroupID{c.TalkGroup}
		s.Audit.RecordLater(act)
	})
}
