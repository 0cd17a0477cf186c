package wire

import (
	"time"

	"github.com/roipd/roipd/bridge"
)

// A Path is one of a unit's data paths. A lower one is better.
type Path uint8

// The paths.
const (
	Primary Path = iota
	Secondary
	Tertiary
	NoPath
)

// MaxPaths is how many a unit may have.
const MaxPaths = int(NoPath)

func (p Path) String() string { return [...]string{"primary", "secondary", "tertiary", "none"}[p] }

// A Fallback is what carries voice when data does not. A lower one is better.
type Fallback uint8

// The fallbacks.
const (
	FirstRadio Fallback = iota
	SecondRadio
	VoIP
	NoFallback
)

func (f Fallback) String() string {
	return [...]string{"first radio", "second radio", "voip", "none"}[f]
}

// A Cause says why voice is not on a data path.
type Cause uint8

// The causes.
const (
	OnData   Cause = iota
	Missed         // no path answers its heartbeats
	Degraded       // those that answer are too poor
	Ordered        // by an operator
	Holding        // a path is back, and the hold-down or a call is not over
	Standby        // said only to the other VoIP service, while it is not needed
)

func (c Cause) String() string {
	return [...]string{"", "missed heartbeats", "poor quality", "ordered", "hold-down", "standby"}[c]
}

// State is a unit's data path in use, and its fallback that is ready. Voice is on that fallback unless Cause is OnData.
type State struct {
	Path     Path
	Fallback Fallback
	Cause    Cause
}

// Timers are a unit's heartbeats.
type Timers struct {
	// Idle is the time between heartbeats, and Quick that in a call.
	Idle, Quick time.Duration
	// Misses is how many in a row make a path count as down.
	Misses int
	// Window is the short one over which a path is judged. The long one is fifty times that.
	Window time.Duration
}

// Bounds of timers, and the least time between the tries of an idle heartbeat, since a modem may have to wake.
const (
	minQuick, maxQuick   = 40 * time.Millisecond, 5 * time.Second
	minIdle, maxIdle     = time.Second, 10 * time.Minute
	minWindow, maxWindow = 2 * time.Second, time.Minute
	minMisses            = 2
	maxMisses            = 20
	idleRetry            = time.Second
)

// IsValid reports whether the timers are within their bounds.
func (t Timers) IsValid() bool {
	return minQuick <= t.Quick && t.Quick <= maxQuick && minIdle <= t.Idle && t.Idle <= maxIdle && minMisses <= t.Misses && t.Misses <= maxMisses &&
		minWindow <= t.Window && t.Window <= maxWindow
}

// Pace returns the time between the tries of a heartbeat, and how long they may all go unanswered. Both tighten
// on a path that is not calm.
func (t Timers) Pace(isBusy bool, level Level) (retry, patience time.Duration) {
	if retry = t.Quick; !isBusy {
		retry = max(retry, idleRetry)
	}
	if level == Calm {
		return retry, time.Duration(t.Misses) * retry
	}
	retry = retry * 4 / 5
	return retry, time.Duration(max(t.Misses-1, minMisses)) * retry
}

// Limits say when a path that still answers is left.
type Limits struct {
	// Deviations is how far a short mean may be above the long one. At half of it the timers tighten.
	Deviations float64
	// Loss is in percent, and RoundTrip in milliseconds.
	Loss, RoundTrip float64
}

// Conditions are a path's means over the short window, in percent and milliseconds.
type Conditions struct {
	Loss, Jitter, RoundTrip float64
	// Excess is how many deviations the worst of them is above its long mean.
	Excess float64
}

// A Radio is one of a unit's own, as the registry shows it.
type Radio struct {
	System   string
	Channels []Channel
}

// A Channel is where a radio finds a talk group.
type Channel struct {
	TalkGroup bridge.GroupID
	Name      string
}

// A Text is a message to a unit or a talk group.
type Text struct {
	ID uint64
	// Unit is the addressee on the way to a rack, and the sender, if that is a unit, on the way from it.
	Unit      bridge.RadioID
	TalkGroup bridge.GroupID
	// From and Time are set by the rack.
	From string
	Time time.Time
	Body string
}

// An Answer is what became of a call, a text, an alarm or the opening of a microphone.
type Answer uint8

// The answers. Those after Done are failures.
const (
	Granted Answer = iota
	Queued
	Done
	Busy        // somebody else is talking
	Withdrawn   // the floor was taken away
	Forbidden   // the unit lacks the right, or the talk group
	Unreachable // no such unit, another agency's, or not on a data path
	TooMany     // past a limit of count or rate
	NoEmergency
)

func (a Answer) Error() string {
	return [...]string{
		"granted", "queued", "done", "somebody else is talking", "the floor was taken away", "it is not allowed",
		"the unit cannot be reached", "there are too many; try later", "the unit has no emergency",
	}[a]
}
