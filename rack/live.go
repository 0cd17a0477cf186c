package rack

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr/fourwire"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/headset"
)

const (
	lampsTopic   topic[configs.Agency, []api.Lamps]  = "lamps"
	membersTopic topic[bridge.GroupID, []api.Member] = "members"
)

// liveRoutes are for watching and taking part.
func (r *Rack) liveRoutes() []route {
	return []route{
		jsonRoute(route{pattern: "GET lamps", summary: "The lamps and meters of the modules that are busy", role: configs.Viewer},
			func(c *caller, _ nothing) ([]api.Lamps, error) {
				return gather(c, r.post, lampsTopic, c.account.Agency), nil
			}),
		jsonRoute(route{pattern: "GET talkgroups/{talkgroup}/members", summary: "The members, and the quality of their links", role: configs.Viewer},
			func(c *caller, _ nothing) ([]api.Member, error) {
				if !r.hasGroup(c.talkGroup) {
					return nil, unknownGroup(c.talkGroup)
				}
				members := gather(c, r.post, membersTopic, c.talkGroup)
				slices.SortFunc(members, func(a, b api.Member) int {
					return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Rack, b.Rack))
				})
				return members, nil
			}),
		{
			pattern: "GET talkgroups/{talkgroup}/audio", summary: "Listen and talk, over a WebSocket", role: configs.Viewer,
			status: http.StatusSwitchingProtocols, serve: r.serveAudio,
		},
	}
}

// gather joins the lists of the racks that answer, and names the others.
func gather[Question, Item any](c *caller, p *post, t topic[Question, []Item], question Question) []Item {
	answers, missing := t.askAll(c.Context(), p, question)
	c.nameMissing(missing)
	all := []Item{}
	for _, rack := range slices.Sorted(maps.Keys(answers)) {
		all = append(all, answers[rack]...)
	}
	return all
}

// lamps shows an agency only what its own talk groups do.
func (r *Rack) lamps(_ string, agency configs.Agency) ([]api.Lamps, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	lit := map[configs.Name]api.Lamps{}
	for id, g := range r.groups {
		for name, p := range g.paths {
			if _, own := ownGroup(name, id); p.module == nil || !r.gate.IsOpen(own, agency) {
				continue
			}
			if a := p.member.Activity(); a.Talking || a.Hearing {
				l := cmp.Or(lit[p.key.module], api.Lamps{Module: string(p.key.module), TransmitLevel: codec.MinLevel, ReceiveLevel: codec.MinLevel})
				if a.Talking {
					l.COR, l.ReceiveLevel = true, max(l.ReceiveLevel, int(a.Level))
				}
				if a.Hearing {
					l.PTT, l.TransmitLevel = true, max(l.TransmitLevel, int(a.Level))
				}
				lit[p.key.module] = l
			}
		}
	}
	for name, m := range r.modules {
		if port, ok := m.Protocol().(*fourwire.Port); ok && (agency == configs.AllAgencies || lit[name].Module != "") {
			read := port.Readings()
			lit[name] = api.Lamps{Module: string(name), PTT: read.PTT, COR: read.COR, TransmitLevel: int(read.TransmitLevel), ReceiveLevel: int(read.ReceiveLevel)}
		}
	}
	return slices.Collect(maps.Values(lit)), nil
}

// members lists those whose links are on this rack.
func (r *Rack) members(_ string, id bridge.GroupID) (members []api.Member, _ error) {
	groups, reports := r.node.Status().Groups, r.linkQuality(id)
	i := slices.IndexFunc(groups, func(g cluster.GroupStatus) bool { return g.ID == id })
	if i < 0 {
		return nil, nil
	}
	add := func(name, kind string, member *bridge.Member, isStandby bool) {
		if name, own := ownGroup(name, groups[i].RunsIn); own == id {
			a := member.Activity()
			m := api.Member{Name: name, Kind: kind, Rack: string(r.name), Standby: isStandby, Talking: a.Talking, Hearing: a.Hearing}
			if report, ok := reports[name]; ok {
				m.Quality = &report
			}
			members = append(members, m)
		}
	}
	for name, member := range r.guests.of(id) {
		kind, _, _ := strings.Cut(name, ":")
		add(name, kind, member, false)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if g := r.groups[groups[i].RunsIn]; g != nil {
		for name, p := range g.paths {
			if p.module != nil {
				add(name, "leg", p.member, g.ports[p.key.leg].InUse() != string(p.key.module))
			}
		}
		for name, s := range g.streams {
			if groups[i].Home == string(r.name) {
				add(name, "rtp", s.member, false)
			}
		}
	}
	return members, nil
}

func (r *Rack) linkQuality(id bridge.GroupID) map[string]quality.Report {
	reports := r.streamQuality(id)
	maps.Copy(reports, r.sip.quality(id))
	maps.Copy(reports, r.units.quality(id))
	return reports
}

func (r *Rack) serveAudio(c *caller) error {
	account := c.account
	h := headset.New(headset.Options{
		Talker:  bridge.CallInfo{Source: account.RadioID, Destination: c.talkGroup, Alias: string(account.Name)},
		MayTalk: account.Role >= configs.Dispatcher, MayAnnounce: account.Role >= configs.Supervisor && account.Controls(c.talkGroup),
		Monitor: r.node.Monitor,
		Refused: func(why string) {
			record := c.act(audit.Refusal)
			record.TalkGroups, record.Reason = []bridge.GroupID{c.talkGroup}, why
			r.gate.Refused(record, time.Now())
		},
	})
	if !strings.EqualFold(c.Header.Get("Upgrade"), "websocket") {
		return refuse(http.StatusUpgradeRequired, "this route is a WebSocket")
	}
	leave, err := r.guests.admit(&guest{talkGroup: c.talkGroup, agency: account.Agency, seated: h.Seat, options: bridge.MemberOptions{
		Name: fmt.Sprintf("console:%s#%.4s", account.Name, rand.Text()), Priority: account.Priority, MayAnnounce: h.MayAnnounce,
	}})
	if err != nil {
		return err
	}
	defer leave()
	if conn, refused := websocket.Accept(c.w, c.Request, nil); refused == nil { // it has answered a page of another origin itself
		act := c.act(audit.Listen)
		act.TalkGroups = []bridge.GroupID{c.talkGroup}
		r.dispatch.recordLater(act)
		h.Serve(c.Context(), conn)
	}
	return nil
}
