package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/cmd/roipd/internal/decode"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
)

const (
	// maxPause is the longest wait between two packets of a capture: enough for any call to time out.
	maxPause = 3 * time.Second
	// drainLimit is far longer than any sink takes to finish a call.
	drainLimit = 30 * time.Second
)

func newGroup() *bridge.Group {
	return bridge.NewGroup(bridge.GroupOptions{
		Settings: bridge.Settings{TimeLimit: 1000 * time.Hour},
		Codecs:   transcode.Software{}, NewAlarm: link.NewAlarm,
	})
}

// member returns a new talker whose calls the station sends to the address.
func (s *Station) member(address lmr.Address) *bridge.Member {
	driver := s.target.driver()
	address = driver.Address(driver.Modes[0].Name, address.TalkGroup, cmp.Or(address.Slot, 1))
	key := address
	if driver.Legs != lmr.ManyGroups {
		key = lmr.Address{}
	}
	group := s.groups[key]
	if group == nil {
		group = newGroup()
		s.groups[key] = group
		leg := lmr.Leg{Address: address, Member: group.Join(bridge.MemberOptions{NoCatchUp: true}), DefaultSource: defaultSource}
		leg.Member.Listen(s.sink(leg), time.Now())
	}
	return group.Join(bridge.MemberOptions{})
}

// drain waits until the last call has been sent, and says if something was not.
func (s *Station) drain(ctx context.Context) error {
	for _, group := range s.groups {
		waitFor(ctx, drainLimit, func() bool { stats := group.Stats(); return !stats.Talking && !stats.Playing })
		if group.Stats().Dropped[bridge.DropNoCodec] > 0 {
			return errors.New("this build cannot convert the voice for that link")
		}
	}
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	if failed := s.monitor.Dropped(link.SendFailed); failed > 0 {
		return fmt.Errorf("%d packets could not be sent", failed)
	}
	return ctx.Err()
}

// Speak sends a voice file as one call, in real time, and returns its length in frames.
func (s *Station) Speak(ctx context.Context, voice *files.VoiceReader, format codec.Format, address lmr.Address, call bridge.CallInfo) (int, error) {
	call.Destination = address.TalkGroup
	talk := s.member(address).Talk(call, bridge.TalkOptions{Format: format, Timeout: time.Hour}, time.Now())
	for n, start := 0, time.Now(); ; n++ {
		frame, err := voice.Next()
		if err == nil {
			err = sleepUntil(ctx, start.Add(time.Duration(n)*codec.FrameDuration))
		}
		if err != nil {
			talk.End(time.Now())
			if errors.Is(err, io.EOF) {
				err = s.drain(ctx)
			}
			return n, err
		}
		talk.Put(bridge.FrameNumber(n), frame, time.Now())
	}
}

// Choose picks the calls and messages of a capture that are played: those sent to the given port, or with port zero to the
// address that got the first call. The others are most often the same on their next hop.
func Choose(found decode.Result, port uint16) decode.Result {
	hops := hopsOf(found)
	// Where ports change from call to call the host alone counts, unless both ends are on it.
	isByHost := len(found.Calls) > 0 && found.Calls[0].Protocol.MovesPorts() && hops[0][0].Addr() != hops[0][1].Addr()
	isLeftOut := func(to netip.AddrPort) bool {
		if port != 0 {
			return to.Port() != port
		}
		return to != hops[0][1] && (!isByHost || to.Addr() != hops[0][1].Addr())
	}
	return decode.Result{
		Calls:    slices.DeleteFunc(slices.Clone(found.Calls), func(call decode.Call) bool { return isLeftOut(call.To) }),
		Messages: slices.DeleteFunc(slices.Clone(found.Messages), func(m decode.Message) bool { return isLeftOut(m.To) }),
	}
}

// hopsOf returns the sender and the receiver of each call, and then of each message.
func hopsOf(found decode.Result) (hops [][2]netip.AddrPort) {
	for i := range found.Calls {
		hops = append(hops, [2]netip.AddrPort{found.Calls[i].From, found.Calls[i].To})
	}
	for i := range found.Messages {
		hops = append(hops, [2]netip.AddrPort{found.Messages[i].From, found.Messages[i].To})
	}
	return hops
}

// startOf returns a time before the first packet of any of them. A message has the time of its last.
func startOf(found decode.Result) (start time.Time) {
	const longestMessage = 10 * time.Second
	if len(found.Calls) > 0 {
		start = found.Calls[0].Start.Add(-time.Second)
	}
	if len(found.Messages) > 0 && (start.IsZero() || found.Messages[0].Time.Add(-longestMessage).Before(start)) {
		start = found.Messages[0].Time.Add(-longestMessage)
	}
	return start
}

// Replay sends the chosen calls of a capture with their recorded timing. DMR packets go to a DMR link as they
// are, faults and all, unless readdress changes their talk group or slot. Other calls are rebuilt for the link,
// in their own codec if it can carry that; private ones among those are left out, and so are messages.
func (s *Station) Replay(ctx context.Context, r io.Reader, chosen decode.Result, readdress, fallback lmr.Address) error {
	reader, err := capture.NewReader(r)
	if err != nil {
		return err
	}
	directories := decode.NewDirectories()
	reader.FollowTCP()
	hops, start := s.tapsFor(directories, chosen, readdress, fallback), startOf(chosen)
	var last time.Time
	for due := time.Now(); s.failure.Load() == nil; {
		datagram, err := reader.Next()
		if errors.Is(err, io.EOF) || errors.Is(err, capture.ErrCutShort) {
			break
		} else if err != nil {
			return err
		}
		directories.Note(datagram.Payload)
		taps := hops[[2]netip.AddrPort{datagram.From, datagram.To}]
		if taps == nil || datagram.Time.Before(start) {
			continue
		}
		if !last.IsZero() {
			due = due.Add(min(max(datagram.Time.Sub(last), 0), maxPause))
		}
		last = datagram.Time
		if err := sleepUntil(ctx, due); err != nil {
			return err
		}
		isForwarded := s.forward != nil && !datagram.IsStream && readdress == (lmr.Address{}) && s.forward(datagram.Payload)
		if !isForwarded {
			taps.Take(&datagram, time.Now())
		}
	}
	return s.drain(ctx)
}

func (s *Station) tapsFor(directories decode.Directories, chosen decode.Result, readdress, fallback lmr.Address) map[[2]netip.AddrPort]decode.Taps {
	route := func(_ decode.Protocol, address lmr.Address, private bool) *bridge.Member {
		if private {
			s.target.Log.Warn("a private call is left out, since it can only be played unchanged into a DMR link")
			return newGroup().Join(bridge.MemberOptions{})
		}
		return s.member(lmr.Address{
			TalkGroup: cmp.Or(readdress.TalkGroup, address.TalkGroup, fallback.TalkGroup),
			Slot:      cmp.Or(readdress.Slot, address.Slot, fallback.Slot),
		})
	}
	hops := map[[2]netip.AddrPort]decode.Taps{}
	for _, hop := range hopsOf(chosen) {
		if hops[hop] != nil {
			continue
		}
		hops[hop] = directories.NewTaps(hop[0], hop[1], route, link.NewAlarm)
		for _, tap := range hops[hop] {
			if finder, ok := tap.(direct.Tap); ok {
				finder.TapMessages(func(m direct.Message, _ lmr.Slot, _ time.Time) {
					s.LeavesOutMessages = true
					s.target.Log.Warn("a message is left out, since it can only be played unchanged into its own kind of link", "kind", m.Kind)
				})
			}
		}
	}
	return hops
}
