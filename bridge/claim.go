package bridge

import "time"

// floorState is where a talk stands with the floor. Each arrow is a method of claim, and nothing outside this file
// changes a claim. The rules that choose the events are in floor.go and queue.go.
//
//	                ┌─────────┐ ─────────────────── grant ─► ┌─────────┐
//	a talk opens ─► │ waiting │ ◄─ release ───────────────── │ holding │
//	                └─────────┘                              └─────────┘
//	                 │  │   ▲                                  ▲     ▲
//	                 │  │   └─ dequeue ── ┌────────┐           │     │
//	                 │  └───── enqueue ─► │ queued │ ─ grant ──┘     │
//	                 │                    └────────┘                 │
//	                 │               refuse │    ▲ enqueue           │
//	                 │                      ▼    │                   │
//	                 │                    ┌─────────┐                │
//	                 └───────── refuse ─► │ refused │ ─ grant ───────┘
//	                                      └─────────┘
//
// A ban may be imposed in any state. It blocks enqueue and grant, and before the group's step is over a banned talk
// has been dequeued or released. The group forgets a talk that has ended and has nothing left to play.
type floorState uint8

const (
	floorWaiting floorState = iota // it gets the floor when that is free, and what it says over a holder is lost
	floorQueued                    // the same, but what it says meanwhile is kept
	floorRefused                   // it found no room in the queue, or waited too long; only an emergency is queued again
	floorHolding                   // its frames are a call
)

// A ban is why a talk may not have the floor any more. Only banOverload and banOwn are ever lifted.
type ban uint8

const (
	notBanned    ban = iota
	banBarred        // the radio may not talk
	banRevoked       // by a supervisor, or for being only a steady sound
	banTimeLimit     // it held the floor for too long
	banOverload      // the rack has no room for the call
	banSurplus       // it is a copy of a talk that has too many
	banDismissed     // its member left, or it asked for the floor explicitly and has to ask again
	banOwn           // a monitor hears it, and it is the leg's own transmission
)

// dropReason is what the frames of a banned talk are counted as.
func (b ban) dropReason() DropReason {
	return [...]DropReason{
		banBarred: DropBarred, banRevoked: DropRevoked, banTimeLimit: DropTimeLimit,
		banOverload: DropOverload, banSurplus: DropDuplicate, banDismissed: DropNoFloor, banOwn: DropLoop,
	}[b]
}

// A claim is a talk's claim on the floor.
type claim struct {
	state    floorState
	ban      ban
	call     *call     // while holding
	queuedAt time.Time // while queued
	// lostTo is what took the floor from the talk. It is Released if nothing has since the last grant.
	lostTo EndReason
	grants int

	priority Priority
	// isEndorsed means that the group's home gave the talk the floor, so that it wins against an equal.
	isEndorsed bool

	// unplayed is the first frame that is neither part of a call nor given up.
	unplayed FrameNumber
	// lost counts the frames that were given up since the last grant, the latest of them lostFor that reason.
	lost    FrameNumber
	lostFor DropReason
	// isInterrupted means that the talk's next call would start in mid-sentence.
	isInterrupted bool
}

func (c *claim) isHolding() bool { return c.state == floorHolding }

func (c *claim) isQueued() bool { return c.state == floorQueued }

func (c *claim) isRefused() bool { return c.state == floorRefused }

func (c *claim) isBanned() bool { return c.ban != notBanned }

func (c *claim) enqueue(now time.Time) {
	c.state = floorQueued
	c.queuedAt = now
}

// dequeue does nothing to a talk that is not queued.
func (c *claim) dequeue() {
	if c.isQueued() {
		c.state = floorWaiting
	}
}

func (c *claim) refuse() { c.state = floorRefused }

func (c *claim) grant(call *call) {
	c.state = floorHolding
	c.call = call
	c.lostTo = Released
	c.grants++
	c.lost = 0
}

func (c *claim) release(reason EndReason) {
	c.state = floorWaiting
	c.call = nil
	c.lostTo = reason
}

// impose replaces any earlier ban.
func (c *claim) impose(b ban) { c.ban = b }

func (c *claim) revoke(reason EndReason) {
	c.ban = banRevoked
	c.lostTo = reason
}

// lift leaves any other ban in place.
func (c *claim) lift(b ban) {
	if c.ban == b {
		c.ban = notBanned
	}
}

func (c *claim) setPriority(priority Priority) { c.priority = priority }

func (c *claim) endorse() { c.isEndorsed = true }

func (c *claim) interrupt() { c.isInterrupted = true }

// moveTo says that the frames before n are dealt with: played, given up, or not this talk's to play.
func (c *claim) moveTo(n FrameNumber) { c.unplayed = n }

// giveUp says that the frames before n will never be played.
func (c *claim) giveUp(n FrameNumber, reason DropReason) {
	c.lost += n - c.unplayed
	c.lostFor = reason
	c.unplayed = n
}
