// Package delivery keeps each rack's account of where a call went, and lays the accounts of all racks over each other.
package delivery

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// The kinds of listener that are in the config. A guest's kind is the start of its name.
const (
	Leg = "leg"
	RTP = "rtp"
)

// An Account is what one rack knows of one listener's share of a call. It is stored, and sent between racks, as JSON.
type Account struct {
	// Listener is the same on every rack, and for every module of a leg.
	Listener string `json:"listener"`
	// Member is empty if it is named as the listener is.
	Member string `json:"member,omitempty"`
	Kind   string `json:"kind"`
	Spans  []Span `json:"spans"`
	// IsGuess means that the leg had no sink on this rack, which knows only whether another rack served it.
	IsGuess bool `json:"guess,omitempty"`
	// Delay is in milliseconds, and LastSent in Unix microseconds.
	Delay       int64    `json:"delay,omitempty"`
	LastSent    int64    `json:"last_sent,omitempty"`
	Confirmed   *bool    `json:"confirmed,omitempty"`
	SilentPeers []string `json:"silent_peers,omitempty"`
}

// A Span is the frames before End, from where the span before it ended. They were all sent, or all missed.
type Span struct {
	End    bridge.FrameNumber
	Missed bridge.Miss
}

// MarshalJSON writes [120] for frames that were sent, and [120,"no_peer"] for others.
func (s Span) MarshalJSON() ([]byte, error) {
	if s.Missed == "" {
		return json.Marshal([]bridge.FrameNumber{s.End})
	}
	return json.Marshal([]any{s.End, s.Missed})
}

// maxFrames is far more than the longest call, and keeps sums from overflowing.
const maxFrames = 1 << 32

func (s *Span) UnmarshalJSON(text []byte) error {
	*s = Span{}
	if err := json.Unmarshal(text, &[]any{&s.End, &s.Missed}); err != nil {
		return err
	}
	if s.End < 0 || s.End > maxFrames {
		return errors.New("a span ends outside any call")
	}
	return nil
}

// New converts a delivery of the core.
func New(d bridge.Delivery) Account {
	a := Account{Listener: d.Member, Kind: RTP, Delay: d.Delay.Milliseconds()}
	switch {
	case d.Guest:
		a.Kind, _, _ = strings.Cut(d.Member, ":")
	case d.Leg != "":
		a.Kind, a.Listener = Leg, d.Leg
		if d.Member != d.Leg {
			a.Member = d.Member
		}
	}
	if !d.LastSent.IsZero() {
		a.LastSent = d.LastSent.UnixMicro()
	}
	if d.OffAir != bridge.NotChecked {
		a.Confirmed = new(d.OffAir == bridge.HeardOffAir)
	}
	for _, s := range d.Spans {
		a.add(s.First+s.Sent, "")
		a.add(s.End, s.Missed)
	}
	return a
}

// Guess fills the account of a leg that had no sink on this rack: no rack had the unserved frames, and another had
// the rest.
func (a *Account) Guess(unserved Range, end bridge.FrameNumber) {
	a.IsGuess, a.Member = true, ""
	a.add(min(unserved.First, end), bridge.MissElsewhere)
	a.add(min(unserved.End, end), bridge.MissNoPeer)
	a.add(end, bridge.MissElsewhere)
}

// CutOff replaces the account of a listener on another rack, which was not sent the call from some frame on.
func (a *Account) CutOff(from, end bridge.FrameNumber) {
	a.IsGuess, a.Spans = false, nil
	a.add(from, bridge.MissElsewhere)
	a.add(end, bridge.MissLinkFull)
}

func (a *Account) add(end bridge.FrameNumber, missed bridge.Miss) {
	switch last := len(a.Spans) - 1; {
	case end <= 0, last >= 0 && end <= a.Spans[last].End:
	case last >= 0 && a.Spans[last].Missed == missed:
		a.Spans[last].End = end
	default:
		a.Spans = append(a.Spans, Span{end, missed})
	}
}

// MemberName is that of the module's member, for a leg.
func (a *Account) MemberName() string {
	if a.Member == "" {
		return a.Listener
	}
	return a.Member
}

// IsGuest is true of SIP calls, units and consoles.
func (a *Account) IsGuest() bool { return a.Kind != Leg && a.Kind != RTP }

// MayHaveLoss reports whether the listener missed frames, unless another account shows that it got them.
func (a *Account) MayHaveLoss() bool {
	return len(a.SilentPeers) > 0 || slices.ContainsFunc(a.Spans, func(s Span) bool {
		return s.Missed != "" && s.Missed != bridge.MissElsewhere && api.Delivery{Kind: a.Kind, Misses: []api.Miss{{Reason: s.Missed}}}.HasLoss()
	})
}

const (
	// maxSilentPeers bounds the names in one account.
	maxSilentPeers = 16
	// sendingTime is allowed between a frame's time in its talk group and its leaving the port.
	sendingTime = codec.FrameDuration / 2
)

// MarkSilent notes a peer that was not heard between two times, if it was sent frames then. Unless others were sent
// them too, they become missed. It returns how many did, and whether the account has changed.
func (a *Account) MarkSilent(peer string, lastHeard, noticed time.Time, hasOthers bool) (missed bridge.FrameNumber, hasChanged bool) {
	// Frames go out in real time, so their times follow from that of the last.
	var sentEnd bridge.FrameNumber
	for _, s := range a.Spans {
		if s.Missed == "" || s.Missed == api.MissPeerSilent {
			sentEnd = s.End
		}
	}
	frameAt := func(t time.Time) bridge.FrameNumber {
		before := max(time.UnixMicro(a.LastSent).Sub(t), -codec.FrameDuration)
		return sentEnd - bridge.FrameNumber((before+codec.FrameDuration)/codec.FrameDuration)
	}
	from, to, old := frameAt(lastHeard.Add(-sendingTime)), frameAt(noticed.Add(time.Microsecond)), a.Spans
	if a.LastSent == 0 {
		return 0, false
	}
	a.Spans = nil
	var first bridge.FrameNumber
	for _, s := range old {
		if start, end := max(first, from), min(s.End, to); start < end && (s.Missed == "" || s.Missed == api.MissPeerSilent) {
			hasChanged = true
			if !hasOthers && s.Missed == "" {
				a.add(start, "")
				a.add(end, api.MissPeerSilent)
				missed += end - start
			}
		}
		a.add(s.End, s.Missed)
		first = s.End
	}
	if hasChanged && !slices.Contains(a.SilentPeers, peer) && len(a.SilentPeers) < maxSilentPeers {
		a.SilentPeers = append(a.SilentPeers, peer)
	}
	return missed, hasChanged
}
