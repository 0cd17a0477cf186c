// Package imports brings lists of talk groups and radios into a site, and exports them again.
package imports

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
	"github.com/roipd/roipd/configs/lists"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/configsync"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/radios"
	"github.com/roipd/roipd/rack/internal/records"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/revision"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/store"
)

const (
	maxSample = 100

	importAction       audit.Action = "import"
	forgetRadiosAction audit.Action = "forget_radios"
)

var importParameters = []route.Parameter{
	{Name: "dry_run", Meaning: "true to change nothing"}, {Name: "module", Meaning: "where the list's talk groups get their legs"},
	{Name: "kind", Meaning: "group or radio, if the list does not say"}, {Name: "encoding", Meaning: "that of a file which is not Unicode, as in windows-1250"},
	{Name: "revision", Meaning: "that of the dry run, so that the list changes no other"},
}

// Config is the site's config, as a rack runs it.
type Config interface {
	Edit(c *route.Caller, act audit.Record, isDryRun bool, change configsync.Change) (api.Edited, error)
}

// A Service is the imports and exports of a rack that runs.
type Service struct {
	Config Config
	Site   func() *configs.Site
	Store  *records.Store
	Audit  *audit.Recorder

	// importing bounds the memory that lists take, and guards previews.
	importing sync.Mutex
	previews  previews
}

// Routes are the service's part of the API.
func (s *Service) Routes() []route.Route {
	return []route.Route{
		route.JSON(route.Route{
			Pattern: "POST import", Summary: "Create talk groups, or name radios, from a list", Role: configs.Admin, SiteWide: true,
			Query: importParameters, Takes: "application/octet-stream", MaxBody: api.MaxList,
		}, s.serveImport),
		{Pattern: "GET mappings.csv", Summary: "Export talk groups and their legs", Role: configs.Admin, Gives: route.CSV, Serve: s.serveMappings},
		{Pattern: "GET radios.csv", Summary: "Export the names of radio IDs", Role: configs.Admin, SiteWide: true, Gives: route.CSV, Serve: s.serveRadios},
		route.JSON(route.Route{Pattern: "DELETE radios", Summary: "Remove the name of every radio ID", Role: configs.Admin, SiteWide: true}, s.forgetRadios),
	}
}

// An importer is one list on its way into a site.
type importer struct {
	options api.ImportOptions
	// shown is what the dry run saw, if one is known.
	shown preview
	// store is called only if the list names radios.
	store func() *records.Store
	// editConfig writes the values that change returns.
	editConfig func(isDryRun bool, change configsync.Change) error
}

// run tries the config's part before the names are saved, and takes the names back if it fails after all.
func (i importer) run(ctx context.Context, data []byte) (result api.Import, err error) {
	list, err := lists.Read(data, lists.Options{Kind: lists.Kind(i.options.Kind), Encoding: i.options.Encoding})
	if err != nil {
		return result, refusal.New(http.StatusUnprocessableEntity, "%w", err)
	}
	var changes *lists.Plan
	change := func(site *configs.Site, values *edit.Value, current revision.Number) (*edit.Value, error) {
		next, err := list.Plan(site, i.options.Module)
		if err != nil {
			return nil, refusal.New(http.StatusUnprocessableEntity, "%w", err)
		}
		if i.shown.revision != 0 && i.shown.revision != current && len(next.Changes) > 0 {
			return nil, refusal.New(http.StatusConflict, "the config has gone from revision %d to %d since the preview; preview the list again", i.shown.revision, current)
		}
		changes, result.Revision, i.shown.revision = next, uint32(current), current
		return changes.Apply(values), nil
	}
	if err := i.editConfig(true, change); err != nil {
		return result, err
	}
	editConfig := func() error {
		if len(changes.Changes) == 0 || i.options.DryRun {
			return nil
		}
		return i.editConfig(false, change)
	}
	result.Radios.Sample = []api.RadioChange{}
	if len(changes.Radios) == 0 {
		err = editConfig()
	} else {
		err = i.store().ChangeNames(ctx, func(names *radios.List) (*radios.List, error) { return i.rename(names, changes.Radios, &result.Radios) }, editConfig)
	}
	if err != nil {
		return result, err
	}
	result.Applied, result.Layout, result.Rows, result.UnchangedTalkGroups = !i.options.DryRun, list.Layout, len(list.Rows), changes.Unchanged
	result.TalkGroups, result.Skipped, result.SkippedRows, result.Notes = []api.GroupChange{}, []api.SkippedRow{}, changes.Count, append([]string{}, changes.Notes...)
	for _, c := range changes.Changes {
		result.TalkGroups = append(result.TalkGroups, api.GroupChange{Line: c.Line, Action: string(c.Action), TalkGroup: c.TalkGroup, Name: c.Name, Text: c.Text})
	}
	for _, skip := range changes.Skipped {
		result.Skipped = append(result.Skipped, api.SkippedRow(skip))
	}
	return result, nil
}

func (i importer) rename(names *radios.List, rows []lists.Row, changes *api.RadioChanges) (*radios.List, error) {
	var changed []radios.Radio
	for _, row := range rows {
		id := bridge.RadioID(row.ID)
		was := names.Name(id)
		switch was {
		case row.Name:
			changes.Unchanged++
			continue
		case "":
			changes.Added++
		default:
			changes.Renamed++
		}
		if changed = append(changed, radios.Radio{ID: id, Name: row.Name}); len(changes.Sample) < maxSample {
			changes.Sample = append(changes.Sample, api.RadioChange{ID: id, Name: row.Name, Was: was})
		}
	}
	if total := names.Len() + changes.Added; total > lists.MaxRadios && changes.Added > 0 {
		return nil, refusal.New(http.StatusUnprocessableEntity, "the site would have %d radio names, and may have %d; forget the old ones first", total, lists.MaxRadios)
	}
	if i.options.DryRun {
		return names, nil
	}
	if i.shown.names != "" && len(changed) > 0 {
		if _, digest := i.store().Names(); digest != i.shown.names {
			return nil, refusal.New(http.StatusConflict, "the names of radios have changed since the preview; preview the list again")
		}
	}
	return names.With(changed, time.Now()), nil
}

func (s *Service) serveImport(c *route.Caller, _ route.Nothing) (result api.Import, err error) {
	query := c.URL.Query()
	options := api.ImportOptions{Module: query.Get("module"), Kind: query.Get("kind"), Encoding: query.Get("encoding")}
	if err := c.CheckQuery(importParameters); err != nil {
		return result, err
	}
	if query.Has("dry_run") {
		if options.DryRun, err = strconv.ParseBool(cmp.Or(query.Get("dry_run"), "true")); err != nil {
			return result, refusal.New(http.StatusBadRequest, "dry_run: %.40q is neither true nor false", query.Get("dry_run"))
		}
	}
	if query.Get("revision") != "" {
		number, err := strconv.ParseUint(query.Get("revision"), 10, 32)
		if err != nil {
			return result, refusal.New(http.StatusBadRequest, "revision: %.40q is not the number of one", query.Get("revision"))
		}
		options.Revision = uint32(number)
	}
	if !s.importing.TryLock() {
		return result, refusal.New(http.StatusConflict, "another list is being imported; try again")
	}
	defer s.importing.Unlock()
	c.AllowTime()
	data, err := io.ReadAll(c.Body)
	if err != nil {
		return result, err
	}
	key, i := newPreviewKey(c.Account.Name, data, options), importer{options: options, store: func() *records.Store { return s.Store }}
	if !options.DryRun {
		i.shown = s.previews.find(key, time.Now())
	}
	i.shown.revision = cmp.Or(revision.Number(options.Revision), i.shown.revision)
	var warning string
	i.editConfig = func(isDryRun bool, change configsync.Change) error {
		done, err := s.Config.Edit(c, configsync.Act(c, "an imported list"), isDryRun, change)
		warning = done.Warning
		return configsync.WithFields(err, "")
	}
	_, names := s.Store.Names()
	result, err = i.run(c.Context(), data)
	if result.Applied {
		delete(s.previews, key)
	} else if err == nil {
		if s.previews == nil {
			s.previews = previews{}
		}
		s.previews.add(key, preview{revision.Number(result.Revision), names, time.Now()})
	}
	if warning != "" {
		result.Notes = append(result.Notes, warning)
	}
	if result.Applied {
		act := c.Act(importAction)
		act.Subject = result.Layout
		act.Reason = fmt.Sprintf("%d changes of talk groups, %d of radio names", len(result.TalkGroups), result.Radios.Added+result.Radios.Renamed)
		s.Audit.Record(act)
	}
	return result, err
}

// Offline does to the files of a rack that is not running what the API does to one that is.
func Offline(ctx context.Context, site *configs.Site, config *configs.Rack, list []byte, options api.ImportOptions) (api.Import, error) {
	if options.Revision != 0 {
		return api.Import{}, errors.New("no rack runs on this server, so the config's revision is not known")
	}
	closeStore := func() {}
	defer func() { closeStore() }()
	i := importer{options: options, store: func() *records.Store {
		opened := records.OpenAside(plan.StateFolder(config))
		closeStore = opened.Close
		return opened
	}}
	i.editConfig = func(isDryRun bool, change configsync.Change) error {
		path, text := site.Source()
		values, err := edit.Read(text)
		if err == nil {
			values, err = change(site, values, 0)
		}
		if err == nil {
			text, err = edit.Write(text, values)
		}
		if err == nil {
			_, err = configs.Parse(path, text)
		}
		if err != nil || isDryRun {
			return err
		}
		return store.Write(path, text)
	}
	return i.run(ctx, list)
}

func (s *Service) serveMappings(c *route.Caller) error {
	var groups []configs.TalkGroup
	for _, g := range s.Site().TalkGroups {
		if c.Account.IsSiteWide() || g.Agency == c.Account.Agency {
			groups = append(groups, g)
		}
	}
	s.Audit.Record(c.Export("mappings.csv"))
	c.OfferFile(route.CSV, "mappings.csv")
	_ = lists.WriteMappings(c.Writer, groups) // the client has gone
	return nil
}

func (s *Service) serveRadios(c *route.Caller) error {
	names, err := s.Store.LoadedNames(c.Context())
	if err != nil {
		return refusal.New(http.StatusServiceUnavailable, "%w", err)
	}
	c.AllowTime()
	s.Audit.Record(c.Export("radios.csv"))
	c.OfferFile(route.CSV, "radios.csv")
	sheet := lists.NewSheet(c.Writer, "Radio ID", "Name")
	for radio := range names.All() {
		sheet.Add(strconv.FormatUint(uint64(radio.ID), 10), radio.Name)
	}
	_ = sheet.Flush() // the client has gone
	return nil
}

func (s *Service) forgetRadios(c *route.Caller, _ route.Nothing) (forgotten api.ForgottenRadios, err error) {
	err = s.Store.ChangeNames(c.Context(), func(names *radios.List) (*radios.List, error) {
		forgotten.Radios = names.Len()
		return names.Cleared(time.Now()), nil
	}, nil)
	if err == nil {
		s.Audit.Record(c.Act(forgetRadiosAction))
	}
	return forgotten, err
}
