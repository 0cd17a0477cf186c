package private

import (
	"encoding/binary"
	"encoding/json"
	"maps"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/internal/presence"
)

// A letter is the version, its kind, the call's ID, and a body. The version sets it apart from the units' letters, which
// go the same way.
const (
	version    = 0x81
	headerSize = 10
	numberSize = 4
)

type letterKind uint8

const (
	kindSetup   letterKind = iota + 1 // a setup in JSON, at the start and whenever it changes
	kindVoice                         // the number of the first frame, and frames
	kindEnd                           // nothing
	kindVerdict                       // back to the caller's rack: the call's failure, or nothing
)

const (
	// talkTimeout ends a call whose caller's rack has died.
	talkTimeout = 2 * time.Second
	// verdictTime is how long after its end a call's record waits for the other rack.
	verdictTime = history + time.Second
	// copyVerdict says that another rack has brought the same call, and records it.
	copyVerdict = "copy"
)

type callID uint64

func newCallID() callID { return callID(rand.Uint64()) }

// IsLetter reports whether what a rack has forwarded is for Deliver.
func IsLetter(letter []byte) bool { return len(letter) > 0 && letter[0] == version }

func startLetter(buffer []byte, kind letterKind, id callID) []byte {
	return binary.BigEndian.AppendUint64(append(buffer[:0], version, byte(kind)), uint64(id))
}

type setup struct {
	From   presence.Party  `json:"from"`
	To     presence.Party  `json:"to"`
	Format string          `json:"format"`
	Info   bridge.CallInfo `json:"info"`
}

// A forwarder is the listener of a call to another rack. Its group's lock guards it.
type forwarder struct {
	*call
	format codec.Format
	// id is zero while no call awaits its record.
	id     callID
	told   bridge.CallInfo
	next   bridge.FrameNumber
	buffer []byte
}

// An outgoing is a call whose record needs both its report and the other rack's verdict. The service's lock guards it.
type outgoing struct {
	call       *call
	report     *bridge.CallReport
	verdict    string
	hasVerdict bool
}

func (f *forwarder) Output() bridge.Output {
	const ambeBurst = 3
	output := bridge.Output{Format: f.format, Frames: 1, Encrypted: true}
	if f.format == codec.AMBE {
		output.Frames = ambeBurst
	}
	return output
}

func (f *forwarder) Start(info *bridge.CallInfo, _ time.Time) bool {
	f.id, f.next = newCallID(), 0
	f.service.mu.Lock()
	f.service.outgoing[f.id] = &outgoing{call: f.call}
	f.service.mu.Unlock()
	f.tell(info)
	return true
}

func (f *forwarder) tell(info *bridge.CallInfo) {
	f.told = *info
	text, _ := json.Marshal(setup{f.from, f.to, f.format.String(), *info}) // it holds nothing that JSON cannot
	f.send(append(startLetter(f.buffer, kindSetup, f.id), text...))
}

func (f *forwarder) send(letter []byte) {
	f.buffer = letter
	f.service.options.Forward(f.to.Rack, letter)
}

func (f *forwarder) Voice(burst *bridge.Burst, _ time.Time) {
	if *burst.Call != f.told {
		f.tell(burst.Call)
	}
	if burst.Call.Encrypted {
		f.next = burst.Number // the key stream runs with the superframe
	}
	if len(burst.Data) > 0 { // an Opus frame that was lost has none
		f.send(append(binary.BigEndian.AppendUint32(startLetter(f.buffer, kindVoice, f.id), uint32(f.next)), burst.Data...))
	}
	f.next += bridge.FrameNumber(f.Output().Frames)
}

func (f *forwarder) End(bool, time.Time) bool {
	f.send(startLetter(f.buffer, kindEnd, f.id))
	return true
}

// awaitVerdict has the call recorded when the other rack has spoken. It returns false if that was never told of it.
func (f *forwarder) awaitVerdict(report bridge.CallReport) bool {
	id := f.id
	if f.id = 0; id == 0 {
		return false
	}
	f.service.complete(id, func(o *outgoing) { o.report = &report })
	time.AfterFunc(verdictTime, func() { f.service.judge(id, string(bridge.MissNoPeer)) })
	return true
}

func (s *Service) judge(id callID, verdict string) {
	s.complete(id, func(o *outgoing) { o.verdict, o.hasVerdict = verdict, true })
}

func (s *Service) complete(id callID, add func(*outgoing)) {
	s.mu.Lock()
	o := s.outgoing[id]
	if o != nil {
		add(o)
	}
	isComplete := o != nil && o.report != nil && o.hasVerdict
	if isComplete {
		delete(s.outgoing, id)
	}
	s.mu.Unlock()
	if isComplete && o.verdict != copyVerdict {
		o.call.record(*o.report, o.verdict)
	}
}

type incomingKey struct {
	rack string
	id   callID
}

// An incoming is a call from another rack, and observes its group here.
type incoming struct {
	quiet
	service *Service
	key     incomingKey
	// talk is nil for a call that has been turned down.
	talk *bridge.Talk
	// heard is guarded by the service's lock.
	heard time.Time
}

func (c *incoming) Delivered(_ bridge.CallReport, deliveries []bridge.Delivery) {
	c.answer(failureOf(deliveries))
}

func (c *incoming) answer(verdict string) {
	c.service.options.Forward(c.key.rack, append(startLetter(nil, kindVerdict, c.key.id), verdict...))
}

// Deliver takes a letter from another rack. Those of one rack come in order, and one at a time.
func (s *Service) Deliver(rack string, letter []byte, now time.Time) {
	if len(letter) < headerSize || !s.take(incomingKey{rack, callID(binary.BigEndian.Uint64(letter[2:]))}, letterKind(letter[1]), letter[headerSize:], now) {
		s.options.Monitor.Drop(link.Malformed, netip.AddrPort{}, "a letter about a private call that makes no sense", now)
	}
}

// take reports whether the letter could be read.
func (s *Service) take(key incomingKey, kind letterKind, body []byte, now time.Time) bool {
	const maxVerdict = 32
	s.mu.Lock()
	c := s.incoming[key]
	if c != nil {
		c.heard = now
	}
	if kind == kindEnd {
		delete(s.incoming, key)
	}
	s.mu.Unlock()
	isOn := c != nil && c.talk != nil
	switch {
	case kind == kindSetup:
		return s.takeSetup(key, c, body, now)
	case kind == kindVoice && len(body) > numberSize:
		if isOn {
			c.talk.Put(bridge.FrameNumber(binary.BigEndian.Uint32(body)), body[numberSize:], now)
		}
	case kind == kindEnd:
		if isOn {
			c.talk.End(now)
		}
	case kind == kindVerdict && len(body) <= maxVerdict:
		s.judge(key.id, string(body))
	default:
		return false
	}
	return true
}

// takeSetup is given the call, if it has begun already.
func (s *Service) takeSetup(key incomingKey, c *incoming, body []byte, now time.Time) bool {
	var told setup
	err := json.Unmarshal(body, &told)
	format, isFormat := codec.ParseFormat(told.Format)
	switch {
	case err != nil, !isFormat:
		return false
	case c != nil && c.talk != nil:
		c.talk.Update(told.Info, now)
		return true
	case c != nil:
		return true
	}
	c = &incoming{service: s, key: key, heard: now}
	if !s.hasRoom(now) {
		c.answer(link.Busy.String())
		return true
	}
	if s.isCopy(told.From, told.To.ID, now) {
		c.answer(copyVerdict)
	} else if sink := s.sinkOf(told.To); sink == nil {
		c.answer(string(bridge.MissNoPeer))
	} else {
		c.talk = s.connect(told.From, told.To, sink, c, now).Talk(told.Info, bridge.TalkOptions{Format: format, Timeout: talkTimeout}, now)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.incoming[key] = c
	return true
}

// hasRoom first forgets the calls whose end never came.
func (s *Service) hasRoom(now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.incoming, func(_ incomingKey, c *incoming) bool { return now.Sub(c.heard) > 2*talkTimeout })
	return len(s.incoming) < maxCalls
}
