package modules

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
)

// maxPeerAlarms bounds the peers that one module's alarms name. One more alarm counts the rest.
const maxPeerAlarms = 16

// Alarms lists the PTT faults, and the peers that need attention.
func (s *Set) Alarms() (all []api.Alarm) {
	for name, m := range s.All() {
		if readings, _ := m.Readings(); readings.PTTFault != "" {
			all = append(all, api.Alarm{Kind: api.PTTFault, Text: fmt.Sprintf("module %s has a PTT fault: %s", name, readings.PTTFault)})
		}
		all = append(all, m.peerAlarms()...)
	}
	slices.SortFunc(all, func(a, b api.Alarm) int { return strings.Compare(a.Text, b.Text) })
	return all
}

func (m *Module) peerAlarms() (alarms []api.Alarm) {
	roster := m.Roster()
	if roster == nil {
		return nil
	}
	for _, p := range roster.Troubled() {
		alarms = append(alarms, m.alarm(api.PeerSilent, "%s is silent: %s; %s", p.Label, p.Cause, lastHeard(&p)))
	}
	if more := len(alarms) - maxPeerAlarms; more > 1 {
		alarms = append(alarms[:maxPeerAlarms], m.alarm(alarms[maxPeerAlarms].Kind, "further peers need attention: %d, which roipd peers lists", more))
	}
	return alarms
}

func (m *Module) alarm(kind api.AlarmKind, format string, args ...any) api.Alarm {
	return api.Alarm{Kind: kind, Text: fmt.Sprintf("on module %s, ", m.Plan.Name) + fmt.Sprintf(format, args...)}
}

func lastHeard(p *lmr.Peer) string {
	if p.LastHeard.IsZero() {
		return "it has never been heard"
	}
	return fmt.Sprintf("it was last heard at %s, from %s", p.LastHeard.UTC().Format(time.RFC3339), p.Address)
}
