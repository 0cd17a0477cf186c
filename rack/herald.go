package rack

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/alarms"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/store"
	"github.com/roipd/roipd/rack/internal/webhook"
)

const (
	bulletinTopic topic[bulletin, bulletin] = "bulletin1"

	// settleTime passes after a start before anything is announced, and is the longest wait for another rack's bulletin.
	settleTime    = 3 * time.Second
	reviewSpacing = 250 * time.Millisecond
	// reviewTime is for the alarms that nothing gives notice of, such as those that come with time.
	reviewTime = 30 * time.Second
)

var webhooksTotal = counter("webhooks_total", "Messages to a webhook, by what became of them.", "webhook", "result")

// A bulletin is what one rack's herald tells the others whenever it changes.
type bulletin struct {
	alarms.Report
	// Made orders one rack's bulletins, and Names is the digest of its radio names.
	Made  int64  `json:"made"`
	Names string `json:"names"`
}

// herald announces the site's alarms to the log and the webhooks, and keeps the radio names the same as other racks'.
type herald struct {
	*recordService
	self  string
	file  *store.File
	begin sync.Once

	// These are the goroutine's own. told is the racks that have the last bulletin.
	told     map[string]bool
	awaiting time.Time
	fetching sync.Mutex
	fetched  map[string]string // by rack, the digest of the names that were taken from it

	mu     sync.Mutex
	own    bulletin
	heard  map[string]bulletin
	hooks  []*webhook.Hook
	counts map[string]*webhook.Counts
}

func newHerald(s *recordService, folder string) *herald {
	h := &herald{
		recordService: s, self: string(s.rack.name),
		told: map[string]bool{}, fetched: map[string]string{}, heard: map[string]bulletin{}, counts: map[string]*webhook.Counts{},
	}
	// The file lets an alarm be cleared after a restart. Without it, what lasts is announced again.
	h.file = store.NewFile(s.rack.state.Saver, store.State[alarms.Set]{
		Path: filepath.Join(folder, "alarms.json"), What: "the alarms that were announced", Restore: h.restore, Current: h.announced,
	})
	h.file.Open()
	return h
}

func (h *herald) configure(site *configs.Site) {
	h.mu.Lock()
	defer h.mu.Unlock()
	old := h.hooks
	h.hooks = nil
	for _, config := range site.Webhooks {
		target := webhook.Target{Name: string(config.Name), URL: config.URL.Reveal(), Secret: config.Secret.Reveal()}
		if i := slices.IndexFunc(old, func(hook *webhook.Hook) bool { return hook.Target == target }); i >= 0 {
			h.hooks = append(h.hooks, old[i])
			old = slices.Delete(old, i, i+1)
			continue
		}
		if h.counts[target.Name] == nil {
			h.counts[target.Name] = &webhook.Counts{}
		}
		h.hooks = append(h.hooks, webhook.Start(target, http.DefaultTransport, h.counts[target.Name], h.rack.log))
	}
	for _, hook := range old {
		h.running.Go(hook.Close)
	}
	h.begin.Do(func() { h.running.Go(h.run) })
	h.reviewAlarms()
}

func (h *herald) run() {
	for pause := settleTime; ; pause = reviewSpacing {
		select {
		case <-time.After(pause):
		case <-h.life.Done():
			return
		}
		select {
		case <-h.rack.alarmsChanged:
		case <-time.After(reviewTime):
		case <-h.life.Done():
			return
		}
		if !h.review() {
			h.reviewAlarms()
		}
	}
}

// review reports whether it is done.
func (h *herald) review() bool {
	status := h.rack.status()
	if !h.rack.ready.Load() {
		return false // what a stopping rack lets go of is no alarm
	}
	var reachable []string
	for _, rack := range status.Racks {
		if rack.State != cluster.Unreachable || rack.Name == h.self {
			reachable = append(reachable, rack.Name)
		}
	}
	maps.DeleteFunc(h.told, func(rack string, _ bool) bool { return !slices.Contains(reachable, rack) })
	if h.tell(reachable) {
		h.awaiting = time.Time{}
	} else if h.awaiting.IsZero() {
		h.awaiting = time.Now()
	}
	if !h.awaiting.IsZero() && time.Since(h.awaiting) < settleTime {
		return false // one that has just come back may have announced all this
	}
	h.decide(reachable, alarms.NewSet(status.Alarms))
	h.fetchNames()
	return h.tell(reachable)
}

func (h *herald) decide(reachable []string, seen alarms.Set) {
	h.mu.Lock()
	reports := map[string]alarms.Report{}
	for rack, b := range h.heard {
		reports[rack] = b.Report
	}
	before := h.own
	report, changes := alarms.Review(h.self, reachable, seen, before.Announced, reports)
	maps.DeleteFunc(h.heard, func(rack string, _ bulletin) bool { return !slices.Contains(reachable, rack) })
	if _, names := h.store.Names(); names != before.Names || !report.Seen.IsLike(before.Seen) || !report.Announced.IsLike(before.Announced) {
		h.own = bulletin{report, max(time.Now().UnixMicro(), before.Made+1), names}
		clear(h.told)
	}
	for _, change := range changes {
		h.announce(change)
	}
	h.mu.Unlock()
	if !report.Announced.IsLike(before.Announced) {
		h.file.Soon()
	}
}

func (h *herald) restore(saved alarms.Set) {
	h.mu.Lock()
	defer h.mu.Unlock()
	merged := alarms.Set{}
	maps.Copy(merged, saved)
	maps.Copy(merged, h.own.Announced)
	h.own.Announced = merged
}

func (h *herald) announced() alarms.Set {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.own.Announced
}

// notice is the body of a webhook.
type notice struct {
	Version int `json:"version"`
	api.LogEntry
	// Key is the same when an alarm is raised and when it is cleared.
	Key string `json:"key"`
}

func (h *herald) announce(change alarms.Change) {
	entry := api.LogEntry{
		Time: time.Now().UTC(), Kind: api.AlarmRaised, Rack: h.self, Alarm: change.Kind, TalkGroup: change.TalkGroup,
		Agency: change.Agency, Text: change.Text,
	}
	if !change.IsRaised {
		entry.Kind = api.AlarmCleared
	}
	message, _ := json.Marshal(notice{1, h.addEntry(entry), change.Key}) // it holds nothing that JSON cannot
	for _, hook := range h.hooks {
		hook.Send(message)
	}
}

// tell exchanges bulletins with the racks that lack this one's, and reports whether all of them answered.
func (h *herald) tell(racks []string) bool {
	h.mu.Lock()
	own := h.own
	h.mu.Unlock()
	answered := make([]bool, len(racks))
	var telling sync.WaitGroup
	for i, rack := range racks {
		if answered[i] = rack == h.self || h.told[rack]; !answered[i] {
			telling.Go(func() {
				theirs, err := bulletinTopic.ask(h.life, h.rack.post, rack, own)
				if answered[i] = err == nil; err == nil {
					_, _ = h.hear(rack, theirs) // it never fails
				}
			})
		}
	}
	telling.Wait()
	for i, rack := range racks {
		h.told[rack] = answered[i]
	}
	return !slices.Contains(answered, false)
}

func (h *herald) hear(from string, theirs bulletin) (bulletin, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if known, isKnown := h.heard[from]; !isKnown || theirs.Made > known.Made {
		h.heard[from] = theirs
		h.reviewAlarms()
	}
	return h.own, nil
}

// fetchNames takes the radio names of each rack that has others, in the background. After a failure the next review
// tries again.
func (h *herald) fetchNames() {
	if !h.fetching.TryLock() {
		return
	}
	h.mu.Lock()
	heard := maps.Clone(h.heard)
	h.mu.Unlock()
	h.running.Go(func() {
		defer h.fetching.Unlock()
		for rack, b := range heard {
			if _, ours := h.store.Names(); b.Names == "" || b.Names == ours || b.Names == h.fetched[rack] {
				continue
			}
			ctx, cancel := context.WithTimeout(h.life, time.Minute)
			if err := h.store.TakeNames(ctx, h.ask, rack); err == nil {
				h.fetched[rack] = b.Names
			} else if h.life.Err() == nil {
				h.rack.log.Warn("another rack's radio names cannot be taken yet", "rack", rack, "error", err)
			}
			cancel()
			time.AfterFunc(settleTime, h.reviewAlarms) // for what was missed meanwhile
		}
	})
}

func (h *herald) collect(out emitter) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for name, counts := range h.counts {
		out.emit(webhooksTotal, float64(counts.Delivered.Load()), name, "delivered")
		out.emit(webhooksTotal, float64(counts.Failed.Load()), name, "failed")
		out.emit(webhooksTotal, float64(counts.Dropped.Load()), name, "dropped")
	}
}

func (h *herald) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, hook := range h.hooks {
		h.running.Go(hook.Close)
	}
	h.hooks = nil
}
