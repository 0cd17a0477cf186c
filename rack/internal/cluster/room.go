package cluster

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
)

// When the link to a rack proves too thin for its calls, their number is limited: the lowest and newest are dropped, and
// a new one gets in only in the place of a lower. An emergency or an announcement always does.
const (
	// A limit holds for holdTime. It then grows, since the link may have been thin only for a moment, and ends when it has
	// doubled so often. Each time that the link proves too thin for a growing limit, the next takes slowdown times as long.
	holdTime                          = 3 * time.Second
	doublings                         = 4
	quickestDoubling, slowestDoubling = 3 * time.Second, 75 * time.Second
	slowdown                          = 5
	// thinNews is how long after it has dropped a call a link counts as thin.
	thinNews = time.Minute
)

// A rank orders the talks on a link.
type rank uint32

const urgent rank = 1 << 8

func rankOf(info *bridge.CallInfo, member *bridge.MemberOptions, group bridge.Priority) rank {
	if info.Emergency || info.Announcement {
		return urgent
	}
	return rank(max(member.Priority, group))
}

// A share is one talk's part of a link.
type share struct {
	rank      atomic.Uint32
	order     uint64
	isDropped atomic.Bool
}

// room is how many talks a link takes. Its lock is held for no other.
type room struct {
	dropped   atomic.Uint64
	droppedAt atomic.Pointer[time.Time]

	mu      sync.Mutex
	shares  map[*share]bool
	entered uint64
	// limit is what the link took at limitedAt. Zero is none.
	limit     int
	limitedAt time.Time
	doubling  time.Duration
}

// enter returns a share that has been dropped already if there is no room.
func (r *room) enter(talk rank, now time.Time) *share {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.entered++
	s := &share{order: r.entered}
	s.rank.Store(uint32(talk))
	r.shares[s] = true
	if limit := r.limitAt(now); limit > 0 {
		r.keep(max(limit, len(r.shares)-1), now)
	}
	return s
}

// limitAt is zero for none.
func (r *room) limitAt(now time.Time) int {
	growing := max(now.Sub(r.limitedAt)-holdTime, 0)
	if growing >= doublings*r.doubling {
		return 0
	}
	return int(float64(r.limit) * math.Exp2(growing.Seconds()/r.doubling.Seconds()))
}

func (r *room) callLimit(now time.Time) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.limitAt(now)
}

func (r *room) leave(s *share) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.shares, s)
}

// shrink keeps a part of the talks, and at least one.
func (r *room) shrink(part float64, now time.Time) (limit int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch limit := r.limitAt(now); {
	case limit == 0:
		r.doubling = quickestDoubling
	case limit > r.limit:
		r.doubling = min(slowdown*r.doubling, slowestDoubling)
	}
	r.limit, r.limitedAt = max(int(part*float64(len(r.shares))), 1), now
	r.keep(r.limit, now)
	return r.limit
}

func (r *room) keep(limit int, now time.Time) {
	if len(r.shares) <= limit {
		return
	}
	bestFirst := func(a, b *share) int {
		return cmp.Or(cmp.Compare(b.rank.Load(), a.rank.Load()), cmp.Compare(a.order, b.order))
	}
	for _, s := range slices.SortedFunc(maps.Keys(r.shares), bestFirst)[limit:] {
		if rank(s.rank.Load()) < urgent {
			delete(r.shares, s)
			s.isDropped.Store(true)
			r.dropped.Add(1)
			r.droppedAt.Store(&now)
		}
	}
}

func (r *room) isThin(now time.Time) bool {
	at := r.droppedAt.Load()
	return at != nil && now.Sub(*at) < thinNews
}
