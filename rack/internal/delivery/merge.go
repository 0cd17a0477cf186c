package delivery

import (
	"cmp"
	"maps"
	"slices"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// A Placed account is a rack's, with where its frame zero lies among those of the others.
type Placed struct {
	*Account
	Rack string
	At   bridge.FrameNumber
}

// A Range is the frames from First up to End.
type Range struct{ First, End bridge.FrameNumber }

// Merge returns each listener's delivery of a call, which is the ranges end to end. Legs and entries come first, and
// then the guests that had a loss.
func Merge(accounts []Placed, call []Range) []api.Delivery {
	byListener := map[string][]Placed{}
	for _, a := range accounts {
		byListener[a.Listener] = append(byListener[a.Listener], a)
	}
	deliveries := make([]api.Delivery, 0, len(byListener))
	for _, listener := range slices.Sorted(maps.Keys(byListener)) {
		deliveries = append(deliveries, mergeOne(byListener[listener], call))
	}
	slices.SortStableFunc(deliveries, func(a, b api.Delivery) int {
		return cmp.Compare(order(a.Kind, a.HasLoss()), order(b.Kind, b.HasLoss()))
	})
	return deliveries
}

func order(kind string, hasLoss bool) int {
	switch {
	case kind == Leg:
		return 0
	case kind == RTP:
		return 1
	case hasLoss:
		return 2
	default:
		return 3
	}
}

// Shorten keeps the accounts that Merge would put first, and returns how many listeners it has left out.
func Shorten(accounts []Account, most int) (kept []Account, left int) {
	if len(accounts) <= most {
		return accounts, 0
	}
	slices.SortStableFunc(accounts, func(a, b Account) int {
		return cmp.Or(cmp.Compare(order(a.Kind, a.MayHaveLoss()), order(b.Kind, b.MayHaveLoss())), cmp.Compare(a.Listener, b.Listener))
	})
	for most < len(accounts) && accounts[most].Listener == accounts[most-1].Listener {
		most++
	}
	return accounts[:most], len(accounts) - most
}

// A claim is what one account says of some frames.
type claim struct {
	Range
	missed bridge.Miss
	by     Placed
}

// weight orders the claims on one frame by how far they are to be believed.
func (c claim) weight() int {
	switch {
	case c.by.IsGuess && c.missed == bridge.MissElsewhere:
		return 0
	case c.missed == bridge.MissJoinedLate || c.missed == bridge.MissLeft:
		return 1 // it knows only that it did not send them itself
	case c.by.IsGuess:
		return 2
	case c.missed == bridge.MissElsewhere:
		return 3
	case c.missed != "":
		return 4
	default:
		return 5
	}
}

func mergeOne(accounts []Placed, call []Range) api.Delivery {
	d := api.Delivery{Member: accounts[0].Listener, Kind: accounts[0].Kind}
	hasSink := slices.ContainsFunc(accounts, func(a Placed) bool { return !a.IsGuess })
	var claims []claim
	for _, a := range accounts {
		first := a.At
		for _, s := range a.Spans {
			claims = append(claims, claim{Range{first, a.At + s.End}, s.Missed, a})
			first = a.At + s.End
		}
		if d.DelaySeconds = max(d.DelaySeconds, float64(a.Delay)/1000); a.Confirmed != nil && (d.Confirmed == nil || *a.Confirmed) {
			d.Confirmed = a.Confirmed
		}
		d.SilentPeers = append(d.SilentPeers, a.SilentPeers...)
		if hasSink && !a.IsGuess && d.Member == a.Listener {
			d.Member = a.MemberName()
		}
	}
	slices.Sort(d.SilentPeers)
	d.SilentPeers = slices.Compact(d.SilentPeers)

	for _, r := range call {
		for n := r.First; n < r.End; {
			best := bestClaim(claims, n, d.Frames > 0)
			end := min(best.End, r.End)
			count(&d, best, int(end-n))
			n = end
		}
	}
	if len(d.Misses) > 0 {
		d.Reason = slices.MaxFunc(d.Misses, func(a, b api.Miss) int { return cmp.Compare(a.Frames, b.Frames) }).Reason
	}
	return d
}

// bestClaim returns the weightiest on frame n, cut short where any other starts. Where no rack has anything to say,
// the listener was not there.
func bestClaim(claims []claim, n bridge.FrameNumber, hasBegun bool) claim {
	best, weight, end := claim{missed: bridge.MissJoinedLate}, -1, bridge.FrameNumber(maxFrames<<8)
	if hasBegun {
		best.missed = bridge.MissLeft
	}
	for _, c := range claims {
		switch {
		case c.First > n:
			end = min(end, c.First)
		case c.End > n && c.weight() > weight:
			best, weight = c, c.weight()
		}
	}
	if weight < 0 || best.End > end {
		best.End = end
	}
	return best
}

func count(d *api.Delivery, c claim, frames int) {
	switch c.missed {
	case "":
		d.Frames += frames
		d.Member = c.by.MemberName()
		if last := len(d.Paths) - 1; last < 0 || d.Paths[last].Member != d.Member || d.Paths[last].Rack != c.by.Rack {
			d.Paths = append(d.Paths, api.Path{Member: d.Member, Rack: c.by.Rack})
		}
		d.Paths[len(d.Paths)-1].Frames += frames
	case bridge.MissElsewhere:
		d.Frames += frames
		d.Assumed += frames
	default:
		i := slices.IndexFunc(d.Misses, func(m api.Miss) bool { return m.Reason == c.missed })
		if i < 0 {
			i = len(d.Misses)
			d.Misses = append(d.Misses, api.Miss{Reason: c.missed, AtSeconds: float64(d.Frames+d.Missed) / framesPerSecond})
		}
		d.Misses[i].Frames += frames
		d.Missed += frames
	}
}

var framesPerSecond = 1 / codec.FrameDuration.Seconds()
