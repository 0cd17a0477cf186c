package rack

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/locate"
	"github.com/roipd/roipd/rack/internal/revision"
)

// fallback says how a start differs from an ordinary one.
type fallback struct {
	// fileTrouble is why the config that runs is not what the file holds.
	fileTrouble error
	// mayRunInPart lets a rack of a cluster start with only its cluster port, as it may have run before it stopped. The
	// other racks can then send it a better revision.
	mayRunInPart bool
}

func (f fallback) neededPorts(p *plan) []portUse {
	return slices.DeleteFunc(p.servicePorts(), func(use portUse) bool { return f.mayRunInPart && use.user != "cluster" })
}

// StartOrLastGood starts the rack from the file at path. If a reload would refuse that file, it runs the revision that
// the rack ran last instead, with an alarm until the file is mended and reloaded.
func StartOrLastGood(path string, options Options) (*Rack, error) {
	last, lastErr := lastRun(path, options.Name)
	site, err := configs.Load(path)
	if err == nil && lastErr == nil {
		err = checkNewModulePorts(last, site, options.Name)
	}
	if err == nil {
		var r *Rack
		if r, err = Start(site, options); err == nil {
			return r, nil
		}
	}
	if lastErr != nil {
		return nil, fmt.Errorf("%w\nthere is no last good config to run: %w", err, lastErr)
	}
	how := fallback{fileTrouble: err, mayRunInPart: len(last.Racks) > 1}
	if site != nil && bytes.Equal(textOf(site), textOf(last)) {
		how.fileTrouble = nil
	}
	r, lastErr := start(last, options, how)
	if lastErr != nil && how.fileTrouble != nil {
		return nil, fmt.Errorf("%w\nthe last good config does not run either: %w", err, lastErr)
	}
	return r, lastErr
}

func textOf(site *configs.Site) []byte {
	_, text := site.Source()
	return text
}

func lastRun(path, name string) (*configs.Site, error) {
	for _, found := range locate.Find(path) {
		if name == "" || name == found.Name {
			text, err := revision.LastRun(found.Folder)
			if err != nil {
				return nil, err
			}
			return configs.Parse(path, text)
		}
	}
	return nil, errors.New("no such rack has run from this file on this server")
}

// checkNewModulePorts leaves out the ports that the last config had too, since going back would not free them.
func checkNewModulePorts(last, site *configs.Site, name string) error {
	before, beforeErr := last.Rack(name)
	after, afterErr := site.Rack(name)
	if beforeErr != nil || afterErr != nil {
		return nil //nolint:nilerr // starting reports a rack that is missing
	}
	held := portTable{}
	for _, use := range newPlan(last, before).modulePorts() {
		held.add(use)
	}
	return checkPorts(newPlan(site, after).modulePorts(), held)
}
