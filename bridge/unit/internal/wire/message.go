package wire

import (
	"math"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// Limits of messages.
const (
	MaxGroups  = 16
	MaxRadios  = 2
	MaxName    = 63
	MaxChannel = 40
	MaxText    = 500
	MaxFrames  = 3 // in a packet
	MaxID      = 1<<24 - 1
)

// A Kind says what a message is.
type Kind uint8

// The kinds before KindRegister are sent once, on a path of their own. The rest are numbered, and arrive in order.
const (
	KindAck Kind = iota
	KindHeartbeat
	KindGaps
	KindBye
	KindRegister
	KindRadio
	KindSettings
	KindCall
	KindVoice
	KindEnd
	KindVerdict
	KindText
	KindAlarm
	KindReceipt
	KindListen
	KindChange
	Kinds
)

// A Message is a pointer to one of the types below. A reader ignores fields after those that it knows.
type Message interface {
	Kind() Kind
	code(c *coder)
}

// A Stream is one call at a time. From a rack, each of a unit's talk groups has the one of its place in Settings.
type Stream uint8

// The other streams.
const (
	Talking   Stream = 0 // from a unit
	Overheard Stream = 1 // from a unit: its open microphone
	Private   Stream = MaxGroups
)

type (
	// Ack has only what every packet has.
	Ack struct{}
	// Heartbeat is from a unit. Serial rises with each change of the state or the emergency.
	Heartbeat struct {
		Serial    uint32
		State     State
		Emergency bool
		// Heard is of the path that it is sent on.
		Heard  Conditions
		Buffer time.Duration
	}
	// Change is a Heartbeat in its place among the numbered messages, so that each change is known.
	Change struct{ Heartbeat }
	// Gaps has a bit for each message after the one that is wanted next, set if that has arrived.
	Gaps struct{ Held uint64 }
	// Bye ends a session. From a unit it signs off.
	Bye struct{}
	// Register is a unit's first message, but for its radios.
	Register struct {
		Heartbeat
		Groups         []bridge.GroupID
		Format         codec.Format
		Frames         int
		Timers         Timers
		Limits         Limits
		MAC, IMEI      string
		OpenMicrophone bool
		// Unheard is where its last session stopped in each call.
		Unheard []Bookmark
	}
	// A Bookmark is a place in a talk group's calls.
	Bookmark struct {
		TalkGroup bridge.GroupID
		bridge.Position
	}
	// Settings answers Register, and comes again when it changes.
	Settings struct {
		Groups    []bridge.GroupID
		Limits    Limits
		IsOrdered bool
	}
	// Call starts a call on a stream, or with the same Number says more about it. It has a TalkGroup or is
	// private. Unit is who is called on the way to a rack, and who is talking on the way from it.
	Call struct {
		Stream                  Stream
		Number                  uint8
		TalkGroup               bridge.GroupID
		Unit                    bridge.RadioID
		Alias                   string
		Format                  codec.Format
		Emergency, Announcement bool
		// From is, from a rack, the place of the next frame in the talk group's history.
		From bridge.Position
	}
	// Voice is the next frames of a stream's call.
	Voice struct {
		Stream Stream
		Data   []byte
	}
	// End ends a stream's call.
	End struct{ Stream Stream }
	// Verdict is the floor's answer to the Call of that number.
	Verdict struct {
		Number uint8
		Answer Answer
	}
	// Alarm raises an emergency in a talk group.
	Alarm struct {
		ID        uint64
		TalkGroup bridge.GroupID
	}
	// Receipt answers the Text or the Alarm with that ID.
	Receipt struct {
		ID     uint64
		Answer Answer
	}
	// Listen opens a unit's microphone for so long, or with zero closes it. The Call that follows has its Number.
	Listen struct {
		Number uint8
		For    time.Duration
	}
)

func (*Ack) Kind() Kind       { return KindAck }
func (*Heartbeat) Kind() Kind { return KindHeartbeat }
func (*Change) Kind() Kind    { return KindChange }
func (*Gaps) Kind() Kind      { return KindGaps }
func (*Bye) Kind() Kind       { return KindBye }
func (*Register) Kind() Kind  { return KindRegister }
func (*Radio) Kind() Kind     { return KindRadio }
func (*Settings) Kind() Kind  { return KindSettings }
func (*Call) Kind() Kind      { return KindCall }
func (*Voice) Kind() Kind     { return KindVoice }
func (*End) Kind() Kind       { return KindEnd }
func (*Verdict) Kind() Kind   { return KindVerdict }
func (*Text) Kind() Kind      { return KindText }
func (*Alarm) Kind() Kind     { return KindAlarm }
func (*Receipt) Kind() Kind   { return KindReceipt }
func (*Listen) Kind() Kind    { return KindListen }

func blank[M any, P interface {
	*M
	Message
}]() Message {
	return P(new(M))
}

var blanks = [Kinds]func() Message{
	blank[Ack], blank[Heartbeat], blank[Gaps], blank[Bye], blank[Register], blank[Radio], blank[Settings], blank[Call],
	blank[Voice], blank[End], blank[Verdict], blank[Text], blank[Alarm], blank[Receipt], blank[Listen], blank[Change],
}

// A Parser reads and writes messages. A Voice costs no allocation: it points into the body, and lasts until the next.
type Parser struct {
	coder coder
	voice Voice
}

// Parse returns nil and no error for a kind that it does not know.
func (p *Parser) Parse(kind Kind, body []byte) (Message, error) {
	var m Message = &p.voice
	if kind >= Kinds {
		return nil, nil
	} else if kind != KindVoice {
		m = blanks[kind]()
	}
	p.coder = coder{data: body, isReading: true}
	if m.code(&p.coder); p.coder.broken {
		return nil, ErrMalformed
	}
	return m, nil
}

// Append writes a message's fields.
func (p *Parser) Append(data []byte, m Message) []byte {
	p.coder = coder{data: data}
	m.code(&p.coder)
	return p.coder.data
}

func (*Ack) code(*coder)      {}
func (*Bye) code(*coder)      {}
func (m *Gaps) code(c *coder) { number(c, &m.Held, math.MaxUint64) }
func (m *End) code(c *coder)  { number(c, &m.Stream, Private) }

func (m *Heartbeat) code(c *coder) {
	number(c, &m.Serial, math.MaxUint32)
	number(c, &m.State.Path, NoPath)
	number(c, &m.State.Fallback, NoFallback)
	number(c, &m.State.Cause, Standby)
	c.flags(&m.Emergency)
	c.tenths(&m.Heard.Loss, &m.Heard.Jitter, &m.Heard.RoundTrip, &m.Heard.Excess)
	c.milliseconds(&m.Buffer)
}

func (c *coder) groups(ids *[]bridge.GroupID) {
	list(c, ids, MaxGroups, func(id *bridge.GroupID) { number(c, id, MaxID) })
}

func (c *coder) position(p *bridge.Position) {
	number(c, &p.Talk, math.MaxUint64)
	number(c, &p.Frame, math.MaxUint32)
}

func (c *coder) limits(l *Limits) { c.tenths(&l.Deviations, &l.Loss, &l.RoundTrip) }

// formats are in the order of their numbers on the wire.
var formats = [...]codec.Format{codec.AMBE, codec.IMBE, codec.PCMU, codec.Opus}

// Carries reports whether a line can carry packets of so many frames.
func Carries(format codec.Format, frames int) bool {
	isKnown := format == codec.AMBE || format == codec.IMBE || format == codec.PCMU
	return frames >= 1 && (isKnown && frames <= MaxFrames || format == codec.Opus && frames == 1)
}

// Frames returns how many frames the voice has, or zero if it is not a packet of the format.
func (m *Voice) Frames(format codec.Format) int {
	count := len(m.Data) / format.FrameSize()
	if format == codec.Opus && len(m.Data) > 0 && len(m.Data) <= format.FrameSize() {
		return 1
	} else if len(m.Data)%format.FrameSize() != 0 || !Carries(format, count) {
		return 0
	}
	return count
}

func (c *coder) format(format *codec.Format) {
	n := 0
	for n < len(formats)-1 && formats[n] != *format {
		n++
	}
	if number(c, &n, len(formats)-1); c.isReading {
		*format = formats[n]
	}
}

func (m *Register) code(c *coder) {
	m.Heartbeat.code(c)
	c.groups(&m.Groups)
	c.format(&m.Format)
	number(c, &m.Frames, MaxFrames)
	c.milliseconds(&m.Timers.Idle)
	c.milliseconds(&m.Timers.Quick)
	number(c, &m.Timers.Misses, maxMisses)
	c.milliseconds(&m.Timers.Window)
	c.limits(&m.Limits)
	c.text(&m.MAC, MaxName)
	c.text(&m.IMEI, MaxName)
	c.flags(&m.OpenMicrophone)
	list(c, &m.Unheard, MaxGroups, func(b *Bookmark) {
		number(c, &b.TalkGroup, MaxID)
		c.position(&b.Position)
	})
	c.broken = c.broken || !m.Timers.IsValid() || !Carries(m.Format, m.Frames)
}

func (m *Radio) code(c *coder) {
	c.text(&m.System, MaxName)
	list(c, &m.Channels, MaxGroups, func(channel *Channel) {
		number(c, &channel.TalkGroup, MaxID)
		c.text(&channel.Name, MaxChannel)
	})
}

func (m *Settings) code(c *coder) {
	c.groups(&m.Groups)
	c.limits(&m.Limits)
	c.flags(&m.IsOrdered)
}

func (m *Call) code(c *coder) {
	number(c, &m.Stream, Private)
	number(c, &m.Number, math.MaxUint8)
	number(c, &m.TalkGroup, MaxID)
	number(c, &m.Unit, math.MaxUint32)
	c.text(&m.Alias, MaxName)
	c.format(&m.Format)
	c.flags(&m.Emergency, &m.Announcement)
	c.position(&m.From)
}

func (m *Voice) code(c *coder) {
	if number(c, &m.Stream, Private); c.isReading {
		m.Data = c.data
	} else {
		c.data = append(c.data, m.Data...)
	}
}

func (m *Verdict) code(c *coder) {
	number(c, &m.Number, math.MaxUint8)
	number(c, &m.Answer, NoEmergency)
}

func (m *Text) code(c *coder) {
	seconds := m.Time.Unix()
	number(c, &m.ID, math.MaxUint64)
	number(c, &m.Unit, MaxID)
	number(c, &m.TalkGroup, MaxID)
	c.text(&m.From, MaxName)
	if number(c, &seconds, 1<<36); c.isReading && seconds > 0 {
		m.Time = time.Unix(seconds, 0).UTC()
	}
	c.text(&m.Body, MaxText)
}

func (m *Alarm) code(c *coder) {
	number(c, &m.ID, math.MaxUint64)
	number(c, &m.TalkGroup, MaxID)
}

func (m *Receipt) code(c *coder) {
	number(c, &m.ID, math.MaxUint64)
	number(c, &m.Answer, NoEmergency)
}

func (m *Listen) code(c *coder) {
	number(c, &m.Number, math.MaxUint8)
	c.milliseconds(&m.For)
}
