package rack

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
)

// Reload moves to what the config file holds now, and passes that on to the other racks. It leaves alone every
// call and login that the change does not touch. If the file is broken, or needs a port or a file that is not to be
// had, nothing changes and an alarm says why. The outcome is logged.
func (r *Rack) Reload() error { return r.reload(audit.Record{Action: audit.Edit, By: "roipd"}) }

func (r *Rack) serveReload(c *caller, _ nothing) (api.Reloaded, error) {
	allowTime(c)
	if err := r.reload(c.act(audit.Edit)); errors.Is(err, errStopping) {
		return api.Reloaded{}, err
	} else if err != nil {
		return api.Reloaded{}, refuse(http.StatusConflict, "%w", err)
	}
	current, _ := r.revisions.file.Current()
	return api.Reloaded{Rack: string(r.name), Revision: uint32(current.Number)}, nil
}

func (r *Rack) reload(act audit.Record) (err error) {
	r.changing.Lock()
	defer r.changing.Unlock()
	defer func() { r.metrics.reloaded(err) }()
	if r.site == nil {
		return errStopping
	}
	next, err := r.prepareFile()
	if err == nil {
		err = r.moveHTTP(next.config) // the last step that can refuse, and the first that changes anything
	}
	if err != nil {
		r.refuseFile("config not reloaded; the old one goes on running", err)
		return err
	}
	_, text := next.site.Source()
	if _, running := r.site.Source(); !bytes.Equal(text, running) {
		act.Subject = "the config file, by a reload"
		r.dispatch.record(act)
	}
	if err := r.adopt(next, ""); err != nil {
		return fmt.Errorf("the config is only partly in effect: %w", err)
	}
	r.log.Info("config reloaded")
	return nil
}

// refuseFile logs each problem of the config file, and raises an alarm until the rack runs what the file holds.
func (r *Rack) refuseFile(message string, cause error) {
	problems := strings.Split(cause.Error(), "\n")
	for _, problem := range problems {
		r.log.Error(message, "error", problem)
	}
	if len(problems) > 1 {
		problems[0] += fmt.Sprintf(" (and %d more in the log)", len(problems)-1)
	}
	r.revisions.setFileTrouble(fmt.Sprintf("rack %s cannot use its config file, and runs the last good one: %s", r.name, problems[0]))
}

func (r *Rack) prepareFile() (*plan, error) {
	site, err := configs.Load(r.path)
	if err != nil {
		return nil, err
	}
	if _, text := site.Source(); r.revisions.file.IsOutdated(text) {
		return nil, fmt.Errorf("%s is older than the revision that runs, which could not be written; copy it from another rack", r.path)
	}
	return r.prepare(site)
}

// prepare finds what would keep a config from running, and changes nothing.
func (r *Rack) prepare(site *configs.Site) (*plan, error) {
	config, err := site.Rack(string(r.name))
	if err != nil {
		return nil, err
	}
	if stateFolder(config) != r.folder {
		r.log.Warn("the data folder changes only when the rack restarts", "in_use", r.folder)
	}
	next := newPlan(site, config)
	return next, errors.Join(checkPorts(append(next.modulePorts(), next.servicePorts()...), r.heldPorts()), r.sip.checkAuthorities(next))
}

// adopt makes the plan's text, which the file holds, the next revision of the site.
func (r *Rack) adopt(next *plan, by string) error {
	_, text := next.site.Source()
	r.revisions.edited(text, by)
	told := r.revisions.tellAll(true)
	if l := r.link.Load(); l != nil && l.linkPlan != next.link {
		told() // under the key that they know
	}
	err := r.apply(next)
	if err != nil {
		r.revisions.runsInPart(err)
	}
	return err
}
