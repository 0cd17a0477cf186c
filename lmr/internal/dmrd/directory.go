package dmrd

import (
	"cmp"
	"maps"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
)

// directoryGeneration is how many radios a directory remembers at least. It holds twice as many at most.
const directoryGeneration = 16384

// A Directory remembers where radios were last heard, so that private calls find them. The zero Directory is
// empty and ready, and it is safe for concurrent use.
type Directory struct {
	// Rack, if set, routes private calls and messages instead, and knows the radios of the whole site.
	Rack direct.Rack

	mu sync.Mutex
	// When recent is full it becomes older, which forgets the radios that have been quiet longest.
	recent, older map[dmr.ID]place
	// links has those of a rack, by their modules' names.
	links map[string]*Link
}

type place struct {
	link    *Link
	station dmrstream.Station
	peer    dmrstream.Station
	slot    lmr.Slot
	isMesh  bool
	// leg is the talk group that the radio called last on that link, or zero.
	leg lmr.Address
}

func (p place) export() direct.Place {
	if p.link == nil {
		return direct.Place{}
	}
	options := &p.link.options
	at := direct.Place{Module: options.Env.Name, Format: codec.AMBE, Peer: uint32(p.peer), Slot: p.slot, Leg: p.leg, IsNetwork: p.isMesh || !options.FarEnd.OnAir()}
	if options.FarEnd == Repeaters {
		at.Station = uint32(p.station)
	}
	return at
}

func (d *Directory) attach(l *Link) (detach func()) {
	if d.Rack == nil {
		return func() {}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.links == nil {
		d.links = map[string]*Link{}
	}
	d.links[l.options.Env.Name] = l
	return d.Rack.Attach(l.options.Env.Name, codec.AMBE, l)
}

// dial routes a private call. The link that it returns is nil unless the route has a place.
func (d *Directory) dial(call direct.Call, now time.Time) (direct.Route, *Link) {
	if d.Rack == nil {
		to, isHeard := d.find(dmr.ID(call.Called))
		if !isHeard {
			return direct.Route{Refusal: lmr.Unmapped}, nil
		}
		return direct.Route{To: to.export()}, to.link
	}
	route := d.Rack.Dial(call, now)
	d.mu.Lock()
	defer d.mu.Unlock()
	to := d.links[route.To.Module]
	if to == nil && route.Member == nil {
		route.Refusal = cmp.Or(route.Refusal, lmr.Unmapped)
	}
	return route, to
}

func (d *Directory) note(radio dmr.ID, at place, now time.Time) {
	if d.Rack != nil {
		d.Rack.Heard(bridge.RadioID(radio), at.export(), now)
	}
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
	maps.DeleteFunc(d.links, func(_ string, other *Link) bool { return other == l })
}
