package rtp

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/mcpt"
)

// maxNamedByURI is the most talkers of whom each may be listed by the URI that it gave, which can be long.
const maxNamedByURI = 4

type reason struct {
	cause mcpt.Cause
	text  string
}

var (
	denials = map[bridge.Denial]reason{
		bridge.DeniedBusy:         {mcpt.DenyBusy, "somebody else is talking"},
		bridge.DeniedQueueFull:    {mcpt.DenyQueueFull, "the queue is full"},
		bridge.DeniedAnnouncement: {mcpt.DenyBusy, "an announcement is in progress"},
		bridge.DeniedBarred:       {mcpt.DenyListenOnly, "this radio may not talk here"},
		bridge.DeniedOverload:     {mcpt.DenyNoResources, "the rack is overloaded"},
	}
	withdrawals = map[bridge.EndReason]reason{
		bridge.TimedOut:  {mcpt.OtherCause, "no voice arrived"},
		bridge.Preempted: {mcpt.RevokePreempted, "pre-empted by a higher priority"},
		bridge.TimeLimit: {mcpt.RevokeTooLong, "the time limit was reached"},
		bridge.Removed:   {mcpt.RevokeNoFloor, "the entry was closed"}, // whatever replaces it can be asked
		bridge.Refused:   {mcpt.OtherCause, "this radio may not talk here"},
		bridge.Revoked:   {mcpt.OtherCause, "revoked by a supervisor"},
		bridge.Steady:    {mcpt.OtherCause, "only a steady noise, a tone or silence was heard"},
	}

	notGranted   = reason{mcpt.RevokeNoFloor, "this entry takes voice only from who has asked for the floor and got it"}
	listenOnly   = reason{mcpt.DenyListenOnly, "this member only listens"}
	tooMany      = reason{mcpt.DenyNoResources, "too many are asking at once"}
	notFloorMode = reason{mcpt.OtherCause, "this entry takes no floor requests; it needs ptt: floor"}
)

func (r reason) message(kind mcpt.Kind) *mcpt.Message {
	return &mcpt.Message{Kind: kind, Has: mcpt.HasCause, Cause: r.cause, Text: r.text}
}

func positionMessage(position uint8, priority bridge.Priority) *mcpt.Message {
	return &mcpt.Message{Kind: mcpt.PositionInfo, Has: mcpt.HasPosition, Position: position, QueuePriority: uint8(priority)}
}

// verdictMessage words a verdict for the talker that has this SSRC.
func verdictMessage(v bridge.Verdict, ssrc uint32, indicator mcpt.Indicator) *mcpt.Message {
	switch v.Standing {
	case bridge.Granted:
		return &mcpt.Message{
			Kind: mcpt.Granted, Has: mcpt.HasSeconds | mcpt.HasSSRC | mcpt.HasPriority | mcpt.HasIndicator,
			Seconds: uint16(min(v.TimeLimit/time.Second, math.MaxUint16)), SSRC: ssrc, Priority: uint8(v.Priority), Indicator: indicator,
		}
	case bridge.Queued:
		return positionMessage(uint8(min(v.Position, mcpt.LastPosition)), v.Priority)
	case bridge.Withdrawn:
		return withdrawals[v.Reason].message(mcpt.Revoke)
	default:
		return denials[v.Denial].message(mcpt.Deny)
	}
}

func abilities(floor *bridge.Floor) (bits mcpt.Indicator) {
	if floor.Queues {
		bits |= mcpt.Queueing
	}
	if floor.Talkers > 1 {
		bits |= mcpt.MultiTalker
	}
	return bits
}

func isAnnouncing(floor *bridge.Floor) bool {
	return len(floor.Holders) > 0 && floor.Holders[0].Announcement
}

func indicatorOf(floor *bridge.Floor) mcpt.Indicator {
	emergency := slices.ContainsFunc(floor.Holders, func(c bridge.CallReport) bool { return c.Emergency })
	return mcpt.IndicatorOf(emergency, isAnnouncing(floor)) | abilities(floor)
}

// nameOf names one of so many talkers.
func nameOf(talker *bridge.CallReport, talkers int) string {
	if talker.Source == 0 && strings.HasPrefix(talker.Alias, "sip:") && len(talker.Alias) <= maxAlias && talkers <= maxNamedByURI {
		return talker.Alias
	}
	return mcpt.URI(talker.Source)
}

// stateDatagram is Idle, or as many Taken as it takes to list the talkers. Listeners hear them all in one stream.
func stateDatagram(floor *bridge.Floor, sequence uint16, stream uint32) (datagram []byte) {
	m := mcpt.Message{Kind: mcpt.Idle, Sender: stream, Has: mcpt.HasSequence | mcpt.HasIndicator, Sequence: sequence, Indicator: indicatorOf(floor)}
	talkers := len(floor.Holders)
	if talkers == 0 {
		return m.Append(nil)
	}
	m.Kind, m.WantsAck, m.MayRequest = mcpt.Taken, floor.AwaitsListeners, !isAnnouncing(floor)
	m.Party, m.SSRC = nameOf(&floor.Holders[talkers-1], talkers), stream
	if m.Has |= mcpt.HasParty | mcpt.HasMayRequest | mcpt.HasSSRC; talkers > 1 {
		m.Has |= mcpt.HasUsers | mcpt.HasSSRCs
	}
	for some := range slices.Chunk(floor.Holders, mcpt.MaxNamed) {
		m.Users, m.SSRCs = nil, nil
		for i := range some {
			m.Users, m.SSRCs = append(m.Users, nameOf(&some[i], talkers)), append(m.SSRCs, stream)
		}
		datagram = m.Append(datagram)
	}
	return datagram
}
