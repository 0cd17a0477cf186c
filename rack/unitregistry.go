package rack

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/ledger"
	"github.com/roipd/roipd/rack/internal/store"
)

const (
	maxRegistered, maxWaitingTexts = 20000, 20000
	// saveInterval is the least time between two saves of a table that nobody waits for.
	saveInterval = time.Second
	// A rack is sent so many entries of each table at once, and is tried again after shareRetry.
	shareBatch = 1000
	shareRetry = 250 * time.Millisecond
)

// registration is a unit as the rack that heard it last has written it.
type registration struct {
	api.Registration
	IsOnFallback bool             `json:"on_fallback,omitempty"`
	TalkGroups   []bridge.GroupID `json:"talkgroups"`
	Session      uint32           `json:"session"`
	Limits       api.Limits       `json:"limits"`
	// Unheard is where a leg that comes up for it should start.
	Unheard map[bridge.GroupID]bridge.Position `json:"unheard,omitempty"`
}

// order is an operator's, that a unit fall back.
type order struct {
	By string `json:"by"`
}

// mail is a text that waits for one unit.
type mail struct {
	ID        uint64         `json:"id,string"`
	Time      time.Time      `json:"time"`
	From      string         `json:"from"`
	FromUnit  bridge.RadioID `json:"from_unit,omitempty"`
	Agency    string         `json:"agency"`
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	Text      string         `json:"text"`
}

// unitNews is writes to the registry. Its topic holds its version.
type unitNews struct {
	Units   []ledger.Entry[registration] `json:"units,omitempty"`
	Orders  []ledger.Entry[order]        `json:"orders,omitempty"`
	Outages []ledger.Entry[[]api.Outage] `json:"outages,omitempty"`
	Mail    []ledger.Entry[mail]         `json:"mail,omitempty"`
	// WantsAll is set by a rack that has just started.
	WantsAll bool `json:"wants_all,omitempty"`
}

const unitNewsTopic topic[unitNews, nothing] = "units1"

// registry is what racks share and keep of units. Each rack has all of it. Only writes travel, but for when racks
// meet, since the tables are too large to exchange all the time as those of dispatch are.
type registry struct {
	rack    *Rack
	units   *sharedTable[registration]
	orders  *sharedTable[order]
	outages *sharedTable[[]api.Outage]
	mail    *sharedTable[mail]

	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup

	mu    sync.Mutex
	peers map[string]*registryPeer
	gone  []string
}

type registryPeer struct {
	news                           unitNews
	hasNews, needsAll, isBeingTold bool
}

// A sharedTable is a ledger with a file.
type sharedTable[V any] struct {
	*ledger.Table[V]
	file *store.File
	// isRestored is false while the table is being filled from its file.
	isRestored atomic.Bool
}

// newSharedTable has each write of this rack's added to the list in each peer's news that part returns.
func newSharedTable[V any](g *registry, name string, limit int, part func(*unitNews) *[]ledger.Entry[V], changed func(ledger.Entry[V])) *sharedTable[V] {
	t := &sharedTable[V]{}
	self := string(g.rack.name)
	t.Table = ledger.New(ledger.Options[V]{Self: self, Limit: limit, Dropped: reportDropped[V](g.rack.state, name), Changed: func(_ *V, e ledger.Entry[V]) {
		changed(e)
		if t.isRestored.Load() {
			t.file.Soon()
		}
		if e.Rack == self {
			g.share(func(p *registryPeer) {
				if list := part(&p.news); len(*list) < limit {
					*list = append(*list, e)
				} else {
					p.needsAll = true
				}
			})
		}
	}}, nil, time.Now())
	t.file = store.NewFile(g.rack.state.Saver, store.State[[]ledger.Entry[V]]{
		Path: filepath.Join(g.rack.folder, name+".json"), What: strings.ReplaceAll(name, "-", " "), Spacing: saveInterval,
		Restore: func(saved []ledger.Entry[V]) { t.Merge(saved, time.Now()) }, Current: t.Entries,
	})
	return t
}

func (t *sharedTable[V]) open() {
	t.file.Open()
	t.isRestored.Store(true)
}

func (s *unitService) newRegistry() *registry {
	g := &registry{rack: s.rack, peers: map[string]*registryPeer{}}
	g.life, g.end = context.WithCancel(context.Background())
	g.units = newSharedTable(g, "units", maxRegistered, func(n *unitNews) *[]ledger.Entry[registration] { return &n.Units }, s.registrationChanged)
	g.orders = newSharedTable(g, "unit-orders", maxRegistered, func(n *unitNews) *[]ledger.Entry[order] { return &n.Orders }, s.orderChanged)
	g.outages = newSharedTable(g, "unit-outages", maxRegistered, func(n *unitNews) *[]ledger.Entry[[]api.Outage] { return &n.Outages }, s.outagesChanged)
	g.mail = newSharedTable(g, "texts", maxWaitingTexts, func(n *unitNews) *[]ledger.Entry[mail] { return &n.Mail }, s.mailChanged)
	return g
}

func (g *registry) start() {
	g.units.open()
	g.orders.open()
	g.outages.open()
	g.mail.open()
	unitNewsTopic.serve(g.rack.post, g.merge)
}

func (g *registry) pause(length time.Duration) {
	select {
	case <-g.life.Done():
	case <-time.After(length):
	}
}

func (g *registry) merge(from string, news unitNews) (nothing, error) {
	now := time.Now()
	g.units.Merge(news.Units, now)
	g.orders.Merge(news.Orders, now)
	g.outages.Merge(news.Outages, now)
	g.mail.Merge(news.Mail, now)
	if news.WantsAll {
		g.share(func(p *registryPeer) { p.needsAll = p.needsAll || p == g.peers[from] })
	}
	return nothing{}, nil
}

// setPeers is given no racks in a site with no units.
func (g *registry) setPeers(racks []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	peers := map[string]*registryPeer{}
	for _, rack := range racks {
		if peers[rack] = g.peers[rack]; peers[rack] == nil {
			peers[rack] = &registryPeer{needsAll: true, hasNews: true, news: unitNews{WantsAll: true}}
		}
	}
	g.peers = peers
	g.tellAll()
}

func (g *registry) setGone(racks []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.gone = racks
	g.tellAll()
}

// shareAll is for when a rack is heard again. It may have missed the writes of a third, which has gone since.
func (g *registry) shareAll() { g.share(func(p *registryPeer) { p.needsAll = true }) }

func (g *registry) share(add func(*registryPeer)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, p := range g.peers {
		add(p)
		p.hasNews = true
	}
	g.tellAll()
}

func (g *registry) tellAll() {
	for rack, p := range g.peers {
		if p.hasNews && !p.isBeingTold && g.life.Err() == nil && !slices.Contains(g.gone, rack) {
			p.isBeingTold = true
			g.running.Go(func() { g.tell(rack, p) })
		}
	}
}

// tell goes on until the rack has all, or is gone. One that is slow delays no other.
func (g *registry) tell(rack string, p *registryPeer) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for p.hasNews && g.peers[rack] == p && !slices.Contains(g.gone, rack) {
		news, needsAll := p.news, p.needsAll
		*p = registryPeer{isBeingTold: true}
		g.mu.Unlock()
		if needsAll {
			news = unitNews{g.units.Entries(), g.orders.Entries(), g.outages.Entries(), g.mail.Entries(), news.WantsAll}
		}
		err := g.send(rack, news)
		if err != nil {
			g.pause(shareRetry)
		} else {
			g.pause(shareInterval)
		}
		if g.mu.Lock(); err != nil {
			p.hasNews, p.needsAll, p.news.WantsAll = g.life.Err() == nil, true, news.WantsAll
		}
	}
	p.isBeingTold = false
}

func takeBatch[V any](entries *[]V) (batch []V) {
	size := min(len(*entries), shareBatch)
	batch, *entries = (*entries)[:size], (*entries)[size:]
	return batch
}

func (g *registry) send(rack string, news unitNews) error {
	for news.WantsAll || len(news.Units)+len(news.Orders)+len(news.Outages)+len(news.Mail) > 0 {
		batch := unitNews{takeBatch(&news.Units), takeBatch(&news.Orders), takeBatch(&news.Outages), takeBatch(&news.Mail), news.WantsAll}
		if _, err := unitNewsTopic.ask(context.WithoutCancel(g.life), g.rack.post, rack, batch); err != nil {
			return err
		}
		news.WantsAll = false
	}
	return nil
}

func (g *registry) close() {
	g.mu.Lock()
	g.end()
	g.mu.Unlock()
	g.running.Wait()
}
