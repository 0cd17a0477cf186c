package modules

import (
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/plan"
)

// Reload gives the module a plan that differs from its last in nothing that needs a restart.
func (m *Module) Reload(next *plan.Module) {
	m.latest.Store(next)
	m.Do(m.catchUp)
	m.monitor.Log.Info("module has taken its new settings")
}

// catchUp gives the module's present life the latest plan, unless it has that already.
func (m *Module) catchUp(protocol lmr.Module) {
	s := m.sockets.Load()
	if s == nil || s.module != protocol {
		return // a newer life is opening, with the latest plan
	}
	s.reloading.Lock()
	defer s.reloading.Unlock()
	wanted := m.latest.Load()
	if wanted == s.plan {
		return
	}
	s.plan = wanted
	reloader, _ := wanted.Settings().(lmr.Reloader)
	reloader.Reload(protocol, m.setup(s, wanted))
}
