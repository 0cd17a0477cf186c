package units

import (
	"context"
	"encoding/binary"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/bridge/unit/hub"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/shared"
)

const (
	defaultListening, longestListening = 30, 300 // seconds

	auditFallBack        audit.Action = "fallback"
	auditReturn          audit.Action = "return"
	auditOpenMicrophone  audit.Action = "open_microphone"
	auditCloseMicrophone audit.Action = "close_microphone"
)

// Routes are the service's part of the API.
func (s *Service) Routes() []route.Route {
	return []route.Route{
		route.JSON(route.Route{Pattern: "GET units", Summary: "Units, their state and their quality", Role: configs.Viewer}, s.list),
		route.JSON(route.Route{Pattern: "POST units/fallback", Summary: "Order units to fall back", Role: configs.Supervisor},
			func(c *route.Caller, asked api.Order) (api.Ordered, error) { return s.command(c, asked, auditFallBack) }),
		route.JSON(route.Route{Pattern: "POST units/return", Summary: "Let units return to their data paths", Role: configs.Supervisor},
			func(c *route.Caller, asked api.Order) (api.Ordered, error) { return s.command(c, asked, auditReturn) }),
		route.JSON(route.Route{Pattern: "POST texts", Summary: "Send a text to a unit or a talk group", Role: configs.Dispatcher}, s.sendText),
		route.JSON(route.Route{Pattern: "GET texts", Summary: "Texts that have not been delivered", Role: configs.Dispatcher}, s.listTexts),
		{
			Pattern: "GET units/{unit}/microphone", Role: configs.Supervisor, Status: http.StatusSwitchingProtocols, Serve: s.serveMicrophone,
			Summary: "Open a unit's microphone during its emergency: a WebSocket of 16-bit little-endian samples at 8 kHz",
			Query:   []route.Parameter{{Name: "seconds", Meaning: "for how long: 30 unless given, and at most 300"}, {Name: "reason", Meaning: "for the audit log"}},
		},
	}
}

func (v *unitView) isSeenBy(c *route.Caller) bool {
	return c.Account.IsSiteWide() || v.config.Agency == c.Account.Agency
}

// named needs mu to be held, and may return nil.
func (s *Service) named(c *route.Caller, name string) *unitView {
	if v := s.byName[strings.ToLower(name)]; v != nil && v.isSeenBy(c) {
		return v
	}
	return nil
}

// find answers for another agency's unit as for one that does not exist.
func (s *Service) find(c *route.Caller, name string) (configs.Unit, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if v := s.named(c, name); v != nil {
		return *v.config, nil
	}
	return configs.Unit{}, refusal.Forbid(http.StatusNotFound, "the site has no unit %.64q", name)
}

// measurement is what only a unit's own rack knows.
type measurement struct {
	ID      bridge.RadioID `json:"id"`
	Member  string         `json:"member"`
	Quality quality.Report `json:"quality"`
	Heard   api.Conditions `json:"heard"`
}

const unitQualityTopic peers.Topic[configs.Agency, []measurement] = "unit-quality1"

func (s *Service) measure(isWanted func(*unitView) bool) (all []measurement) {
	for v := range s.listed {
		if v.entry == nil || v.entry.Rack != s.options.Rack || !isWanted(v) {
			continue
		}
		if report, heard, ok := s.hub.Quality(v.id, time.Now()); ok {
			all = append(all, measurement{v.id, memberOfUnit(string(v.config.Name)), report, api.Conditions(heard)})
		}
	}
	return all
}

func (s *Service) measureAgency(_ string, agency configs.Agency) ([]measurement, error) {
	return s.measure(func(v *unitView) bool { return agency == configs.AllAgencies || v.config.Agency == agency }), nil
}

func (s *Service) list(c *route.Caller, _ route.Nothing) ([]api.Unit, error) {
	measured := map[bridge.RadioID]measurement{}
	var missing []string
	for _, rack := range s.racksWithUnits() {
		answer, err := unitQualityTopic.Ask(c.Context(), s.options.Link, rack, c.Account.Agency)
		if err != nil {
			missing = append(missing, rack) // its units show no figures
		}
		for _, m := range answer {
			measured[m.ID] = m
		}
	}
	c.NameMissing(missing)
	units := []api.Unit{}
	for v := range s.listed {
		if !v.isSeenBy(c) {
			continue
		}
		u := api.Unit{
			ID: v.id, Name: string(v.config.Name), Member: memberOfUnit(string(v.config.Name)), Agency: string(v.config.Agency), State: v.state,
			Ordered: v.isOrdered, Disabled: v.config.Disabled, TextsWaiting: len(v.texts), TalkGroups: v.config.TalkGroups,
			Registration: v.shown, Outages: v.outages,
		}
		if v.state != api.UnitOffline {
			u.TalkGroups, u.Limits = v.entry.TalkGroups, api.Limits(hub.Limits(v.entry.Limits).Learn(v.recentOutages()))
		}
		if m, ok := measured[v.id]; ok {
			u.Quality, u.Heard = &m.Quality, &m.Heard
		}
		units = append(units, u)
	}
	return units, nil
}

func (s *Service) racksWithUnits() (racks []string) {
	for v := range s.listed {
		if rack := v.shown.Rack; rack != "" && !slices.Contains(racks, rack) && !slices.Contains(*s.gone.Load(), rack) {
			racks = append(racks, rack)
		}
	}
	return racks
}

// command holds for units that are offline too, and until it is undone.
func (s *Service) command(c *route.Caller, asked api.Order, action audit.Action) (api.Ordered, error) {
	act, ordered := c.Act(action), api.Ordered{Units: []string{}}
	var one configs.Unit
	err := route.CheckReason(asked.Reason)
	switch act.Reason = asked.Reason; {
	case err != nil:
	case metric.OneIf(asked.Unit != "")+metric.OneIf(asked.TalkGroup != 0)+metric.OneIf(asked.Everyone) != 1:
		err = refusal.New(http.StatusBadRequest, "give one of unit, talkgroup and everyone")
	case asked.Everyone:
		act.Subject = "everyone"
	case asked.Unit == "":
		act.TalkGroups, err = []bridge.GroupID{asked.TalkGroup}, c.MustSee(asked.TalkGroup)
	default:
		one, err = s.find(c, asked.Unit)
		act.Subject = string(one.Name)
	}
	if err != nil {
		return ordered, err
	}
	var keys []string
	for v := range s.listed {
		if v.isSeenBy(c) && (asked.Everyone || v.id == one.ID || slices.Contains(v.config.TalkGroups, asked.TalkGroup)) {
			keys, ordered.Units = append(keys, unitKey(v.id)), append(ordered.Units, string(v.config.Name))
		}
	}
	if len(keys) == 0 {
		return ordered, refusal.New(http.StatusNotFound, "there is no unit that this could hold for")
	}
	var value *shared.Order
	if action == auditFallBack {
		value = &shared.Order{By: act.By}
	}
	for _, key := range keys {
		s.options.Table.Orders.Update(key, time.Now(), func(*shared.Order) *shared.Order { return value })
	}
	s.options.Audit.Record(act)
	_ = s.options.Table.Orders.Save() // it is tried again
	return ordered, nil
}

func (s *Service) serveMicrophone(c *route.Caller) error {
	u, err := s.find(c, c.PathValue("unit"))
	if err != nil {
		return err
	}
	act, query, seconds := c.Act(auditOpenMicrophone), c.URL.Query(), defaultListening
	if query.Has("seconds") {
		if seconds, err = strconv.Atoi(query.Get("seconds")); err != nil || seconds < 1 || seconds > longestListening {
			return refusal.New(http.StatusBadRequest, "seconds: use 1 to %d", longestListening)
		}
	}
	act.Subject, act.Reason = string(u.Name), query.Get("reason")
	if err := route.CheckReason(act.Reason); err != nil {
		return err
	}
	// Nothing is opened for a request that another site's page may have made.
	if err := checkUpgrade(c.Request); err != nil {
		return err
	}
	limit := time.Duration(seconds) * time.Second
	tap, err := s.hub.Overhear(c.Context(), u.ID, limit)
	if errors.Is(err, hub.Forbidden) {
		return refusal.Forbid(http.StatusForbidden, "the microphone of %s cannot be opened: its own config does not allow it", u.Name)
	} else if err != nil {
		return refusal.Forbid(http.StatusConflict, "the microphone of %s cannot be opened: %w", u.Name, err)
	}
	defer tap.Close()
	event := api.Event{Kind: api.MicrophoneOpened, Subject: string(u.Name), Agency: string(u.Agency), Reason: "by " + act.By}
	s.options.Audit.Record(act)
	s.options.Events.Publish(event)
	start := time.Now()
	playTap(c, tap, limit)
	event.Kind, event.Seconds = api.MicrophoneClosed, time.Since(start).Round(time.Millisecond).Seconds()
	act.Action, act.Reason = auditCloseMicrophone, "after "+time.Since(start).Round(time.Second).String()
	s.options.Audit.Record(act)
	s.options.Events.Publish(event)
	return nil
}

func checkUpgrade(r *http.Request) error {
	if _, host, _ := strings.Cut(r.Header.Get("Origin"), "://"); r.Header.Get("Origin") != "" && !strings.EqualFold(host, r.Host) {
		return refusal.Forbid(http.StatusForbidden, "the request comes from another site's page")
	} else if !strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		return refusal.New(http.StatusUpgradeRequired, "this route is a WebSocket")
	}
	return nil
}

func playTap(c *route.Caller, tap *hub.Tap, limit time.Duration) {
	conn, err := websocket.Accept(c.Writer, c.Request, nil)
	if err != nil {
		return // it has answered
	}
	defer conn.CloseNow() //nolint:errcheck // it may be closed already
	// The unit's rack ends it on time. The second more is for one that has died.
	ctx, cancel := context.WithTimeout(c.Context(), limit+time.Second)
	defer cancel()
	for gone, data := conn.CloseRead(context.WithoutCancel(ctx)), []byte(nil); err == nil; {
		select {
		case <-gone.Done():
			return
		case <-ctx.Done():
			err = ctx.Err()
		case frame, isOpen := <-tap.Frames:
			if data, _ = binary.Append(data[:0], binary.LittleEndian, frame[:]); !isOpen { // samples have a fixed size
				err = context.Canceled
			} else {
				err = conn.Write(ctx, websocket.MessageBinary, data)
			}
		}
	}
	_ = conn.Close(websocket.StatusNormalClosure, "the microphone is closed") // the supervisor may have gone
}
