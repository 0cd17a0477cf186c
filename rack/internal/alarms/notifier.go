package alarms

import (
	"cmp"
	"encoding/json"
	"log/slog"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/lww"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/shared"
	"github.com/roipd/roipd/rack/internal/store"
	"github.com/roipd/roipd/rack/internal/wakeup"
	"github.com/roipd/roipd/rack/internal/webhook"
)

const (
	// settleTime passes after a start before anything is announced, and is the longest wait for another rack's report.
	settleTime    = 3 * time.Second
	reviewSpacing = 250 * time.Millisecond
	// reviewTime is for the alarms that nothing gives notice of, such as those that come with time.
	reviewTime = 30 * time.Second
)

var webhooksTotal = metric.Counter("webhooks_total", "Messages to a webhook, by what became of them.", "webhook", "result")

// Records is the rack's log of alarms, and its radio names. The names' digest travels with the alarms.
type Records interface {
	// AddEntry returns the entry with its ID.
	AddEntry(api.LogEntry) api.LogEntry
	NamesDigest() string
	// FetchNames is given the other racks' digests. It must not block.
	FetchNames(digests map[string]string)
}

// Options are what a notifier needs.
type Options struct {
	Rack    string
	Log     *slog.Logger
	Saver   *store.Saver
	Folder  string
	Reports *shared.Section[shared.AlarmReport]
	Records Records
	// Changed is raised by whoever may have changed an alarm.
	Changed wakeup.Signal
	// Status reports false while the rack starts or stops, since what it lets go of then is no alarm.
	Status func() (api.Status, bool)
	// Transport carries the webhooks.
	Transport http.RoundTripper
}

// A Notifier announces the site's alarms to the log and the webhooks.
type Notifier struct {
	options Options
	file    *store.File
	stop    chan struct{}
	running sync.WaitGroup
	// awaiting is since when another rack's report has been missing. Only the goroutine of run uses it.
	awaiting time.Time

	mu    sync.Mutex
	hooks []*webhook.Hook
	// messageHooks have queues of their own, so that positions never hold up an alarm.
	messageHooks []messageHook
	counts       map[string]*webhook.Counts
}

// Start returns a notifier with no webhooks yet.
func Start(options Options) *Notifier {
	n := &Notifier{options: options, stop: make(chan struct{}), counts: map[string]*webhook.Counts{}}
	options.Reports.Watch(func(_ *shared.AlarmReport, e lww.Entry[shared.AlarmReport]) {
		if e.Key != options.Rack {
			options.Changed.Raise()
		}
	})
	// The file lets an alarm be cleared after a restart. Without it, what lasts is announced again.
	n.file = store.NewFile(options.Saver, store.State[Set]{
		Path: filepath.Join(options.Folder, "alarms.json"), What: "the alarms that were announced",
		Restore: n.restore, Current: func() Set { return n.own().Announced },
	})
	n.file.Open()
	n.running.Go(n.run)
	return n
}

// Configure keeps the webhooks that are unchanged, with their queues.
func (n *Notifier) Configure(webhooks []configs.Webhook) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.hooks = n.restart(n.hooks, webhooks)
	var old []*webhook.Hook
	for _, hook := range n.messageHooks {
		old = append(old, hook.Hook)
	}
	webhooks = slices.DeleteFunc(slices.Clone(webhooks), func(w configs.Webhook) bool { return w.Messages == "" })
	n.messageHooks = nil
	for i, hook := range n.restart(old, webhooks) {
		n.messageHooks = append(n.messageHooks, messageHook{hook, &webhooks[i]})
	}
	n.options.Changed.Raise()
}

// restart returns a hook for each of the webhooks, and closes the old ones that are not among them.
func (n *Notifier) restart(old []*webhook.Hook, webhooks []configs.Webhook) (hooks []*webhook.Hook) {
	for _, config := range webhooks {
		target := webhook.Target{Name: string(config.Name), URL: config.URL.Reveal(), Secret: config.Secret.Reveal()}
		if i := slices.IndexFunc(old, func(hook *webhook.Hook) bool { return hook.Target == target }); i >= 0 {
			hooks = append(hooks, old[i])
			old = slices.Delete(old, i, i+1)
			continue
		}
		if n.counts[target.Name] == nil {
			n.counts[target.Name] = &webhook.Counts{}
		}
		hooks = append(hooks, webhook.Start(target, n.options.Transport, n.counts[target.Name], n.options.Log))
	}
	for _, hook := range old {
		n.running.Go(hook.Close)
	}
	return hooks
}

type messageHook struct {
	*webhook.Hook
	config *configs.Webhook
}

// TellMessage gives a message's event to the webhooks that want its kind.
func (n *Notifier) TellMessage(event api.Event) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, hook := range n.messageHooks {
		if hook.config.Wants(string(event.Message.Kind)) {
			body, _ := json.Marshal(struct { // it holds nothing that JSON cannot
				Version int `json:"version"`
				api.Event
			}{1, event})
			hook.Send(body)
		}
	}
}

// Watch looks at the alarms again after any event but an ordinary call's. It may be called under any lock.
func (n *Notifier) Watch(event api.Event) {
	if event.Kind != api.CallStarted && (event.Kind != api.CallEnded || event.Talker != nil && event.Talker.Steady) {
		n.options.Changed.Raise()
	}
}

func (n *Notifier) run() {
	for pause := settleTime; ; pause = reviewSpacing {
		select {
		case <-time.After(pause):
		case <-n.stop:
			return
		}
		select {
		case <-n.options.Changed:
		case <-time.After(reviewTime):
		case <-n.stop:
			return
		}
		if !n.review() {
			n.options.Changed.Raise()
		}
	}
}

// review reports whether it is done.
func (n *Notifier) review() bool {
	status, isRunning := n.options.Status()
	if !isRunning {
		return false
	}
	var reachable []string
	for _, rack := range status.Racks {
		if rack.State != cluster.Unreachable || rack.Name == n.options.Rack {
			reachable = append(reachable, rack.Name)
		}
	}
	isCurrent := n.hasExchanged(reachable)
	if isCurrent {
		n.awaiting = time.Time{}
	} else if n.awaiting.IsZero() {
		n.awaiting = time.Now()
	}
	if !isCurrent && time.Since(n.awaiting) < settleTime {
		return false // one that has just come back may have announced all this
	}
	n.options.Records.FetchNames(n.decide(reachable, NewSet(status.Alarms)))
	return isCurrent
}

// hasExchanged reports whether the racks have this one's report, and it has theirs. It asks for those that it lacks.
func (n *Notifier) hasExchanged(racks []string) bool {
	reports, hasAll := n.options.Reports, true
	for _, rack := range racks {
		switch {
		case rack == n.options.Rack:
		case !reports.IsSent(rack):
			hasAll = false
		case reports.Get(rack).Value == nil:
			reports.SendAll(rack) // its report is the answer
			hasAll = false
		}
	}
	return hasAll
}

func (n *Notifier) own() shared.AlarmReport {
	return *cmp.Or(n.options.Reports.Get(n.options.Rack).Value, &shared.AlarmReport{})
}

// decide announces what is this rack's to announce. It returns the digests of the other racks' radio names.
func (n *Notifier) decide(reachable []string, seen Set) (names map[string]string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	self, others := n.options.Rack, map[string]Report{}
	names = map[string]string{}
	for _, e := range n.options.Reports.Entries() {
		if e.Key == self || e.Value == nil {
			continue
		}
		others[e.Key] = Report{Seen: e.Value.Seen, Announced: e.Value.Announced}
		if slices.Contains(reachable, e.Key) {
			names[e.Key] = e.Value.Names
		} else {
			n.options.Reports.Forget(e.Key)
		}
	}
	before, digest := n.own(), n.options.Records.NamesDigest()
	report, changes := Review(self, reachable, seen, before.Announced, others)
	if digest != before.Names || !report.Seen.IsLike(before.Seen) || !report.Announced.IsLike(before.Announced) {
		n.options.Reports.Update(self, time.Now(), func(*shared.AlarmReport) *shared.AlarmReport {
			return &shared.AlarmReport{Seen: report.Seen, Announced: report.Announced, Names: digest}
		})
	}
	for _, change := range changes {
		n.announce(change)
	}
	if !report.Announced.IsLike(before.Announced) {
		n.file.Soon()
	}
	return names
}

// restore writes with the least stamp, so that the other racks keep the report which they had before the restart.
func (n *Notifier) restore(saved Set) {
	n.mu.Lock()
	defer n.mu.Unlock()
	own, merged := n.own(), Set{}
	maps.Copy(merged, saved)
	maps.Copy(merged, own.Announced)
	own.Announced = merged
	n.options.Reports.Update(n.options.Rack, time.Time{}, func(*shared.AlarmReport) *shared.AlarmReport { return &own })
}

// notice is the body of a webhook.
type notice struct {
	Version int `json:"version"`
	api.LogEntry
	// Key is the same when an alarm is raised and when it is cleared.
	Key string `json:"key"`
}

func (n *Notifier) announce(change Change) {
	entry := api.LogEntry{
		Time: time.Now().UTC(), Kind: api.AlarmRaised, Rack: n.options.Rack, Alarm: change.Kind, TalkGroup: change.TalkGroup,
		Agency: change.Agency, Text: change.Text,
	}
	if !change.IsRaised {
		entry.Kind = api.AlarmCleared
	}
	message, _ := json.Marshal(notice{1, n.options.Records.AddEntry(entry), change.Key}) // it holds nothing that JSON cannot
	for _, hook := range n.hooks {
		hook.Send(message)
	}
}

// Collect gives the webhooks' metrics.
func (n *Notifier) Collect(out *metric.Scrape) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for name, counts := range n.counts {
		out.Emit(webhooksTotal, float64(counts.Delivered.Load()), name, "delivered")
		out.Emit(webhooksTotal, float64(counts.Failed.Load()), name, "failed")
		out.Emit(webhooksTotal, float64(counts.Dropped.Load()), name, "dropped")
	}
}

// Close gives the webhooks a moment for their last messages.
func (n *Notifier) Close() {
	close(n.stop)
	n.Configure(nil)
	n.running.Wait()
}
