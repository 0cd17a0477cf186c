package roster

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/shared"
)

const (
	// maxAlarms bounds the peers that one module's alarms of one kind name. One more alarm counts the rest.
	maxAlarms = 16
	// absentGrace gives a listed peer time to log in after a start, or again after a restart of its own.
	absentGrace = 30 * time.Second
)

// AlarmsIn picks the alarms about peers from another rack's report, which may be nil.
func AlarmsIn(report *shared.AlarmReport) (alarms []api.Alarm) {
	if report == nil {
		return nil
	}
	for _, key := range slices.Sorted(maps.Keys(report.Seen)) {
		if a := report.Seen[key]; a.Kind == api.PeerSilent || a.Kind == api.PeerAbsent || a.Kind == api.PeerDuplicate {
			alarms = append(alarms, a)
		}
	}
	return alarms
}

// Alarms lists this rack's peers that need attention.
func (s *Service) Alarms() (all []api.Alarm) {
	rosters := s.Modules.Rosters()
	for _, module := range slices.Sorted(maps.Keys(rosters)) {
		all = append(all, s.alarmsOf(module, rosters[module].Troubled())...)
	}
	return all
}

func (s *Service) alarmsOf(module configs.Name, troubled []lmr.Peer) (alarms []api.Alarm) {
	if len(troubled) == 0 {
		return nil
	}
	var owner configs.Agency
	if users := s.Walls().Of(lmr.PrivateParty{Module: string(module)}); len(users) == 1 {
		owner = users[0]
	}
	add := func(kind api.AlarmKind, text string) {
		alarms = append(alarms, api.Alarm{Kind: kind, Agency: string(owner), Text: fmt.Sprintf("on module %s, %s", module, text)})
	}
	counts := map[api.AlarmKind]int{}
	for i := range troubled {
		kind, text := trouble(&troubled[i])
		counts[kind]++
		if kind != "" && counts[kind] <= maxAlarms {
			add(kind, text)
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(counts)) {
		if more := counts[kind] - maxAlarms; kind != "" && more > 0 {
			add(kind, fmt.Sprintf("further peers have the same trouble: %d, which roipd peers lists", more))
		}
	}
	return alarms
}

// trouble returns no kind for a peer that is no alarm yet. What stands before the colon stays the same while it lasts.
func trouble(p *lmr.Peer) (api.AlarmKind, string) {
	switch {
	case p.State == lmr.PeerAbsent && time.Since(p.Since) < absentGrace:
		return "", ""
	case p.State == lmr.PeerAbsent:
		return api.PeerAbsent, fmt.Sprintf("%s is listed and absent: it has not been logged in since %s", p.Label, stamp(p.Since))
	case p.State == lmr.PeerUp:
		return api.PeerDuplicate, fmt.Sprintf("two repeaters have the same ID, %d: %s at %s and %s at %s log each other out",
			p.ID, cmp.Or(p.Callsign, "one"), p.Address, cmp.Or(p.RivalCallsign, "one"), p.Rival)
	case p.LastHeard.IsZero():
		return api.PeerSilent, fmt.Sprintf("%s is silent: %s", p.Label, p.Cause)
	}
	return api.PeerSilent, fmt.Sprintf("%s is silent: %s; it was last heard at %s, from %s", p.Label, p.Cause, stamp(p.LastHeard), p.Address)
}

func stamp(at time.Time) string { return at.UTC().Format(time.RFC3339) }

var troubledPeers = metric.Gauge("module_peers_in_trouble", "Peers that are silent, listed and absent, or share their ID with another.", "module", "trouble")

// Collect gives the metrics of peers and refusals.
func (s *Service) Collect(out *metric.Scrape) {
	for module, roster := range s.Modules.Rosters() {
		counts := map[api.AlarmKind]uint64{}
		for _, p := range roster.Troubled() {
			if kind, _ := trouble(&p); kind != "" {
				counts[kind]++
			}
		}
		for kind, count := range counts {
			out.Emit(troubledPeers, float64(count), string(module), strings.TrimPrefix(string(kind), "peer_"))
		}
	}
	s.Refusals.Collect(out)
}
