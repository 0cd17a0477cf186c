package roster

import (
	"slices"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/agency"
)

// A view is what the accounts of one agency may see.
type view struct {
	walls  *agency.Walls
	viewer configs.Agency
}

func (v view) isSiteWide() bool { return v.viewer == configs.AllAgencies }

// showPeer reports whether the agency may see the peer. On a module that agencies share, it sees the peers that are
// sent its talk groups, and takes the others' talk groups out of them.
func (v view) showPeer(module configs.Name, p *lmr.Peer) bool {
	users := v.walls.Of(lmr.PrivateParty{Module: string(module)})
	switch {
	case v.isSiteWide():
		return true
	case !slices.Contains(users, v.viewer):
		return false
	case len(users) == 1:
		return true
	}
	p.About.Options, p.Activity = "", ""
	p.TalkGroups = slices.DeleteFunc(p.TalkGroups, func(leg lmr.Address) bool { return !v.walls.IsLegOpen(module, leg, v.viewer) })
	return p.HasAllGroups || len(p.TalkGroups) > 0
}

// seesRefusal shows an agency what was refused in its talk groups, and otherwise what can only be its own.
func (v view) seesRefusal(r *Refusal) bool {
	if v.isSiteWide() || r.TalkGroup != 0 {
		return v.walls.IsOpen(r.TalkGroup, v.viewer)
	}
	return slices.Equal(v.walls.Of(lmr.PrivateParty{Module: string(r.Module), Radio: r.Radio}), []configs.Agency{v.viewer})
}
