package plan

import (
	"math/rand/v2"
	"testing"

	"github.com/roipd/roipd/bridge"
)

func TestARadioMustPassItsOwnListAndTheSites(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	ranges := func() (list []bridge.RadioRange) {
		for range random.IntN(4) {
			first := bridge.RadioID(random.IntN(20))
			list = append(list, bridge.RadioRange{First: first, Last: first + bridge.RadioID(random.IntN(8))})
		}
		return list
	}
	for range 2000 {
		own, site := bridge.RadioFilter{Allow: ranges(), Deny: ranges()}, bridge.RadioFilter{Allow: ranges(), Deny: ranges()}
		both := withinSite(own, site)
		for id := range bridge.RadioID(30) {
			if both.Admits(id) != (own.Admits(id) && site.Admits(id)) {
				t.Fatalf("radio %d, with %+v within %+v", id, own, site)
			}
		}
	}
}
