package rack

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/configsync"
	"github.com/roipd/roipd/rack/internal/locate"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/revision"
)

// StartOrLastGood starts the rack from the file at path. If a reload would refuse that file, it runs the revision that
// the rack ran last instead, with an alarm until the file is mended and reloaded.
func StartOrLastGood(path string, options Options) (*Rack, error) {
	last, lastErr := lastRun(path, options.Name)
	site, err := configs.Load(path)
	if err == nil && lastErr == nil {
		err = checkNewModulePorts(last, site, options)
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
	how := configsync.Fallback{FileTrouble: err, MayRunInPart: len(last.Racks) > 1}
	if site != nil && bytes.Equal(textOf(site), textOf(last)) {
		how.FileTrouble = nil
	}
	r, lastErr := start(last, options, how)
	if lastErr != nil && how.FileTrouble != nil {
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
func checkNewModulePorts(last, site *configs.Site, options Options) error {
	before, beforeErr := last.Rack(options.Name)
	after, afterErr := site.Rack(options.Name)
	if beforeErr != nil || afterErr != nil {
		return nil //nolint:nilerr // starting reports a rack that is missing
	}
	return ports.Check(options.Network, plan.New(site, after, nil).ModulePorts(), plan.New(last, before, nil).ModulePorts())
}
