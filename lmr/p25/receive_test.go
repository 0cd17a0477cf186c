package p25

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

func lose(from, to int) func([][]byte) [][]byte {
	return func(all [][]byte) [][]byte { clear(all[from:to]); return all }
}

func swap(i, j int) func([][]byte) [][]byte {
	return func(all [][]byte) [][]byte { all[i], all[j] = all[j], all[i]; return all }
}

func repeat(from, to, at int) func([][]byte) [][]byte {
	return func(all [][]byte) [][]byte { return slices.Insert(all, at, slices.Clone(all[from:to])...) }
}

func damage(record int, field ...byte) func([][]byte) [][]byte {
	return func(all [][]byte) [][]byte { copy(all[record][1:], field); return all }
}

func TestRoughCallsKeepTheirFramesInPlace(t *testing.T) {
	for name, c := range map[string]struct {
		spoil              func([][]byte) [][]byte
		skipped, concealed int
	}{
		"clean":                {spoil: lose(0, 0)},
		"late entry":           {spoil: lose(0, 7), skipped: 7},
		"one lost":             {spoil: lose(20, 21), concealed: 1},
		"an LDU lost":          {spoil: lose(18, 27), concealed: 9},
		"17 lost":              {spoil: lose(20, 37), concealed: 17},
		"three LDUs lost":      {spoil: lose(18, 45), concealed: 27},
		"first source lost":    {spoil: lose(4, 5), concealed: 1},
		"first group lost":     {spoil: lose(3, 4), concealed: 1},
		"swapped":              {spoil: swap(21, 22)},
		"first two swapped":    {spoil: swap(0, 1)},
		"swapped by two":       {spoil: swap(28, 30)},
		"the end overtakes":    {spoil: swap(71, 72)},
		"doubled":              {spoil: repeat(20, 21, 21)},
		"a late copy":          {spoil: repeat(10, 11, 25)},
		"an LDU doubled":       {spoil: repeat(18, 27, 27)},
		"copies after the end": {spoil: repeat(70, 73, 73)},
		"damaged source":       {spoil: damage(22, 9, 9, 9)},
		"damaged first source": {spoil: damage(4, 9, 9, 9)},
		"damaged group":        {spoil: damage(21, 0, 9, 9)},
		"damaged options":      {spoil: damage(20, 3, 0, 0xC0)},
		"damaged algorithm":    {spoil: damage(32, 0x84)},
		"algorithm zero":       {spoil: damage(14, 0)},
		"other link control": {spoil: func(all [][]byte) [][]byte {
			for _, ldu := range []int{18, 36, 54} {
				damage(ldu+2, 0x15, 0x90, 0xFF)(damage(ldu+3, 1, 2, 3)(damage(ldu+4, 4, 5, 6)(all)))
			}
			return all
		}},
	} {
		for roleName, newModule := range roles {
			for _, burst := range []int{1, 9} {
				run(t, fmt.Sprint(name, "/", roleName, "/", burst), newModule, func(t *testing.T, r *rig) {
					r.feedBursts(far, burst, c.spoil(records(7, group, speech)))
					settle()
					got, heard := r.OnlyReport(), r.heard.Data()
					if got.CallInfo != (bridge.CallInfo{Source: 7, Destination: group}) || got.Reason != bridge.Released ||
						got.Concealed != c.concealed || got.Frames != 72-c.skipped-c.concealed {
						t.Errorf("%+v", got)
					}
					if !bytes.HasSuffix(heard, frames(45, 72)) || c.concealed == 0 && !bytes.Equal(heard, frames(c.skipped, 72)) {
						t.Errorf("heard %x", heard)
					}
				})
			}
		}
	}
}

func TestSilenceIsNotTakenForRepeats(t *testing.T) {
	run(t, "one lost", asPeer, func(t *testing.T, r *rig) {
		r.feed(lose(30, 31)(records(7, group, padded(nil, 54)))...)
		if got := r.OnlyReport(); got.Frames != 53 || got.Concealed != 1 {
			t.Errorf("%+v", got)
		}
	})
}

func TestOversAreToldApart(t *testing.T) {
	for name, c := range map[string]struct {
		first  int // records of the first over, whose end is lost
		pause  time.Duration
		source bridge.RadioID
		want   []int
	}{
		"a stall":                    {36, time.Second, 7, []int{72}},
		"after the timeout":          {36, p25call.Timeout, 7, []int{36, 36}},
		"another radio, soon":        {36, 500 * time.Millisecond, 8, []int{36, 36}},
		"another radio, after a cut": {25, 500 * time.Millisecond, 8, []int{25, 36}},
		"another radio, at once":     {36, 0, 8, []int{58, 14}},
	} {
		run(t, name, asPeer, func(t *testing.T, r *rig) {
			r.feed(records(7, group, speech)[:c.first]...)
			time.Sleep(c.pause)
			r.feed(records(c.source, group, frames(36, 72))...)
			var got []int
			for _, report := range r.Reports() {
				got = append(got, report.Frames)
			}
			if !slices.Equal(got, c.want) || r.Reports()[len(got)-1].Source != c.source {
				t.Errorf("%+v", r.Reports())
			}
		})
	}
	for _, first := range []int{7, 9} {
		run(t, "back to back", asPeer, func(t *testing.T, r *rig) {
			r.feed(slices.Concat(records(7, group, frames(0, first)), records(7, group, frames(0, 16)))...)
			time.Sleep(p25call.Patience)
			if got := r.Reports(); len(got) != 2 || got[0].Frames != first || got[1].Frames != 16 {
				t.Errorf("%+v", got)
			}
		})
	}
}

func TestSourceIsPendingButVoiceDoesNotWait(t *testing.T) {
	run(t, "never told", asPeer, func(t *testing.T, r *rig) {
		all := records(7, group, speech)
		all[4], all[22] = nil, nil
		start := time.Now()
		r.feed(all[:1]...)
		if call := r.heard.Calls()[0]; !call.SourcePending || !call.Started.Equal(start) {
			t.Errorf("%+v", call)
		}
		r.feed(all[1:38]...)
		if call := r.heard.Calls()[0]; call.SourcePending || call.Source != 0 {
			t.Errorf("%+v", call.CallInfo)
		}
	})
}

func flagged(record int, field ...byte) [][]byte {
	all := records(7, group, speech)
	for ; record < len(all)-1; record += p25ldu.Superframe {
		damage(record, field...)(all)
	}
	return all
}

func TestEncryptedVoiceIsNotDecoded(t *testing.T) {
	waiting := func(env lmr.Env) lmr.Module {
		return NewPeer(env, PeerOptions{Remote: link.FixedRemote(far), CallOptions: CallOptions{WaitForAlgorithm: true}})
	}
	for name, c := range map[string]struct {
		role   role
		all    [][]byte
		leaked int // frames that come before the record that says so
	}{
		"option, host":       {asHost, flagged(2, 0, 0, 0x40), 0},
		"option, peer":       {asPeer, flagged(2, 0, 0, 0x40), 2},
		"algorithm, peer":    {asPeer, flagged(14, 0x84), 14},
		"option, waiting":    {waiting, flagged(2, 0, 0, 0x40), 0},
		"algorithm, waiting": {waiting, flagged(14, 0x84), 0},
	} {
		run(t, name, c.role, func(t *testing.T, r *rig) {
			decoded := r.Record(codec.PCMU)
			for range 2 { // the second call must add nothing
				r.feed(c.all...)
				settle()
			}
			if got := len(decoded.Data()) / codec.FrameSamples; got != c.leaked || !r.Reports()[1].Encrypted {
				t.Errorf("%d frames were decoded; %+v", got, r.Reports())
			}
			r.feed(records(7, group, frames(0, 9))...)
			settle()
			if got := len(decoded.Data())/codec.FrameSamples - c.leaked; got < 9 {
				t.Errorf("a short clear call gave %d frames", got)
			}
		})
	}
}

func TestEmergencyIsRead(t *testing.T) {
	run(t, "peer", asPeer, func(t *testing.T, r *rig) {
		r.feed(flagged(2, 0, 0, 0x80)...)
		if !r.OnlyReport().Emergency {
			t.Error("no emergency")
		}
	})
}

func TestOnlyTheHostLinkRoutesByDestination(t *testing.T) {
	for name, newModule := range roles {
		run(t, name, newModule, func(t *testing.T, r *rig) {
			r.feed(records(7, 5, speech)...)
			r.feed(flagged(2, 3, 0, 0)...)
			calls, unmapped := 2, uint64(0)
			if name == "host" {
				calls, unmapped = 0, 144
			}
			if len(r.Reports()) != calls || r.env.Monitor.Dropped(link.Unmapped) != unmapped {
				t.Errorf("%d calls, dropped %v", len(r.Reports()), lmrtest.Drops(r.env.Monitor))
			}
		})
	}
	run(t, "never named", asHost, func(t *testing.T, r *rig) {
		r.feed(flagged(3, 0, 0, 0)...)
		if len(r.Reports()) != 0 || r.env.Monitor.Dropped(link.Unmapped) != 72 {
			t.Errorf("dropped %v", lmrtest.Drops(r.env.Monitor))
		}
	})
	run(t, "one damaged record does not let a call in", asHost, func(t *testing.T, r *rig) {
		r.feed(damage(21, 0, 0x28, 0xA1)(records(7, 5, speech))...)
		if len(r.Reports()) != 0 {
			t.Errorf("%+v", r.Reports())
		}
	})
}

func TestBadPacketsDisturbNoCall(t *testing.T) {
	for name, newModule := range roles {
		run(t, name, newModule, func(t *testing.T, r *rig) {
			all := records(7, group, speech)
			r.feed(all[:30]...)
			r.module.Receive(endRecord, stranger, time.Now())
			r.feedBursts(far, 7, [][]byte{{}, all[30][:16], endRecord[:3], append(slices.Clone(endRecord), 0), {0x74}, {0x65, 0, 0, 9}, hello})
			r.feed(all[30:]...)
			want := map[link.Reason]uint64{link.NotAllowed: 1, link.Short: 3, link.Long: 1, link.Malformed: 1}
			if got := lmrtest.Drops(r.env.Monitor); r.OnlyReport().Frames != 72 || !maps.Equal(got, want) {
				t.Errorf("dropped %v", got)
			}
		})
	}
}

func TestKeepalivesHoldNoCall(t *testing.T) {
	run(t, "reflector", asReflector, func(t *testing.T, r *rig) {
		r.feed(records(7, group, speech)[:20]...)
		r.feed(slices.Repeat([][]byte{hello, {0x65, 0, 0, 9}}, 40)...)
		if got := r.OnlyReport(); got.Reason != bridge.TimedOut {
			t.Errorf("%+v", got)
		}
	})
}

func TestSteadyCallAllocatesNothing(t *testing.T) {
	g, sent := lmrtest.NewManualGroup(t), 0
	env := lmrtest.EnvWith(lmrtest.SenderFunc(func([]byte, netip.AddrPort) { sent++ }))
	in := asReflector(env)
	g.Attach(in, lmr.Leg{})
	g.Attach(asHost(env), lmr.Leg{})
	now, all, n := time.Now(), records(7, group, speech), 0
	allocations := heaptest.AllocsPerRun(500, func() {
		now = now.Add(codec.FrameDuration)
		in.Receive(all[n%72], far, now)
		n++
	})
	if allocations != 0 || sent < 1000 {
		t.Errorf("%v allocations a frame, %d records sent", allocations, sent)
	}
}

// FuzzReflector reads its input as a delay in ms and a record type, then the three bytes of that record's field.
func FuzzRecords(f *testing.F) {
	f.Add([]byte("\x14\x62...\x14\x64\x00\x00\x40\xFF\x66abc\x00\x73...\x00\x80...\x00\xF1..."), uint8(0))
	f.Add([]byte("\x14\x62...\x14\x64\x00\x00\x40"), uint8(1))
	f.Add([]byte("\x14\x6B...\x14\x6D\x00\x00\x40"), uint8(2))
	f.Fuzz(func(t *testing.T, script []byte, which uint8) {
		g := lmrtest.NewManualGroup(t)
		env, port := lmrtest.NewEnv()
		m, now := []role{asReflector, asHost, asPeer}[which%3](env), time.Now()
		defer m.Close()
		member := g.Attach(m, lmr.Leg{})
		tap := NewTap(func(lmr.Address, bool) *bridge.Member { return member })
		for step := range slices.Chunk(script, 5) {
			now = now.Add(time.Duration(step[0]) * 4 * time.Millisecond)
			m.Receive(hello, other, now)
			for _, size := range []int{11, 14, 16, 17, 22} {
				d := append(slices.Clone(step[1:]), make([]byte, size)...)[:size]
				m.Receive(d, far, now)
				tap.Receive(d, now)
			}
		}
		for range 1000 { // a sink sends one burst on each beat, however late that is
			now = now.Add(20 * time.Millisecond)
			g.Wake(now)
		}
		sent := slices.DeleteFunc(lmrtest.To(port.Take(), other), func(s lmrtest.Sent) bool { return s.Data[0] == pollType })
		if g.Stats().Talking || len(sent) > 0 && sent[len(sent)-1].Data[0] != endType {
			t.Errorf("a call was left open: talking %t, after %d packets", g.Stats().Talking, len(sent))
		}
	})
}
