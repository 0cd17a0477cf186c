package records

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

// maxSkew is how far apart two racks may put the start of one call, and still have it counted once.
const maxSkew = time.Hour

// Airtime sums the calls, each once and as long as any rack heard it. It reads the racks side by side from the
// newest call back, and so has to remember only those of about an hour.
func (s *Search) Airtime(ctx context.Context) (api.Airtime, error) {
	sums := sums{counted: map[name]counted{}, groups: map[owned]*total{}}
	reached := map[string]*Key{}
	for _, rack := range s.racks {
		reached[rack] = &Key{Time: math.MaxInt64 - 1}
	}
	for len(reached) > 0 {
		rack := slices.MaxFunc(slices.Sorted(maps.Keys(reached)), func(a, b string) int { return reached[a].compare(*reached[b]) })
		if isAlone := len(s.racks)+len(s.missing) == 1; isAlone {
			clear(sums.counted)
		} else {
			maps.DeleteFunc(sums.counted, func(_ name, c counted) bool { return c.started-maxSkew.Microseconds() > reached[rack].Time })
		}
		answer, err := s.ask(ctx, rack, Question{About: aboutTallies, Filter: s.filter, Before: reached[rack], Limit: maxTallies})
		if reached[rack] = answer.Floor; err != nil || answer.Floor == nil {
			delete(reached, rack)
		}
		if err == nil {
			sums.add(answer)
		} else if err = s.drop(rack, err); err != nil {
			return api.Airtime{}, err
		}
	}
	return sums.report(s.Missing()), nil
}

type sums struct {
	counted map[name]counted
	groups  map[owned]*total
}

type counted struct{ started, frames int64 }

type owned struct {
	talkGroup bridge.GroupID
	agency    string
}

type total struct {
	name          string // the latest
	calls, frames int
}

func (t total) usage() api.Usage { return api.Usage{Calls: t.calls, Seconds: secondsIn(t.frames)} }

func (s *sums) add(answer Answer) {
	for _, t := range answer.Tallies {
		started, n, frames, index := t[0], name{t[1], t[2]}, t[3], t[4]
		if index < 0 || index >= int64(len(answer.Labels)) {
			continue
		}
		l := answer.Labels[index]
		sum := s.groups[owned{l.TalkGroup, l.Agency}]
		if sum == nil {
			sum = &total{name: l.Name}
			s.groups[owned{l.TalkGroup, l.Agency}] = sum
		}
		before, isCounted := s.counted[n]
		if !isCounted && !l.IsPiece {
			sum.calls++
		}
		sum.frames += int(max(frames-before.frames, 0))
		s.counted[n] = counted{started, max(frames, before.frames)}
	}
}

func (s *sums) report(missing []string) api.Airtime {
	report, agencies := api.Airtime{Agencies: []api.AgencyAirtime{}, TalkGroups: []api.GroupAirtime{}, Missing: missing}, map[string]total{}
	for group, sum := range s.groups {
		report.TalkGroups = append(report.TalkGroups, api.GroupAirtime{TalkGroup: group.talkGroup, Name: sum.name, Agency: group.agency, Usage: sum.usage()})
		agencies[group.agency] = total{calls: agencies[group.agency].calls + sum.calls, frames: agencies[group.agency].frames + sum.frames}
	}
	for agency, sum := range agencies {
		report.Agencies = append(report.Agencies, api.AgencyAirtime{Agency: agency, Usage: sum.usage()})
	}
	slices.SortFunc(report.TalkGroups, func(a, b api.GroupAirtime) int {
		return cmp.Or(cmp.Compare(b.Seconds, a.Seconds), cmp.Compare(a.TalkGroup, b.TalkGroup), cmp.Compare(a.Agency, b.Agency))
	})
	slices.SortFunc(report.Agencies, func(a, b api.AgencyAirtime) int {
		return cmp.Or(cmp.Compare(b.Seconds, a.Seconds), cmp.Compare(a.Agency, b.Agency))
	})
	return report
}
