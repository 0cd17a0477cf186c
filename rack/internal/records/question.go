package records

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/delivery"
)

// A Key orders calls and entries. ID and Part name one on every rack, but racks differ a little on a call's Time.
type Key struct {
	Time int64 `json:"t"`
	ID   int64 `json:"i"`
	Part int64 `json:"p"`
}

func (k Key) compare(other Key) int {
	return cmp.Or(cmp.Compare(k.Time, other.Time), cmp.Compare(k.ID, other.ID), cmp.Compare(k.Part, other.Part))
}

// name is the key without its time.
type name [2]int64

func (k Key) name() name { return name{k.ID, k.Part} }

func (n name) String() string {
	if n[1] == 0 {
		return fmt.Sprintf("%016x", uint64(n[0]))
	}
	return fmt.Sprintf("%016x-%d", uint64(n[0]), n[1])
}

func parseName(text string) (name, bool) {
	talk, part, _ := strings.Cut(text, "-")
	id, idErr := strconv.ParseUint(talk, 16, 64)
	number, numberErr := strconv.ParseUint(cmp.Or(part, "0"), 10, 31)
	n := name{int64(id), int64(number)}
	return n, errors.Join(idErr, numberErr) == nil && n.String() == text
}

// pageMark starts the text of a page, and holds the version.
const pageMark = "1."

func (k *Key) page() string {
	if k == nil {
		return ""
	}
	return pageMark + strconv.FormatInt(k.Time, 10) + "." + k.name().String()
}

// ParsePage reads what a page gave as its next. It returns nil for the first page.
func ParsePage(text string) (*Key, bool) {
	if text == "" {
		return nil, true
	}
	rest, isMarked := strings.CutPrefix(text, pageMark)
	when, id, _ := strings.Cut(rest, ".")
	micro, err := strconv.ParseInt(when, 10, 64)
	n, isName := parseName(id)
	return &Key{micro, n[0], n[1]}, isMarked && err == nil && isName
}

// Audience is the agencies that could hear a talk group when something happened in it.
type Audience string

// NewAudience takes names that have no comma.
func NewAudience(agencies ...string) Audience {
	return Audience("," + strings.Join(agencies, ",") + ",")
}

// Call is one rack's record of a call.
type Call struct {
	// CallRecord has no Deliveries. They are made from the Accounts of all racks.
	api.CallRecord
	Key      Key      `json:"key"`
	Tape     int64    `json:"tape"`
	Audience Audience `json:"-"`
	// First is the number of its first frame in its talk. The first release did not keep it.
	First    *int64             `json:"first,omitempty"`
	Link     *Link              `json:"link,omitempty"`
	Accounts []delivery.Account `json:"accounts,omitempty"`
}

// NewCall completes a record whose times, talker and outcome are set.
func NewCall(call api.CallRecord, id bridge.CallID, first bridge.FrameNumber, audience Audience) *Call {
	return &Call{CallRecord: call, Key: Key{call.Started.UnixMicro(), int64(id.Talk), int64(id.Part)}, First: new(int64(first)), Audience: audience}
}

// NameOf returns the ID that a call has in the API.
func NameOf(id bridge.CallID) string { return name{int64(id.Talk), int64(id.Part)}.String() }

// Entry is one of the log. It is the same on every rack that has it.
type Entry struct {
	api.LogEntry
	Key      Key      `json:"key"`
	Audience Audience `json:"audience"`
}

// NewEntry gives an entry its ID.
func NewEntry(entry api.LogEntry, audience Audience) Entry {
	key := Key{Time: entry.Time.UnixMicro(), ID: rand.Int64()}
	entry.ID = key.name().String()
	return Entry{entry, key, audience}
}

// A Filter picks calls or entries. Its zero fields pick all.
type Filter struct {
	From      time.Time      `json:"from,omitzero"`
	To        time.Time      `json:"to,omitzero"`
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	Radio     bridge.RadioID `json:"radio,omitempty"`
	Text      string         `json:"text,omitempty"`
	Kind      api.EventKind  `json:"kind,omitempty"`
	Missed    bool           `json:"missed,omitempty"`
	Carried   bool           `json:"carried,omitempty"`
	// Agency sees only what was open to it at the time, in the talk groups that are Open to it now.
	Agency string           `json:"agency,omitempty"`
	Open   []bridge.GroupID `json:"open,omitempty"`
}

type subject string

const (
	aboutCalls    subject = "calls"
	aboutCopies   subject = "copies"
	aboutTallies  subject = "tallies"
	aboutEntries  subject = "entries"
	aboutMessages subject = "messages"
	aboutMessage  subject = "message"
	aboutVoice    subject = "voice"
	aboutNames    subject = "names"
)

// A Question is what one rack asks of another's records.
type Question struct {
	About  subject `json:"about"`
	Filter Filter  `json:"filter"`
	Before *Key    `json:"before,omitempty"`
	Limit  int     `json:"limit,omitempty"`
	Copies []name  `json:"copies,omitempty"`
	// AllDeliveries is for the copies of one call.
	AllDeliveries bool  `json:"all_deliveries,omitempty"`
	Tape          int64 `json:"tape,omitempty"`
	// Offset is a frame of the tape, or a byte of the names.
	Offset int `json:"offset,omitempty"`
}

// An Answer has the newest first.
type Answer struct {
	Calls    []Call    `json:"calls,omitempty"`
	Entries  []Entry   `json:"entries,omitempty"`
	Messages []Message `json:"messages,omitempty"`
	Tallies  []tally   `json:"tallies,omitempty"`
	Labels   []label   `json:"labels,omitempty"`
	// Floor is set if there may be more: the answer holds all that matches from there up.
	Floor *Key `json:"floor,omitempty"`

	Voice  []Voice `json:"voice,omitempty"`
	Names  []byte  `json:"names,omitempty"`
	Digest string  `json:"digest,omitempty"`
}

// A tally is a call in few bytes: its key, its frames, and the index of its label.
type tally [5]int64

type label struct {
	TalkGroup bridge.GroupID `json:"talkgroup"`
	Name      string         `json:"name"`
	Agency    string         `json:"agency"`
	// IsPiece means that the frames are a further piece of a call that is counted already.
	IsPiece bool `json:"piece,omitempty"`
}

// Ask puts a question to a rack, which may be this one.
type Ask func(ctx context.Context, rack string, question Question) (Answer, error)
