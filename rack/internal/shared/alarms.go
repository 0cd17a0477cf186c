package shared

import (
	"context"
	"maps"
	"sync"

	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/peers"
)

// alarmChangesTopic carries what differs between two of a rack's alarm reports. The answer says whether the other rack had
// the first. If not, it is sent the whole report.
const alarmChangesTopic peers.Topic[alarmChanges, bool] = "alarm-changes1"

type alarmChanges struct {
	// From and To are the stamps of the two reports.
	From      int64      `json:"from"`
	To        int64      `json:"to"`
	Seen      setChanges `json:"seen,omitempty"`
	Announced setChanges `json:"announced,omitempty"`
	Names     string     `json:"names"`
}

// setChanges has nil for an alarm that is gone.
type setChanges map[string]*api.Alarm

func changesBetween(before, after map[string]api.Alarm) setChanges {
	changes := setChanges{}
	for key := range before {
		if _, lasts := after[key]; !lasts {
			changes[key] = nil
		}
	}
	for key, alarm := range after {
		if old, isKnown := before[key]; !isKnown || old != alarm {
			changes[key] = new(alarm)
		}
	}
	return changes
}

func (c setChanges) applyTo(before map[string]api.Alarm) map[string]api.Alarm {
	after := make(map[string]api.Alarm, len(before))
	maps.Copy(after, before)
	for key, alarm := range c {
		if alarm == nil {
			delete(after, key)
		} else {
			after[key] = *alarm
		}
	}
	return after
}

// sentAlarms is the last report that each rack got, of those that take changes.
type sentAlarms struct {
	mu     sync.Mutex
	byRack map[string]alarmsMessage
}

func (s *sentAlarms) take(rack string) (sent alarmsMessage, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sent, ok = s.byRack[rack]
	delete(s.byRack, rack)
	return sent, ok
}

func (s *sentAlarms) put(rack string, sent alarmsMessage) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byRack == nil {
		s.byRack = map[string]alarmsMessage{}
	}
	s.byRack[rack] = sent
}

func (t *Table) sendAlarms(rack string, take func() delta) (err error) {
	isWhole := take().isWhole
	own := t.ownAlarms()
	sent, takesChanges := t.alarmsSent.take(rack)
	isSent := false
	if takesChanges && !isWhole {
		isSent, err = alarmChangesTopic.Ask(context.Background(), t.options.Link, rack, alarmChanges{
			From: sent.Stamp, To: own.Stamp, Names: own.Names,
			Seen: changesBetween(sent.Seen, own.Seen), Announced: changesBetween(sent.Announced, own.Announced),
		})
	}
	if err == nil && !isSent {
		takesChanges, err = t.sendWholeAlarms(rack, own)
	}
	if err == nil && takesChanges {
		t.alarmsSent.put(rack, own)
	}
	return err
}

func (t *Table) mergeAlarmChanges(from string, c alarmChanges) (bool, error) {
	known := t.Alarms.Get(from)
	if known.Value == nil || known.Stamp != c.From {
		return false, nil
	}
	report := AlarmReport{Seen: c.Seen.applyTo(known.Value.Seen), Announced: c.Announced.applyTo(known.Value.Announced), Names: c.Names}
	t.mergeAlarms(from, alarmsMessage{AlarmReport: report, Stamp: c.To})
	return true, nil
}
