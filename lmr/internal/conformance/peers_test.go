//go:build unix

package conformance

import (
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// reload bars another radio in the middle of a call, which must not notice.
func reload(p *pair) {
	reloader, ok := p.near.settings.(lmr.Reloader)
	if !ok || reloader.NeedsRestart(p.near.settings) {
		p.Fatal("a link must take new settings while it runs")
	}
	said, setup := p.speech(0), p.near.setup
	setup.Radios.Deny = []bridge.RadioRange{{First: 666, Last: 666}}
	for _, from := range []*side{p.far, p.near} {
		p.wantWhole(p.only(p.hear(from.other.group, func() {
			defer after(third, func() { reloader.Reload(p.near.module, setup) })()
			said.say(from.group)
		})), said)
	}
}

// figures sends a call whole and twice over, and then with a datagram lost and another late.
func figures(p *pair) {
	call := p.capture(p.speech(0))
	var twice []lmrtest.Sent
	for _, sent := range call {
		twice = append(twice, sent, sent)
	}
	p.hearReplay(twice)
	if peer := p.roster().List()[0]; peer.Frames < spoken || peer.Lost != 0 || peer.Jitter > 5*time.Millisecond || peer.LastHeard.IsZero() {
		p.Fatalf("after a whole call the peer is %+v", peer)
	}
	time.Sleep(restTime)
	call, before := p.capture(p.speech(0)), p.roster().List()[0]
	call = slices.Delete(call, len(call)/2, len(call)/2+1)
	for i := len(call) / 2; i < len(call); i++ {
		call[i].Time = call[i].Time.Add(15 * time.Millisecond)
	}
	p.hearReplay(call)
	if peer := p.roster().List()[0]; peer.Lost == 0 || peer.Lost > 9 || peer.Jitter == before.Jitter {
		p.Fatalf("after a call with a lost datagram and a delay the peer is %+v", peer)
	}
}

// unmapped has the far end talk while the module has no leg.
func unmapped(p *pair) {
	said := p.speech(0)
	p.near.detach()
	said.say(p.far.group)
	time.Sleep(restTime)
	p.near.attach()
	p.near.witness.mu.Lock()
	defer p.near.witness.mu.Unlock()
	isRight := func(r lmr.Refusal) bool {
		return r.Kind == lmr.Unmapped && r.Radio == said.source && r.From == farAddr && (r.To.TalkGroup == talkGroup || p.near.driver.Legs == lmr.OneChannel)
	}
	if refusals := p.near.witness.refusals; len(refusals) == 0 || slices.ContainsFunc(refusals, func(r lmr.Refusal) bool { return !isRight(r) }) {
		p.Fatalf("the refusals are %+v", refusals)
	}
}
