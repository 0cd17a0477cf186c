//go:build unix

package conformance

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/drivers"
	"github.com/roipd/roipd/internal/heaptest"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// Each case starts with a link that is up. After it, a call must cross whole in each direction.
var cases = map[string]func(p *pair){
	"late entry after a lost start":     lostStart,
	"late entry of a leg":               lateLeg,
	"no terminator":                     noTerminator,
	"disorder at the start":             func(p *pair) { disorder(p, 0, 1, 2) },
	"disorder in the middle":            func(p *pair) { disorder(p, 5, 6, 8) },
	"disorder at the end":               func(p *pair) { disorder(p, -3, -2) },
	"duplicates":                        duplicates,
	"contention of both ends":           bothEndsTalk,
	"contention of two legs":            twoLegsTalk,
	"restart of the module":             func(p *pair) { restart(p, p.near) },
	"restart of the far end":            func(p *pair) { restart(p, p.far) },
	"a far end that is cut off":         cutOff,
	"a name with several addresses":     severalAddresses,
	"a long outage":                     longOutage,
	"a far end whose port is closed":    closedPort,
	"a refusal of what the far end got": falseRefusal,
	"a reload in mid-call":              reload,
	"the figures of a peer":             figures,
	"a call that is mapped to nothing":  unmapped,
	"junk":                              junk,
	"no allocation":                     noAllocation,
}

func TestConformance(t *testing.T) {
	for _, driver := range drivers.All {
		t.Run(driver.Type, func(t *testing.T) {
			profile, ok := profiles[driver.Type]
			if !ok || len(driver.Modes) == 0 {
				t.Fatal("the suite cannot run this type: it needs a mode, and a far end in links_test.go")
			}
			for _, mode := range driver.Modes {
				t.Run(mode.Name, func(t *testing.T) { runCases(t, driver, mode, profile) })
			}
		})
	}
}

func runCases(t *testing.T, driver *lmr.Driver, mode lmr.Mode, profile profile) {
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		t.Run(name, func(t *testing.T) {
			if reason := profile.exempt[name]; reason != "" {
				t.Skip(reason)
			}
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t, driver, mode, profile)
				cases[name](p)
				p.wantCallsBothWays()
			})
		})
	}
}

func TestProfilesNameRealTypesAndCases(t *testing.T) {
	for moduleType, profile := range profiles {
		if drivers.Find(moduleType) == nil {
			t.Errorf("there is no type %q", moduleType)
		}
		for name := range profile.exempt {
			if cases[name] == nil {
				t.Errorf("%s is exempt from %q, which is no case", moduleType, name)
			}
		}
	}
}

const third = spoken / 3 * codec.FrameDuration

// after runs do in the background. The function that it returns waits for that.
func after(delay time.Duration, do func()) (wait func()) {
	var running sync.WaitGroup
	running.Go(func() {
		time.Sleep(delay)
		do()
	})
	return running.Wait
}

func (p *pair) hearReplay(call []lmrtest.Sent) lmrtest.Call {
	p.Helper()
	return p.only(p.hear(p.near.group, func() { replay(call, p.deliver) }))
}

func lostStart(p *pair) {
	said := p.speech(0)
	call := p.capture(said)
	p.wantRest(p.hearReplay(call[2*len(call)/5:]), said)
	p.wantEnd(bridge.Released)
}

func lateLeg(p *pair) {
	said := p.speech(0)
	p.near.detach()
	p.wantRest(p.only(p.hear(p.near.group, func() {
		defer after(third, p.near.attach)()
		said.say(p.far.group)
	})), said)
}

func noTerminator(p *pair) {
	said := p.speech(0)
	call := p.capture(said)
	// The listener is played concealment while the rest is awaited.
	if heard := p.hearReplay(call[:len(call)-1]); !bytes.HasPrefix(heard.Data, said.frames) {
		p.Fatalf("%d frames were heard, which do not start with the %d that were said", said.count(heard.Data), spoken)
	}
	p.wantEnd(bridge.TimedOut)
}

// disorder makes a call for each index, in which that datagram comes after the next. A negative one counts from the end.
func disorder(p *pair, indexes ...int) {
	said := p.speech(0)
	for _, index := range indexes {
		call := p.capture(said)
		first := (index + len(call)) % len(call)
		p.Logf("datagram %d of %d is late", first, len(call))
		call[first].Time = call[first+1].Time
		call[first], call[first+1] = call[first+1], call[first]
		p.wantWhole(p.hearReplay(call), said)
		p.wantEnd(bridge.Released)
	}
}

// duplicates sends every datagram twice in a row, and once more after the next.
func duplicates(p *pair) {
	said := p.speech(0)
	call := p.capture(said)
	var previous []byte
	p.wantWhole(p.only(p.hear(p.near.group, func() {
		replay(call, func(data []byte) {
			p.deliver(data)
			p.deliver(data)
			if previous != nil {
				p.deliver(previous)
			}
			previous = data
		})
	})), said)
	p.wantEnd(bridge.Released)
}

// bothEndsTalk has a member of the group key up during a call from the link, which must keep the floor.
func bothEndsTalk(p *pair) {
	first, second := p.speech(0), p.speech(1)
	calls := p.hear(p.near.group, func() {
		defer after(2*third, func() { second.say(p.near.group) })()
		first.say(p.far.group)
	})
	if len(calls) != 2 || !second.shares(calls[1].Data) || first.shares(calls[1].Data) {
		p.Fatalf("%d calls were heard, want the first talker's and then the second's", len(calls))
	}
	p.wantWhole(calls[0], first)
}

// twoLegsTalk sends calls of two talk groups at once. The second may have to wait, but they must not be mixed.
func twoLegsTalk(p *pair) {
	if p.near.driver.Legs != lmr.ManyGroups {
		p.Fatal("a link that carries one leg must be exempt from this case")
	}
	first, second := p.speech(0), p.speech(1)
	nearGroup, farGroup := lmrtest.NewGroup(p), lmrtest.NewGroup(p)
	nearGroup.Attach(p.near.module, lmr.Leg{Address: p.near.address(talkGroup + 1), Home: p.profile.home})
	farGroup.Attach(p.far.module, lmr.Leg{Address: p.far.address(talkGroup + 1), Home: p.profile.home})
	time.Sleep(restTime) // for a link on which each leg registers
	other := farGroup.Record(p.mode.Format)
	p.wantWhole(p.only(p.hear(p.far.group, func() {
		defer after(third, func() { second.say(nearGroup) })()
		first.say(p.near.group)
	})), first)
	time.Sleep(restTime)
	if first.shares(other.Data()) {
		p.Fatal("the first call was heard in the second talk group")
	}
	p.wantWhole(p.only(p.hear(farGroup, func() { second.say(nearGroup) })), second)
}

// restart has one side crash in the middle of a call. The call must end, and the link come back by itself.
func restart(p *pair, crashing *side) {
	calls := p.hear(p.near.group, func() {
		defer after(third, func() {
			if crashing == p.far {
				p.restartServer()
			}
			crashing.crash()
		})()
		p.speech(0).say(p.far.group)
	})
	if len(calls) == 0 {
		p.Fatal("nothing was heard before the crash")
	}
	p.awaitUp()
}

// junk follows each datagram of a call with nonsense from the far end, and with the call's terminator from a
// stranger. All of that must be counted, and none may touch the call.
func junk(p *pair) {
	said := p.speech(0)
	call := p.capture(said)
	random := rand.NewChaCha8([32]byte{})
	before, sent := p.near.dropped(), uint64(0)
	p.wantWhole(p.only(p.hear(p.near.group, func() {
		replay(call, func(data []byte) {
			p.deliver(data)
			noise := make([]byte, len(data))
			_, _ = random.Read(noise) // it cannot fail
			noise[0] = 0xFF           // so that it is no P25 record by chance
			for _, bad := range [][]byte{nil, data[:3], noise, slices.Concat(data, make([]byte, 4000))} {
				p.deliver(bad)
				sent++
			}
			p.near.receive(call[len(call)-1].Data, strangerAddr)
			sent++
		})
	})), said)
	if got := p.near.dropped() - before; got != sent {
		p.Fatalf("%d datagrams of junk were counted, want %d", got, sent)
	}
}

func (s *side) dropped() (total uint64) {
	for _, count := range s.monitor.Drops {
		total += count
	}
	return total
}

// noAllocation counts what both modules allocate in the middle of a long call, in each direction.
func noAllocation(p *pair) {
	const (
		superframe = 18
		warmUp     = 50 // superframes, until the groups' histories are full
		runs       = 12
	)
	said := p.speech(0)
	for _, from := range []*side{p.far, p.near} {
		listener := &counter{format: said.format}
		member := from.other.group.Join(bridge.MemberOptions{Name: "counter"})
		member.Listen(listener, time.Now())
		talk := from.group.Talk(bridge.CallInfo{Source: said.source}, said.format, 0)
		n, size := 0, said.format.FrameSize()
		speak := func() {
			for range superframe {
				talk.Put(bridge.FrameNumber(n), said.frames[n%spoken*size:][:size], time.Now())
				time.Sleep(codec.FrameDuration)
				n++
			}
		}
		for range warmUp {
			speak()
		}
		allocations := heaptest.AllocsPerRun(runs, speak)
		talk.End(time.Now())
		time.Sleep(restTime)
		member.Leave(time.Now())
		if allocations != 0 || listener.frames < n {
			p.Fatalf("%d allocations in %d frames; %d frames were heard of %d", allocations, superframe, listener.frames, n)
		}
	}
}

// A counter is a sink that keeps nothing.
type counter struct {
	format codec.Format
	frames int
}

func (c *counter) Output() bridge.Output                { return bridge.Output{Format: c.format, Frames: 1} }
func (*counter) Start(*bridge.CallInfo, time.Time) bool { return true }
func (c *counter) Voice(*bridge.Burst, time.Time)       { c.frames++ }
func (*counter) End(bool, time.Time) bool               { return true }
