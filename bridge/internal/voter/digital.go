// Package voter chooses the best of the copies that several receivers have of one frame. It knows nothing of time or
// of talks, and allocates nothing for a frame. Its choice depends only on what the receivers heard, and not on their
// order, so that racks agree.
package voter

import (
	"cmp"
	"math/bits"
)

// A cost is in bit errors for each checkedBits, which is what a half-rate frame has.
const (
	checkedBits = 47
	// lostCost is more than that of any frame that is not lost.
	lostCost = 100
	// A frame whose errors nobody has counted costs unknownCost, so that it does not pass for perfect. To that come
	// distanceCost for each bit in which it differs from the nearest copy, and up to suspectCost if its receiver has
	// been wrong before. A difference then counts for more too.
	unknownCost  = 0.2
	distanceCost = 0.01
	suspectCost  = 6
	// confirmedCost replaces all that if each of its bits is in another copy, though no copy has them all.
	confirmedCost = 0.1
	// strayCost is added while a receiver may be out of step with the others.
	strayCost = 4
	// A frame that costs uselessCost adds nothing to its receiver's merit.
	uselessCost = 6

	// suspicionMemory is about how many frames a receiver is judged by.
	suspicionMemory = 16
	// Copies that differ in up to slightDifference bits sound alike.
	slightDifference = 3
	// Copies that differ in up to one bit of resemblance are of the same frame.
	resemblance = 8
)

// A Record is what the votes of one call have shown of a digital receiver.
type Record struct {
	// hasCounted means that it has reported errors, so that its zeros can be believed.
	hasCounted bool
	// suspicion is the recent share of its frames that were wrong although it reported no errors.
	suspicion float32
}

// A Ballot is one receiver's copy of a digital frame.
type Ballot struct {
	Record *Record
	Frame  []byte
	// ErrorRate is the share of wrong bits. It is zero too if that is unknown.
	ErrorRate float32
	RSSI      int16 // zero if unknown
	IsLost    bool
	// IsInStep means that the receiver's frames are known to line up with the call's.
	IsInStep bool
	// Order settles a tie: the lowest wins.
	Order uint64

	// Resembles is set by Choose, if another copy is nearly the same.
	Resembles bool

	cost float32
	// nearest and distance are how many bits differ from the most similar copy, and from all together.
	nearest, distance int
	// isConfirmed means that it differs from the copies that resemble it only where they differ from each other.
	isConfirmed bool
}

// Merit is from 0 to 1, and says after Choose how good the copy is.
func (b *Ballot) Merit() float32 { return max(1-b.cost/uselessCost, 0) }

// Choose returns the index of the best ballot, of at least one: any frame before a lost one, then the fewest errors,
// then the majority, then the strongest signal.
func Choose(ballots []Ballot) (best int) {
	for i := range ballots {
		ballots[i].compare(ballots)
	}
	for i := range ballots {
		ballots[i].price()
		if ballots[i].ranksBefore(&ballots[best]) {
			best = i
		}
	}
	for i := range ballots {
		ballots[i].judge(ballots)
	}
	return best
}

// compare leaves nearest at -1 if there is nothing to compare with.
func (b *Ballot) compare(ballots []Ballot) {
	b.nearest, b.distance = -1, 0
	for i := range ballots {
		if other := &ballots[i]; other != b && !other.IsLost && !b.IsLost {
			d := difference(b.Frame, other.Frame)
			b.distance += d
			if b.nearest < 0 || d < b.nearest {
				b.nearest = d
			}
		}
	}
	b.Resembles = b.nearest >= 0 && b.nearest <= b.mostDifference()
	b.isConfirmed = b.nearest == 0 || b.Resembles && b.hasNoBitOfItsOwn(ballots)
	b.Record.hasCounted = b.Record.hasCounted || b.ErrorRate > 0 && !b.IsLost
}

func (b *Ballot) mostDifference() int { return 8 * len(b.Frame) / resemblance }

// hasNoBitOfItsOwn finds the right copy between two that are wrong in different places.
func (b *Ballot) hasNoBitOfItsOwn(ballots []Ballot) bool {
	for at, own := range b.Frame {
		unshared := byte(0xFF)
		for i := 0; i < len(ballots) && unshared != 0; i++ {
			if other := &ballots[i]; other != b && !other.IsLost && difference(b.Frame, other.Frame) <= b.mostDifference() {
				unshared &= own ^ other.Frame[at]
			}
		}
		if unshared != 0 {
			return false
		}
	}
	return true
}

func (b *Ballot) price() {
	switch {
	case b.IsLost:
		b.cost = lostCost + b.ErrorRate*checkedBits
	case b.Record.hasCounted:
		b.cost = b.ErrorRate * checkedBits
	case b.nearest == 0:
		b.cost = 0
	case b.isConfirmed:
		b.cost = confirmedCost
	default:
		suspicion := b.Record.suspicion
		b.cost = unknownCost + (distanceCost+suspicion/2)*float32(max(b.nearest, 0)) + suspectCost*suspicion
	}
	if !b.IsInStep && !b.Resembles {
		b.cost += strayCost
	}
}

func (b *Ballot) ranksBefore(other *Ballot) bool {
	return cmp.Or(
		cmp.Compare(b.cost, other.cost),
		cmp.Compare(b.distance, other.distance),
		cmp.Compare(Strength(other.RSSI), Strength(b.RSSI)),
		cmp.Compare(b.Order, other.Order),
	) < 0
}

// Strength orders readings in dBm. An unknown one is the weakest.
func Strength(rssi int16) int16 { return cmp.Or(rssi, -1<<15) }

// judge notes whether a receiver that counts no errors has been shown right or wrong.
func (b *Ballot) judge(ballots []Ballot) {
	if b.Record.hasCounted {
		return
	}
	isWrong := b.IsLost
	for i := range ballots {
		other := &ballots[i]
		isSound := other.isConfirmed || other.Record.hasCounted && other.ErrorRate == 0 && !other.IsLost
		isWrong = isWrong || isSound && difference(b.Frame, other.Frame) > slightDifference
	}
	if isWrong {
		b.Record.suspicion += (1 - b.Record.suspicion) / suspicionMemory
	} else if b.Resembles {
		b.Record.suspicion -= b.Record.suspicion / suspicionMemory
	}
}

// difference counts the bits that differ between two frames of one size.
func difference(a, b []byte) (count int) {
	for i := range a {
		count += bits.OnesCount8(a[i] ^ b[i])
	}
	return count
}
