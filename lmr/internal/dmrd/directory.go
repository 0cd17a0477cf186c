package dmrd

import (
	"maps"
	"sync"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// directoryGeneration is how many radios a directory remembers at least. It holds twice as many at most.
const directoryGeneration = 16384

// A Directory remembers where radios were last heard, so that private calls find them. The zero Directory is
// empty and ready, and it is safe for concurrent use.
type Directory struct {
	// Allows, if set, is asked before a private call is carried. Ended, if set, is told of every one, carried or not.
	// They are called under a link's lock, and must not block.
	Allows func(from, to lmr.PrivateParty) bool
	Ended  func(lmr.PrivateCall)

	mu sync.Mutex
	// When recent is full it becomes older, which forgets the radios that have been quiet longest.
	recent, older map[dmr.ID]place
}

type place struct {
	link    *Link
	station dmrstream.Station
	slot    lmr.Slot
	// leg is the talk group that the radio called last on that link, or zero.
	leg lmr.Address
}

func (p place) party(radio dmr.ID) lmr.PrivateParty {
	party := lmr.PrivateParty{Radio: bridge.RadioID(radio), LastLeg: p.leg}
	if p.link != nil {
		party.Module = p.link.options.Env.Name
	}
	return party
}

func (d *Directory) note(radio dmr.ID, at place) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.recent == nil || len(d.recent) >= directoryGeneration {
		d.recent, d.older = map[dmr.ID]place{}, d.recent
	}
	d.recent[radio] = at
	delete(d.older, radio)
}

func (d *Directory) find(radio dmr.ID) (place, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	at, ok := d.recent[radio]
	if !ok {
		at, ok = d.older[radio]
	}
	return at, ok
}

func (d *Directory) forget(l *Link) {
	d.mu.Lock()
	defer d.mu.Unlock()
	isBehindLink := func(_ dmr.ID, at place) bool { return at.link == l }
	maps.DeleteFunc(d.recent, isBehindLink)
	maps.DeleteFunc(d.older, isBehindLink)
}
