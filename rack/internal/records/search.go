package records

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// fillTime is how long a search goes on looking for enough to fill a page.
const fillTime = 5 * time.Second

// A Search reads the records of a whole site, in which a call is on every rack that followed it. It leaves out a
// rack once that has failed to answer. It is for one goroutine.
type Search struct {
	filter  Filter
	ask     Ask
	racks   []string
	missing []string
	failure error
}

// NewSearch asks nothing yet.
func NewSearch(racks []string, ask Ask, filter Filter) *Search {
	return &Search{filter: filter, ask: ask, racks: slices.Sorted(slices.Values(racks))}
}

// Missing is the racks that have not answered.
func (s *Search) Missing() []string {
	return append([]string{}, slices.Sorted(slices.Values(s.missing))...)
}

// ErrNoRack wraps the causes when no rack is left to ask.
var ErrNoRack = errors.New("no rack can read its records")

func (s *Search) drop(rack string, cause error) error {
	s.racks = slices.DeleteFunc(slices.Clone(s.racks), func(other string) bool { return other == rack })
	if s.missing, s.failure = append(s.missing, rack), errors.Join(s.failure, cause); len(s.racks) == 0 {
		return fmt.Errorf("%w: %w", ErrNoRack, s.failure)
	}
	return nil
}

type reply struct {
	Answer
	rack string
	err  error
}

// askAll returns the answers in the order of the racks' names, so that every rack draws the same conclusions.
func (s *Search) askAll(ctx context.Context, q Question) (replies []reply, err error) {
	replies = make([]reply, len(s.racks))
	var asking sync.WaitGroup
	for i, rack := range s.racks {
		asking.Go(func() {
			answer, err := s.ask(ctx, rack, q)
			replies[i] = reply{answer, rack, err}
		})
	}
	asking.Wait()
	return slices.DeleteFunc(replies, func(r reply) bool {
		if r.err != nil {
			err = s.drop(r.rack, r.err)
		}
		return r.err != nil
	}), err
}

// keyed is a call or an entry, with the key that orders it across racks.
type keyed[T any] struct {
	key   Key
	value T
}

// fill gathers a page. Each round gives what the racks have before a key, which is complete only down to the highest
// of their floors.
func fill[T any](ctx context.Context, s *Search, about subject, before *Key, limit int, gather func([]reply) ([]keyed[T], error)) (page []T, next *Key, err error) {
	page = []T{}
	for deadline := time.Now().Add(fillTime); ; {
		replies, err := s.askAll(ctx, Question{About: about, Filter: s.filter, Before: before, Limit: limit + 1})
		if err != nil {
			return nil, nil, err
		}
		var floor *Key
		for _, r := range replies {
			if r.Floor != nil && (floor == nil || r.Floor.compare(*floor) > 0) {
				floor = r.Floor
			}
		}
		found, err := gather(replies)
		if err != nil {
			return nil, nil, err
		}
		slices.SortFunc(found, func(a, b keyed[T]) int { return b.key.compare(a.key) })
		for _, one := range found {
			if before != nil && one.key.compare(*before) >= 0 || floor != nil && one.key.compare(*floor) < 0 {
				continue // it is on another page
			}
			if len(page) == limit {
				return page, before, nil
			}
			page, before = append(page, one.value), &one.key
		}
		if before = floor; floor == nil || len(page) == limit || time.Now().After(deadline) {
			return page, floor, nil
		}
	}
}

// Calls returns a page, without the radios' names. A call's place among the pages is the latest start that any
// rack gave it, so that it is on one page however their clocks differ.
func (s *Search) Calls(ctx context.Context, before *Key, limit int) (api.RecordPage, error) {
	calls, next, err := fill(ctx, s, aboutCalls, before, limit, func(replies []reply) (found []keyed[api.CallRecord], err error) {
		known := copies{}
		known.add(replies)
		if err := s.complete(ctx, known, Question{Filter: s.filter}, map[name]bool{}); err != nil {
			return nil, err
		}
		for _, call := range known.calls() {
			if record := call.record(maxListed); s.filter.picks(record) {
				found = append(found, keyed[api.CallRecord]{call.key, record})
			}
		}
		return found, nil
	})
	slices.SortStableFunc(calls, func(a, b api.CallRecord) int { return b.Started.Compare(a.Started) })
	return api.RecordPage{Calls: calls, Next: next.page(), Missing: s.Missing()}, err
}

// picks applies what only the records of all racks together can tell.
func (f Filter) picks(call api.CallRecord) bool {
	return (!f.Missed || call.Refused || slices.ContainsFunc(call.Deliveries, api.Delivery.HasLoss)) && (!f.Carried || !call.Refused)
}

// complete asks for the records that other racks may have of the known calls, and for their further pieces.
func (s *Search) complete(ctx context.Context, known copies, q Question, asked map[name]bool) error {
	q.About, q.Filter.From, q.Filter.To, q.Filter.Text = aboutCopies, time.Time{}, time.Time{}, ""
	for range maxLinks {
		q.Copies = nil
		for n, records := range known {
			if !asked[n] && (len(records) < len(s.racks) || slices.ContainsFunc(records, func(h *held) bool { return h.isBrokenOff() })) {
				q.Copies, asked[n] = append(q.Copies, n), true
			}
		}
		if len(q.Copies) == 0 {
			break
		}
		replies, err := s.askAll(ctx, q)
		if err != nil {
			return err
		}
		known.add(replies)
	}
	return nil
}

// Entries returns a page of the log.
func (s *Search) Entries(ctx context.Context, before *Key, limit int) (api.LogPage, error) {
	entries, next, err := fill(ctx, s, aboutEntries, before, limit, func(replies []reply) (found []keyed[api.LogEntry], _ error) {
		for _, r := range replies {
			for _, e := range r.Entries {
				found = append(found, keyed[api.LogEntry]{e.Key, e.LogEntry}) // fill passes over a key that it has had
			}
		}
		return found, nil
	})
	return api.LogPage{Entries: entries, Next: next.page(), Missing: s.Missing()}, err
}

// The reasons for which there is no recording.
var (
	ErrNoCall      = errors.New("there is no such call")
	ErrNotRecorded = errors.New("the call was not recorded, or its recording has been removed")
	ErrEncrypted   = errors.New("the call was encrypted, or could not be told not to be")
)

// find returns the call that has a piece with that ID.
func (s *Search) find(ctx context.Context, id string, wantsDeliveries bool) (joined, error) {
	n, ok := parseName(id)
	if !ok {
		return joined{}, ErrNoCall
	}
	known, asked := copies{}, map[name]bool{}
	q := Question{About: aboutCopies, Filter: s.filter, AllDeliveries: wantsDeliveries}
	for range maxLinks {
		if asked[n] {
			break
		}
		q.Copies, asked[n] = []name{n}, true
		replies, err := s.askAll(ctx, q)
		if err != nil {
			return joined{}, err
		}
		known.add(replies)
		n = known.head(n)
	}
	if err := s.complete(ctx, known, q, asked); err != nil {
		return joined{}, err
	}
	for _, call := range known.calls() {
		if call.key.name() == n {
			return call, nil
		}
	}
	return joined{}, ErrNoCall
}

// Call returns one with all its deliveries, and without its radio's name.
func (s *Search) Call(ctx context.Context, id string) (api.WholeRecord, error) {
	call, err := s.find(ctx, id, true)
	if err != nil {
		return api.WholeRecord{}, err
	}
	return api.WholeRecord{CallRecord: call.record(maxAccounts), Missing: s.Missing()}, nil
}

// Recording returns a call, and the voice of each of its segments from the rack that has most of it.
func (s *Search) Recording(ctx context.Context, id string) (record api.CallRecord, recording Recording, err error) {
	call, err := s.find(ctx, id, false)
	if err != nil {
		return record, recording, err
	}
	if record = call.record(0); record.Encrypted {
		return record, recording, ErrEncrypted
	}
	recording.Format, _ = codec.ParseFormat(record.Codec)
	failure, at := ErrNotRecorded, 0
	for _, segment := range call.segments {
		for _, tape := range call.tapesOf(segment) {
			voice, err := s.voice(ctx, tape)
			if err == nil {
				err = recording.append(voice, at, int(segment.first-tape.at), int(segment.end-tape.at))
			}
			if err == nil {
				break
			}
			failure = err
		}
		at += int(segment.end - segment.first)
	}
	if len(recording.Voice) == 0 {
		return record, recording, failure
	}
	return record, recording, nil
}

func (s *Search) voice(ctx context.Context, c *held) (voice []Voice, err error) {
	for offset := 0; offset <= maxTapeFrames; {
		answer, err := s.ask(ctx, c.by, Question{About: aboutVoice, Tape: c.Tape, Offset: offset})
		if err != nil {
			return nil, err
		}
		if voice = append(voice, answer.Voice...); len(answer.Voice) < maxVoiceChunks {
			break
		}
		offset = max(offset, voice[len(voice)-1].First) + 1
	}
	if len(voice) == 0 {
		return nil, ErrNotRecorded
	}
	return voice, nil
}
