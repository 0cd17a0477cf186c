package api

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/roipd/roipd/bridge"
)

// MaxList is the largest file that can be imported, in bytes.
const MaxList = 64 << 20

// ImportOptions say what to do with a list.
type ImportOptions struct {
	// DryRun changes nothing.
	DryRun bool
	// Module is where the list's talk groups get their legs, unless the list names modules itself.
	Module string
	// Kind is "group" or "radio", for the rows of a list that does not say.
	Kind string
	// Encoding is that of a file which is not Unicode, as in "windows-1250".
	Encoding string
	// Revision is that of a dry run. Unless it is zero, the list changes no other revision of the config.
	Revision uint32
}

// Import is what a list changes, or would.
type Import struct {
	// Applied is false after a dry run.
	Applied bool `json:"applied"`
	// Revision is that of the config which the changes were worked out against. It is zero if no rack runs.
	Revision uint32 `json:"revision,omitempty"`
	// Layout says what the file was taken for, and Rows how many of its rows were read.
	Layout string `json:"layout"`
	Rows   int    `json:"rows"`
	// TalkGroups has what changes in the config, and UnchangedTalkGroups counts the rows that it holds already.
	TalkGroups          []GroupChange `json:"talkgroups"`
	UnchangedTalkGroups int           `json:"unchanged_talkgroups"`
	Radios              RadioChanges  `json:"radios"`
	// Skipped has the first 10,000 of SkippedRows.
	Skipped     []SkippedRow `json:"skipped"`
	SkippedRows int          `json:"skipped_rows"`
	// Notes are what had to be assumed.
	Notes []string `json:"notes"`
}

// GroupChange is what one row does to the config.
type GroupChange struct {
	Line int `json:"line"`
	// Action is "create", "rename", "set_agency" or "add_leg".
	Action    string         `json:"action"`
	TalkGroup bridge.GroupID `json:"talkgroup"`
	Name      string         `json:"name"`
	// Text describes it.
	Text string `json:"text"`
}

// RadioChanges counts the names of radio IDs.
type RadioChanges struct {
	Added     int `json:"added"`
	Renamed   int `json:"renamed"`
	Unchanged int `json:"unchanged"`
	// Sample has the first 100 that change.
	Sample []RadioChange `json:"sample"`
}

// RadioChange is a radio's new name. Was is empty if it had none.
type RadioChange struct {
	ID   bridge.RadioID `json:"id"`
	Name string         `json:"name"`
	Was  string         `json:"was,omitempty"`
}

// SkippedRow is one that is not imported.
type SkippedRow struct {
	Line   int    `json:"line"`
	Reason string `json:"reason"`
}

// ForgottenRadios is how many names were removed.
type ForgottenRadios struct {
	Radios int `json:"radios"`
}

// Import sends a list as it is on the disk.
func (c Client) Import(ctx context.Context, list []byte, options ImportOptions) (result Import, err error) {
	query := url.Values{
		"dry_run": {strconv.FormatBool(options.DryRun)}, "module": {options.Module}, "kind": {options.Kind}, "encoding": {options.Encoding},
	}
	if options.Revision != 0 {
		query.Set("revision", strconv.FormatUint(uint64(options.Revision), 10))
	}
	err = c.await(ctx, http.MethodPost, "import?"+query.Encode(), list, &result)
	return result, err
}

// ForgetRadios removes the name of every radio ID, on every rack.
func (c Client) ForgetRadios(ctx context.Context) (forgotten ForgottenRadios, err error) {
	err = c.await(ctx, http.MethodDelete, "radios", nil, &forgotten)
	return forgotten, err
}

// Radios writes the names of radio IDs as CSV.
func (c Client) Radios(ctx context.Context, to io.Writer) error {
	_, err := c.download(ctx, "radios.csv", to)
	return err
}

// Mappings writes the talk groups and their legs as CSV.
func (c Client) Mappings(ctx context.Context, to io.Writer) error {
	_, err := c.download(ctx, "mappings.csv", to)
	return err
}
