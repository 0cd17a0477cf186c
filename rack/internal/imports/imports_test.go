package imports

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/configsync"
	"github.com/roipd/roipd/rack/internal/records"
	"github.com/roipd/roipd/rack/internal/revision"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/servicetest"
)

// testConfig applies no change, and has the revision that the test gives it.
type testConfig struct {
	site     *configs.Site
	revision revision.Number
	edits    int
}

func (c *testConfig) Edit(_ *route.Caller, _ audit.Record, isDryRun bool, change configsync.Change) (api.Edited, error) {
	_, text := c.site.Source()
	values, err := edit.Read(text)
	if err == nil {
		_, err = change(c.site, values, c.revision)
	}
	if err == nil && !isDryRun {
		c.edits++
	}
	return api.Edited{}, err
}

func TestAnImportIsHeldToItsPreviewForADay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := servicetest.New(t, "north")
		config := &testConfig{site: servicetest.Site(t, "racks: [{name: north, modules: [{name: hill, type: dmr-master, listen: 62031, password: pw}]}]"), revision: 1}
		s := &Service{Config: config, Store: records.Open(records.Options{Folder: r.Folder, Log: r.Log, Changed: func() {}}), Audit: r.Audit}
		defer s.Store.Close()
		const list = "Talk group,Name\n91,World\n"
		if _, err := r.Call(t, s.Routes(), "POST", "import?module=hill&dry_run", list); err != nil || config.edits != 0 {
			t.Fatalf("the preview: %v, with %d edits", err, config.edits)
		}
		config.revision++
		if _, err := r.Call(t, s.Routes(), "POST", "import?module=hill", list); !strings.Contains(fmt.Sprint(err), "from revision 1 to 2") || config.edits != 0 {
			t.Fatalf("after a change: %v, with %d edits", err, config.edits)
		}
		time.Sleep(previewMemory + time.Second)
		if _, err := r.Call(t, s.Routes(), "POST", "import?module=hill", list); err != nil || config.edits != 1 {
			t.Errorf("a day later: %v, with %d edits", err, config.edits)
		}
	})
}
