package rack

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
	"github.com/roipd/roipd/configs/lists"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/radios"
	"github.com/roipd/roipd/rack/internal/records"
	"github.com/roipd/roipd/rack/internal/revision"
	"github.com/roipd/roipd/rack/internal/store"
)

const (
	maxSample = 100

	importAction       audit.Action = "import"
	forgetRadiosAction audit.Action = "forget_radios"
)

var importParameters = []parameter{
	{"dry_run", "true to change nothing"}, {"module", "where the list's talk groups get their legs"},
	{"kind", "group or radio, if the list does not say"}, {"encoding", "that of a file which is not Unicode, as in windows-1250"},
	{"revision", "that of the dry run, so that the list changes no other"},
}

func (s *recordService) listRoutes() []route {
	return []route{
		jsonRoute(route{
			pattern: "POST import", summary: "Create talk groups, or name radios, from a list", role: configs.Admin, siteWide: true,
			query: importParameters, takes: "application/octet-stream", maxBody: api.MaxList,
		}, s.serveImport),
		{pattern: "GET mappings.csv", summary: "Export talk groups and their legs", role: configs.Admin, gives: csvType, serve: s.serveMappings},
		{pattern: "GET radios.csv", summary: "Export the names of radio IDs", role: configs.Admin, siteWide: true, gives: csvType, serve: s.serveRadios},
		jsonRoute(route{pattern: "DELETE radios", summary: "Remove the name of every radio ID", role: configs.Admin, siteWide: true}, s.forgetRadios),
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
	editConfig func(isDryRun bool, change siteChange) error
}

// A siteChange is given a site, its values, and its revision if a rack runs it.
type siteChange func(*configs.Site, *edit.Value, revision.Number) (*edit.Value, error)

// run tries the config's part before the names are saved, and takes the names back if it fails after all.
func (i importer) run(ctx context.Context, data []byte) (result api.Import, err error) {
	list, err := lists.Read(data, lists.Options{Kind: lists.Kind(i.options.Kind), Encoding: i.options.Encoding})
	if err != nil {
		return result, refuse(http.StatusUnprocessableEntity, "%w", err)
	}
	var plan *lists.Plan
	change := func(site *configs.Site, values *edit.Value, current revision.Number) (*edit.Value, error) {
		next, err := list.Plan(site, i.options.Module)
		if err != nil {
			return nil, refuse(http.StatusUnprocessableEntity, "%w", err)
		}
		if i.shown.revision != 0 && i.shown.revision != current && len(next.Changes) > 0 {
			return nil, refuse(http.StatusConflict, "the config has gone from revision %d to %d since the preview; preview the list again", i.shown.revision, current)
		}
		plan, result.Revision, i.shown.revision = next, uint32(current), current
		return plan.Apply(values), nil
	}
	if err := i.editConfig(true, change); err != nil {
		return result, err
	}
	editConfig := func() error {
		if len(plan.Changes) == 0 || i.options.DryRun {
			return nil
		}
		return i.editConfig(false, change)
	}
	result.Radios.Sample = []api.RadioChange{}
	if len(plan.Radios) == 0 {
		err = editConfig()
	} else {
		err = i.store().ChangeNames(ctx, func(names *radios.List) (*radios.List, error) { return i.rename(names, plan.Radios, &result.Radios) }, editConfig)
	}
	if err != nil {
		return result, err
	}
	result.Applied, result.Layout, result.Rows, result.UnchangedTalkGroups = !i.options.DryRun, list.Layout, len(list.Rows), plan.Unchanged
	result.TalkGroups, result.Skipped, result.SkippedRows, result.Notes = []api.GroupChange{}, []api.SkippedRow{}, plan.Count, append([]string{}, plan.Notes...)
	for _, c := range plan.Changes {
		result.TalkGroups = append(result.TalkGroups, api.GroupChange{Line: c.Line, Action: string(c.Action), TalkGroup: c.TalkGroup, Name: c.Name, Text: c.Text})
	}
	for _, skip := range plan.Skipped {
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
		return nil, refuse(http.StatusUnprocessableEntity, "the site would have %d radio names, and may have %d; forget the old ones first", total, lists.MaxRadios)
	}
	if i.options.DryRun {
		return names, nil
	}
	if i.shown.names != "" && len(changed) > 0 {
		if _, digest := i.store().Names(); digest != i.shown.names {
			return nil, refuse(http.StatusConflict, "the names of radios have changed since the preview; preview the list again")
		}
	}
	return names.With(changed, time.Now()), nil
}

func (s *recordService) serveImport(c *caller, _ nothing) (result api.Import, err error) {
	query := c.URL.Query()
	options := api.ImportOptions{Module: query.Get("module"), Kind: query.Get("kind"), Encoding: query.Get("encoding")}
	if err := checkQuery(c, importParameters); err != nil {
		return result, err
	}
	if query.Has("dry_run") {
		if options.DryRun, err = strconv.ParseBool(cmp.Or(query.Get("dry_run"), "true")); err != nil {
			return result, refuse(http.StatusBadRequest, "dry_run: %.40q is neither true nor false", query.Get("dry_run"))
		}
	}
	if query.Get("revision") != "" {
		number, err := strconv.ParseUint(query.Get("revision"), 10, 32)
		if err != nil {
			return result, refuse(http.StatusBadRequest, "revision: %.40q is not the number of one", query.Get("revision"))
		}
		options.Revision = uint32(number)
	}
	if !s.importing.TryLock() {
		return result, refuse(http.StatusConflict, "another list is being imported; try again")
	}
	defer s.importing.Unlock()
	allowTime(c)
	data, err := io.ReadAll(c.Body)
	if err != nil {
		return result, err
	}
	key, i := newPreviewKey(c.account.Name, data, options), importer{options: options, store: func() *records.Store { return s.store }}
	if !options.DryRun {
		i.shown = s.previews.find(key, time.Now())
	}
	i.shown.revision = cmp.Or(revision.Number(options.Revision), i.shown.revision)
	var warning string
	i.editConfig = func(isDryRun bool, change siteChange) error {
		done, err := s.rack.editConfig(c, c.edit("an imported list"), isDryRun, func(values *edit.Value) (*edit.Value, error) {
			current, _ := s.rack.revisions.file.Current()
			return change(s.rack.site, values, current.Number)
		})
		warning = done.Warning
		return withFields(err, "")
	}
	_, names := s.store.Names()
	result, err = i.run(c.Context(), data)
	if result.Applied {
		delete(s.previews, key)
	} else if err == nil {
		s.previews.add(key, preview{revision.Number(result.Revision), names, time.Now()})
	}
	if warning != "" {
		result.Notes = append(result.Notes, warning)
	}
	if result.Applied {
		act := c.act(importAction)
		act.Subject = result.Layout
		act.Reason = fmt.Sprintf("%d changes of talk groups, %d of radio names", len(result.TalkGroups), result.Radios.Added+result.Radios.Renamed)
		s.rack.dispatch.record(act)
	}
	return result, err
}

// Import does to the files of a rack that is not running what the API does to one that is.
func Import(ctx context.Context, site *configs.Site, config *configs.Rack, list []byte, options api.ImportOptions) (api.Import, error) {
	if options.Revision != 0 {
		return api.Import{}, errors.New("no rack runs on this server, so the config's revision is not known")
	}
	closeStore := func() {}
	defer func() { closeStore() }()
	i := importer{options: options, store: func() *records.Store {
		opened := records.OpenAside(stateFolder(config))
		closeStore = opened.Close
		return opened
	}}
	i.editConfig = func(isDryRun bool, change siteChange) error {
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

func (s *recordService) serveMappings(c *caller) error {
	var groups []configs.TalkGroup
	for _, g := range s.site.Load().TalkGroups {
		if c.account.IsSiteWide() || g.Agency == c.account.Agency {
			groups = append(groups, g)
		}
	}
	s.auditExport(c, "mappings.csv")
	offerFile(c, csvType, "mappings.csv")
	_ = lists.WriteMappings(c.w, groups) // the client has gone
	return nil
}

func (s *recordService) serveRadios(c *caller) error {
	names, err := s.store.LoadedNames(c.Context())
	if err != nil {
		return refuse(http.StatusServiceUnavailable, "%w", err)
	}
	allowTime(c)
	s.auditExport(c, "radios.csv")
	offerFile(c, csvType, "radios.csv")
	sheet := lists.NewSheet(c.w, "Radio ID", "Name")
	for radio := range names.All() {
		sheet.Add(strconv.FormatUint(uint64(radio.ID), 10), radio.Name)
	}
	_ = sheet.Flush() // the client has gone
	return nil
}

func (s *recordService) forgetRadios(c *caller, _ nothing) (forgotten api.ForgottenRadios, err error) {
	err = s.store.ChangeNames(c.Context(), func(names *radios.List) (*radios.List, error) {
		forgotten.Radios = names.Len()
		return names.Cleared(time.Now()), nil
	}, nil)
	if err == nil {
		s.rack.dispatch.record(c.act(forgetRadiosAction))
	}
	return forgotten, err
}
