package records

import (
	"database/sql"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/delivery"
)

const (
	// longestCall bounds how far back a call in progress can have started.
	longestCall = time.Hour
	// maxSilences are remembered for each member, for its calls that are still in progress.
	maxSilences = 64
	// longestSilence is longer than any link keeps a login. It ends a silence whose module has stopped.
	longestSilence = 5 * time.Minute
	// maxListed deliveries are given with each call of a page, and maxAccounts in one answer.
	maxListed   = 50
	maxAccounts = 60_000
)

// Deliveries is this rack's accounts of the call that it has recorded with that start and ID.
type Deliveries struct {
	Started  time.Time
	Talk     bridge.TalkID
	Accounts []delivery.Account
}

// A Silence is a peer that has proved dead.
type Silence struct {
	Peer               string
	LastHeard, Noticed time.Time
	// Members are those of the legs whose calls it was being sent.
	Members map[string]SilentMember
	// IsOver means that an earlier silence of the peer ended at Noticed.
	IsOver bool

	end time.Time
}

// A SilentMember is a leg's member for the module of a dead peer.
type SilentMember struct {
	// HasOthers means that a living peer is sent its calls too.
	HasOthers bool
	// Marked is told of frames that have turned from sent to missed.
	Marked func(leg string, frames bridge.FrameNumber)
}

// AddDeliveries comes after AddCall. The store keeps the accounts.
func (s *Store) AddDeliveries(d Deliveries) {
	if !s.offer(item{deliveries: &d}) {
		s.lose(&s.lostCalls, 1)
	}
}

// AddSilence marks what the peer was sent after it was last heard, also in the calls that are still in progress.
func (s *Store) AddSilence(silence Silence) {
	if !s.offer(item{silence: &silence}) {
		s.lose(&s.lostCalls, 1)
	}
}

// silences has the recent ones by member.
type silences map[string][]*Silence

func (s silences) end(over *Silence) {
	for member := range over.Members {
		for _, silence := range s[member] {
			if silence.Peer == over.Peer && silence.end.After(over.Noticed) {
				silence.end = over.Noticed
			}
		}
	}
}

func (s silences) add(silence *Silence) {
	silence.end = silence.Noticed.Add(longestSilence)
	for member := range silence.Members {
		if known := s[member]; !slices.Contains(known, silence) {
			s[member] = append(known[max(len(known)+1-maxSilences, 0):], silence)
		}
	}
}

func (s silences) forget(now time.Time) {
	for member, known := range s {
		if now.Sub(known[len(known)-1].Noticed) > longestCall {
			delete(s, member)
		}
	}
}

// mark reports whether it has changed an account.
func (s silences) mark(accounts []delivery.Account) (hasChanged bool) {
	for i := range accounts {
		a := &accounts[i]
		member, _, _ := strings.Cut(a.MemberName(), "~") // a leg that scans is sent other talk groups' calls too
		for _, silence := range s[member] {
			m := silence.Members[member]
			until := silence.Noticed // from then on the link itself has missed the frames, unless others took them
			if m.HasOthers {
				until = silence.end
			}
			missed, isMarked := a.MarkSilent(silence.Peer, silence.LastHeard, until, m.HasOthers)
			if hasChanged = hasChanged || isMarked; missed > 0 {
				m.Marked(a.Listener, missed)
			}
		}
	}
	return hasChanged
}

func mayHaveLoss(accounts []delivery.Account) bool {
	return slices.ContainsFunc(accounts, func(a delivery.Account) bool { return a.MayHaveLoss() })
}

func flagLoss(tx *sql.Tx, started, talk int64, accounts []delivery.Account) (err error) {
	if mayHaveLoss(accounts) {
		_, err = tx.Exec(`UPDATE calls INDEXED BY calls_by_id SET missed = 1 WHERE talk = ? AND started = ?`, talk, started)
	}
	return err
}

func (w *writer) insertDeliveries(tx *sql.Tx, insert *sql.Stmt, d *Deliveries) error {
	w.silences.mark(d.Accounts)
	var lastSent int64
	for _, a := range d.Accounts {
		if a.Kind != delivery.RTP {
			lastSent = max(lastSent, a.LastSent)
		}
	}
	if _, err := insert.Exec(d.Started.UnixMicro(), int64(d.Talk), lastSent, asJSON(d.Accounts)); err != nil {
		return err
	}
	return flagLoss(tx, d.Started.UnixMicro(), int64(d.Talk), d.Accounts)
}

// markStored applies the silences to the deliveries that have been sent to since a time.
func (w *writer) markStored(tx *sql.Tx, since time.Time) error {
	type row struct {
		id, started, talk int64
		accounts          []delivery.Account
	}
	rows, err := tx.Query(`SELECT rowid, started, talk, accounts FROM deliveries WHERE started >= ? AND last_sent >= ?`,
		since.Add(-longestCall).UnixMicro(), since.UnixMicro())
	if err != nil {
		return err
	}
	defer rows.Close() //nolint:errcheck // Err has it
	var changed []row
	for rows.Next() {
		var r row
		var text []byte
		if err := rows.Scan(&r.id, &r.started, &r.talk, &text); err != nil {
			return err
		}
		if json.Unmarshal(text, &r.accounts) == nil && w.silences.mark(r.accounts) {
			changed = append(changed, r)
		}
	}
	err = rows.Err()
	for _, r := range changed {
		if err == nil {
			_, err = tx.Exec(`UPDATE deliveries SET accounts = ? WHERE rowid = ?`, asJSON(r.accounts), r.id)
		}
		if err == nil {
			err = flagLoss(tx, r.started, r.talk, r.accounts)
		}
	}
	return err
}

// addAccounts gives each call of the answer its deliveries, or as many as there is room for.
func (r *reading) addAccounts(wantsAll bool) error {
	calls := r.answer.Calls
	if len(calls) == 0 {
		return nil
	}
	keys := make([][2]int64, len(calls))
	for i, c := range calls {
		keys[i] = [2]int64{c.Key.Time, c.Key.ID}
	}
	most := max(maxAccounts/len(calls), 1)
	if !wantsAll {
		most = min(most, maxListed)
	}
	return r.each(func(rows *sql.Rows) error {
		var i, left int
		var text []byte
		var accounts []delivery.Account
		if err := rows.Scan(&i, &text); err != nil {
			return err
		}
		if err := json.Unmarshal(text, &accounts); err != nil {
			return err
		}
		calls[i].Accounts, left = delivery.Shorten(append(calls[i].Accounts, accounts...), most)
		calls[i].MoreDeliveries += left
		return nil
	}, `SELECT wanted.key, accounts FROM json_each(?) AS wanted
		CROSS JOIN deliveries INDEXED BY deliveries_by_call ON started = wanted.value ->> 0 AND talk = wanted.value ->> 1`, asJSON(keys))
}
