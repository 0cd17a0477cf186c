package rack

import (
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
)

type recordService struct{ rack *Rack }

func newRecordService(r *Rack, _ *configs.Rack) *recordService { return &recordService{rack: r} }

func (s *recordService) configure(*plan) error        { return nil }
func (s *recordService) routes() []route              { return nil }
func (s *recordService) alarms() []api.Alarm          { return nil }
func (s *recordService) collect(emitter, *linkTotals) {}
func (s *recordService) reviewAlarms()                {}
func (s *recordService) close()                       {}
