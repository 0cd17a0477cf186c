package bridge

import (
	"cmp"
	"slices"
)

// Reception is how well a call came over the air.
type Reception struct {
	// Signal is that of the frames that were played, whichever receivers they came from.
	Signal
	// Level is that of the speech, in dB below full scale, or zero if that is unknown.
	Level float32
	// Receivers has each that heard the call. The one that gave most frames is first.
	Receivers []Receiver
}

// Signal sums the [Quality] of many frames.
type Signal struct {
	// With no BitsChecked, the errors are unknown.
	BitErrors, BitsChecked int
	// RSSI is the mean strength in dBm, or zero if that is unknown.
	RSSI int16
}

// BER is the share of wrong bits in per cent, if that is known.
func (s Signal) BER() (percent float64, isKnown bool) {
	if s.BitsChecked == 0 {
		return 0, false
	}
	return 100 * float64(s.BitErrors) / float64(s.BitsChecked), true
}

// A Receiver is one repeater, station or port that heard a call.
type Receiver struct {
	Member string
	// Origin is the rack whose link it is on, if not this one.
	Origin string
	// Peer is the repeater's ID, or zero if it has none.
	Peer uint32
	// Frames counts those of the call that were taken from it.
	Frames int
	// Late counts its frames that came after their vote.
	Late int
	// IsSilent means that it was left out of the vote for staying open with no speech, as a cut line does.
	IsSilent bool
	// Signal is that of all frames that it heard.
	Signal
}

const (
	// maxReceivers bounds those that a call keeps count of.
	maxReceivers = 64
	// meritMemory is about how many frames a receiver's merit goes back, so that the end of a long call counts most.
	meritMemory = 250
)

// A receiver is what one repeater, station or port has heard of a talker, in one talk or several.
type receiver struct {
	member *Member
	origin string
	sender uint64
	peer   uint32

	heard SignalMeter
	// won counts its frames in the present call.
	won, late int
	// merit grows with each frame that it has heard well in a vote.
	merit    float32
	isSilent bool
}

// receivers lists those of a primary's copies.
type receivers []*receiver

// include returns the entry that counts for a receiver from now on.
func (list *receivers) include(r *receiver) *receiver {
	for _, known := range *list {
		if known.member == r.member && known.origin == r.origin && known.sender == r.sender {
			if known != r {
				known.heard.merge(&r.heard)
			}
			return known
		}
	}
	if len(*list) < maxReceivers {
		*list = append(*list, r)
	}
	return r
}

func (list receivers) fade() {
	for _, r := range list {
		r.merit -= r.merit / meritMemory
	}
}

// noteReception counts a frame of the call.
func (c *call) noteReception(held *note) {
	if held != nil && held.receiver != nil && held.kind == Heard {
		c.signal.Add(held.quality)
		held.receiver.won++
	}
}

// reception is for a call that has ended. It is nil if nothing is known.
func (c *call) reception() *Reception {
	t := c.talk
	reception := Reception{Signal: c.signal.Signal(), Level: c.speechLevel()}
	list := t.copy.receivers
	if own := t.copy.receiver; own != nil && !slices.Contains(list, own) {
		list = append(receivers{own}, list...)
	}
	for _, r := range list {
		// An RTP stream or a SIP call is no receiver.
		if r.member.options.Leg != "" || r.peer != 0 {
			reception.Receivers = append(reception.Receivers, Receiver{
				Member: r.member.options.Name, Origin: r.origin, Peer: r.peer,
				Frames: r.won, Late: r.late, IsSilent: r.isSilent, Signal: r.heard.Signal(),
			})
		}
		r.won, r.late = 0, 0
	}
	slices.SortStableFunc(reception.Receivers, func(a, b Receiver) int { return cmp.Compare(b.Frames, a.Frames) })
	if reception.Signal == (Signal{}) && reception.Level == 0 && reception.Receivers == nil {
		return nil
	}
	return &reception
}
