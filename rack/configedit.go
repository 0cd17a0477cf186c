package rack

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/scope"
	"github.com/roipd/roipd/rack/internal/store"
)

var errStopping = refuse(http.StatusServiceUnavailable, "the rack is stopping")

// edit starts the audit record of a change to the config.
func (c *caller) edit(subject string) audit.Record {
	act := c.act(audit.Edit)
	act.Subject = fmt.Sprintf("%.100s", subject)
	return act
}

// editConfig changes the file's values, and then does as replaceConfig. An account of one agency may change only what
// is that agency's. If the result is no valid config, the error wraps configs.Problems.
func (r *Rack) editConfig(c *caller, act audit.Record, isDryRun bool, change func(site *edit.Value) (*edit.Value, error)) (api.Edited, error) {
	return r.replaceConfig(c, act, isDryRun, func(text []byte) ([]byte, error) {
		before, err := edit.Read(text)
		if err != nil {
			return nil, refuse(http.StatusConflict, "%w", err)
		}
		after, err := change(before)
		if err != nil {
			return nil, err
		}
		if err := scope.Check(c.account.Agency, before, after); err != nil {
			return nil, forbid(http.StatusForbidden, "%w", err)
		}
		if text, err = edit.Write(text, scope.EvictGuests(before, after)); err != nil {
			return nil, refuse(http.StatusConflict, "%w", err)
		}
		return text, nil
	})
}

// replaceConfig writes, runs and audits a new text of the config, or changes nothing.
func (r *Rack) replaceConfig(c *caller, act audit.Record, isDryRun bool, change func(text []byte) ([]byte, error)) (done api.Edited, err error) {
	r.changing.Lock()
	defer r.changing.Unlock()
	current, text := r.revisions.file.Current()
	if r.site == nil {
		return done, errStopping
	} else if held, err := configs.ReadText(r.path); err != nil || !bytes.Equal(held, text) {
		return done, refuse(http.StatusConflict, "the config file on rack %s is not the one that runs; somebody is editing it, so reload it first", r.name)
	}
	changed, err := change(text)
	if done.Revision = uint32(current.Number); err != nil || bytes.Equal(changed, text) {
		return done, err
	}
	site, err := configs.Parse(r.path, changed)
	if err != nil {
		return done, refuse(http.StatusUnprocessableEntity, "%w", err)
	}
	if err := scope.CheckGrants(&c.account.Account, r.site, site); err != nil {
		return done, forbid(http.StatusForbidden, "%w", err)
	}
	if c.session != nil { // the rack's token is let in whatever the accounts are
		if err := scope.CheckAdminRemains(&c.account.Account, site); err != nil {
			return done, refuse(http.StatusConflict, "%w", err)
		}
	}
	next, err := r.prepare(site)
	if err == nil && (next.config.TLS != r.config.TLS || httpAddress(next.config) != httpAddress(r.config)) {
		err = errors.New("this changes the port or the certificate that the API is served with; edit the file, and reload it")
	}
	if err != nil {
		return done, refuse(http.StatusConflict, "%w", err)
	}
	if done.Diff = r.secrets.Diff(text, changed, c.account.IsSiteWide()); isDryRun {
		return done, nil
	}
	if err := store.Write(r.path, changed); err != nil {
		return done, fmt.Errorf("the rack may not write its config file: %w", err)
	}
	if err := r.adopt(next, string(c.account.Name)); err != nil {
		done.Warning = err.Error()
	}
	current, _ = r.revisions.file.Current()
	done.Revision, act.Reason = uint32(current.Number), fmt.Sprint("revision ", current.Number)
	r.dispatch.record(act)
	return done, nil
}

// withFields says which fields of the entry at path the problems are in.
func withFields(err error, path string) error {
	var problems configs.Problems
	if !errors.As(err, &problems) {
		return err
	}
	answer := api.Error{Message: problems[0].Cause + "; " + problems[0].Cure}
	for _, p := range problems {
		field, isInside := strings.CutPrefix(p.Path, path+"/")
		if !isInside {
			field = ""
		}
		answer.Problems = append(answer.Problems, api.Problem{Field: field, Cause: p.Cause, Cure: p.Cure})
	}
	answer.Problems = slices.Compact(answer.Problems)
	return refuse(http.StatusUnprocessableEntity, "%w", answer)
}
