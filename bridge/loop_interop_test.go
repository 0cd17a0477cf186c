//go:build interop

package bridge_test

import (
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/codec"
)

// realOvers cuts Debian's codec2-examples into overs of 1.2 s.
func realOvers(t *testing.T) (overs [][][]byte) {
	for _, name := range []string{"hts1a", "hts2a", "forig", "morig", "big_dog", "kristoff", "cross", "ve9qrp_10s"} {
		raw, err := os.ReadFile("/usr/share/codec2/raw/" + name + ".raw")
		if err != nil {
			t.Fatalf("install codec2-examples: %v", err)
		}
		for i := 0; i+1 < len(raw); i += 2 {
			raw[i], raw[i+1] = raw[i+1], raw[i]
		}
		for piece := range slices.Chunk(raw, 60*320) {
			if len(piece) == 60*320 {
				overs = append(overs, slices.Collect(slices.Chunk(piece, 320)))
			}
		}
	}
	return overs
}

func followed(t *testing.T, first, second [][]byte) (calls []Call, held time.Duration) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup(t, guarded)
		r, _ := Record(t, g, bridge.MemberOptions{NoCatchUp: true}, linear)
		over(g.Join(plain), 0, bridge.CallInfo{}, codec.L16, first)
		keyed := time.Now().Add(100 * ms)
		over(g.Join(plain), 100*ms, bridge.CallInfo{}, codec.L16, second)
		time.Sleep(3 * time.Second)
		calls = r.Calls()
		held = calls[len(calls)-1].Started.Sub(keyed)
	})
	return calls, held
}

func TestInteropLoopGuardOnRealSpeech(t *testing.T) {
	overs := realOvers(t)
	var delays []time.Duration
	leaks, echoes := 0, 0
	for i, said := range overs {
		for j, reply := range overs {
			if i == j {
				continue
			}
			calls, held := followed(t, said, reply)
			if len(calls) != 2 || len(calls[1].Bursts) != len(reply) {
				t.Errorf("over %d is not heard whole after over %d", j, i)
			}
			delays = append(delays, held)
		}
		for _, offset := range []int{0, 50, 80} { // an analog hop does not keep to frames
			shifted := slices.Concat(make([]byte, 2*offset), slices.Concat(said...), make([]byte, 960-2*offset))
			for _, path := range [][]codec.Format{
				{codec.L16, codec.PCMU, codec.L16}, {codec.L16, codec.AMBE, codec.L16}, {codec.L16, codec.IMBE, codec.AMBE, codec.L16},
			} {
				calls, _ := followed(t, said, Convert(t, slices.Collect(slices.Chunk(shifted, 320)), -5, path...))
				echoes, leaks = echoes+1, leaks+len(calls)-1
			}
		}
	}
	slices.Sort(delays)
	t.Logf("%d replies held for a median of %s, 95 %% under %s; %d of %d echoes got through a lap",
		len(delays), delays[len(delays)/2], delays[len(delays)*95/100], leaks, echoes)
	if leaks*10 > echoes {
		t.Error("too many echoes got through")
	}
}
