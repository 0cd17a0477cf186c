package roster

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

// A logOut asks the rack that has a module to end a peer's login.
type logOut struct {
	Module configs.Name `json:"module"`
	Peer   string       `json:"peer"`
}

// An outcome has the label of the peer that was logged out, or else an HTTP status and what went wrong.
type outcome struct {
	Status int    `json:"status,omitempty"`
	Text   string `json:"text"`
}

func (s *Service) serveLogOut(c *route.Caller) error {
	asked, racks := logOut{configs.Name(c.PathValue("module")), c.PathValue("id")}, s.Site().Racks
	i := slices.IndexFunc(racks, func(r configs.Rack) bool {
		return slices.ContainsFunc(r.Modules, func(m configs.Module) bool { return m.Name == asked.Module })
	})
	if i < 0 {
		return refusal.New(http.StatusNotFound, "the site has no module %.64q; roipd status lists them", asked.Module)
	}
	done, err := logOutTopic.Ask(c.Context(), s.Link, string(racks[i].Name), asked)
	switch {
	case err != nil:
		return refusal.New(http.StatusServiceUnavailable, "%w", err)
	case done.Status != 0:
		return refusal.New(done.Status, "%s", done.Text)
	}
	act := c.Act(audit.PeerLogout)
	act.Subject, act.Reason = string(asked.Module), done.Text
	s.Audit.Record(act)
	c.Writer.WriteHeader(http.StatusNoContent)
	return nil
}

func (s *Service) logOut(asked logOut) outcome {
	var found []lmr.Peer
	if roster := s.Modules.Rosters()[asked.Module]; roster != nil {
		found = slices.DeleteFunc(roster.List(), func(p lmr.Peer) bool { return p.State == lmr.PeerAbsent || !isNamed(&p, asked.Peer) })
	}
	switch {
	case len(found) == 0:
		return outcome{http.StatusNotFound, fmt.Sprintf("module %s has no peer %.64q logged in; roipd peers lists them", asked.Module, asked.Peer)}
	case len(found) > 1:
		return outcome{http.StatusConflict, fmt.Sprintf("%d peers of module %s are called %.64q; name one by its address", len(found), asked.Module, asked.Peer)}
	case !s.Modules.LogOut(asked.Module, found[0]):
		return outcome{http.StatusConflict, fmt.Sprintf("%s does not log in to module %s; drain the module instead", found[0].Label, asked.Module)}
	}
	return outcome{Text: found[0].Label}
}

// isNamed lets no peer take another's ID for its callsign.
func isNamed(p *lmr.Peer, name string) bool {
	if id, err := strconv.ParseUint(name, 10, 32); err == nil {
		return uint64(p.ID) == id
	}
	return name == p.Address.String() || name == p.Callsign
}
