package configsync

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
	"github.com/roipd/roipd/configs/password"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/revision"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/scope"
)

const maxChange = 256 << 10

// Routes are the service's part of the API.
func (s *Service) Routes() []route.Route {
	return []route.Route{
		route.JSON(route.Route{Pattern: "GET config", Summary: "The config, without its secrets", Role: configs.Admin}, s.showConfig),
		route.JSON(route.Route{Pattern: "GET config/keys", Summary: "The keys that a config may have", Role: configs.Admin},
			func(*route.Caller, route.Nothing) ([]configs.Key, error) { return configs.Keys(), nil }),
		route.JSON(route.Route{
			Pattern: "POST config/changes", Summary: "Add, replace or remove a talk group, module, unit or account",
			Role: configs.Admin, MaxBody: maxChange,
		}, s.changeEntry),
		route.JSON(route.Route{Pattern: "GET config/revisions", Summary: "The revisions that this rack has kept", Role: configs.Admin, SiteWide: true},
			func(*route.Caller, route.Nothing) ([]api.Revision, error) {
				kept := []api.Revision{}
				for _, one := range s.file.Archived() {
					kept = append(kept, api.Revision{Number: uint32(one.Number), Time: one.Time, Rack: one.Rack, By: one.By})
				}
				return kept, nil
			}),
		route.JSON(route.Route{Pattern: "POST config/rollback", Summary: "Go back to an earlier revision", Role: configs.Admin, SiteWide: true}, s.rollBack),
		route.JSON(route.Route{Pattern: "POST config/reload", Summary: "Read the config file again", Role: configs.Admin, SiteWide: true}, s.serveReload),
	}
}

func (s *Service) showConfig(c *route.Caller, _ route.Nothing) (api.Config, error) {
	current, text := s.file.Current()
	site, err := edit.Read(text)
	if err != nil {
		return api.Config{}, refusal.New(http.StatusConflict, "%w", err)
	}
	shown, err := json.Marshal(s.secrets.Hide(scope.Visible(c.Account.Agency, site)))
	return api.Config{Revision: uint32(current.Number), Site: shown}, err
}

func (s *Service) rollBack(c *route.Caller, asked api.Rollback) (api.Edited, error) {
	done, err := s.replaceConfig(c, Act(c, fmt.Sprint("back to revision ", asked.To)), asked.DryRun, func([]byte) ([]byte, error) {
		if current, _ := s.file.Current(); uint32(current.Number) != asked.From {
			return nil, refusal.New(http.StatusConflict, "revision %d runs now, not %d; look at what has changed first", current.Number, asked.From)
		}
		text, err := s.file.Text(revision.Number(asked.To))
		if err != nil {
			return nil, refusal.New(http.StatusNotFound, "rack %s has not kept revision %d", s.rack, asked.To)
		}
		return text, nil
	})
	return done, WithFields(err, "none")
}

func (s *Service) changeEntry(c *route.Caller, asked api.Change) (api.Edited, error) {
	before, after, err := readChange(asked)
	if err != nil {
		return api.Edited{}, err
	}
	subject, path := asked.List+" "+scope.Identity(asked.List, before), "none"
	if before == nil {
		subject = asked.List + " " + scope.Identity(asked.List, after)
	}
	act := Act(c, subject)
	if id, err := route.ParseGroupID(scope.Identity(asked.List, after)); err == nil && asked.List == "talkgroups" {
		act.TalkGroups = []bridge.GroupID{id}
	}
	done, err := s.Edit(c, act, asked.DryRun, func(_ *configs.Site, site *edit.Value, _ revision.Number) (*edit.Value, error) {
		// The stand-ins are resolved within what the caller is shown, so that no other secret can be named.
		visible := scope.Visible(c.Account.Agency, site)
		list, listPath, replace, err := findList(site, asked)
		if err != nil {
			return nil, err
		}
		shown, _, _, _ := findList(visible, asked)
		old := s.secrets.Restore(asked.List, before, visible)
		i := slices.IndexFunc(list, old.Equal)
		switch {
		case before == nil:
			i, list = len(list), append(list, nil)
		case i < 0 || !slices.ContainsFunc(shown, old.Equal):
			return nil, refusal.New(http.StatusConflict, "somebody has changed or removed this entry since you opened it; open it again")
		}
		if after == nil {
			return replace(slices.Delete(list, i, i+1)), nil
		}
		if list[i], path = s.secrets.Restore(asked.List, after, visible), fmt.Sprint(listPath, "/", i); scope.HasStandIn(list[i]) {
			return nil, refusal.New(http.StatusConflict, "a secret of this entry has changed since you opened it; open it again")
		}
		return replace(list), nil
	})
	return done, WithFields(err, path)
}

// readChange hashes the passwords, which takes too long to do under a lock.
func readChange(asked api.Change) (before, after *edit.Value, err error) {
	for _, side := range []struct {
		text  json.RawMessage
		value **edit.Value
	}{{asked.Before, &before}, {asked.After, &after}} {
		if len(side.text) > 0 && (json.Unmarshal(side.text, side.value) != nil || *side.value != nil && side.text[0] != '{') {
			return nil, nil, refusal.New(http.StatusBadRequest, "before and after are entries, with their keys")
		}
	}
	if before == nil && after == nil {
		return nil, nil, refusal.New(http.StatusBadRequest, "give before, after or both")
	}
	name := after.Get("name").String()
	for _, secret := range []struct {
		field, text, key string
		hash             func(string) string
	}{
		{"password", asked.Password, "password_hash", password.Hash},
		{"sip_password", asked.SIPPassword, "sip_digest", func(text string) string { return password.Digest(name, text) }},
	} {
		if secret.text == "" {
			continue
		} else if asked.List != "accounts" || after == nil {
			return nil, nil, refusal.New(http.StatusBadRequest, "%s: only an account has one", secret.field)
		} else if err := password.Check(secret.text); err != nil {
			return nil, nil, fieldRefusal(secret.field, "it will not do", err.Error())
		}
		after = after.With(secret.key, edit.Text(secret.hash(secret.text)))
	}
	if digest := after.Get("sip_digest"); before != nil && digest != nil && digest.Equal(before.Get("sip_digest")) && name != before.Get("name").String() {
		return nil, nil, fieldRefusal("sip_password", "the name is part of the SIP digest", "give the SIP password again")
	}
	return before, after, nil
}

func fieldRefusal(field, cause, cure string) error {
	return refusal.New(http.StatusUnprocessableEntity, "%w", api.Error{
		Message: fmt.Sprintf("%s: %s; %s", field, cause, cure), Problems: []api.Problem{{Field: field, Cause: cause, Cure: cure}},
	})
}

// findList returns the list that a change names, its path, and what puts another in its place.
func findList(site *edit.Value, asked api.Change) (list []*edit.Value, path string, replace func([]*edit.Value) *edit.Value, err error) {
	if !slices.Contains(scope.Lists, asked.List) {
		return nil, "", nil, refusal.New(http.StatusBadRequest, "list: use one of %s", strings.Join(scope.Lists, ", "))
	} else if asked.List != "modules" {
		return site.Get(asked.List).Items(), "/" + asked.List, func(list []*edit.Value) *edit.Value { return site.With(asked.List, edit.List(list...)) }, nil
	}
	racks := site.Get("racks").Items()
	i := slices.IndexFunc(racks, func(rack *edit.Value) bool { return rack.Get("name").String() == asked.Rack })
	if i < 0 {
		return nil, "", nil, refusal.New(http.StatusNotFound, "rack: the site has no rack %.64q", asked.Rack)
	}
	return racks[i].Get("modules").Items(), fmt.Sprintf("/racks/%d/modules", i), func(list []*edit.Value) *edit.Value {
		racks[i] = racks[i].With("modules", edit.List(list...))
		return site.With("racks", edit.List(racks...))
	}, nil
}
