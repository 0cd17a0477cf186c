package configsync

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
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/revision"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/scope"
	"github.com/roipd/roipd/rack/internal/store"
)

// Act starts the audit record of a change to the config.
func Act(c *route.Caller, subject string) audit.Record {
	act := c.Act(audit.Edit)
	act.Subject = fmt.Sprintf("%.100s", subject)
	return act
}

// A Change returns the values that a site's config should have. The revision is zero if no rack runs it.
type Change func(site *configs.Site, values *edit.Value, current revision.Number) (*edit.Value, error)

// Edit changes the file's values, and then does as replaceConfig. An account of one agency may change only what
// is that agency's. If the result is no valid config, the error wraps configs.Problems.
func (s *Service) Edit(c *route.Caller, act audit.Record, isDryRun bool, change Change) (api.Edited, error) {
	return s.replaceConfig(c, act, isDryRun, func(text []byte) ([]byte, error) {
		before, err := edit.Read(text)
		if err != nil {
			return nil, refusal.New(http.StatusConflict, "%w", err)
		}
		current, _ := s.file.Current()
		after, err := change(s.current.Site, before, current.Number)
		if err != nil {
			return nil, err
		}
		if err := scope.Check(c.Account.Agency, before, after); err != nil {
			return nil, refusal.Forbid(http.StatusForbidden, "%w", err)
		}
		if text, err = edit.Write(text, scope.EvictGuests(before, after)); err != nil {
			return nil, refusal.New(http.StatusConflict, "%w", err)
		}
		return text, nil
	})
}

// replaceConfig writes, runs and audits a new text of the config, or changes nothing.
func (s *Service) replaceConfig(c *route.Caller, act audit.Record, isDryRun bool, change func(text []byte) ([]byte, error)) (done api.Edited, err error) {
	defer s.takeTurn()()
	current, text := s.file.Current()
	if s.current == nil {
		return done, errStopping
	} else if held, err := configs.ReadText(s.path); err != nil || !bytes.Equal(held, text) {
		return done, refusal.New(http.StatusConflict, "the config file on rack %s is not the one that runs; somebody is editing it, so reload it first", s.rack)
	}
	changed, err := change(text)
	if done.Revision = uint32(current.Number); err != nil || bytes.Equal(changed, text) {
		return done, err
	}
	site, err := configs.Parse(s.path, changed)
	if err != nil {
		return done, refusal.New(http.StatusUnprocessableEntity, "%w", err)
	}
	if err := scope.CheckGrants(&c.Account.Account, s.current.Site, site); err != nil {
		return done, refusal.Forbid(http.StatusForbidden, "%w", err)
	}
	if c.Session != nil { // the rack's token is let in whatever the accounts are
		if err := scope.CheckAdminRemains(&c.Account.Account, site); err != nil {
			return done, refusal.New(http.StatusConflict, "%w", err)
		}
	}
	next, err := s.prepare(site)
	if err == nil && (next.Rack.TLS != s.current.Rack.TLS || plan.HTTPAddress(next.Rack) != plan.HTTPAddress(s.current.Rack)) {
		err = errors.New("this changes the port or the certificate that the API is served with; edit the file, and reload it")
	}
	if err != nil {
		return done, refusal.New(http.StatusConflict, "%w", err)
	}
	if done.Diff = s.secrets.Diff(text, changed, c.Account.IsSiteWide()); isDryRun {
		return done, nil
	}
	if err := store.Write(s.path, changed); err != nil {
		return done, fmt.Errorf("the rack may not write its config file: %w", err)
	}
	if err := s.adopt(next, string(c.Account.Name)); err != nil {
		done.Warning = err.Error()
	}
	current, _ = s.file.Current()
	done.Revision, act.Reason = uint32(current.Number), fmt.Sprint("revision ", current.Number)
	s.options.Audit.Record(act)
	return done, nil
}

// WithFields says which fields of the entry at path the problems are in.
func WithFields(err error, path string) error {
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
	return refusal.New(http.StatusUnprocessableEntity, "%w", answer)
}
