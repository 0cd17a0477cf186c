package roster

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/metric"
)

const (
	// maxRefusals are kept of each kind on each module, so that a flood hides no other kind or module.
	maxRefusals = 32
	refusalLife = 24 * time.Hour
	// What comes again within sameTime is more of the same call or login.
	sameTime = time.Second
	// Of each kind on each module, lineBurst refusals are logged at once, and then one each lineInterval.
	lineBurst    = 10
	lineInterval = 10 * time.Second
)

// A Refusal is one that a module or a talk group has made.
type Refusal struct {
	lmr.Refusal
	// Module is empty for a talker that came through none.
	Module configs.Name
	// TalkGroup and Member are set if the call had reached one of the site's talk groups.
	TalkGroup bridge.GroupID
	Member    string
}

// Refusals keeps and logs a rack's latest. It is safe for concurrent use, and waits for nothing.
type Refusals struct {
	rack string
	log  *slog.Logger

	mu    sync.RWMutex
	lists map[listKey]*refusalList
}

type listKey struct {
	module configs.Name
	kind   lmr.RefusalKind
}

type refusalList struct {
	mu      sync.Mutex
	entries []entry
	total   uint64
	// linesFull is when the whole lineBurst may be logged again.
	linesFull time.Time
	unlogged  int
}

type entry struct {
	Refusal
	count       int
	first, last time.Time
}

// NewRefusals returns an empty record of them.
func NewRefusals(rack string, log *slog.Logger) *Refusals {
	return &Refusals{rack: rack, log: log, lists: map[listKey]*refusalList{}}
}

// Add may be called for every packet that is refused. It allocates only when it logs.
func (r *Refusals) Add(refusal Refusal, now time.Time) {
	l := r.list(listKey{refusal.Module, refusal.Kind})
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.find(refusal, now)
	isNew := e.count == 0 || now.Sub(e.last) >= sameTime
	e.From, e.last = refusal.From, now
	if !isNew {
		return
	}
	e.count++
	l.total++
	if l.mayLog(now) {
		r.write(e.Refusal, l.unlogged)
		l.unlogged = 0
	} else {
		l.unlogged++
	}
}

func (r *Refusals) list(key listKey) *refusalList {
	r.mu.RLock()
	l := r.lists[key]
	r.mu.RUnlock()
	if l != nil {
		return l
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lists[key] == nil {
		r.lists[key] = &refusalList{}
	}
	return r.lists[key]
}

// Keep forgets the refusals of modules that are gone.
func (r *Refusals) Keep(isRunning func(configs.Name) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.lists, func(key listKey, _ *refusalList) bool { return key.module != "" && !isRunning(key.module) })
}

// find returns the entry for a refusal, whatever port it comes from. A new one has a count of zero.
func (l *refusalList) find(refusal Refusal, now time.Time) *entry {
	for i := range l.entries {
		e, probe := &l.entries[i], refusal
		probe.From = e.From
		if probe == e.Refusal && refusal.From.Addr() == e.From.Addr() {
			return e
		}
	}
	if len(l.entries) == maxRefusals {
		i := l.victim(refusal)
		l.entries = slices.Delete(l.entries, i, i+1)
	}
	l.entries = append(l.entries, entry{Refusal: refusal, first: now})
	return &l.entries[len(l.entries)-1]
}

// victim picks the entry that makes room. A host that has half of the list loses its own oldest, so that its flood
// does not push out what others were refused.
func (l *refusalList) victim(next Refusal) int {
	oldest, oldestOwn, own := 0, -1, 0
	for i := range l.entries {
		e := &l.entries[i]
		if e.last.Before(l.entries[oldest].last) {
			oldest = i
		}
		if e.From.Addr() != next.From.Addr() {
			continue
		}
		own++
		if oldestOwn < 0 || e.last.Before(l.entries[oldestOwn].last) {
			oldestOwn = i
		}
	}
	if own >= maxRefusals/2 {
		return oldestOwn
	}
	return oldest
}

func (l *refusalList) mayLog(now time.Time) bool {
	if l.linesFull.Before(now) {
		l.linesFull = now
	}
	if l.linesFull.Sub(now) > (lineBurst-1)*lineInterval {
		return false
	}
	l.linesFull = l.linesFull.Add(lineInterval)
	return true
}

func (r *Refusals) write(refusal Refusal, unlogged int) {
	fields := []slog.Attr{slog.String("kind", string(refusal.Kind))}
	text := func(key, value string) {
		if value != "" {
			fields = append(fields, slog.String(key, value))
		}
	}
	number := func(key string, value int64) {
		if value != 0 {
			fields = append(fields, slog.Int64(key, value))
		}
	}
	text("module", string(refusal.Module))
	number("talkgroup", int64(refusal.TalkGroup))
	text("member", refusal.Member)
	number("tg", int64(refusal.To.TalkGroup))
	number("slot", int64(refusal.To.Slot))
	number("radio", int64(refusal.Radio))
	number("called", int64(refusal.Called))
	number("repeater", int64(refusal.Peer))
	text("peer", addressText(refusal.From))
	number("unlogged", int64(unlogged))
	r.log.LogAttrs(context.Background(), slog.LevelWarn, messages[refusal.Kind], fields...)
}

var messages = map[lmr.RefusalKind]string{
	lmr.Unmapped:      "refused a call that is mapped to nothing",
	lmr.WrongPassword: "refused a wrong password",
	lmr.Barred:        "refused a barred radio",
	lmr.NotAllowed:    "refused what the config does not allow",
	lmr.Damaged:       "dropped a message that is damaged",
	lmr.Full:          "refused a login, since the module is full",
	lmr.SameID:        "refused a repeater whose ID is the module's own, or zero",
	lmr.CapacityPlus:  "refused a repeater that is set up for Capacity Plus; only IP Site Connect is spoken",
	lmr.OtherSystem:   "refused a repeater that is set up for another kind of system than IP Site Connect",
}

func addressText(address netip.AddrPort) string {
	if !address.IsValid() {
		return ""
	}
	return address.String()
}

// latest returns those that are recent and wanted, in no order.
func (r *Refusals) latest(isWanted func(*Refusal) bool) (latest []api.Refusal) {
	for _, l := range r.all() {
		l.mu.Lock()
		entries := slices.Clone(l.entries)
		l.mu.Unlock()
		for _, e := range entries {
			if time.Since(e.last) < refusalLife && isWanted(&e.Refusal) {
				latest = append(latest, api.Refusal{
					Kind: string(e.Kind), Rack: r.rack, Module: string(e.Module), TalkGroup: e.TalkGroup, Member: e.Member,
					TG: e.To.TalkGroup, Slot: int(e.To.Slot), Radio: e.Radio, Called: e.Called, Peer: e.Peer, Address: addressText(e.From),
					Count: e.count, First: e.first.UTC(), Last: e.last.UTC(),
				})
			}
		}
	}
	return latest
}

func (r *Refusals) all() map[listKey]*refusalList {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return maps.Clone(r.lists)
}

var refusalsTotal = metric.Counter("refusals_total", "Calls and logins that were turned away, by why. The module is empty for a talker that came through none.", "module", "kind")

// Collect gives their metric.
func (r *Refusals) Collect(out *metric.Scrape) {
	for key, l := range r.all() {
		l.mu.Lock()
		total := l.total
		l.mu.Unlock()
		out.EmitRare(refusalsTotal, total, string(key.module), string(key.kind))
	}
}
