package shared

import (
	"cmp"
	"context"
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/lww"
	"github.com/roipd/roipd/rack/internal/peers"
	"github.com/roipd/roipd/rack/internal/store"
)

// This file has every form in which version 1 sends and stores the table. Each message may hold any part of its
// sections, since a receiver merges entry by entry.
//
//	message     sections                          travels
//	news        configs, emergencies, patches     as a plain message, and whole in the member list's exchange
//	units1      units, orders, outages, texts     as a request
//	units1      logins                            likewise, apart, so that they wait for no large section
//	bulletin1   alarms                            as a request, whose answer is the other rack's entry
//
// The first release ignores the logins here. Package cluster sends it whole lists on the trunk.

const (
	newsVersion = 1
	// maxBatch entries of each section go in one request.
	maxBatch = 1000
	// unitSaveSpacing is the least time between two saves of a large section that nobody waits for.
	unitSaveSpacing = time.Second

	unitsTopic  peers.Topic[unitsMessage, struct{}]       = "units1"
	alarmsTopic peers.Topic[alarmsMessage, alarmsMessage] = "bulletin1"
)

type news struct {
	Version int    `json:"version"`
	Rack    string `json:"rack"`
	ConfigReport
	// Text is that of the revision, in an offer.
	Text     string        `json:"text,omitempty"`
	Dispatch dispatchState `json:"dispatch"`
}

// dispatchState has the version of the news or the file that it is in.
type dispatchState struct {
	Emergencies []lww.Entry[api.Emergency] `json:"emergencies,omitempty"`
	Patches     []lww.Entry[Patch]         `json:"patches,omitempty"`
}

type unitsMessage struct {
	Units   []lww.Entry[Registration] `json:"units,omitempty"`
	Orders  []lww.Entry[Order]        `json:"orders,omitempty"`
	Outages []lww.Entry[[]api.Outage] `json:"outages,omitempty"`
	Texts   []lww.Entry[Text]         `json:"mail,omitempty"`
	Logins  map[string]loginList      `json:"logins,omitempty"` // by master
	// WantsAll is set by a rack that has just started.
	WantsAll bool `json:"wants_all,omitempty"`
}

type loginList struct {
	ID      listID              `json:"list,string"`
	Entries []lww.Entry[[]byte] `json:"entries,omitempty"`
}

type alarmsMessage struct {
	AlarmReport
	Stamp int64 `json:"made"`
	// TakesChanges means that the rack serves alarmChangesTopic.
	TakesChanges bool `json:"takes_changes,omitempty"`
}

func whole() delta { return delta{isWhole: true} }

func (t *Table) dispatchState(take func() delta) dispatchState {
	defer t.Hold()()
	d := take()
	return dispatchState{t.Emergencies.pick(d), t.Patches.pick(d)}
}

func (t *Table) mergeDispatch(state dispatchState) {
	t.Emergencies.Merge(state.Emergencies, time.Now())
	t.Patches.Merge(state.Patches, time.Now())
}

func (t *Table) encodeNews(take func() delta, offered *ConfigReport, text []byte) []byte {
	n := news{Version: newsVersion, Rack: t.options.Link.Self(), Text: string(text), Dispatch: t.dispatchState(take)}
	if report := cmp.Or(offered, t.Configs.Get(n.Rack).Value); report != nil {
		n.ConfigReport = *report
	}
	message, _ := json.Marshal(n) // it holds nothing that JSON cannot
	return message
}

func (t *Table) sendNews(rack string, take func() delta) error {
	return t.options.Link.Send(rack, t.encodeNews(take, nil, nil))
}

// OfferConfig sends a rack the text of the report's revision.
func (t *Table) OfferConfig(rack string, report ConfigReport, text []byte) error {
	return t.options.Link.Send(rack, t.encodeNews(func() delta { return delta{} }, &report, text))
}

// State serialises the small sections for a rack that is met, or is not in step.
func (t *Table) State() []byte { return t.encodeNews(whole, nil, nil) }

// IsInStep reports whether a rack runs our revision, and neither has trouble with it.
func (t *Table) IsInStep(rack string) bool {
	own, theirs := t.Configs.Get(t.options.Link.Self()).Value, t.Configs.Get(rack).Value
	return own != nil && theirs != nil && own.Revision.Digest == theirs.Revision.Digest && own.Revision.Number == theirs.Revision.Number &&
		len(own.Alarms)+len(theirs.Alarms) == 0
}

// Merge takes another rack's State.
func (t *Table) Merge(state []byte) {
	var n news
	if json.Unmarshal(state, &n) != nil || n.Version != newsVersion || !slices.Contains(t.options.Link.Others(), n.Rack) {
		return
	}
	// A report carries no stamp, so the last to arrive wins.
	now := time.Now()
	stamp := max(now.UnixMicro(), t.Configs.Get(n.Rack).Stamp+1)
	t.Configs.Merge([]lww.Entry[ConfigReport]{{Key: n.Rack, Rack: n.Rack, Stamp: stamp, Value: &n.ConfigReport}}, now)
	t.mergeDispatch(n.Dispatch)
	t.configHeard(n.Rack, n.ConfigReport, []byte(n.Text))
}

// Message takes a delta or an offer, which have the form of a State.
func (t *Table) Message(message []byte) { t.Merge(message) }

func takeBatch[V any](entries *[]V) (batch []V) {
	size := min(len(*entries), maxBatch)
	batch, *entries = (*entries)[:size], (*entries)[size:]
	return batch
}

func (t *Table) sendUnits(rack string, take func() delta) error {
	d := take()
	rest := unitsMessage{t.Units.pick(d), t.Orders.pick(d), t.Outages.pick(d), t.Texts.pick(d), nil, d.isFirst}
	for rest.WantsAll || len(rest.Units)+len(rest.Orders)+len(rest.Outages)+len(rest.Texts) > 0 {
		batch := unitsMessage{takeBatch(&rest.Units), takeBatch(&rest.Orders), takeBatch(&rest.Outages), takeBatch(&rest.Texts), nil, rest.WantsAll}
		if _, err := unitsTopic.Ask(context.Background(), t.options.Link, rack, batch); err != nil {
			return err
		}
		rest.WantsAll = false
	}
	return nil
}

func (t *Table) sendLogins(rack string, take func() delta) (err error) {
	if lists := t.Logins.pick(take); len(lists) > 0 {
		_, err = unitsTopic.Ask(context.Background(), t.options.Link, rack, unitsMessage{Logins: lists})
	}
	return err
}

func (t *Table) mergeUnits(from string, m unitsMessage) (struct{}, error) {
	now := time.Now()
	t.Units.Merge(m.Units, now)
	t.Orders.Merge(m.Orders, now)
	t.Outages.Merge(m.Outages, now)
	t.Texts.Merge(m.Texts, now)
	for master, list := range m.Logins {
		t.Logins.merge(master, list)
	}
	if m.WantsAll {
		t.Logins.section.sender.sendAll(from)
		t.Units.sender.sendAll(from)
	}
	return struct{}{}, nil
}

func (t *Table) ownAlarms() alarmsMessage {
	if e := t.Alarms.Get(t.options.Link.Self()); e.Value != nil {
		return alarmsMessage{*e.Value, e.Stamp, true}
	}
	return alarmsMessage{TakesChanges: true}
}

func (t *Table) sendWholeAlarms(rack string, own alarmsMessage) (takesChanges bool, err error) {
	theirs, err := alarmsTopic.Ask(context.Background(), t.options.Link, rack, own)
	if err == nil {
		t.mergeAlarms(rack, theirs)
	}
	return theirs.TakesChanges, err
}

func (t *Table) mergeAlarms(from string, m alarmsMessage) {
	t.Alarms.Merge([]lww.Entry[AlarmReport]{{Key: from, Rack: from, Stamp: m.Stamp, Value: &m.AlarmReport}}, time.Now())
}

func (t *Table) serve() {
	alarmChangesTopic.Serve(t.options.Link, t.mergeAlarmChanges)
	unitsTopic.Serve(t.options.Link, t.mergeUnits)
	alarmsTopic.Serve(t.options.Link, func(from string, m alarmsMessage) (alarmsMessage, error) {
		t.mergeAlarms(from, m)
		return t.ownAlarms(), nil
	})
}

func (t *Table) openFiles() {
	file := store.NewFile(t.options.Saver, store.State[dispatchState]{
		Path: filepath.Join(t.options.Folder, "dispatch.json"), What: "emergencies and patches", Spacing: spacing,
		Restore: t.mergeDispatch, Current: func() dispatchState { return t.dispatchState(whole) },
	})
	file.Open()
	t.Emergencies.file.Store(file)
	t.Patches.file.Store(file)
	t.Units.openFile(t.options)
	t.Orders.openFile(t.options)
	t.Outages.openFile(t.options)
	t.Texts.openFile(t.options)
}

func (s *Section[V]) openFile(options Options) {
	file := store.NewFile(options.Saver, store.State[[]lww.Entry[V]]{
		Path: filepath.Join(options.Folder, s.name+".json"), What: strings.ReplaceAll(s.name, "-", " "), Spacing: unitSaveSpacing,
		Restore: func(saved []lww.Entry[V]) { s.Merge(saved, time.Now()) }, Current: s.Entries,
	})
	file.Open()
	s.file.Store(file)
}
