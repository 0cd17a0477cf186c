package bridge_test

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	. "github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

// A votingRack is a group with three members of a leg that votes, and a listener.
type votingRack struct {
	*bridge.Group
	name      string
	receivers []*bridge.Member
	heard     *Recorder
	other     *votingRack // to which its talks are mirrored
	trunk     chan func()
	ended     []bridge.CallReport
	delivered []bridge.Delivery
	bridge.Observer
}

const trunkDelay = 12 * ms

func newVotingRack(t *testing.T, name string, format codec.Format) *votingRack {
	r := &votingRack{name: name, trunk: make(chan func(), 1<<16)}
	r.Group = bridge.NewGroup(bridge.GroupOptions{Codecs: transcode.Software{}, NewAlarm: link.NewAlarm, Mirror: r, Observer: r})
	for i := range 3 {
		r.receivers = append(r.receivers, r.Join(bridge.MemberOptions{Name: fmt.Sprint(i), Leg: "leg", Vote: bridge.VoteOptions{Wait: 100 * ms}}))
	}
	r.heard, _ = Record(t, r.Group, bridge.MemberOptions{NoCatchUp: true}, bridge.Output{Format: format, Encrypted: true})
	go func() {
		for job := range r.trunk {
			job()
		}
	}()
	t.Cleanup(func() {
		r.Close(time.Now())
		close(r.trunk)
	})
	return r
}

func (r *votingRack) CallEnded(call bridge.CallReport)     { r.ended = append(r.ended, call) }
func (*votingRack) Refused(bridge.CallReport, bridge.Miss) {}
func (r *votingRack) Delivered(_ bridge.CallReport, deliveries []bridge.Delivery) {
	r.delivered = append(r.delivered, deliveries...)
}
func (*votingRack) CallStarted(bridge.CallReport) {}
func (*votingRack) Emergency(bridge.CallReport)   {}
func (*votingRack) Forwarded(time.Time)           {}
func (*votingRack) Floor(bridge.CallReport, bool) {}
func (*votingRack) Proceed(bridge.TalkID)         {}
func (*votingRack) Flush()                        {}

// reports waits for all calls to end.
func (r *votingRack) reports() []bridge.CallReport {
	time.Sleep(5 * time.Second)
	r.Stats() // for its lock
	return r.ended
}

func (r *votingRack) Talk(id bridge.TalkID, member bridge.MemberOptions, options bridge.TalkOptions) bridge.TalkMirror {
	return &trunkTalk{from: r, id: id, member: strings.Index("012", member.Name), options: options}
}

type trunkTalk struct {
	from    *votingRack
	id      bridge.TalkID
	member  int
	options bridge.TalkOptions
	replica *bridge.Replica
}

func (t *trunkTalk) send(job func(now time.Time)) {
	if due := time.Now().Add(trunkDelay); t.from.other != nil {
		t.from.trunk <- func() {
			time.Sleep(time.Until(due))
			job(due)
		}
	}
}

func (t *trunkTalk) Describe(info *bridge.CallInfo, timeout time.Duration) {
	known := *info
	t.send(func(now time.Time) {
		if t.replica == nil {
			t.replica = new(t.from.other.receivers[t.member].Replicate(t.id, bridge.Origin{Rack: t.from.name}, known, t.options, now))
		}
		t.replica.Describe(known, timeout, now)
	})
}

func (*trunkTalk) Frame(bridge.FrameNumber, []byte, bridge.FrameKind) { panic("it takes qualities") }

func (t *trunkTalk) FrameWithQuality(n bridge.FrameNumber, data []byte, kind bridge.FrameKind, q bridge.Quality) {
	data = slices.Clone(data)
	t.send(func(now time.Time) { t.replica.PutWithQuality(n, data, kind, q, now) })
}

func (t *trunkTalk) Alias(start bridge.Position) { t.send(func(time.Time) { t.replica.Alias(start) }) }
func (t *trunkTalk) End(reason bridge.EndReason) {
	t.send(func(now time.Time) { t.replica.End(reason, now) })
}

// A hearing is one receiver's talk.
type hearing struct {
	member *bridge.Member
	after  time.Duration
	info   bridge.CallInfo
	// change may damage or renumber a frame, and returns false to lose it.
	change func(n *bridge.FrameNumber, frame []byte, q *bridge.Quality) bool
}

func hear(said [][]byte, hearings ...hearing) {
	var all sync.WaitGroup
	for _, h := range hearings {
		all.Go(func() {
			time.Sleep(h.after)
			h.info.Source = cmp.Or(h.info.Source, 7)
			talk := h.member.Talk(h.info, bridge.TalkOptions{Format: codec.IMBE, Superframe: 18, Patience: 70 * ms, Timeout: 1500 * ms}, time.Now())
			for i, data := range said {
				n, data, q := bridge.FrameNumber(i), slices.Clone(data), bridge.Quality{BitsChecked: 137}
				if h.change == nil || h.change(&n, data, &q) {
					talk.PutWithQuality(n, data, q, time.Now())
				}
				time.Sleep(frame)
			}
			talk.End(time.Now())
		})
	}
	all.Wait()
}

func randomFrames(count int) (frames [][]byte) {
	random := rand.NewChaCha8([32]byte{})
	for range count {
		data := make([]byte, codec.IMBE.FrameSize())
		_, _ = random.Read(data) // it cannot fail
		data[0] &= 0x7F          // a pitch that exists
		frames = append(frames, data)
	}
	return frames
}

// noisy damages and loses frames, and counts errors that often tie.
func noisy(seed uint64) func(*bridge.FrameNumber, []byte, *bridge.Quality) bool {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(n *bridge.FrameNumber, frame []byte, q *bridge.Quality) bool {
		q.BitErrors = uint16(random.IntN(3))
		frame[1+random.IntN(10)] ^= byte(q.BitErrors)
		return *n == 0 || random.IntN(10) > 0
	}
}

func TestEveryRackPlaysTheSameVotedCall(t *testing.T) {
	for seed := range uint64(10) {
		inBubble(t, fmt.Sprint(seed), func(t *testing.T) {
			north, south := newVotingRack(t, "north", codec.IMBE), newVotingRack(t, "south", codec.IMBE)
			north.other, south.other = south, north
			// Each rack hears its own receiver first.
			hear(randomFrames(500), hearing{member: north.receivers[0], change: noisy(seed)},
				hearing{member: south.receivers[1], after: 3 * ms, change: noisy(seed + 100)},
				hearing{member: south.receivers[2], after: 60 * ms, change: noisy(seed + 200)})
			a, b := north.reports(), south.reports()
			if len(a) != 1 || len(b) != 1 || a[0].ID != b[0].ID || a[0].Talk == b[0].Talk || a[0].Reception.Signal != b[0].Reception.Signal {
				t.Fatalf("%+v and %+v", a, b)
			}
			if !bytes.Equal(north.heard.Only().Data(), south.heard.Only().Data()) {
				t.Error("the racks play different frames")
			}
			if got := south.Locate(bridge.Position{Talk: a[0].Talk, Frame: 40}); got != (bridge.Position{Talk: b[0].Talk, Frame: 40}) {
				t.Errorf("north's frame 40 is %+v in the south", got)
			}
		})
	}
}

func TestAReceiverThatMiscountsASuperframeIsPutBackInStep(t *testing.T) {
	for _, slip := range []bridge.FrameNumber{-18, 18} {
		inBubble(t, fmt.Sprint(slip), func(t *testing.T) {
			r, said := newVotingRack(t, "north", codec.IMBE), randomFrames(200)
			slips := func(n *bridge.FrameNumber, _ []byte, q *bridge.Quality) bool {
				isHeard := *n < 50 || *n >= 75
				if q.RSSI = -50; *n >= 75 {
					*n += slip
				}
				return isHeard
			}
			dies := func(n *bridge.FrameNumber, _ []byte, _ *bridge.Quality) bool { return *n < 150 }
			hear(said, hearing{member: r.receivers[0], change: slips}, hearing{member: r.receivers[1], after: 30 * ms, change: dies})
			r.reports()
			wantFrames(t, r.heard.Only(), said)
		})
	}
}

func TestAVotedCallHasWhatAnyReceiverKnows(t *testing.T) {
	inBubble(t, "", func(t *testing.T) {
		r := newVotingRack(t, "north", codec.IMBE)
		hear(randomFrames(50), hearing{member: r.receivers[0], info: bridge.CallInfo{Unverified: true}},
			hearing{member: r.receivers[1], after: 10 * ms, info: bridge.CallInfo{Alias: "Engine 4"}},
			hearing{member: r.receivers[2], after: 20 * ms, info: bridge.CallInfo{Emergency: true, Encrypted: true, Cipher: [16]byte{9}}})
		r.reports()
		want := bridge.CallInfo{Source: 7, Alias: "Engine 4", Emergency: true, Encrypted: true, Cipher: [16]byte{9}, Repairable: true}
		if got := r.heard.Only().Info; got != want {
			t.Errorf("%+v", got)
		}
	})
}

func TestASlowReceiverAddsNoDelayAndIsCountedLate(t *testing.T) {
	inBubble(t, "", func(t *testing.T) {
		r, said, start := newVotingRack(t, "north", codec.IMBE), randomFrames(500), time.Now()
		hear(said, hearing{member: r.receivers[0]}, hearing{member: r.receivers[1], after: 150 * ms})
		receivers, call := r.reports()[0].Reception.Receivers, r.heard.Only()
		wantFrames(t, call, said)
		for n, at := range call.Times {
			if delay := at.Sub(start) - time.Duration(n)*frame; delay != 100*ms {
				t.Fatalf("frame %d is delayed by %v", n, delay)
			}
		}
		if len(r.delivered) != 1 || r.delivered[0].Delay != 100*ms {
			t.Errorf("the deliveries do not show the vote's wait: %+v", r.delivered)
		}
		if receivers[0].Frames != 500 || receivers[0].Late != 0 || receivers[1].Late < 490 {
			t.Errorf("%+v", receivers)
		}
	})
}

func TestACopyThatComesAfterItsVoteIsOverIsNoSecondCall(t *testing.T) {
	inBubble(t, "", func(t *testing.T) {
		r, said := newVotingRack(t, "north", codec.IMBE), randomFrames(12)
		spoilsFirst := func(n *bridge.FrameNumber, frame []byte, _ *bridge.Quality) bool {
			if *n < 2 {
				frame[5]++
			}
			return true
		}
		hear(said, hearing{member: r.receivers[0]}, hearing{member: r.receivers[1], after: 450 * ms, change: spoilsFirst})
		r.reports()
		wantFrames(t, r.heard.Only(), said)
	})
}

// Receivers come and go at random. Whatever they do, the group must come to rest with nothing left over.
func TestRandomReceiversLeaveTheGroupIdle(t *testing.T) {
	for seed := range uint64(40) {
		inBubble(t, fmt.Sprint(seed), func(t *testing.T) {
			north, south := newVotingRack(t, "north", codec.IMBE), newVotingRack(t, "south", codec.IMBE)
			north.other, south.other = south, north
			random, said := rand.New(rand.NewPCG(seed, 1)), randomFrames(600)
			var all sync.WaitGroup
			for i := range uint64(12) {
				first, r := random.IntN(400), []*votingRack{north, south}[random.IntN(2)]
				h := hearing{
					member: r.receivers[random.IntN(3)], after: time.Duration(first)*frame + time.Duration(random.IntN(300))*ms,
					info: bridge.CallInfo{Source: bridge.RadioID(1 + random.IntN(2))}, change: noisy(seed + i),
				}
				part := said[first:][:1+random.IntN(200)]
				all.Go(func() { hear(part, h) })
			}
			if seed%2 == 0 {
				time.Sleep(time.Duration(random.IntN(8000)) * ms)
				north.receivers[0].Leave(time.Now())
			}
			all.Wait()
			for _, r := range []*votingRack{north, south} {
				ended := len(r.reports())
				hear(said[:20], hearing{member: r.receivers[1], info: bridge.CallInfo{Source: 9}})
				if stats := r.Stats(); len(r.reports()) != ended+1 || r.Stats().Talking || stats.Queued > 0 {
					t.Errorf("%s has %d calls after %d: %+v", r.name, len(r.ended), ended, stats)
				}
			}
		})
	}
}

func TestTheLevelOfSpeech(t *testing.T) {
	speech := Speech(1, 400)
	for _, format := range []codec.Format{codec.L16, codec.PCMU, codec.AMBE, codec.IMBE, codec.Opus} {
		for _, gain := range []codec.Gain{0, -15} {
			inBubble(t, fmt.Sprint(format, gain), func(t *testing.T) {
				r := newVotingRack(t, "north", codec.L16)
				over(r.Join(plain), 0, bridge.CallInfo{}, format, Convert(t, speech, gain, codec.L16, format))
				time.Sleep(400 * frame)
				want := Level(slices.Concat(speech...)) - 20*math.Log10(1<<15) + float64(gain) + 1 // pauses are a fifth of it
				if got := r.reports()[0].Reception; math.Abs(float64(got.Level)-want) > 2.5 || got.Receivers != nil || got.Signal != (bridge.Signal{}) {
					t.Errorf("%+v, want a level of %.1f and nothing else", got, want)
				}
			})
		}
	}
}

func TestSilenceAndEncryptedVoiceHaveNoLevel(t *testing.T) {
	inBubble(t, "", func(t *testing.T) {
		r := newVotingRack(t, "north", codec.IMBE)
		over(r.Join(plain), 0, bridge.CallInfo{}, codec.L16, slices.Repeat([][]byte{codec.L16.Silence()}, 50))
		over(r.Join(plain), 2*time.Second, bridge.CallInfo{Encrypted: true}, codec.IMBE, randomFrames(50))
		if calls := r.reports(); len(calls) != 2 || calls[0].Reception != nil || calls[1].Reception != nil {
			t.Errorf("%+v", calls)
		}
	})
}

// BenchmarkLevel ends calls of 5 s with and without a meter, and reports the difference.
func BenchmarkLevel(b *testing.B) {
	const frames = 250
	said := slices.Concat(Convert(b, Speech(1, frames), 0, codec.L16, codec.AMBE)...)
	var spent [2]time.Duration
	for b.Loop() {
		for i, codecs := range []codec.Engine{nil, transcode.Software{}} {
			g := bridge.NewGroup(bridge.GroupOptions{Codecs: codecs, NewAlarm: func(func(time.Time)) bridge.Alarm { return unwound{} }})
			talk := key(g.Join(plain), bridge.CallInfo{}, codec.AMBE)
			talk.Put(0, said, time.Now())
			start := time.Now()
			talk.End(start)
			spent[i] += time.Since(start)
		}
	}
	b.ReportMetric(float64((spent[1]-spent[0]).Nanoseconds())/float64(b.N*frames), "added-ns/frame")
}
