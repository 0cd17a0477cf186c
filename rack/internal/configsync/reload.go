package configsync

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

var reloadsTotal = metric.Counter("config_reloads_total", "Reloads of the config file, by result.", "result")

// Reload moves to what the config file holds now, and passes that on to the other racks. It leaves alone every
// call and login that the change does not touch. If the file is broken, or needs a port or a file that is not to be
// had, nothing changes and an alarm says why. The outcome is logged.
func (s *Service) Reload() error { return s.reload(audit.Record{Action: audit.Edit, By: "roipd"}) }

func (s *Service) serveReload(c *route.Caller, _ route.Nothing) (api.Reloaded, error) {
	c.AllowTime()
	if err := s.reload(c.Act(audit.Edit)); errors.Is(err, errStopping) {
		return api.Reloaded{}, err
	} else if err != nil {
		return api.Reloaded{}, refusal.New(http.StatusConflict, "%w", err)
	}
	current, _ := s.file.Current()
	return api.Reloaded{Rack: s.rack, Revision: uint32(current.Number)}, nil
}

func (s *Service) reload(act audit.Record) (err error) {
	defer s.takeTurn()()
	defer func() {
		if err != nil {
			s.reloads.failed.Add(1)
		} else {
			s.reloads.ok.Add(1)
		}
	}()
	if s.current == nil {
		return errStopping
	}
	next, err := s.prepareFile()
	if err == nil {
		err = s.options.Runner.MoveHTTP(next.Rack) // the last step that can refuse, and the first that changes anything
	}
	if err != nil {
		s.refuseFile("config not reloaded; the old one goes on running", err)
		return err
	}
	_, text := next.Site.Source()
	if _, running := s.current.Site.Source(); !bytes.Equal(text, running) {
		act.Subject = "the config file, by a reload"
		s.options.Audit.Record(act)
	}
	if err := s.adopt(next, ""); err != nil {
		return fmt.Errorf("the config is only partly in effect: %w", err)
	}
	s.options.Log.Info("config reloaded")
	return nil
}

// refuseFile logs each problem of the config file, and raises an alarm until the rack runs what the file holds.
func (s *Service) refuseFile(message string, cause error) {
	problems := strings.Split(cause.Error(), "\n")
	first := problems[0]
	if len(problems) > 1 {
		first += fmt.Sprintf(" (and %d more in the log)", len(problems)-1)
	}
	s.setFileTrouble(fmt.Sprintf("rack %s cannot use its config file, and runs the last good one: %s", s.rack, first))
	s.publish()
	for _, problem := range problems {
		s.options.Log.Error(message, "error", problem)
	}
}

func (s *Service) prepareFile() (*plan.Plan, error) {
	site, err := configs.Load(s.path)
	if err != nil {
		return nil, err
	}
	if _, text := site.Source(); s.file.IsOutdated(text) {
		return nil, fmt.Errorf("%s is older than the revision that runs, which could not be written; copy it from another rack", s.path)
	}
	return s.prepare(site)
}

// prepare finds what would keep a config from running, and changes nothing.
func (s *Service) prepare(site *configs.Site) (*plan.Plan, error) {
	config, err := site.Rack(s.rack)
	if err != nil {
		return nil, err
	}
	if folder := plan.StateFolder(s.options.First.Rack); plan.StateFolder(config) != folder {
		s.options.Log.Warn("the data folder changes only when the rack restarts", "in_use", folder)
	}
	next := s.newPlan(site, config)
	return next, s.options.Runner.Check(next)
}

// adopt makes the plan's text, which the file holds, the next revision of the site.
func (s *Service) adopt(next *plan.Plan, by string) error {
	defer s.publish()
	_, text := next.Site.Source()
	s.file.Edited(text, by, time.Now())
	_ = s.save.Now() // it is tried again
	s.setTrouble("", "")
	s.setFileTrouble("")
	s.publish() // an offer repeats the report
	offered := s.offerToAll()
	if s.current.Link != next.Link {
		offered() // under the key that they know
	}
	err := s.run(next)
	if err != nil {
		s.runsInPart(err)
	}
	return err
}

// Collect gives the counts of reloads.
func (s *Service) Collect(out *metric.Scrape) {
	out.Emit(reloadsTotal, float64(s.reloads.ok.Load()), "ok")
	out.Emit(reloadsTotal, float64(s.reloads.failed.Load()), "failed")
}
