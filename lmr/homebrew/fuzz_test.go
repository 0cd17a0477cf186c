package homebrew

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
)

// FuzzRepairBlocks changes the fields of a repair's control blocks, behind their checksums. The next call must be whole.
func FuzzRepairBlocks(f *testing.F) {
	f.Add([]byte{}, []byte{}, false)
	f.Add([]byte{8: 0, 13: 1, 17: 0}, []byte{0: 2, 4: 9, 8: 0}, true)
	f.Fuzz(func(t *testing.T, questions, answers []byte, isUp bool) {
		synctest.Test(t, func(t *testing.T) {
			r := racks{t, newRackMaster(t, RepairOnDemand), newRackPeer(t, 1, RepairOnDemand)}
			if star(t, r.from, r.to); isUp {
				r.from, r.to = r.to, r.from
			}
			r.from.out.chain(losing(5, 12), flipping(answers))
			r.to.out.chain(flipping(questions))
			r.say(dmrtest.Voice(30))
			r.from.out.chain()
			r.to.out.chain()
			next := dmrtest.Voice(6)
			r.from.group.Say(bridge.CallInfo{Source: talker + 1}, codec.AMBE, next)
			time.Sleep(5 * time.Second)
			if calls := r.to.ear.Calls(); !slices.Equal(calls[len(calls)-1].Data, next) || r.to.group.Stats().Talking {
				t.Errorf("the next call was not whole: %+v", r.to.group.Reports())
			}
		})
	})
}

// flipping flips the bits of each control block that the next nine bytes of masks have set.
func flipping(masks []byte) func(*dmrstream.Packet) bool {
	return func(p *dmrstream.Packet) bool {
		if c, ok := p.Burst.CSBK(); ok && p.Kind == dmrstream.ControlBlock && len(masks) >= 9 {
			id := func(b []byte) dmr.ID { return dmr.ID(b[0])<<16 | dmr.ID(b[1])<<8 | dmr.ID(b[2]) }
			c.Opcode ^= masks[0] & 7
			c.Arguments[0] ^= masks[1]
			c.Arguments[1] ^= masks[2]
			c.Destination ^= id(masks[3:])
			c.Source ^= id(masks[6:])
			p.Burst, masks = c.Burst(1), masks[9:]
		}
		return true
	}
}
