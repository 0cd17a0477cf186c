package bridge_test

import (
	"slices"
	"testing"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
)

// heardAt gives frame n that many bit errors, and loses the frames in lost.
func heardAt(rssi int16, lost ...int) func(n int) *bridge.Quality {
	return func(n int) *bridge.Quality {
		if slices.Contains(lost, n) {
			return nil
		}
		return &bridge.Quality{BitErrors: uint16(n), BitsChecked: 47, RSSI: rssi}
	}
}

func TestQualityReachesEverySinkWithItsFrame(t *testing.T) {
	for name, c := range map[string]struct {
		talkers int
		output  bridge.Output
		filler  int
	}{
		"as it came":        {1, prompt, 0},
		"converted":         {1, bridge.Output{Format: codec.L16, Frames: 3}, 1},
		"on a beat":         {1, bridge.Output{Format: codec.PCMU, Frames: 9, Steady: true, Lead: 300 * ms}, 7},
		"through the mixer": {2, prompt, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(bridge.Settings{Talkers: c.talkers})
			sink, _ := s.listener(plain, c.output)
			s.say(s.Join(plain), 0, bridge.CallInfo{}, Numbered(1, 20), heardAt(-80, 7))
			s.run()
			want := make([]bridge.Quality, 20+c.filler)
			for n := range 20 {
				if q := heardAt(-80, 7)(n); q != nil {
					want[n] = *q
				}
			}
			if !slices.Equal(sink.qualities, want) {
				t.Errorf("got %v, want %v", sink.qualities, want)
			}
		})
	}
}

func TestAFrameFromACopyHasThatReceiversQuality(t *testing.T) {
	s := newStage(bridge.Settings{})
	sink, _ := s.listener(plain, prompt)
	leg, said := bridge.MemberOptions{Leg: "east"}, Numbered(1, 20)
	s.say(s.Join(leg), 0, bridge.CallInfo{Source: 7}, said, heardAt(-80, 7))
	s.say(s.Join(leg), 5*ms, bridge.CallInfo{Source: 7}, said, heardAt(-110))
	s.run()
	var want []bridge.Quality
	for n := range said {
		want = append(want, bridge.Quality{BitErrors: uint16(n), BitsChecked: 47, RSSI: -80})
	}
	want[7].RSSI = -110
	if !slices.Equal(sink.qualities, want) {
		t.Errorf("got %v, want %v", sink.qualities, want)
	}
}

func TestASumOfTalkersHasNoQuality(t *testing.T) {
	s := newStage(bridge.Settings{Talkers: 2})
	sink, _ := s.listener(plain, prompt)
	s.say(s.Join(plain), 0, bridge.CallInfo{}, Numbered(1, 20), heardAt(-80))
	s.say(s.Join(plain), 5*ms, bridge.CallInfo{}, Numbered(2, 20), heardAt(-90))
	s.run()
	unknown := slices.DeleteFunc(sink.qualities, func(q bridge.Quality) bool { return q != bridge.Quality{} })
	if mixed := int(s.Stats().Mixed); mixed == 0 || len(unknown) != mixed {
		t.Errorf("%d frames were mixed, and %d have no quality", mixed, len(unknown))
	}
}
