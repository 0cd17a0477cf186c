package engine

import (
	"net/http"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/refusal"
)

// Borrow lets a member of a talk group's leg send the calls that are addressed to it, even if its module, which is this
// rack's, does not serve the leg.
func (e *Engine) Borrow(id bridge.GroupID, member string) (giveBack func(), err error) {
	r := e.running.Load()
	if own := r.plan.Groups[id]; own != nil {
		name := own.AsPatched(bridge.MemberOptions{Name: member}).Name
		if p := r.groups[own.RunsIn()].paths[name]; p != nil && p.tie != nil {
			if err := p.tie.Lend(time.Now()); err != nil {
				return nil, refusal.New(http.StatusConflict, "module %s: %w", p.key.Module, err)
			}
			return func() { p.tie.TakeBack(time.Now()) }, nil
		}
	}
	return nil, refusal.New(http.StatusConflict, "rack %s has no member %s in talk group %d; do the racks run one config?", e.options.Rack, member, id)
}
