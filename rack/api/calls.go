package api

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/roipd/roipd/bridge"
)

// MaxPage is the most calls or log entries in one answer.
const MaxPage = 1000

// FailedOver is published by the rack that takes over a talk group or a leg. Subject is the rack or module that had
// it, Reason says where it went and why, and Seconds is the time since the failure.
const FailedOver EventKind = "failover"

// These kinds are in the log and in webhooks, and not in the event stream.
const (
	AlarmRaised  EventKind = "alarm_raised"
	AlarmCleared EventKind = "alarm_cleared"
)

// The alarms of the records.
const (
	RecordsFailing AlarmKind = "records_failing"
	DiskLow        AlarmKind = "disk_low"
)

// Call is the record of a call that has ended.
type Call struct {
	ID      string    `json:"id"`
	Started time.Time `json:"started"`
	Ended   time.Time `json:"ended"`
	// Seconds is its voice, which may differ from the time between the two.
	Seconds float64 `json:"seconds"`
	// TalkGroup is the talker's own. Its name and agency are those that it had then.
	TalkGroup     bridge.GroupID `json:"talkgroup"`
	TalkGroupName string         `json:"talkgroup_name"`
	Agency        string         `json:"agency"`
	Member        string         `json:"member"`
	Source        bridge.RadioID `json:"source"`
	// A Private call went to the radio Destination, and has no talk group. Agency is then the caller's.
	Private     bool           `json:"private"`
	Destination bridge.RadioID `json:"destination,omitempty"`
	// Name is the radio's in the imported list. Alias came over the air: never trust it.
	Name  string `json:"name"`
	Alias string `json:"alias"`
	// Rack heard it.
	Rack         string          `json:"rack"`
	Codec        string          `json:"codec"`
	Priority     bridge.Priority `json:"priority"`
	Emergency    bool            `json:"emergency"`
	Announcement bool            `json:"announcement"`
	Encrypted    bool            `json:"encrypted"`
	// Reason is why it ended.
	Reason string `json:"reason"`
	// Frames were heard, Repaired of them after asking again. Concealed more never came, in so many Gaps.
	Frames            int     `json:"frames"`
	Repaired          int     `json:"repaired"`
	Concealed         int     `json:"concealed"`
	Gaps              int     `json:"gaps"`
	LongestGapSeconds float64 `json:"longest_gap_seconds"`
	// RecordedSeconds is zero if there is no recording, and less than Seconds if some of it was lost.
	RecordedSeconds float64 `json:"recorded_seconds"`
}

// CallPage is calls, newest first.
type CallPage struct {
	Calls []Call `json:"calls"`
	// Next is the Search.Page that goes on from here, and is empty at the end. A page before the end may be short.
	Next string `json:"next,omitempty"`
	// Missing is the racks that did not answer.
	Missing []string `json:"missing"`
}

// Search picks calls, airtime or log entries. The zero Search picks all.
type Search struct {
	// From is included, and To is not.
	From, To  time.Time
	TalkGroup bridge.GroupID
	Radio     bridge.RadioID
	// Text is looked for, in any case, in the names of talk group, member and radio and in the alias; or in an entry.
	Text string
	// Missed picks the calls of which a listener lost some, as [Delivery.HasLoss] tells, and the refused talks.
	Missed bool
	// Carried leaves out the refused talks.
	Carried bool
	// Kind is for the log, and for messages.
	Kind  EventKind
	Limit int
	Page  string
}

func (s Search) values() url.Values {
	values := url.Values{}
	for key, value := range map[string]string{"text": s.Text, "kind": string(s.Kind), "page": s.Page} {
		if value != "" {
			values.Set(key, value)
		}
	}
	for key, value := range map[string]int64{"talkgroup": int64(s.TalkGroup), "radio": int64(s.Radio), "limit": int64(s.Limit)} {
		if value != 0 {
			values.Set(key, strconv.FormatInt(value, 10))
		}
	}
	for key, isSet := range map[string]bool{"missed": s.Missed, "carried": s.Carried} {
		if isSet {
			values.Set(key, "true")
		}
	}
	for key, value := range map[string]time.Time{"from": s.From, "to": s.To} {
		if !value.IsZero() {
			values.Set(key, value.Format(time.RFC3339Nano))
		}
	}
	return values
}

// Usage is a number of calls, and their voice.
type Usage struct {
	Calls   int     `json:"calls"`
	Seconds float64 `json:"seconds"`
}

// AgencyAirtime is the use of an agency's talk groups. Agency is empty for those that have none.
type AgencyAirtime struct {
	Agency string `json:"agency"`
	Usage
}

// GroupAirtime is the use of a talk group while it was one agency's.
type GroupAirtime struct {
	TalkGroup bridge.GroupID `json:"talkgroup"`
	Name      string         `json:"name"`
	Agency    string         `json:"agency"`
	Usage
}

// Airtime has the most used first.
type Airtime struct {
	Agencies   []AgencyAirtime `json:"agencies"`
	TalkGroups []GroupAirtime  `json:"talkgroups"`
	Missing    []string        `json:"missing"`
}

// LogEntry is a failover, a unit's fallback or return, or an alarm that was raised or cleared.
type LogEntry struct {
	ID        string         `json:"id"`
	Time      time.Time      `json:"time"`
	Kind      EventKind      `json:"kind"`
	Rack      string         `json:"rack"`
	Alarm     AlarmKind      `json:"alarm,omitempty"`
	TalkGroup bridge.GroupID `json:"talkgroup,omitempty"`
	Agency    string         `json:"agency,omitempty"`
	Subject   string         `json:"subject,omitempty"`
	Text      string         `json:"text"`
}

// LogPage is entries, newest first. Next and Missing are as in a CallPage.
type LogPage struct {
	Entries []LogEntry `json:"entries"`
	Next    string     `json:"next,omitempty"`
	Missing []string   `json:"missing"`
}

// MissingHeader names the racks that did not answer, where the body has no place for them: percent-encoded, between
// spaces.
const MissingHeader = "Roipd-Missing-Racks"

// Calls returns one page of the whole site's calls.
func (c Client) Calls(ctx context.Context, search Search) (page CallPage, err error) {
	err = c.await(ctx, http.MethodGet, "calls?"+search.values().Encode(), nil, &page)
	return page, err
}

// ExportCalls writes every call that the search picks, up to its Limit if it has one, as "csv" or "json". It returns
// the racks that did not answer.
func (c Client) ExportCalls(ctx context.Context, search Search, format string, to io.Writer) (missing []string, err error) {
	header, err := c.download(ctx, "calls."+url.PathEscape(format)+"?"+search.values().Encode(), to)
	return missingRacks(header), err
}

// Airtime sums the whole site's calls.
func (c Client) Airtime(ctx context.Context, search Search) (airtime Airtime, err error) {
	err = c.await(ctx, http.MethodGet, "airtime?"+search.values().Encode(), nil, &airtime)
	return airtime, err
}

// Log returns one page of the whole site's failovers, fallbacks and alarms.
func (c Client) Log(ctx context.Context, search Search) (page LogPage, err error) {
	err = c.await(ctx, http.MethodGet, "log?"+search.values().Encode(), nil, &page)
	return page, err
}

// Recording writes a call's voice as a WAV file.
func (c Client) Recording(ctx context.Context, id string, to io.Writer) error {
	_, err := c.download(ctx, "calls/"+url.PathEscape(id)+"/recording", to)
	return err
}

// Backup writes a consistent copy of this rack's records, as an SQLite file.
func (c Client) Backup(ctx context.Context, to io.Writer) error {
	_, err := c.download(ctx, "backup", to)
	return err
}
