package records

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
)

// What one answer holds or looks at, so that it comes well within the time that a rack waits for another.
const (
	maxTallies     = 20_000
	maxScanned     = 50_000
	maxVoiceChunks = 128
	maxNamesPiece  = 2 << 20
)

// answerSize is the most rows that one answer has, and that it looks at.
type answerSize struct{ rows, scanned int }

// Answer answers from this rack's records.
func (s *Store) Answer(ctx context.Context, q Question) (answer Answer, err error) {
	db, err := s.open(ctx)
	if err != nil {
		return answer, err
	}
	r := reading{ctx: ctx, db: db.readers, store: s, answer: &answer}
	q.Limit = min(max(q.Limit, 1), s.answers.rows)
	switch q.About {
	case aboutCalls:
		if err = r.page(q, callsTable, callColumns, r.call); err == nil {
			err = r.addAccounts(false)
		}
	case aboutEntries:
		err = r.page(q, logTable, `rack, kind, alarm, talkgroup, agency, subject, text`, r.entry)
	case aboutMessages:
		err = r.page(q, messagesTable, messageColumns, r.message)
	case aboutMessage:
		err = r.messageCopy(q)
	case aboutTallies:
		r.labels = map[label]int{}
		err = r.page(q, callsTable, `frames + concealed, talkgroup, talkgroup_name, agency, head_talk IS NOT NULL, refused`, r.tally)
	case aboutCopies:
		if err = r.copies(q); err == nil {
			err = r.addAccounts(q.AllDeliveries)
		}
	case aboutVoice:
		err = r.each(r.voice, `SELECT first, data FROM voice WHERE tape = ? AND first >= ? ORDER BY first LIMIT ?`, q.Tape, q.Offset, maxVoiceChunks)
	case aboutNames:
		e := s.names.current.Load()
		rest := e.encoded[min(max(q.Offset, 0), len(e.encoded)):]
		answer.Names, answer.Digest = rest[:min(len(rest), maxNamesPiece)], e.digest
	default:
		err = fmt.Errorf("this roipd cannot be asked about %q", q.About)
	}
	return answer, err
}

// A table is the names of one, and of the columns of its Key.
type table struct{ name, time, id, part string }

var (
	callsTable = table{"calls", "started", "talk", "part"}
	logTable   = table{"log", "time", "id", "0 + 0"} // a bare 0 would be the number of a column
)

func (t table) key() string { return t.time + ", " + t.id + ", " + t.part }

const callColumns = `ended, talkgroup, talkgroup_name, agency, member, source, alias, rack, codec, priority, emergency, announcement,
	encrypted, reason, frames, repaired, concealed, longest_gap, gaps, tape, recorded, destination,
	first_frame, refused, unplayed, splices, spliced, peer, ber, rssi, level, receivers, head_talk, head_part, head_offset`

// conditions is a WHERE clause. What users wrote is only ever in its values.
type conditions struct {
	clauses []string
	values  []any
}

func (c *conditions) add(clause string, values ...any) {
	c.clauses, c.values = append(c.clauses, clause), append(c.values, values...)
}

func (c *conditions) String() string {
	return " WHERE " + strings.Join(append([]string{"true"}, c.clauses...), " AND ")
}

func asJSON[T any](list []T) string {
	text, _ := json.Marshal(append([]T{}, list...)) // it holds nothing that JSON cannot
	return string(text)
}

// indexed returns the conditions that an index serves.
func (f Filter) indexed(t table) (c conditions) {
	if !f.From.IsZero() {
		c.add(t.time+" >= ?", f.From.UnixMicro())
	}
	if !f.To.IsZero() {
		c.add(t.time+" < ?", f.To.UnixMicro())
	}
	if f.TalkGroup != 0 {
		c.add("talkgroup = ?", f.TalkGroup)
	}
	if f.Radio != 0 && t == callsTable {
		c.add("source = ?", f.Radio)
	}
	if f.Kind != "" && t == messagesTable {
		c.add("kind = ?", f.Kind)
	}
	return c
}

type reading struct {
	ctx    context.Context
	db     *sql.DB
	store  *Store
	answer *Answer
	labels map[label]int
	last   Key
	rows   int
}

// scanned adds the conditions for which rows have to be read.
func (r *reading) scanned(c *conditions, f Filter, t table) error {
	if f.Agency != "" {
		// The plus keeps SQLite on the index that gives the order.
		clause := `+talkgroup IN (SELECT value FROM json_each(?)) AND (instr(audience, ?) OR instr(audience, ',all,'))`
		if values := []any{asJSON(f.Open), NewAudience(f.Agency)}; t == logTable {
			c.add("("+clause+" OR agency = ?)", append(values, f.Agency)...)
		} else {
			c.add("("+clause+" OR +talkgroup = 0 AND instr(audience, ?))", append(values, NewAudience(f.Agency))...)
		}
	}
	if f.Missed && t == callsTable {
		c.add("(missed OR refused OR reason IN ('timeout', 'removed'))") // a further piece may have the loss
	}
	if f.Carried && t == callsTable {
		c.add("NOT refused")
	}
	if f.Radio != 0 && t == messagesTable {
		c.add("? IN (source, called)", f.Radio)
	}
	if f.Kind != "" && t == logTable {
		c.add("kind = ?", f.Kind)
	}
	if text := strings.ToLower(f.Text); text != "" && t == logTable {
		c.add("instr(words, ?)", text)
	} else if text != "" {
		named, err := r.radiosNamed(text)
		c.add("(instr(words, ?) OR +source IN (SELECT value FROM json_each(?)))", text, asJSON(named))
		return err
	}
	return nil
}

// radiosNamed looks only at radios that have called, by skipping through the index.
func (r *reading) radiosNamed(text string) (named []bridge.RadioID, err error) {
	list, _ := r.store.Names()
	if list.Len() == 0 {
		return nil, nil
	}
	err = r.each(func(rows *sql.Rows) error {
		var id bridge.RadioID
		err := rows.Scan(&id)
		if strings.Contains(strings.ToLower(list.Name(id)), text) {
			named = append(named, id)
		}
		return err
	}, `WITH RECURSIVE heard(id) AS (SELECT min(source) FROM calls
		UNION ALL SELECT (SELECT min(source) FROM calls WHERE source > heard.id) FROM heard WHERE id IS NOT NULL)
		SELECT id FROM heard WHERE id IS NOT NULL`)
	return named, err
}

func (r *reading) each(scan func(*sql.Rows) error, query string, values ...any) error {
	rows, err := r.db.QueryContext(r.ctx, query, values...)
	if err != nil {
		return err
	}
	defer rows.Close() //nolint:errcheck // Err has it
	for r.rows = 0; rows.Next(); r.rows++ {
		if err := scan(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// page reads the newest rows before a key. It stops at the limit, or when it has looked at enough.
func (r *reading) page(q Question, t table, columns string, scan func(*sql.Rows) error) error {
	if q.Before != nil && (q.Filter.To.IsZero() || q.Before.Time < q.Filter.To.UnixMicro()) {
		q.Filter.To = time.UnixMicro(q.Before.Time + 1) // an index takes one upper bound
	}
	c := q.Filter.indexed(t)
	indexed := len(c.clauses)
	floorQuery, floorValues := `SELECT `+t.time+` FROM `+t.name+c.String()+` ORDER BY 1 DESC LIMIT 1 OFFSET ?`, append(slices.Clone(c.values), r.store.answers.scanned)
	if err := r.scanned(&c, q.Filter, t); err != nil {
		return err
	}
	if len(c.clauses) > indexed {
		floor := Key{ID: math.MinInt64}
		if err := r.db.QueryRowContext(r.ctx, floorQuery, floorValues...).Scan(&floor.Time); err == nil && (q.Before == nil || floor.Time < q.Before.Time) {
			r.answer.Floor, q.Filter.From = &floor, time.UnixMicro(floor.Time)
			bounded := q.Filter.indexed(t)
			c = conditions{append(bounded.clauses, c.clauses[indexed:]...), append(bounded.values, c.values[indexed:]...)}
		} else if err != nil && !errors.Is(err, sql.ErrNoRows) {
			return err
		}
	}
	if q.Before != nil {
		c.add("(+"+t.key()+") < (?, ?, ?)", q.Before.Time, q.Before.ID, q.Before.Part)
	}
	err := r.each(scan, `SELECT `+t.key()+`, `+columns+` FROM `+t.name+c.String()+` ORDER BY 1 DESC, 2 DESC, 3 DESC LIMIT ?`, append(c.values, q.Limit)...)
	if r.rows == q.Limit {
		r.answer.Floor = &r.last
	}
	return err
}

// copies reads the records that are asked for, and their further pieces.
func (r *reading) copies(q Question) error {
	q.Filter.Missed, q.Filter.Carried = false, false // another rack's record has passed these
	c := q.Filter.indexed(callsTable)
	if err := r.scanned(&c, q.Filter, callsTable); err != nil {
		return err
	}
	query := `SELECT ` + callsTable.key() + `, ` + callColumns + ` FROM json_each(?) AS wanted CROSS JOIN calls INDEXED BY `
	values := append([]any{asJSON(q.Copies)}, c.values...)
	err := r.each(r.call, query+`calls_by_id ON talk = wanted.value ->> 0 AND part = wanted.value ->> 1`+c.String(), values...)
	if err != nil {
		return err
	}
	return r.each(r.call, query+`calls_by_head ON head_talk = wanted.value ->> 0 AND head_part = wanted.value ->> 1`+c.String(), values...)
}

func (r *reading) scan(rows *sql.Rows, into ...any) error {
	return rows.Scan(append([]any{&r.last.Time, &r.last.ID, &r.last.Part}, into...)...)
}

func (r *reading) call(rows *sql.Rows) error {
	var c Call
	var ended int64
	var longestGap, recorded, spliced int
	var receivers []byte
	var headTalk, headPart, headOffset sql.NullInt64
	err := r.scan(rows, &ended, &c.TalkGroup, &c.TalkGroupName, &c.Agency, &c.Member, &c.Source, &c.Alias, &c.Rack, &c.Codec, &c.Priority,
		&c.Emergency, &c.Announcement, &c.Encrypted, &c.Reason, &c.Frames, &c.Repaired, &c.Concealed, &longestGap, &c.Gaps, &c.Tape, &recorded, &c.Destination,
		&c.First, &c.Refused, &c.Unplayed, &c.Splices, &spliced, &c.Peer, &c.BER, &c.RSSI, &c.Level, &receivers, &headTalk, &headPart, &headOffset)
	if err == nil && receivers != nil {
		err = json.Unmarshal(receivers, &c.Receivers)
	}
	if c.SplicedSeconds = secondsIn(spliced); headTalk.Valid {
		c.Link = &Link{name{headTalk.Int64, headPart.Int64}, headOffset.Int64}
	}
	c.Private = c.TalkGroup == 0
	c.Key, c.ID, c.Started, c.Ended = r.last, r.last.name().String(), time.UnixMicro(r.last.Time).UTC(), time.UnixMicro(ended).UTC()
	c.Seconds, c.LongestGapSeconds, c.RecordedSeconds = secondsIn(c.Frames+c.Concealed), secondsIn(longestGap), secondsIn(recorded)
	r.answer.Calls = append(r.answer.Calls, c)
	return err
}

func (r *reading) entry(rows *sql.Rows) error {
	var e Entry
	err := r.scan(rows, &e.Rack, &e.Kind, &e.Alarm, &e.TalkGroup, &e.Agency, &e.Subject, &e.Text)
	e.Key, e.ID, e.Time = r.last, r.last.name().String(), time.UnixMicro(r.last.Time).UTC()
	r.answer.Entries = append(r.answer.Entries, e)
	return err
}

func (r *reading) tally(rows *sql.Rows) error {
	var frames int64
	var l label
	var isRefused bool
	err := r.scan(rows, &frames, &l.TalkGroup, &l.Name, &l.Agency, &l.IsPiece, &isRefused)
	if isRefused || r.last.Part >= ownParts {
		return err
	}
	index, isKnown := r.labels[l]
	if !isKnown {
		index, r.answer.Labels = len(r.answer.Labels), append(r.answer.Labels, l)
		r.labels[l] = index
	}
	r.answer.Tallies = append(r.answer.Tallies, tally{r.last.Time, r.last.ID, r.last.Part, frames, int64(index)})
	return err
}

func (r *reading) voice(rows *sql.Rows) error {
	var v Voice
	err := rows.Scan(&v.First, &v.Data)
	r.answer.Voice = append(r.answer.Voice, v)
	return err
}
