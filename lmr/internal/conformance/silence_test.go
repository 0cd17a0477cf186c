//go:build unix

package conformance

import (
	"strings"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
)

// A witness notes what a module tells the rack, and what its sink tells the talk group.
type witness struct {
	mu       sync.Mutex
	silences []lmr.Silence
	bursts   map[bridge.Miss]int
	refusals []lmr.Refusal
}

func (*witness) PeersChanged() {}

func (w *witness) PeerSilent(s lmr.Silence) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !s.IsOver {
		w.silences = append(w.silences, s)
	}
}

func (w *witness) Refused(refusal lmr.Refusal, _ time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refusals = append(w.refusals, refusal)
}

func (w *witness) take() (silences []lmr.Silence, bursts map[bridge.Miss]int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	silences, bursts = w.silences, w.bursts
	w.silences, w.bursts = nil, nil
	return silences, bursts
}

// witnessed is a module whose sinks report to a witness.
type witnessed struct {
	lmr.Module
	witness *witness
}

func (m witnessed) Attach(leg lmr.Leg) bridge.Sink {
	sink := m.Module.Attach(leg)
	_ = sink.(bridge.HinderedSink) // every link must say why it is not ready
	return witnessedSink{sink, m.witness}
}

type witnessedSink struct {
	bridge.Sink
	*witness
}

func (s witnessedSink) Voice(burst *bridge.Burst, now time.Time) {
	s.Sink.Voice(burst, now)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bursts == nil {
		s.bursts = map[bridge.Miss]int{}
	}
	s.bursts[burst.Missed]++
}

func (p *pair) roster() lmr.Roster {
	keeper, ok := p.near.module.(lmr.RosterKeeper)
	if !ok {
		p.Fatal("a link with packets must keep a roster")
	}
	return keeper.Roster()
}

// wantSilence returns the one silence that has been reported, and the bursts that were sent meanwhile.
func (p *pair) wantSilence() (lmr.Silence, map[bridge.Miss]int) {
	p.Helper()
	silences, bursts := p.near.witness.take()
	status, troubled := p.near.module.Status(), p.roster().Troubled()
	if len(silences) != 1 || status.Up || len(troubled) != 1 || troubled[0].State != lmr.PeerSilent || troubled[0].Address != farAddr {
		p.Fatalf("%d silences were reported; the status is %+v, and the troubled peers are %+v", len(silences), status, troubled)
	}
	if byIt, byOthers := silences[0].Carried(p.near.address(talkGroup)); !byIt || byOthers || !strings.Contains(status.Reason, troubled[0].Label) {
		p.Fatalf("the leg was carried by it: %v, and by others: %v; the reason is %q", byIt, byOthers, status.Reason)
	}
	return silences[0], bursts
}

// wantBack checks that the peer lives again, and that calls count as delivered.
func (p *pair) wantBack() {
	p.Helper()
	if status, troubled := p.near.module.Status(), p.roster().Troubled(); !status.Up || len(troubled) != 0 {
		p.Fatalf("the status is %+v, and the troubled peers are %+v", status, troubled)
	}
	p.near.witness.take()
	p.speech(0).say(p.near.group)
	time.Sleep(restTime)
	if _, bursts := p.near.witness.take(); len(bursts) != 1 || bursts[""] == 0 {
		p.Fatalf("bursts by why they were missed: %v", bursts)
	}
}

// cutOff loses everything for a little over three keepalives.
func cutOff(p *pair) {
	before, interval := p.roster().List()[0], p.profile.keepaliveInterval()
	p.isCut.Store(true)
	time.Sleep(time.Until(before.LastHeard.Add(3 * interval)))
	if !p.near.module.Status().Up {
		p.Fatal("it is down before three keepalives have been missed")
	}
	time.Sleep(time.Second)
	silence, _ := p.wantSilence()
	if !silence.From.Equal(before.LastHeard) {
		p.Fatalf("it is said to be silent from %v, and was last heard at %v", silence.From, before.LastHeard)
	}
	p.speech(0).say(p.near.group)
	if _, bursts := p.near.witness.take(); len(bursts) != 1 || bursts[bridge.MissNoPeer] == 0 {
		p.Fatalf("bursts by why they were missed: %v", bursts)
	}
	p.isCut.Store(false)
	time.Sleep(interval + time.Second)
	p.wantBack()
}

// longOutage ends at many points in a link's round of tries, when those are as far apart as they get.
func longOutage(p *pair) {
	for extra := range 16 {
		p.isCut.Store(true)
		time.Sleep(2*time.Minute + time.Duration(extra)*830*time.Millisecond)
		p.isCut.Store(false)
		time.Sleep(9 * time.Second) // which leaves a second for the round trips of a login
		if near, far := p.near.module.Status(), p.far.module.Status(); !near.Up || !far.Up && p.profile.keepalive == nil {
			p.Fatalf("9 s after the outage the module is %+v, and its far end %+v", near, far)
		}
	}
}

// refuse has the network refuse what the module sends. With isTrue the far end does not get it either.
func (p *pair) refuse(isTrue bool) {
	roster := p.roster()
	p.near.setIntercept(func([]byte) bool {
		sent := time.Now()
		time.AfterFunc(5*time.Millisecond, func() { roster.Unreachable(farAddr, sent, time.Now()) })
		return isTrue
	})
}

// closedPort refuses a call and all that follows. The link must come back with no call to tell it.
func closedPort(p *pair) {
	time.Sleep(time.Second)
	p.isCut.Store(true)
	p.refuse(true)
	began := time.Now()
	p.speech(0).say(p.near.group)
	time.Sleep(restTime)
	silence, bursts := p.wantSilence()
	if took := silence.Noticed.Sub(began); took > 400*time.Millisecond || bursts[bridge.MissNoPeer] < 3*bursts[""] {
		p.Fatalf("it was noticed after %v; bursts by why they were missed: %v", took, bursts)
	}
	p.isCut.Store(false)
	p.near.setIntercept(nil)
	time.Sleep(p.profile.keepaliveInterval() + time.Second)
	p.wantBack()
}

// falseRefusal forges a refusal of every keepalive and answer, whose bytes a stranger could guess, and refuses
// datagrams to a stranger.
func falseRefusal(p *pair) {
	p.refuse(false)
	time.Sleep(loginTime)
	p.near.setIntercept(nil)
	p.roster().Unreachable(strangerAddr, time.Now(), time.Now())
	time.Sleep(restTime)
	if silences, _ := p.near.witness.take(); len(silences) != 0 {
		p.Fatalf("a living peer was taken for silent: %+v", silences[0].Peer)
	}
}
