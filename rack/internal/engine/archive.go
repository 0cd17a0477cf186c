package engine

import (
	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/internal/plan"
)

// An Archive finds the last call of a talk group in the records.
type Archive interface {
	LastCall(id bridge.GroupID) *bridge.PastCall
}

// LastCall makes the observer a bridge.Archive. Only the member's own talk group is searched, also in a patch.
func (o *observer) LastCall(member string) *bridge.PastCall {
	_, own := plan.OwnGroup(member, o.id)
	if o.options.Archive == nil {
		return nil
	}
	return o.options.Archive.LastCall(own)
}
