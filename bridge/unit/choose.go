package unit

// health is what is known of a data path or a fallback. More is better.
type health uint8

const (
	down  health = iota
	poor         // it answers, and is past a limit
	fresh        // it is good, and has not been so for the hold-down since it failed
	good
)

// facts are all that a unit's state follows from.
type facts struct {
	paths, fallbacks [3]health
	isOrdered        bool
	// inCall means that the fallback is carrying a call. Nothing is taken back until that is over.
	inCall bool
}

// none is both NoPath and NoFallback.
const none = 3

// best stays with the present one until that is no good, or a better one has served its hold-down.
func best(all [3]health, present int) int {
	found := none
	for i, h := range all {
		if h > down && (found == none || h > all[found]) {
			found = i
		}
	}
	if present == none || all[present] == down {
		return found
	}
	if all[present] == poor && all[found] > poor || all[found] == good && found < present {
		return found
	}
	return present
}

// choose is the unit's state machine.
func choose(was State, f facts) State {
	next := State{Path: Path(best(f.paths, int(was.Path)))}
	wasInUse := was.Cause != OnData && was.Fallback != NoFallback
	switch {
	case !wasInUse || f.fallbacks[was.Fallback] == down:
		for i, h := range f.fallbacks {
			if h == fresh { // nothing would be interrupted, so there is nothing to hold down
				f.fallbacks[i] = good
			}
		}
		next.Fallback = Fallback(best(f.fallbacks, none))
	case f.inCall:
		next.Fallback = was.Fallback
	default:
		next.Fallback = Fallback(best(f.fallbacks, int(was.Fallback)))
	}
	switch {
	case next.Path == NoPath:
		next.Cause = Missed
	case next.Fallback == NoFallback: // poor voice is better than none
	case f.isOrdered:
		next.Cause = Ordered
	case f.paths[next.Path] == poor:
		next.Cause = Degraded
	case wasInUse && (f.paths[next.Path] == fresh || f.inCall):
		next.Cause = Holding
	}
	return next
}
