package bridge

import (
	"slices"
	"sync"
	"time"
)

// Scanned is a member that a scanning one has in a group, which may be its own.
type Scanned struct {
	Member   *Member
	Priority Priority
}

// Scan makes the member's sink hear other groups too, through members of theirs that have no link of their own.
// It must come before Listen. The sink gets one call at a time: an announcement, else an emergency, else that of
// the highest priority. For hang after a call it takes nothing lower from another group, and the member talks on
// the group that it heard.
func (m *Member) Scan(list []Scanned, hang time.Duration) {
	s := &scanner{hang: hang, home: &channel{member: m}}
	s.home.scanner = s
	for _, entry := range list {
		if entry.Member == m {
			s.home.priority = entry.Priority
		} else {
			s.others = append(s.others, &channel{scanner: s, member: entry.Member, priority: entry.Priority})
		}
	}
	m.scanner.Store(s)
}

// Rescan replaces the list of a member that scans, and disturbs no call on the members that stay in it. The others
// leave their groups.
func (m *Member) Rescan(list []Scanned, hang time.Duration, now time.Time) {
	s := m.scanner.Load()
	s.tuning.Lock()
	defer s.tuning.Unlock()
	gone := s.others
	s.others = nil
	for _, entry := range list {
		c, isNew := s.home, false
		if i := slices.IndexFunc(gone, func(c *channel) bool { return c.member == entry.Member }); i >= 0 {
			c = gone[i]
			gone = slices.Delete(gone, i, i+1)
		} else if isNew = entry.Member != m; isNew {
			c = &channel{scanner: s, member: entry.Member}
		}
		s.mu.Lock()
		c.priority, s.hang = entry.Priority, hang
		s.mu.Unlock()
		if c != s.home {
			s.others = append(s.others, c)
		}
		if isNew {
			c.member.Shadow(s.isShadow, now)
			c.listenWith(s.output, now)
		}
	}
	for _, c := range gone {
		c.member.Leave(now)
		s.mu.Lock()
		if s.last == c {
			s.last = nil
		}
		s.mu.Unlock()
	}
}

// tune does something to the members through which this one scans, after noting it for those that come later.
func (m *Member) tune(note func(*scanner), do func(*Member)) {
	if s := m.scanner.Load(); s != nil {
		s.tuning.Lock()
		defer s.tuning.Unlock()
		note(s)
		for _, c := range s.others {
			do(c.member)
		}
	}
}

// A scanner shares one sink between groups. Its lock tuning comes before theirs, and mu after.
type scanner struct {
	home *channel

	tuning   sync.Mutex
	others   []*channel
	output   Sink
	isShadow bool

	mu      sync.Mutex
	hang    time.Duration
	playing *channel
	rank    int // of what is playing
	last    *channel
	talking int // on last
	hangEnd time.Time
}

// A channel is a scanner's ear in one group.
type channel struct {
	*scanner
	member   *Member
	priority Priority
	// hindrance is why it last failed to get the sink.
	hindrance Miss
}

// scanSink is what a channel's member listens with.
type scanSink struct {
	*channel
	sink Sink
}

// listen returns what the scanning member itself is to listen with.
func (s *scanner) listen(sink Sink, now time.Time) Sink {
	s.tuning.Lock()
	defer s.tuning.Unlock()
	s.output = sink
	for _, c := range s.others {
		c.listenWith(sink, now)
	}
	if sink == nil {
		return nil
	}
	return scanSink{s.home, sink}
}

func (c *channel) listenWith(sink Sink, now time.Time) {
	if sink != nil {
		sink = scanSink{c, sink}
	}
	c.member.Listen(sink, now)
}

// talkBack returns the member to talk as, and what to call when that talk is over.
func (s *scanner) talkBack(now time.Time) (*Member, func(time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.playing != nil {
		s.last = s.playing
	} else if s.last == nil || s.talking == 0 && !now.Before(s.hangEnd) {
		s.last = s.home
	}
	s.talking++
	return s.last.member, func(now time.Time) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.talking, s.hangEnd = s.talking-1, now.Add(s.hang)
	}
}

func (c *channel) rankOf(call *CallInfo) int {
	switch {
	case call.Announcement:
		return 1 << 10
	case call.Emergency:
		return 1<<9 + int(c.priority)
	default:
		return int(c.priority)
	}
}

// seize reports whether the channel has the sink.
func (s scanSink) seize(call *CallInfo, now time.Time) bool {
	rank := s.rankOf(call)
	isHanging := s.last != nil && s.last != s.channel && (s.talking > 0 || now.Before(s.hangEnd))
	switch {
	case s.playing == s.channel:
	case s.playing != nil && rank <= s.rank, s.playing == nil && isHanging && rank <= int(s.last.priority):
		s.hindrance = MissScanning
		return false
	default:
		if s.playing != nil {
			s.sink.End(true, now)
		}
		if s.playing = nil; !s.sink.Start(call, now) {
			s.hindrance = HindranceOf(s.sink)
			return false
		}
	}
	s.playing, s.rank = s.channel, rank
	return true
}

func (s scanSink) Output() Output { return s.sink.Output() }

func (s scanSink) Start(call *CallInfo, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.seize(call, now)
}

func (s scanSink) Hindrance() Miss {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.hindrance
}

// Voice also brings back a call that a higher one has interrupted.
func (s scanSink) Voice(burst *Burst, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.seize(burst.Call, now) {
		s.sink.Voice(burst, now)
	} else {
		burst.Missed = s.hindrance
	}
}

func (s scanSink) End(cut bool, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.playing != s.channel {
		return true
	}
	if !s.sink.End(cut, now) && !cut {
		s.rank = -1 // only padding is left
		return false
	}
	s.playing, s.last, s.hangEnd = nil, s.channel, now.Add(s.hang)
	return true
}
