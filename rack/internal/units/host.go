package units

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/bridge/unit/hub"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/engine"
	"github.com/roipd/roipd/rack/internal/shared"
)

// A unit's limits follow from its last keptOutages, of those that are younger than outageMemory.
const (
	keptOutages  = 8
	outageMemory = 30 * 24 * time.Hour
)

// unitHost is the rack as its hub sees it.
type unitHost struct{ *Service }

func (h unitHost) Join(a *hub.Account, id bridge.GroupID, joined func(*bridge.Member)) (func(), error) {
	return h.options.Admit(engine.Guest{
		TalkGroup: id, Agency: configs.Agency(a.Agency), Joined: joined,
		Options: bridge.MemberOptions{
			Name: memberOfUnit(a.Name), Priority: a.Priority, NoCatchUp: a.NoCatchUp,
			MayAnnounce: a.MayAnnounce && h.options.Gate.Walls().Controls(id, configs.Agency(a.Agency)),
		},
	})
}

// isCurrent is false for an account whose session is about to be ended by a reload.
func (h unitHost) isCurrent(a *hub.Account) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	c := h.view(a.ID).config
	return c != nil && !c.Disabled && hub.PublicKey(c.PublicKey) == a.Key && !h.isClosed.Load()
}

func (h unitHost) Changed(a *hub.Account, status hub.Status) {
	now, self := time.Now(), h.options.Rack
	next := &shared.Registration{
		Registration: api.Registration{
			Since: now.UTC(), Reason: status.State.Cause.String(), Rack: self, Address: status.Address.String(), MAC: status.MAC, IMEI: status.IMEI,
			Path: status.State.Path.String(), Fallback: status.State.Fallback.String(), Emergency: status.Emergency, OpenMicrophone: status.OpenMicrophone,
		},
		IsOnFallback: status.State.Cause != unit.OnData, TalkGroups: status.Groups, Session: status.Session,
		Limits: api.Limits(status.Limits), Unheard: status.Unheard,
	}
	for _, r := range status.Radios {
		radio := api.Radio{System: r.System}
		for _, c := range r.Channels {
			radio.Channels = append(radio.Channels, api.Channel(c))
		}
		next.Radios = append(next.Radios, radio)
	}
	isSilent := status.State.Path == unit.NoPath
	h.options.Table.Units.Update(unitKey(a.ID), now, func(before *shared.Registration) *shared.Registration {
		// A unit that is silent here may have gone to another rack, or signed off there.
		if !h.isCurrent(a) || isSilent && (before == nil || before.Rack != self) {
			return before
		}
		if before != nil && before.IsOnFallback == next.IsOnFallback {
			if len(next.Unheard) == 0 && next.IsOnFallback {
				next.Unheard = before.Unheard
			}
			if !isSilent {
				next.Since = before.Since
			}
		}
		return next
	})
}

func (h unitHost) SignedOff(a *hub.Account) { h.options.Table.Units.Remove(unitKey(a.ID), time.Now()) }

func (h unitHost) Outage(a *hub.Account, path hub.Path, conditions hub.Conditions) {
	h.mu.Lock()
	entry := h.view(a.ID).entry
	h.mu.Unlock()
	if now := time.Now(); entry != nil && entry.Rack == h.options.Rack {
		h.options.Table.Outages.Update(unitKey(a.ID), now, func(before *[]api.Outage) *[]api.Outage {
			var kept []api.Outage
			if before != nil {
				kept = (*before)[max(len(*before)-keptOutages+1, 0):]
			}
			return new(append(slices.Clone(kept), api.Outage{Time: now.UTC(), Path: path.String(), Conditions: api.Conditions(conditions)}))
		})
	}
}

func (v *unitView) recentOutages() (recent []hub.Conditions) {
	for _, o := range v.outages {
		if time.Since(o.Time) < outageMemory {
			recent = append(recent, hub.Conditions(o.Conditions))
		}
	}
	return recent
}

func (h unitHost) Brief(a *hub.Account) hub.Briefing {
	h.mu.Lock()
	defer h.mu.Unlock()
	v := h.view(a.ID)
	briefing := hub.Briefing{IsOrdered: v.isOrdered, Outages: v.recentOutages()}
	for _, m := range v.texts {
		briefing.Texts = append(briefing.Texts, hub.Text{ID: m.ID, Unit: m.FromUnit, TalkGroup: m.TalkGroup, From: m.From, Time: m.Time, Body: m.Text})
	}
	return briefing
}

func unitAttempt(id bridge.RadioID, from netip.AddrPort) access.Attempt {
	return access.Attempt{Name: unitKey(id), Via: "unit", From: from}
}

// LoggedIn leaves out of the audit log a unit that is registered, and comes back from the same host.
func (h unitHost) LoggedIn(a *hub.Account, from netip.AddrPort) {
	h.mu.Lock()
	entry := h.view(a.ID).entry
	h.mu.Unlock()
	if entry != nil {
		if before, _ := netip.ParseAddrPort(entry.Address); before.Addr() == from.Addr() {
			return
		}
	}
	h.options.Gate.Succeeded(unitAttempt(a.ID, from), a.Agency, time.Now())
}

func (h unitHost) Failed(id bridge.RadioID, from netip.AddrPort, reason string) bool {
	attempt, now := unitAttempt(id, from), time.Now()
	isJudged := h.options.Gate.Wait(attempt, now) == 0
	if isJudged {
		h.options.Gate.Failed(attempt, reason, now)
	}
	return isJudged
}

func (h unitHost) Refused(a *hub.Account, from netip.AddrPort, what string) {
	h.options.Gate.Refused(audit.Record{By: memberOfUnit(a.Name), Agency: a.Agency, From: from.String(), Subject: "unit", Reason: "it may not " + what}, time.Now())
}

func (h unitHost) Post(from *hub.Account, text hub.Text, done func(hub.Answer)) {
	m := shared.Text{ID: text.ID, From: from.Name, FromUnit: from.ID, Agency: from.Agency, TalkGroup: text.TalkGroup, Text: text.Body}
	h.sends.Go(func() {
		_, err := h.send(m, text.Unit)
		isForRadios := errors.Is(err, errNobody) || err == nil && text.Unit == 0
		switch {
		case isForRadios && h.textRadios(from, text), err == nil:
			done(hub.Done)
		case errors.Is(err, errNobody):
			done(hub.Unreachable)
		default:
			done(hub.TooMany)
		}
	})
}

func (h unitHost) Delivered(a *hub.Account, text uint64) {
	h.options.Table.Texts.Remove(textKey(a.ID, text), time.Now())
}

// Reaches takes a unit of the whole site for one of every agency.
func (h unitHost) Reaches(from, to *hub.Account) bool {
	return h.options.Gate.Walls().Links(configs.Agency(from.Agency), configs.Agency(to.Agency))
}

// FellSilent implements hub.SilenceRecorder.
func (h unitHost) FellSilent(a *hub.Account, group bridge.GroupID, lastHeard, noticed time.Time) {
	h.options.GuestSilent(memberOfUnit(a.Name), group, lastHeard, noticed)
}

// Bars implements hub.RadioBarrer.
func (h unitHost) Bars(id bridge.RadioID) bool { return !h.siteRadios.Load().Admits(id) }

// PrivateCallEnded implements hub.PrivateRecorder.
func (h unitHost) PrivateCallEnded(call hub.PrivateCall) {
	record := lmr.PrivateCall{CallReport: call.CallReport, To: lmr.PrivateParty{Radio: call.To.ID}, Failure: call.Failure}
	record.Member = memberOfUnit(call.From.Name)
	h.options.PrivateCallEnded(record, []configs.Agency{configs.Agency(call.From.Agency)}, []configs.Agency{configs.Agency(call.To.Agency)})
}

func (h unitHost) Locate(id bridge.RadioID) (string, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if v := h.units[id]; v != nil && v.state != api.UnitOffline && v.shown.Path != unit.NoPath.String() {
		return v.shown.Rack, true
	}
	return "", false
}

func (h unitHost) Forward(rack string, message []byte) { h.options.Cluster.Forward(rack, message) }
