package rack

import (
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
)

type sipService struct{ rack *Rack }

func newSIPService(r *Rack) *sipService { return &sipService{rack: r} }

func hasSIP(*configs.Site) bool { return false }

func (s *sipService) configure(*plan) error        { return nil }
func (s *sipService) routes() []route              { return nil }
func (s *sipService) alarms() []api.Alarm          { return nil }
func (s *sipService) collect(emitter, *linkTotals) {}
func (s *sipService) close()                       {}
