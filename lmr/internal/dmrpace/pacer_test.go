package dmrpace

import (
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/heaptest"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const beat = dmr.BurstInterval

var repeater = netip.MustParseAddrPort("192.0.2.1:50000")

// A rig writes down what a pacer sends: H, P, T and d for blocks, a letter and its number for voice, and - for silence.
type rig struct {
	*Pacer
	env    lmr.Env
	stream dmrstream.Outgoing
	start  time.Time
	words  []string
	times  []time.Duration
}

func newRig(leadIn func(netip.AddrPort, lmr.Slot, time.Time) time.Duration) *rig {
	r := &rig{env: lmrtest.EnvWith(nil), start: time.Now()}
	r.stream = dmrstream.Outgoing{ID: 1, Slot: 1, Colour: 1, Call: dmr.Call{Source: 7, Destination: 9}}
	r.Pacer = New(Options{Env: r.env, Wire: r, LeadIn: leadIn})
	return r
}

func (r *rig) Send(p *Packet, _ netip.AddrPort, now time.Time) {
	word := map[dmrstream.Kind]string{dmrstream.Header: "H", dmrstream.PIHeader: "P", dmrstream.Terminator: "T", dmrstream.ControlBlock: "d"}[p.Kind]
	if frames := p.Burst.Frames(); p.Kind.IsVoice() {
		word = fmt.Sprintf("%c%d", 'A'+p.Kind.Letter(), frames[0])
		if frames == silence {
			word = word[:1] + "-"
		}
	}
	if p.IsFirst {
		word = "^" + word
	}
	r.words, r.times = append(r.words, word), append(r.times, now.Sub(r.start))
}

func (r *rig) voice(n int) dmrstream.Packet {
	return r.stream.Voice(dmr.Letter(n%6), uint8(n), &dmr.Frames{byte(n)}, &dmr.Embedded{})
}

// play takes words like those that the rig writes down, with bare numbers for voice, and a dot to let a beat pass.
func (r *rig) play(script string) (longest time.Duration) {
	for word := range strings.FieldsSeq(script) {
		p := r.stream.Packet(dmrstream.ControlBlock, 0, dmr.Burst{})
		switch word {
		case ".":
			time.Sleep(beat)
			synctest.Wait()
			continue
		case "H":
			p.Kind = dmrstream.Header
		case "P":
			p.Kind = dmrstream.PIHeader
		case "T":
			p.Kind = dmrstream.Terminator
		case "d":
		case "D":
			p.IsLast = true
		default:
			var n int
			_, _ = fmt.Sscan(word, &n)
			p = r.voice(n)
		}
		wait, _ := r.Pace(&r.stream, p, repeater, time.Now())
		longest = max(longest, wait)
	}
	return longest
}

func (r *rig) check(t *testing.T, want string) {
	t.Helper()
	time.Sleep(time.Minute)
	synctest.Wait()
	if got := strings.Join(r.words, " "); got != want {
		t.Errorf("sent %s\nwant %s", got, want)
	}
}

func TestWhatIsWrittenLeavesOnTheBeat(t *testing.T) {
	for _, c := range []struct {
		name, script, want string
		isRelayed          bool
		wait               time.Duration
	}{
		{"one header", "H . 0 . 1 . T", "^H H H A0 B1 T", false, 2 * beat},
		{"three headers", "H . H . H . 0 . 1 . T", "^H H H A0 B1 T", true, 3 * beat},
		{"a bunch", "H P 0 1 2 T", "^H H H P A0 B1 C2 T", false, 7 * beat},
		{"gaps", "H 1 2 10 T", "^H H H A- B1 C2 D- E- F- A- B- C- D- E10 T", false, 14 * beat},
		{"a loss that is known late", "H . 0 . . . . . 5 . T", "^H H H A0 B- C- D- E- F5 T", false, 2 * beat},
		{"late speech is kept", "H . 0 . . . . 1 2 T", "^H H H A0 B- C- D1 E2 T", false, 3 * beat},
		{"two calls with one ID", "H 0 T H 0 T", "^H H H A0 T ^H H H A0 T", false, 9 * beat},
		{"blocks", "d d D d D", "^d d d ^d d", false, 4 * beat},
		{"a block ends a call", "H 0 D", "^H H H A0 T ^d", false, 4 * beat},
		{"no header", "0 T", "^H H H A0 T", false, 4 * beat},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(nil)
				r.stream.Relayed = c.isRelayed
				if wait := r.play(c.script); wait != c.wait {
					t.Errorf("the longest wait was said to be %v, want %v", wait, c.wait)
				}
				r.check(t, c.want)
				for i, at := range r.times {
					if late := at - r.times[0] - time.Duration(i)*beat; late < 0 || late > grace {
						t.Errorf("packet %d is %v off its beat", i, late)
					}
				}
			})
		})
	}
}

func TestAnEncryptedCallKeepsItsLetters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(nil)
		r.stream.Call.Service = dmr.Privacy
		r.play("H . 0 . . . . 1 . 2 . 3 . T")
		r.check(t, "^H H H A0 B- C- D3 T")
		if got := r.env.Monitor.Dropped(link.Stale); got != 2 {
			t.Errorf("%d late bursts were counted, want 2", got)
		}
	})
}

// rings counts the alarms that ring.
func (r *rig) rings() *atomic.Int32 {
	var count atomic.Int32
	r.options.Env.Alarms = func(ring func(time.Time)) bridge.Alarm {
		return link.NewAlarm(func(now time.Time) {
			count.Add(1)
			ring(now)
		})
	}
	return &count
}

func TestASteadyTalkerNeedsNoAlarmAndAnUnsteadyOneIsEvenedOut(t *testing.T) {
	for _, c := range []struct {
		jitter, off time.Duration
		rings       int32
	}{{time.Millisecond, slack + grid, 20}, {25 * time.Millisecond, 0, 110}} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(nil)
			rings := r.rings()
			r.play("H")
			for n := range 100 {
				time.Sleep(time.Until(r.start.Add(time.Duration(n+1)*beat + time.Duration(n%3-1)*c.jitter)))
				if n != 50 {
					r.play(fmt.Sprint(n))
				}
			}
			r.play("T . . . . .")
			if len(r.times) != headers+101 || rings.Load() > c.rings {
				t.Errorf("with %v of jitter, %d packets took %d alarms", c.jitter, len(r.times), rings.Load())
			}
			for i, at := range r.times {
				if off := (at - time.Duration(i)*beat).Abs(); off > c.off {
					t.Errorf("with %v of jitter, packet %d is %v off its beat", c.jitter, i, off)
				}
			}
		})
	}
}

func TestALeadInHoldsTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(func(netip.AddrPort, lmr.Slot, time.Time) time.Duration { return 6 * beat })
		if wait := r.play("H . 0 . T"); wait != 8*beat {
			t.Errorf("the wait is %v, want %v", wait, 8*beat)
		}
		r.check(t, "^H H H A0 T")
		if r.times[0] != 6*beat {
			t.Errorf("the first header left after %v", r.times[0])
		}
	})
}

func TestAFullQueueCountsWhatItDropsAndStillEndsTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(nil)
		r.play("H")
		refused := uint64(0)
		for n := range 200 {
			if _, ok := r.Pace(&r.stream, r.voice(n), repeater, time.Now()); !ok {
				refused++
			}
		}
		r.play("T" + strings.Repeat(" .", 2*depth))
		if counted := r.env.Monitor.Dropped(link.Limit); refused != 200-(depth-2) || counted != refused || r.words[len(r.words)-1] != "T" {
			t.Errorf("refused %d, counted %d, and sent %v", refused, counted, r.words)
		}
	})
}

func TestSilenceStopsWhenTheTalkerIsGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(nil)
		r.play("H 0" + strings.Repeat(" .", 100))
		if want := headers + 2 + int(dmrstream.MaxGap); len(r.words) != want {
			t.Errorf("sent %d packets, want %d", len(r.words), want)
		}
	})
}

func TestForgetEndsTheCallAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(nil)
		r.play("H 0 1 2 . . .")
		r.Forget(repeater, time.Now())
		r.check(t, "^H H H A0 T")
		if got := r.env.Monitor.Dropped(link.Stale); got != 2 {
			t.Errorf("%d bursts were counted, want 2", got)
		}
	})
}

type nowhere struct{}

func (nowhere) Send(*Packet, netip.AddrPort, time.Time) {}

func TestABurstAllocatesNothing(t *testing.T) {
	r, n, now := newRig(nil), 0, time.Now().Add(time.Hour)
	r.options.Wire = nowhere{}
	defer r.Close(now)
	next := func() {
		r.Pace(&r.stream, r.voice(n), repeater, now)
		n, now = n+1, now.Add(beat)
	}
	next()
	if count := heaptest.AllocsPerRun(100, next); count != 0 {
		t.Errorf("%v allocations for a burst", count)
	}
}
