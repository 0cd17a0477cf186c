package homebrew

import (
	"testing"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func TestPrivateCallFromNoRadioGoesOutFromTheDefaultSource(t *testing.T) {
	withMaster(t, func(s *site) {
		lmrtest.NewGroup(s.T).Attach(s.Module, lmr.Leg{Address: works, DefaultSource: 777})
		lmrtest.NewGroup(s.T).Attach(s.Module, lmr.Leg{Address: fire, DefaultSource: 888})
		r := s.repeater(1)
		r.play(over(2002, works, 1).Packets())
		r.play(privateOver(0, 2002, 1).Packets())
		if call := r.wantCalls(2, 2002)[0].Call(); call.Source != 888 || !call.Private {
			t.Errorf("it went out as %+v", call)
		}
	})
}
