package cluster

import (
	"cmp"
	"time"

	"github.com/roipd/roipd/bridge"
)

// Service says how a leg is served.
type Service struct {
	// IsElsewhere means that a module of another rack serves it.
	IsElsewhere bool
	// Rack has the module that serves it, if one does.
	Rack string
	// IsResting means that it is a fallback leg that is not needed.
	IsResting bool
	// LostAt is when it was last left with no module. RegainedAt is when that ended, or zero while it lasts.
	LostAt, RegainedAt time.Time
}

// Service is zero for a leg that the running group does not have. It takes no lock.
func (n *Node) Service(in bridge.GroupID, leg string) Service {
	if g := n.site.Load().groups[in]; g != nil {
		for _, l := range g.legs {
			if service := l.service.Load(); service != nil && l.Name == leg {
				return *service
			}
		}
	}
	return Service{}
}

func (l *leg) publishService() {
	n := l.group.node
	service := Service{IsResting: l.IsFallback && !l.isRaised}
	shown := l.service.Load()
	if serving := n.modules[l.serving]; serving != nil {
		service.Rack, service.IsElsewhere = serving.Rack, serving.Rack != n.Self
		if shown != nil && !shown.LostAt.IsZero() {
			service.LostAt, service.RegainedAt = shown.LostAt, cmp.Or(shown.RegainedAt, time.Now())
		}
	} else if last := n.modules[l.last]; last != nil {
		service.LostAt = last.unusable
	}
	if shown == nil || *shown != service {
		l.service.Store(new(service))
	}
}
