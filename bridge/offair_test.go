package bridge_test

import (
	"cmp"
	"fmt"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
)

type checkedTransmitter struct {
	isDeaf bool
	checks []bool
}

func (c *checkedTransmitter) IsMonitored() bool    { return !c.isDeaf }
func (c *checkedTransmitter) Checked(isHeard bool) { c.checks = append(c.checks, isHeard) }

func TestATransmissionIsConfirmedByWhatAMonitorHears(t *testing.T) {
	said, other := Convert(t, Speech(1, 200), 0, codec.L16, codec.PCMU), Convert(t, Speech(2, 200), 0, codec.L16, codec.PCMU)
	for name, c := range map[string]struct {
		heard     [][]byte
		source    bridge.RadioID
		length    int
		isDeaf    bool
		isSpare   bool
		want      string
		wantCalls uint64
	}{
		"by its ID":                  {heard: other, source: 7, want: "[true] 1 200 sent"},
		"by the leg's default ID":    {heard: other, source: 99, want: "[true] 1 200 sent"},
		"by its sound":               {heard: said, want: "[true] 1 200 sent"},
		"by a spare's receiver":      {heard: said, isSpare: true, want: "[true] 1 200 sent"},
		"nothing is heard":           {want: "[false] 2 200 not_heard"},
		"another radio is heard":     {heard: said, source: 8, want: "[false] 2 200 not_heard"},
		"another voice is heard":     {heard: other, want: "[false] 2 200 not_heard"},
		"the monitor is down":        {isDeaf: true, want: "[] 0 200 sent"},
		"the call is short":          {length: 10, want: "[] 0 10 sent"},
		"a spare hears a real reply": {heard: other, source: 8, isSpare: true, want: "[false] 2 200 not_heard", wantCalls: 1},
	} {
		t.Run(name, func(t *testing.T) {
			s, transmitter := newStage(bridge.Settings{}), &checkedTransmitter{isDeaf: c.isDeaf}
			s.listener(bridge.MemberOptions{Name: "hill", Leg: "hill", Transmitter: transmitter}, prompt)
			options := bridge.MemberOptions{Name: "monitor", Monitors: "hill", DefaultSource: 99}
			if c.isSpare {
				options.Leg = "hill"
			}
			s.say(s.Join(plain), 0, bridge.CallInfo{Source: 7}, said[:cmp.Or(c.length, 200)], unknownQuality)
			if c.heard != nil {
				s.say(s.Join(options), 410*time.Millisecond, bridge.CallInfo{Source: c.source}, c.heard, unknownQuality)
			}
			s.run()
			if got := fmt.Sprint(transmitter.checks, s.told.deliveries[0].OffAir, " ", s.told.stories()[0][len("7 to hill: "):]); got != c.want {
				t.Errorf("%s, want %s", got, c.want)
			}
			if stats := s.Stats(); stats.Calls != 1+c.wantCalls || len(s.told.refusals) > 0 {
				t.Errorf("%d calls, and refused %v", stats.Calls, s.told.refusals)
			}
		})
	}
}
