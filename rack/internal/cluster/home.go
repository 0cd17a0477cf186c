package cluster

import (
	"cmp"

	"github.com/roipd/roipd/bridge"
)

// IsHome reports whether this rack arbitrates the talk group, or the one that it is patched into. It takes no lock.
func (n *Node) IsHome(id bridge.GroupID) bool {
	groups := n.site.Load().groups
	own := groups[id]
	return own != nil && groups[cmp.Or(own.PatchedInto, id)].isHome.Load()
}

// RunsIn returns the talk group itself, or the one that it is patched into. It takes no lock.
func (n *Node) RunsIn(id bridge.GroupID) bridge.GroupID {
	if own := n.site.Load().groups[id]; own != nil {
		return cmp.Or(own.PatchedInto, id)
	}
	return id
}
