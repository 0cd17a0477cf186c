package records

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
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
	q.Filter, replies = s.filter, make([]reply, len(s.racks))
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
		replies, err := s.askAll(ctx, Question{About: about, Before: before, Limit: limit + 1})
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
func (s *Search) Calls(ctx context.Context, before *Key, limit int) (api.CallPage, error) {
	calls, next, err := fill(ctx, s, aboutCalls, before, limit, func(replies []reply) (found []keyed[api.Call], err error) {
		copies := copiesIn(replies)
		var partial []name
		for n, known := range copies {
			if len(known) < len(replies) {
				partial = append(partial, n)
			}
		}
		if len(partial) > 0 {
			if replies, err = s.askAll(ctx, Question{About: aboutCopies, Copies: partial}); err != nil {
				return nil, err
			}
			maps.Copy(copies, copiesIn(replies))
		}
		for _, known := range copies {
			found = append(found, merge(known))
		}
		return found, nil
	})
	slices.SortStableFunc(calls, func(a, b api.Call) int { return b.Started.Compare(a.Started) })
	return api.CallPage{Calls: calls, Next: next.page(), Missing: s.Missing()}, err
}

// held is a call as one rack has it.
type held struct {
	Call
	by string
}

func copiesIn(replies []reply) map[name][]held {
	copies := map[name][]held{}
	for _, r := range replies {
		for _, c := range r.Calls {
			copies[c.Key.name()] = append(copies[c.Key.name()], held{c, r.rack})
		}
	}
	return copies
}

// merge believes the rack that heard most of a call, and of equals the one whose own link heard it.
func merge(copies []held) keyed[api.Call] {
	isFirstHand := func(c held) int {
		if c.Rack == c.by {
			return 1
		}
		return 0
	}
	best := slices.MaxFunc(copies, func(a, b held) int {
		return cmp.Or(cmp.Compare(a.Frames, b.Frames), cmp.Compare(isFirstHand(a), isFirstHand(b)))
	})
	merged := keyed[api.Call]{best.Key, best.Call.Call}
	for _, c := range copies {
		merged.key.Time = max(merged.key.Time, c.Key.Time)
		merged.value.Repaired = max(merged.value.Repaired, c.Repaired)
		merged.value.RecordedSeconds = max(merged.value.RecordedSeconds, c.RecordedSeconds)
		merged.value.Encrypted = merged.value.Encrypted || c.Encrypted
	}
	if merged.value.Encrypted {
		merged.value.RecordedSeconds = 0
	}
	return merged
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

// Recording returns a call, and its voice from the rack that has most of it.
func (s *Search) Recording(ctx context.Context, id string) (call api.Call, recording Recording, err error) {
	n, ok := parseName(id)
	if !ok {
		return call, recording, ErrNoCall
	}
	replies, err := s.askAll(ctx, Question{About: aboutCopies, Copies: []name{n}})
	copies := copiesIn(replies)[n]
	if err != nil || len(copies) == 0 {
		return call, recording, cmp.Or(err, ErrNoCall)
	}
	if call, err = merge(copies).value, ErrNotRecorded; call.Encrypted {
		return call, recording, ErrEncrypted
	}
	slices.SortStableFunc(copies, func(a, b held) int { return cmp.Compare(b.RecordedSeconds, a.RecordedSeconds) })
	for _, c := range copies {
		if recording.Format, ok = codec.ParseFormat(c.Codec); ok && c.RecordedSeconds > 0 {
			if recording.Voice, err = s.voice(ctx, c); err == nil {
				break
			}
		}
	}
	return call, recording, err
}

func (s *Search) voice(ctx context.Context, c held) (voice []Voice, err error) {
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
