package bridge_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
)

func (g *tracedGroup) MessageSent(message bridge.Message, from string, to []string) {
	events := g.trace.(*optionalEvents)
	events.messages = append(events.messages, fmt.Sprintf("%s from %s to %v", message.Data, from, to))
}

func (s *keepingSink) Message(message bridge.Message, now time.Time) bool {
	if now.Before(s.busyUntil) {
		return false
	}
	message.Data = slices.Clone(message.Data)
	s.messages = append(s.messages, message)
	return true
}

var text = bridge.Message{Kind: "text", Source: 7, Destination: 91, Data: []byte("on scene")}

func TestAMessageReachesOtherLegsDuringACall(t *testing.T) {
	s := newStage(bridge.Settings{})
	own, sender := s.listener(bridge.MemberOptions{Name: "sender", Leg: "east"}, prompt)
	sameLeg, _ := s.listener(bridge.MemberOptions{Name: "same leg", Leg: "east"}, prompt)
	other, _ := s.listener(bridge.MemberOptions{Name: "other"}, prompt)
	busy, _ := s.listener(bridge.MemberOptions{Name: "busy"}, prompt)
	busy.busyUntil = epoch.Add(time.Hour)
	spare, shadow := s.listener(bridge.MemberOptions{Name: "shadow"}, prompt)
	shadow.Shadow(true, s.now)
	s.Join(bridge.MemberOptions{Name: "voice only"}).Listen(deaf(prompt), s.now)
	s.say(s.Join(plain), 0, bridge.CallInfo{}, Numbered(1, 20), unknownQuality)
	s.after(110*ms, func() {
		if err := sender.Send(text, s.now); err != nil {
			t.Error(err)
		}
	})
	s.run()
	if !reflect.DeepEqual(other.messages, []bridge.Message{text}) || len(own.messages)+len(sameLeg.messages)+len(spare.messages) > 0 {
		t.Errorf("another leg got %v, the sender %v, its leg %v, a shadow %v", other.messages, own.messages, sameLeg.messages, spare.messages)
	}
	if !slices.Equal(s.told.messages, []string{"on scene from sender to [other]"}) {
		t.Errorf("the observer was told %q", s.told.messages)
	}
	if len(other.qualities) != 20 || s.Stats().Calls != 1 {
		t.Errorf("%d frames were heard, in %d calls", len(other.qualities), s.Stats().Calls)
	}
}

func TestAScanningMemberGetsOnlyItsOwnGroupsMessages(t *testing.T) {
	home, scanned := newStage(bridge.Settings{}), newStage(bridge.Settings{})
	sink, m := &keepingSink{deaf: deaf(prompt)}, home.Join(plain)
	m.Scan([]bridge.Scanned{{Member: scanned.Join(plain)}}, time.Second)
	m.Listen(sink, epoch)
	for i, s := range []stage{scanned, home} {
		if err := s.Join(plain).Send(text, epoch); err != nil || len(sink.messages) != i {
			t.Errorf("%d messages, want %d; error %v", len(sink.messages), i, err)
		}
	}
}

func TestARefusedMessageSaysWhy(t *testing.T) {
	s := newStage(bridge.Settings{Radios: bridge.RadioFilter{Deny: []bridge.RadioRange{{First: 9, Last: 9}}}})
	sink, _ := s.listener(plain, prompt)
	m, gone := s.Join(plain), s.Join(plain)
	gone.Leave(s.now)
	for want, err := range map[string]error{
		"1501 bytes":        m.Send(bridge.Message{Data: make([]byte, 1501)}, s.now),
		"radio 9 is barred": m.Send(bridge.Message{Source: 9}, s.now),
		"has left":          gone.Send(text, s.now),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want %q", err, want)
		}
	}
	if err := m.Send(bridge.Message{Data: make([]byte, 1500)}, s.now); err != nil || len(sink.messages) != 1 || len(s.told.messages) != 1 {
		t.Errorf("%d messages passed, want only the longest that is allowed; error %v", len(sink.messages), err)
	}
}
