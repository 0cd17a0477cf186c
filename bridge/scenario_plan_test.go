package bridge_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// This file is what happens in a scenario. Any change to it changes the digests.

var formats = []codec.Format{codec.PCMU, codec.PCMU, codec.AMBE, codec.AMBE, codec.IMBE, codec.L16, codec.Opus}

type scenario struct {
	*world
	length  time.Duration
	groups  []*scenarioGroup
	members []*scenarioMember
	talks   int
	// watchesLamps polls every member's Activity after every event.
	watchesLamps bool
	mayMix       bool
}

type scenarioGroup struct {
	*bridge.Group
	traced *tracedGroup
}

type scenarioMember struct {
	*bridge.Member
	group   *scenarioGroup
	options bridge.MemberOptions
	sink    *tracedSink
	scanned []bridge.Scanned
}

func newScenario(seed int, trace io.Writer) *scenario {
	w := &world{Rand: rand.New(rand.NewPCG(uint64(seed), 14)), now: epoch, trace: trace, talkIDs: []bridge.TalkID{0}}
	s := &scenario{world: w, length: 2*time.Second + w.upTo(6*time.Second), watchesLamps: w.oneIn(8)}
	codecs := toyCodecs{w, pick(w, 0, 0, 0, 0, codec.Opus, codec.AMBE), w.oneIn(5)}
	for i := range pick(w, 1, 1, 2) {
		traced := &tracedGroup{world: w, name: fmt.Sprint("group", i)}
		options := bridge.GroupOptions{Settings: s.settings(), Codecs: codecs, NewAlarm: w.newAlarm, Observer: traced}
		if !w.oneIn(4) {
			options.Mirror = traced
		}
		if w.oneIn(2) {
			options.Capacity, traced.isFull = traced, w.oneIn(4)
		}
		s.groups = append(s.groups, &scenarioGroup{bridge.NewGroup(options), traced})
	}
	for range 3 + w.IntN(4) {
		s.join()
	}
	return s
}

func (s *scenario) run() {
	for len(s.events) > 0 {
		if s.watchesLamps {
			s.logLamps()
		}
		next := s.events[len(s.events)-1]
		s.events = s.events[:len(s.events)-1]
		if next.at.After(s.now) {
			s.now = next.at
		}
		next.do()
	}
	for _, g := range s.groups {
		g.Close(s.now)
		s.logStats(g.Stats())
	}
}

func (s *scenario) logLamps() {
	for _, m := range s.members {
		if a := m.Activity(); a.Talking || a.Hearing {
			s.log(m.options.Name, "lamps", a.Talking, a.Hearing, a.Level)
		}
	}
}

func (s *scenario) filter() (filter bridge.RadioFilter) {
	switch s.IntN(14) {
	case 0:
		filter.Deny = []bridge.RadioRange{{First: 2, Last: 3}}
	case 1:
		filter.Allow = []bridge.RadioRange{{First: 1, Last: 4}}
	}
	return filter
}

func (s *scenario) settings() bridge.Settings {
	w := s.world
	talkers := pick(w, 0, 1, 1, 1, 2, 3)
	s.mayMix = s.mayMix || talkers > 1
	return bridge.Settings{
		Talkers:    talkers,
		Queue:      pick(w, 0, 0, 1, 3),
		Priorities: pick(w, nil, []bridge.RadioPriority{{RadioRange: bridge.RadioRange{First: 4, Last: 5}, Priority: 3}}),
		Steady:     bridge.SteadyPolicy{Action: bridge.SteadyAction(w.IntN(3)), After: pick(w, 500*ms, time.Second)},
		Announce:   bridge.AnnouncePolicy{WaitFor: pick[bridge.Share](w, 0, 1, 50, 100), Timeout: w.upTo(time.Second), SafetyLimit: pick(w, 0, time.Second)},
		TimeLimit:  pick(w, 0, 0, 0, 1200*ms),
		History:    pick(w, time.Second, 2*time.Second, 4*time.Second),
		LoopGuard:  pick(w, 0, time.Second, 2*time.Second),
		Repair:     bridge.RepairPolicy{EmergencyOnly: w.oneIn(5), MinPriority: pick[bridge.Priority](w, 0, 0, 2)},
		Radios:     s.filter(),
	}
}

func (s *scenario) memberOptions(name string) bridge.MemberOptions {
	w := s.world
	return bridge.MemberOptions{
		Name: name, Priority: pick[bridge.Priority](w, 0, 0, 0, 1, 2), Leg: pick(w, "", "east", "east", "west"),
		GainIn: pick[codec.Gain](w, 0, 0, 0, 3), GainOut: pick[codec.Gain](w, 0, 0, 0, -3), Radios: s.filter(),
		HalfDuplex: w.oneIn(3), MayAnnounce: w.oneIn(2), Acknowledgers: w.IntN(3), DefaultSource: pick[bridge.RadioID](w, 9, 9, 1),
		LateStart: pick(w, 0, 2*time.Second), NoCatchUp: w.oneIn(5), Panicked: func(value any) { w.log(name, "panicked", value) },
	}
}

func (s *scenario) newSink(name string) *tracedSink {
	w := s.world
	output := bridge.Output{Format: pick(w, formats...), Frames: pick(w, 0, 1, 3, 9), Encrypted: w.oneIn(2)}
	if w.oneIn(3) {
		output.Steady, output.Lead, output.Grace = true, w.upTo(120*ms), w.upTo(40*ms)
	}
	return &tracedSink{world: w, name: name, output: output}
}

func (s *scenario) join() {
	name := fmt.Sprint("member", len(s.members))
	m := &scenarioMember{group: pick(s.world, s.groups[0], pick(s.world, s.groups...)), options: s.memberOptions(name), sink: s.newSink(name)}
	m.Member = m.group.Join(m.options)
	s.members = append(s.members, m)
	if len(s.groups) > 1 && s.oneIn(3) {
		m.Scan(s.scanList(m), s.upTo(time.Second))
	}
	if !s.oneIn(5) {
		m.Listen(m.sink, s.now)
	}
	if s.oneIn(3) {
		m.Watch(func(f bridge.Floor, now time.Time) {
			s.log(name, "sees", s.reportFields(f.Holders...), f.Talkers, f.Queues, f.AwaitsListeners, since(now))
		}, s.now)
	}
}

func (s *scenario) scanList(m *scenarioMember) []bridge.Scanned {
	if m.scanned == nil || s.oneIn(2) {
		other := s.groups[1-slices.Index(s.groups, m.group)]
		m.scanned = []bridge.Scanned{{Member: m.Member}, {Member: other.Join(bridge.MemberOptions{Name: m.options.Name + "/scan"})}}
	}
	m.scanned[s.IntN(2)].Priority = bridge.Priority(s.IntN(3))
	return m.scanned
}

func (s *scenario) plan() {
	for range 2 + s.IntN(9) {
		s.after(s.upTo(s.length), s.speak)
	}
	switch s.IntN(40) {
	case 0:
		s.after(s.upTo(s.length), s.crowd)
	case 1, 2:
		s.after(s.upTo(s.length), s.holdSilently)
	case 3, 4, 5:
		s.after(s.length+5*time.Second, s.answerAnEcho)
	}
	for range s.IntN(25) {
		s.after(s.upTo(s.length+time.Second), s.interfere)
	}
	for at := time.Duration(0); at < s.length+2*time.Second; at += 130 * ms {
		s.after(at, func() { s.logStats(pick(s.world, s.groups...).Stats()) })
	}
}

// interfere does one of the things that operators, reloads, other racks and failures do to a group.
func (s *scenario) interfere() {
	m, id := pick(s.world, s.members...), s.talkIDs[max(len(s.talkIDs)-1-s.IntN(3), 0)]
	g, choice := m.group, s.IntN(21)
	s.log("interference", choice, m.options.Name, s.talkName(id))
	switch choice {
	case 0, 1:
		g.Revoke(id, s.now)
	case 2:
		g.Endorse(id, s.now)
	case 3:
		g.Proceed(id, s.now)
	case 4:
		s.log(g.Shed(bridge.Priority(s.IntN(4)), s.now))
	case 5:
		g.traced.isFull = !g.traced.isFull
	case 6:
		g.Configure(s.settings())
	case 7:
		m.options = s.memberOptions(m.options.Name)
		m.Configure(m.options)
	case 8:
		m.Leave(s.now)
	case 9:
		s.join()
	case 10:
		m.Disconnect(s.now)
	case 11:
		m.sink = s.newSink(m.options.Name)
		m.Listen(pick[bridge.Sink](s.world, m.sink, m.sink, nil), s.now)
	case 12:
		m.Resume(m.sink, pick(s.world, s.members...).sink.reached, s.now)
	case 13:
		m.Shadow(s.oneIn(2), s.now)
	case 14:
		m.sink.busyUntil = s.now.Add(s.upTo(3 * time.Second))
	case 15:
		m.Alarm(bridge.RadioID(s.IntN(6)), s.now)
	case 16:
		if r := m.LastCall(); r != nil {
			r.Play(s.newSink("replay"), s.newAlarm, s.now)
		}
	case 17:
		p := g.Locate(bridge.Position{Talk: id, Frame: 20})
		s.log(s.talkName(p.Talk), p.Frame)
	case 18:
		s.now = s.now.Add(s.upTo(700 * ms)) // the process stalls
	case 19:
		if m.scanned != nil {
			m.Rescan(s.scanList(m), s.upTo(time.Second), s.now)
		}
	case 20:
		if s.oneIn(4) {
			g.Close(s.now)
		}
	}
}

// An utterance is what a talker says in one press of PTT.
type utterance struct {
	info     bridge.CallInfo
	format   codec.Format
	frames   [][]byte // the heads of toy frames; nil is silence
	sender   uint64
	explicit bool
	analog   bool // no two receivers get the same bits
}

func (s *scenario) sound(count int) [][]byte {
	frames, isSteady, quietStart := make([][]byte, count), s.oneIn(6), pick(s.world, 0, 0, 0, 4, 30)
	level, pitch := 70, 50
	for n := quietStart; n < count; n++ {
		if !isSteady && s.oneIn(4) {
			level, pitch = pick(s.world, 20, 50+s.IntN(30), 50+s.IntN(30)), s.IntN(200)
		}
		frames[n] = []byte{byte(level), byte(pitch), byte(n), byte(s.IntN(256)), byte(s.IntN(256)), 0, 0, 0}
	}
	return frames
}

// speak has somebody say something, which any number of receivers hear and may send back.
func (s *scenario) speak() {
	w := s.world
	m := pick(w, s.members...)
	u := utterance{
		info: bridge.CallInfo{
			Source: bridge.RadioID(w.IntN(6)), Destination: 91, Emergency: w.oneIn(9), Broadcast: w.oneIn(6), Encrypted: w.oneIn(12),
		},
		format: pick(w, formats...), frames: s.sound(pick(w, w.IntN(10), 20+w.IntN(40), 40+w.IntN(140))),
		sender: uint64(w.IntN(2)), explicit: w.oneIn(6), analog: w.oneIn(3),
	}
	s.receive(m, "", u, 0)
	copies := pick(w, 0, 0, 0, 1, 1, 2, 3)
	for i := range copies {
		other := pick(w, s.members...)
		rack := pick(w, "", "", "north", "south")
		if other.options.Leg == "" || other.options.Leg != m.options.Leg || other.group != m.group {
			other = m
		}
		if other == m && !w.oneIn(8) {
			rack = fmt.Sprint("rack", i)
		}
		s.receive(other, rack, u, pick(w, w.upTo(30*ms), w.upTo(150*ms), w.upTo(1500*ms)))
	}
	if u.info.Broadcast {
		s.after(w.upTo(500*ms), func() { m.group.Proceed(s.talkIDs[len(s.talkIDs)-1], s.now) })
		for range 6 {
			s.after(w.upTo(500*ms), func() { pick(w, s.members...).Acknowledge(bridge.Listener(w.IntN(2)), s.now) })
		}
	}
	if w.oneIn(4) {
		s.echo(u)
	}
}

// crowd has more receivers hear one talker than a talk may have copies, or a member talks.
func (s *scenario) crowd() {
	g, u := s.groups[0], utterance{info: bridge.CallInfo{Source: 1}, format: codec.AMBE, frames: s.sound(40)}
	for i := range 2 {
		m := &scenarioMember{Member: g.Join(bridge.MemberOptions{Leg: "wide"}), group: g}
		for rack := range 45 {
			s.receive(m, fmt.Sprint("rack", i, rack), u, s.upTo(100*ms))
		}
	}
}

// holdSilently keeps the floor for longer than others may wait in the queue.
func (s *scenario) holdSilently() {
	options := bridge.TalkOptions{Format: codec.PCMU, Timeout: bridge.MaxQueueTime + 5*time.Second}
	s.groups[0].Join(bridge.MemberOptions{Priority: 4}).Talk(bridge.CallInfo{Source: 1}, options, s.now)
}

// answerAnEcho has a call come back, and a new talker follow the echo without a release.
func (s *scenario) answerAnEcho() {
	g, u := s.groups[0], utterance{format: codec.PCMU, frames: s.sound(70)}
	g.Configure(bridge.Settings{LoopGuard: 2 * time.Second})
	s.hearHere(&scenarioMember{Member: g.Join(plain), group: g}, u)
	u.frames = slices.Concat(u.frames, make([][]byte, s.IntN(20)), s.sound(70))
	s.after(time.Second+s.upTo(900*ms), func() { s.hearHere(&scenarioMember{Member: g.Join(plain), group: g}, u) })
}

func (s *scenario) echo(u utterance) {
	w := s.world
	m, lap := pick(w, s.members...), 60*ms+w.upTo(900*ms)
	u.info, u.explicit = bridge.CallInfo{Source: pick(w, 0, 0, u.info.Source), Encrypted: u.info.Encrypted}, false
	if w.oneIn(3) {
		u.frames = slices.Concat(u.frames, make([][]byte, 8), s.sound(70)) // somebody answers without a break
	}
	for i := range pick(w, 1, 1, 5) {
		s.after(time.Duration(i+1)*lap, func() { s.receive(m, "", u, 0) })
	}
}

// receive has one receiver hear an utterance: all of it, only its end, or with a fade in the middle.
func (s *scenario) receive(m *scenarioMember, rack string, u utterance, delay time.Duration) {
	count := len(u.frames)
	if u.analog {
		u.frames = slices.Clone(u.frames)
		for n, head := range u.frames {
			if head != nil {
				u.frames[n] = append(head[:5:5], byte(s.IntN(256)), byte(s.IntN(256)), 0)
			}
		}
	}
	cut := s.IntN(count + 1)
	parts := pick(s.world, [][2]int{{0, count}}, [][2]int{{0, count}}, [][2]int{{0, count}}, [][2]int{{cut, count}}, [][2]int{{0, cut}},
		[][2]int{{0, cut}, {min(cut+s.IntN(20), count), count}})
	for _, part := range parts {
		heard := u
		heard.frames = u.frames[part[0]:part[1]]
		s.after(delay+time.Duration(part[0])*frame, func() {
			s.talks++
			if rack == "" {
				s.hearHere(m, heard)
			} else {
				s.hearOnRack(m, bridge.Origin{Rack: rack, Overdue: pick(s.world, 0, delay)}, heard)
			}
		})
	}
}

func (u utterance) frame(n int) []byte {
	if u.frames[n] == nil {
		return u.format.Silence()
	}
	return toyFrame(u.format, u.frames[n])
}

// learn returns what a link knows at first, and has it learn the rest, or something new, later.
func (s *scenario) learn(u utterance, update func(bridge.CallInfo)) bridge.CallInfo {
	first, later := u.info, u.info
	switch s.IntN(12) {
	case 0, 1:
		first.Source, first.SourcePending = 0, true
	case 2:
		first.Unverified, first.Encrypted = true, false
	case 3:
		later.Emergency = true
	case 4:
		later.Alias, later.Broadcast = "Engine 4", s.oneIn(2)
	case 5:
		later.Source, later.Encrypted = bridge.RadioID(s.IntN(6)), s.oneIn(3)
	}
	s.after(s.upTo(700*ms), func() { update(later) })
	return first
}

func (s *scenario) talkOptions(u utterance) bridge.TalkOptions {
	w := s.world
	options := bridge.TalkOptions{
		Format: u.format, Sender: u.sender, Turn: pick[int64](w, 0, 0, 1, 2), Patience: pick(w, 0, 50*ms, 300*ms),
		Timeout: pick(w, 150*ms, 500*ms, time.Second), Explicit: u.explicit, Roams: w.oneIn(4),
	}
	if w.oneIn(30) {
		options.Timeout = bridge.MaxQueueTime + 5*time.Second
	}
	return options
}

func (s *scenario) hearHere(m *scenarioMember, u utterance) {
	w, name, options := s.world, s.talks, s.talkOptions(u)
	var talk *bridge.Talk
	isSpeaking := false
	start := func() {
		if !isSpeaking {
			isSpeaking = true
			s.after(0, func() { s.send(talk, name, u) })
		}
	}
	if u.explicit || !w.oneIn(4) {
		options.Told = func(v bridge.Verdict, now time.Time) {
			s.log("talk", name, "told", v.Standing, v.Priority, v.TimeLimit, v.Position, v.Denial, v.Reason, since(now))
			if v.Standing == bridge.Granted {
				start()
			}
		}
	}
	if w.oneIn(3) {
		options.Relay = tracedRelay{w, name, w.oneIn(10) && m.options.Panicked != nil && m.scanned == nil}
	}
	member := m.Member
	if w.oneIn(20) && !u.explicit {
		member = m.Vox(options, w.upTo(600*ms))
		options.Relay = nil
	}
	talk = member.Talk(s.learn(u, func(info bridge.CallInfo) { talk.Update(info, s.now) }), options, s.now)
	if !u.explicit {
		start()
	}
}

// send puts an utterance into a talk, over a network that may lose, delay and repeat packets.
func (s *scenario) send(talk *bridge.Talk, name int, u utterance) {
	w := s.world
	base, size := pick(w, 0, 0, w.IntN(500)), pick(w, 1, 1, 3)
	loss, jitter := pick(w, 1000, 1000, 20, 4), pick(w, 0, 0, 15*ms, 90*ms)
	spacing := pick(w, frame, frame, frame, frame, frame, 2*ms)
	if u.format == codec.Opus {
		size = 1
	}
	if w.oneIn(5) {
		talk.Expect(bridge.FrameNumber(base - w.IntN(3)))
	}
	for n := 0; n < len(u.frames); n += size {
		var data []byte
		for i := n; i < min(n+size, len(u.frames)); i++ {
			data = append(data, u.frame(i)...)
		}
		number, due := bridge.FrameNumber(base+n), time.Duration(n)*spacing+w.upTo(jitter)
		put := func() { s.log("talk", name, "put", number, talk.Put(number, data, s.now)) }
		switch {
		case !w.oneIn(loss):
			s.after(due, put)
		case w.oneIn(3):
			s.after(due+w.upTo(400*ms), func() {
				talk.Repaired(size)
				put()
			})
		}
		if w.oneIn(40) {
			s.after(due+w.upTo(50*ms), pick(w, put, func() { s.misbehave(talk, number, data) }))
		}
	}
	if !w.oneIn(5) {
		s.after(time.Duration(len(u.frames))*spacing+w.upTo(jitter), func() { talk.End(s.now) })
	}
}

// misbehave does one of the rarer things that links do to a talk.
func (s *scenario) misbehave(talk *bridge.Talk, n bridge.FrameNumber, data []byte) {
	switch s.IntN(6) {
	case 0:
		talk.Pause(n+bridge.FrameNumber(s.IntN(8)), s.now)
	case 1:
		talk.Abandon(n, s.now)
	case 2:
		talk.Wait(s.upTo(2*time.Second), 100*ms+s.upTo(time.Second), s.now)
	case 3:
		talk.Put(pick(s.world, -1, n+30, n+5000), data, s.now)
	case 4:
		talk.Put(n, bytes.Repeat([]byte{1}, 7), s.now)
	}
	s.log(talk.Ended(), talk.Repairable())
}

func (s *scenario) hearOnRack(m *scenarioMember, origin bridge.Origin, u utterance) {
	w, name, member := s.world, s.talks, m.Member
	if w.oneIn(10) {
		member = m.group.Visitor(m.options)
	}
	id, options := bridge.TalkID(1+w.IntN(200)<<8+name%256), s.talkOptions(u)
	if w.oneIn(4) {
		m.group.Endorse(id, s.now)
	}
	var replica bridge.Replica
	info := s.learn(u, func(info bridge.CallInfo) { replica.Describe(info, options.Timeout, s.now) })
	replica = member.Replicate(id, origin, info, options, s.now)
	if w.oneIn(3) {
		replica.Alias(bridge.Position{Talk: s.talkIDs[len(s.talkIDs)-1], Frame: bridge.FrameNumber(w.IntN(5))})
	}
	s.talkName(id)
	base, spacing := pick(w, 0, w.IntN(500)), pick(w, frame, frame, frame, ms)
	for n := range u.frames {
		kind := bridge.Heard
		if w.oneIn(20) {
			kind = pick(w, bridge.Concealed, bridge.Paused)
		}
		s.after(time.Duration(n)*spacing, func() {
			s.log("talk", name, "put", n, replica.Put(bridge.FrameNumber(base+n), u.frame(n), kind, s.now))
		})
	}
	if !w.oneIn(5) {
		reason := pick(w, bridge.Released, bridge.Released, bridge.Released, bridge.TimedOut, bridge.Preempted)
		s.after(time.Duration(len(u.frames))*spacing, func() { replica.End(reason, s.now) })
	}
}
