package api

import (
	"context"
	"encoding/json"
	"net/http"
	"time"
)

// Config is the part of the site's file that an account may change.
type Config struct {
	Revision uint32 `json:"revision"`
	// Site has every single value as a string, and a stand-in for each secret.
	Site json.RawMessage `json:"site"`
}

// A Change adds, replaces or removes one entry of a list.
type Change struct {
	// List is "talkgroups", "accounts", "units", or "modules" with their Rack.
	List string `json:"list"`
	Rack string `json:"rack,omitempty"`
	// Before is the entry as Config gave it, and is left out to add one. The change is refused if the entry is no
	// longer so. After is left out to remove it.
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
	// Password and SIPPassword are for an account, which keeps only their hashes.
	Password    string `json:"password,omitempty"`
	SIPPassword string `json:"sip_password,omitempty"`
	DryRun      bool   `json:"dry_run,omitempty"`
}

// A Rollback makes the text of an earlier revision the next.
type Rollback struct {
	To uint32 `json:"to"`
	// From is the revision that the caller takes to be running.
	From   uint32 `json:"from"`
	DryRun bool   `json:"dry_run,omitempty"`
}

// Edited is what a change does, or in a dry run would do.
type Edited struct {
	// Diff is in the unified format, without secrets.
	Diff     string `json:"diff"`
	Revision uint32 `json:"revision"`
	// Warning says why the revision is only partly in effect.
	Warning string `json:"warning,omitempty"`
}

// Revision is one text that the config has had.
type Revision struct {
	Number uint32    `json:"number"`
	Time   time.Time `json:"time"`
	Rack   string    `json:"rack"`
	// By is empty for an edit of the file itself.
	By string `json:"by,omitempty"`
}

// Problem is one reason for which a change is refused.
type Problem struct {
	// Field leads to the value from the entry that was changed, as in radio/0/slot. It is empty if the fault is not in one.
	Field string `json:"field,omitempty"`
	Cause string `json:"cause"`
	Cure  string `json:"cure"`
}

// Reloaded is the outcome of a reload that has taken effect.
type Reloaded struct {
	Rack     string `json:"rack"`
	Revision uint32 `json:"revision"`
}

// Reload has the rack read its config file again, as SIGHUP does. It returns an Error if the rack refuses the file.
func (c Client) Reload(ctx context.Context) (reloaded Reloaded, err error) {
	err = c.await(ctx, http.MethodPost, "config/reload", nil, &reloaded)
	return reloaded, err
}
