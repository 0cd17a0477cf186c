package recorder

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
	"github.com/roipd/roipd/rack/internal/delivery"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/records"
)

var missedFrames = metric.Counter("missed_frames_total",
	"Frames of calls that a leg or an RTP entry did not get. For SIP calls, units and consoles the leg is their kind.", "talkgroup", "leg", "reason")

// Placement says where a running talk group is served. It takes no lock.
type Placement interface {
	IsHome(in bridge.GroupID) bool
	Service(in bridge.GroupID, leg string) cluster.Service
	CutOffs(in bridge.GroupID) []cluster.CutOff
}

// AddDeliveries is called under the lock of the running group in, after AddCall or an AddRefusal that kept its talk.
func (s *Recorder) AddDeliveries(in bridge.GroupID, call bridge.CallReport, deliveries []bridge.Delivery, placement Placement) {
	length := bridge.FrameNumber(call.Frames + call.Concealed)
	accounts, listeners := make([]delivery.Account, 0, len(deliveries)), make([]listener, 0, len(deliveries))
	cutOffs := slices.DeleteFunc(placement.CutOffs(in), func(cut cluster.CutOff) bool { return cut.Talk != call.Talk || cut.From-call.First >= length })
	for _, d := range deliveries {
		var l listener
		if d.Leg != "" && !d.Guest {
			l.service = placement.Service(in, d.Leg)
		}
		isAbsent := d.Spans == nil
		if length == 0 || l.service.IsResting && (isAbsent || call.IsRefused) || isAbsent && strings.Contains(d.Leg, "~") {
			continue
		}
		d.Member, l.group = plan.OwnGroup(d.Member, in)
		d.Leg, _ = plan.OwnGroup(d.Leg, in)
		a := delivery.New(d)
		if isAbsent {
			a.Guess(unserved(l.service, call), length)
		}
		l.isCounted = !call.IsRefused && (!isAbsent || placement.IsHome(in))
		for _, cut := range cutOffs {
			if isAbsent && l.service.Rack == cut.Rack || a.Kind == delivery.RTP && cut.IsHome {
				a.CutOff(cut.From-call.First, length)
				l.isCounted = true
			}
		}
		accounts, listeners = append(accounts, a), append(listeners, l)
	}
	for _, cut := range cutOffs {
		for _, guest := range cut.Guests {
			name, group := plan.OwnGroup(guest, in)
			a := delivery.New(bridge.Delivery{Member: name, Guest: true})
			a.CutOff(cut.From-call.First, length)
			a.IsGuess = true // its own rack knows better what it got before
			accounts, listeners = append(accounts, a), append(listeners, listener{group: group, isCounted: !call.IsRefused})
		}
	}
	if len(accounts) > 0 {
		s.countMisses(call, accounts, listeners)
		s.Store.AddDeliveries(records.Deliveries{Started: call.Started, Talk: call.ID.Talk, Accounts: accounts})
	}
}

// A listener is what the metric needs to know beside an account.
type listener struct {
	group   bridge.GroupID
	service cluster.Service
	// isCounted is true on one rack, so that the racks' metrics add up.
	isCounted bool
}

// unserved is the part of a call in which no other rack served a leg that had no sink here.
func unserved(service cluster.Service, call bridge.CallReport) delivery.Range {
	frameAt := func(t time.Time) bridge.FrameNumber {
		return bridge.FrameNumber(max(t.Sub(call.Started), 0) / codec.FrameDuration)
	}
	if service.IsElsewhere {
		return delivery.Range{First: frameAt(service.LostAt), End: frameAt(service.RegainedAt)}
	}
	return delivery.Range{First: frameAt(service.LostAt), End: bridge.FrameNumber(call.Frames + call.Concealed)}
}

// countMisses goes by this rack's accounts alone, and so passes over what another rack may have sent instead.
func (s *Recorder) countMisses(call bridge.CallReport, accounts []delivery.Account, listeners []listener) {
	done := map[string]bool{}
	for i := range accounts {
		a, l := &accounts[i], listeners[i]
		hasMisses := len(a.Spans) > 1 || len(a.Spans) == 1 && a.Spans[0].Missed != "" && a.Spans[0].Missed != bridge.MissElsewhere
		if !hasMisses || !l.isCounted || done[a.Listener] {
			continue
		}
		done[a.Listener] = true
		var placed []delivery.Placed
		for j := range accounts {
			if accounts[j].Listener == a.Listener {
				placed = append(placed, delivery.Placed{Account: &accounts[j]})
			}
		}
		s.reportMisses(call, delivery.Merge(placed, []delivery.Range{{End: bridge.FrameNumber(call.Frames + call.Concealed)}})[0], a, l)
	}
}

func (s *Recorder) reportMisses(call bridge.CallReport, d api.Delivery, a *delivery.Account, l listener) {
	name := a.Listener
	if a.IsGuest() {
		name = a.Kind
	}
	for _, miss := range d.Misses {
		if miss.Reason == bridge.MissLeft && l.service.IsElsewhere {
			continue
		}
		s.missed.add(missedKey{l.group, name, miss.Reason}, miss.Frames)
		if !a.IsGuest() && (api.Delivery{Kind: d.Kind, Misses: []api.Miss{miss}}).HasLoss() {
			s.options.Log.Warn("a member missed frames of a call", "talkgroup", l.group, "member", d.Member, "reason", miss.Reason,
				"missed", miss.Frames, "of", d.Frames+d.Missed, "call", records.NameOf(call.ID))
		}
	}
}

type missedKey struct {
	group  bridge.GroupID
	leg    string
	reason bridge.Miss
}

// missedCounts has a counter for each missedKey that has had a miss.
type missedCounts struct{ counters sync.Map }

func (m *missedCounts) add(key missedKey, frames int) {
	stored, _ := m.counters.LoadOrStore(key, new(atomic.Uint64))
	if counter, ok := stored.(*atomic.Uint64); ok {
		counter.Add(uint64(frames))
	}
}

// collect forgets the talk groups that are gone.
func (m *missedCounts) collect(out *metric.Scrape, groups map[bridge.GroupID]recordedGroup) {
	for k, v := range m.counters.Range {
		key, _ := k.(missedKey)
		counter, _ := v.(*atomic.Uint64)
		if _, isKnown := groups[key.group]; !isKnown {
			m.counters.Delete(key)
			continue
		}
		out.Emit(missedFrames, float64(counter.Load()), strconv.FormatUint(uint64(key.group), 10), key.leg, string(key.reason))
	}
}
