package client

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

// counter is a microphone whose frames start with their number, from 1.
type counter struct {
	read, frames int16
	failure      error
}

func (c *counter) Read(frame *codec.Samples) error {
	if c.read == c.frames {
		if c.failure != nil {
			return c.failure
		}
		return io.EOF
	}
	c.read++
	*frame = codec.Samples{c.read}
	return nil
}

func open(t *testing.T, options Options) *Client {
	t.Helper()
	c, err := Open(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

// nextCall returns the first sample of each frame, and when it came.
func nextCall(t *testing.T, events <-chan Event) (call bridge.CallInfo, frames []int16, times []time.Time) {
	t.Helper()
	if first := <-events; first.Kind != Start {
		t.Fatalf("a call opens with %v", first.Kind)
	}
	for event := range events {
		if event.Kind == End {
			return event.Call, frames, times
		}
		frames, times = append(frames, event.Samples[0]), append(times, time.Now())
	}
	t.Fatal("the call has no end")
	return call, nil, nil
}

func upTo(last int16) (numbers []int16) {
	for n := range last {
		numbers = append(numbers, n+1)
	}
	return numbers
}

func TestOneClientHearsAnother(t *testing.T) {
	ear := open(t, Options{Listen: anyPort, Exact: true})
	events := ear.Listen(t.Context())
	mouth := open(t, Options{Listen: anyPort, Rack: ear.Addr().String(), Format: codec.L16})
	said := bridge.CallInfo{Source: 7, Alias: "Engine 7", Emergency: true}
	for range 2 {
		if err := mouth.Talk(t.Context(), said, &counter{frames: 5}); err != nil {
			t.Fatal(err)
		}
		call, frames, _ := nextCall(t, events)
		if call.Repairable = false; call != said || !slices.Equal(frames, upTo(5)) {
			t.Errorf("heard %v from %+v", frames, call)
		}
	}
	if stats := ear.Stats(); stats != (Stats{Received: 10}) {
		t.Errorf("%+v", stats)
	}
}

func TestTalkSaysWhatWentWrong(t *testing.T) {
	unplugged := errors.New("unplugged")
	deaf := open(t, Options{Listen: anyPort, NoRepair: true}).Addr().String()
	for name, test := range map[string]struct {
		options Options
		failure error
		want    error
	}{
		"nobody confirms":       {Options{Limit: 100 * time.Millisecond}, nil, ErrUnconfirmed},
		"nobody has to confirm": {Options{NoRepair: true}, nil, nil},
		"the microphone fails":  {Options{}, unplugged, unplugged},
	} {
		test.options.Listen, test.options.Rack = anyPort, deaf
		if err := open(t, test.options).Talk(t.Context(), bridge.CallInfo{}, &counter{frames: 2, failure: test.failure}); !errors.Is(err, test.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if open(t, Options{Listen: anyPort}).Talk(t.Context(), bridge.CallInfo{}, &counter{frames: 1}) == nil {
		t.Error("a client with no rack talks")
	}
}

func TestOpenRefusesBadOptions(t *testing.T) {
	for name, options := range map[string]Options{
		"port in use":    {Listen: open(t, Options{Listen: anyPort}).Addr()},
		"rack":           {Listen: anyPort, Rack: "no port"},
		"repair":         {Listen: anyPort, Repair: "127.0.0.1:99999"},
		"negative limit": {Listen: anyPort, Limit: -1},
		"long limit":     {Listen: anyPort, Limit: MaxLimit + 1},
	} {
		if c, err := Open(options); err == nil {
			c.Close()
			t.Errorf("%s: no error", name)
		}
	}
}

// offline returns a client with no ports, and a talk that it hears.
func offline(t *testing.T, options Options) (*Client, func() *bridge.Talk) {
	c := &Client{options: options, heard: bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: link.NewAlarm})}
	t.Cleanup(func() { c.heard.Close(time.Now()) })
	member := c.heard.Join(bridge.MemberOptions{})
	return c, func() *bridge.Talk {
		return member.Talk(bridge.CallInfo{}, bridge.TalkOptions{Format: codec.L16, Timeout: time.Second}, time.Now())
	}
}

func say(ctx context.Context, talk *bridge.Talk, frames int16) error {
	_, err := speak(ctx, talk, &counter{frames: frames})
	talk.End(time.Now())
	return err
}

func TestAFileIsSaidAndPlayedInRealTime(t *testing.T) {
	for exact, delay := range map[bool]time.Duration{true: 0, false: playoutDelay} {
		synctest.Test(t, func(t *testing.T) {
			c, newTalk := offline(t, Options{Exact: exact})
			events, start := c.Listen(t.Context()), time.Now()
			go say(t.Context(), newTalk(), 50) //nolint:errcheck // the frames show whether it worked
			_, frames, times := nextCall(t, events)
			if !slices.Equal(frames, upTo(50)) {
				t.Fatalf("heard %v", frames)
			}
			for i, at := range times {
				if at.Sub(start) != delay+time.Duration(i)*codec.FrameDuration {
					t.Fatalf("frame %d came after %v", i, at.Sub(start))
				}
			}
		})
	}
}

func TestCancellingEndsTheCallBothWays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, newTalk := offline(t, Options{Exact: true})
		listening, stopListening := context.WithTimeout(t.Context(), 90*time.Millisecond)
		defer stopListening()
		talking, stopTalking := context.WithTimeout(t.Context(), 210*time.Millisecond)
		defer stopTalking()
		events, start := c.Listen(listening), time.Now()
		if err := say(talking, newTalk(), 500); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != 210*time.Millisecond {
			t.Errorf("%v after %v", err, time.Since(start))
		}
		_, frames, _ := nextCall(t, events)
		if _, isOpen := <-events; isOpen || !slices.Equal(frames, upTo(5)) {
			t.Errorf("heard %v; open: %v", frames, isOpen)
		}
	})
}

func TestASlowReaderLosesFramesButNoEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, newTalk := offline(t, Options{Exact: true})
		events := c.Listen(t.Context())
		if err := errors.Join(say(t.Context(), newTalk(), 2*maxEvents), say(t.Context(), newTalk(), 5)); err != nil {
			t.Fatal(err)
		}
		if _, frames, _ := nextCall(t, events); len(frames) < maxEvents-2*reserve || !slices.Equal(frames, upTo(int16(len(frames)))) {
			t.Errorf("heard %d frames of the first call", len(frames))
		}
		if _, frames, _ := nextCall(t, events); !slices.Equal(frames, upTo(5)) {
			t.Errorf("heard %v of the second", frames)
		}
	})
}
