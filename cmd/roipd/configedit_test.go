package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/roipd/roipd/rack/api"
)

const editedSite = `# Ours.
version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: hill, type: dmr-master, listen: $dmr, password: top-secret}   # on the water tower
talkgroups:
  - id: 1   # the main one
    name: Fire
    agency: fire
  - {id: 2, agency: police, radio: [{modules: hill}]}
accounts:
`

type shownConfig struct {
	Site struct {
		Racks                []struct{ Modules []json.RawMessage }
		TalkGroups, Accounts []json.RawMessage
	}
}

func (u *webUser) config() shownConfig {
	return answerOf[shownConfig](u, http.StatusOK, "GET config", "")
}

// replacing is the body of a change that replaces some text of an entry.
func replacing(list string, entry json.RawMessage, old, next string) string {
	return fmt.Sprintf(`{"list": %q, "rack": "north", "before": %s, "after": %s}`, list, entry, strings.Replace(string(entry), old, next, 1))
}

func startEditedSite(t *testing.T) (r *testRack, original string) {
	r = startRack(t, editedSite+loginAccount("chief", "role: admin, agency: all")+loginAccount("fire", "role: admin, agency: fire"))
	return r, string(readFile(t, r.path))
}

func (r *testRack) wantFile(want string) {
	r.tb.Helper()
	if text := string(readFile(r.tb, r.path)); text != want {
		r.tb.Errorf("the file is\n%s\nwant\n%s", text, want)
	}
}

func TestEditsKeepCommentsAndSecretsAndEachOther(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, original := startEditedSite(t)
		first, second := r.logIn("chief"), r.logIn("chief")
		opened := first.config().Site
		rename := replacing("talkgroups", opened.TalkGroups[0], `"Fire"`, `"Fire: #1"`)
		shown := first.want(http.StatusOK, "POST config/changes", `{"dry_run": true, `+rename[1:]) + first.want(http.StatusOK, "GET config", "")
		r.wantFile(original)
		first.want(http.StatusOK, "POST config/changes", rename)
		second.want(http.StatusConflict, "POST config/changes", replacing("talkgroups", opened.TalkGroups[0], "Fire", "Mine"))
		shown += second.want(http.StatusOK, "POST config/changes", replacing("modules", opened.Racks[0].Modules[0], "}", `, "hang_time": "1s"}`))
		r.wantFile(strings.NewReplacer("name: Fire", `name: "Fire: #1"`, "top-secret}", "top-secret, hang_time: 1s}").Replace(original))
		if name := r.status("north").TalkGroups[0].Name; name != "Fire: #1" {
			t.Errorf("the talk group runs as %q", name)
		}

		first.want(http.StatusConflict, "POST config/rollback", `{"to": 1, "from": 2}`)
		shown += first.want(http.StatusOK, "POST config/rollback", `{"to": 1, "from": 3}`)
		r.wantFile(original)
		if !strings.Contains(shown, `+    name: \"Fire: #1\"`) || strings.Contains(shown, "top-secret") || strings.Contains(shown, "argon2") {
			t.Errorf("the API showed %s", shown)
		}
		if revisions := answerOf[[]api.Revision](first, http.StatusOK, "GET config/revisions", ""); len(revisions) != 4 {
			t.Errorf("the revisions are %+v", revisions)
		}
		r.awaitAudited("north", `"action":"edit"`, `"by":"chief"`, "modules hill")
	})
}

func TestARefusedEditChangesNothing(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, original := startEditedSite(t)
		chief, fire := r.logIn("chief"), r.logIn("fire")
		all, own := chief.config().Site, fire.config().Site
		wrong := answerOf[api.Error](chief, http.StatusUnprocessableEntity, "POST config/changes",
			`{"list": "talkgroups", "after": {"id": "3", "radio": [{"modules": ["hill"], "slot": "3"}]}}`)
		if len(wrong.Problems) != 1 || wrong.Problems[0].Field != "radio/0/slot" {
			t.Errorf("the problems are %+v", wrong.Problems)
		}
		chief.want(http.StatusUnprocessableEntity, "POST config/changes", fmt.Sprintf(`{"list": "modules", "rack": "north", "before": %s}`, all.Racks[0].Modules[0]))
		taken := openSocket(t, loopback(0)).addr().Port()
		chief.want(http.StatusConflict, "POST config/changes", fmt.Sprintf(`{"list": "talkgroups", "after": {"id": "3", "rtp": [{"listen": "%d"}]}}`, taken))
		chief.want(http.StatusRequestEntityTooLarge, "POST config/changes", `{"list": "`+strings.Repeat("x", 256<<10))
		for _, change := range []string{
			replacing("talkgroups", own.TalkGroups[0], "}", `, "radio": [{"modules": "hill", "tg": "2", "slot": "2"}]}`),
			replacing("accounts", own.Accounts[0], `"agency":"fire"`, `"agency":"all"`),
			`{"list": "accounts", "after": {"name": "x", "role": "admin", "agency": "fire", "password_hash": "file:/etc/hostname"}}`,
			`{"list": "modules", "rack": "north", "after": {"name": "x", "type": "usrp", "listen": "1"}}`,
			`{"list": "talkgroups", "after": {"id": "2", "agency": "fire"}}`,
		} {
			fire.want(http.StatusForbidden, "POST config/changes", change)
		}
		fire.want(http.StatusConflict, "POST config/changes", replacing("talkgroups", all.TalkGroups[1], "police", "fire"))
		r.wantFile(original)

		check(t, os.WriteFile(r.path, []byte(original+"# half an edit\n"), 0o600))
		account := `{"list": "accounts", "after": {"name": "new", "role": "viewer", "agency": "fire"}, "password": "` + loginPassword + `"}`
		fire.want(http.StatusConflict, "POST config/changes", account)
		r.reload()
		fire.want(http.StatusOK, "POST config/changes", account)
		r.logIn("new")
	})
}
