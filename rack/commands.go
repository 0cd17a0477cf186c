package rack

import (
	"context"
	"log/slog"

	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/httpapi"
	"github.com/roipd/roipd/rack/internal/imports"
	"github.com/roipd/roipd/rack/internal/modules"
)

// Local returns a client for a rack that runs on this server, with the token from its data folder.
func Local(config *configs.Rack) (api.Client, error) { return httpapi.Local(config) }

// StartedFrom returns clients for the racks on this server that were started from a config file, which may be broken or
// gone by now. Unless name is empty, only the rack of that name counts.
func StartedFrom(path, name string) []api.Client { return httpapi.StartedFrom(path, name) }

// Import does to the files of a rack that is not running what the API does to one that is.
func Import(ctx context.Context, site *configs.Site, config *configs.Rack, list []byte, options api.ImportOptions) (api.Import, error) {
	return imports.Offline(ctx, site, config, list, options)
}

// StartRadios runs the modules of a unit that was opened with the file's options, supervised as a rack's are. It
// returns what stops them.
func StartRadios(file *configs.UnitFile, u *unit.Unit, log *slog.Logger) (stop func()) {
	return modules.StartForUnit(file, u, log)
}
