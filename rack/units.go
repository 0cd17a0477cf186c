package rack

import (
	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
)

type unitService struct{ rack *Rack }

func newUnitService(r *Rack) *unitService { return &unitService{rack: r} }

func hasUnits(*configs.Site) bool { return false }

func (s *unitService) configure(*plan) error        { return nil }
func (s *unitService) routes() []route              { return nil }
func (s *unitService) alarms() []api.Alarm          { return nil }
func (s *unitService) collect(emitter, *linkTotals) {}
func (s *unitService) close()                       {}

// quality returns the figures of this rack's units in a talk group, by member name.
func (s *unitService) quality(bridge.GroupID) map[string]quality.Report { return nil }
