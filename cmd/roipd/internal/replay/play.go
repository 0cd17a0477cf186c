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

// Choose picks the calls of a capture that are played: those sent to the given port, or with port zero to the
// address that got the first call. The others are most often the same calls on their next hop.
func Choose(calls []decode.Call, port uint16) []decode.Call {
	return slices.DeleteFunc(slices.Clone(calls), func(call decode.Call) bool {
		return port != 0 && call.To.Port() != port || port == 0 && call.To != calls[0].To
	})
}

// Replay sends the chosen calls of a capture with their recorded timing. DMR packets go to a DMR link as they
// are, faults and all, unless readdress changes their talk group or slot. Other calls are rebuilt for the link,
// in their own codec if it can carry that; private ones among those are left out.
func (s *Station) Replay(ctx context.Context, r io.Reader, calls []decode.Call, readdress, fallback lmr.Address) error {
	reader, err := capture.NewReader(r)
	if err != nil {
		return err
	}
	hops := s.tapsFor(calls, readdress, fallback)
	var last time.Time
	for due := time.Now(); s.failure.Load() == nil; {
		datagram, err := reader.Next()
		if errors.Is(err, io.EOF) || errors.Is(err, capture.ErrCutShort) {
			break
		} else if err != nil {
			return err
		}
		taps := hops[[2]netip.AddrPort{datagram.From, datagram.To}]
		if taps == nil || datagram.Time.Before(calls[0].Start.Add(-time.Second)) {
			continue
		}
		if !last.IsZero() {
			due = due.Add(min(max(datagram.Time.Sub(last), 0), maxPause))
		}
		last = datagram.Time
		if err := sleepUntil(ctx, due); err != nil {
			return err
		}
		isForwarded := s.forward != nil && readdress == (lmr.Address{}) && s.forward(datagram.Payload)
		if !isForwarded {
			taps.Receive(datagram.Payload, time.Now())
		}
	}
	return s.drain(ctx)
}

func (s *Station) tapsFor(calls []decode.Call, readdress, fallback lmr.Address) map[[2]netip.AddrPort]decode.Taps {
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
	for _, call := range calls {
		hops[[2]netip.AddrPort{call.From, call.To}] = decode.NewTaps(route, link.NewAlarm)
	}
	return hops
}
