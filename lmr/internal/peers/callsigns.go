package peers

import (
	"fmt"
	"time"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/callsign"
)

// CallsignKeys are ListKeys for a link whose peers have a callsign, and no ID, password or choice of talk groups.
type CallsignKeys struct {
	Peers      []ListedCallsign `yaml:"peers"`       // up to 10,000 gateways that should be linked. One that is not is an alarm
	ListedOnly bool             `yaml:"listed_only"` // refuse a gateway that is not in peers. Anybody can claim a callsign, so use allow too
}

// ListedCallsign is a peer that the config names.
type ListedCallsign struct {
	Callsign string `yaml:"callsign" need:"yes"` // as the gateway gives it, in any case
	Name     string `yaml:"name"`                // for people, up to 64 bytes
}

// Problems is given the most characters that the link has for a callsign.
func (k *CallsignKeys) Problems(longest int) []lmr.Problem {
	problems := checkCount(len(k.Peers), k.ListedOnly, "gateway")
	isTaken := map[identity]bool{}
	for i, listed := range k.Peers {
		entry, who := fmt.Sprintf("peers.%d.", i), byCallsign(listed.Callsign)
		for _, problem := range callsign.Check(listed.Callsign, longest) {
			problem.Key = entry + problem.Key
			problems = append(problems, problem)
		}
		if isTaken[who] {
			problems = append(problems, lmr.Problem{Key: entry + "callsign", Cause: fmt.Sprintf("%q is listed twice", listed.Callsign), Cure: "list it once"})
		}
		isTaken[who] = true
		problems = append(problems, checkName(entry, listed.Name)...)
	}
	return problems
}

func byCallsign(said string) identity { return (&Description{Callsign: Text(said)}).identity() }

// SetCallsigns is SetPolicy for such a link.
func (r *Roster) SetCallsigns(keys *CallsignKeys, now time.Time) {
	next := policy{listed: map[identity]*listing{}, isClosed: keys.ListedOnly}
	for _, listed := range keys.Peers {
		next.listed[byCallsign(listed.Callsign)] = &listing{Listed: Listed{Name: listed.Name}}
	}
	r.setPolicy(next, now)
}

// AdmitsCallsign reports whether a peer that gives the callsign may link.
func (r *Roster) AdmitsCallsign(said string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.policy.isClosed || r.policy.listed[byCallsign(said)] != nil
}
