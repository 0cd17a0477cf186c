package cluster

import (
	"iter"
	"net/netip"
	"time"
	"unicode/utf8"

	"github.com/roipd/roipd/bridge/link"
)

const (
	// maxText bounds names, aliases and reasons, so that two fit in a message. The longest module or host name fits
	// with all its suffixes.
	maxText = 500
	// olderMaxText is where the first release cuts what it sends. It reads any length.
	olderMaxText = 200
)

// cut returns as many whole characters as fit in size bytes.
func cut(text string, size int) string {
	end := min(len(text), size)
	for end < len(text) && end > 0 && !utf8.RuneStart(text[end]) {
		end--
	}
	return text[:end]
}

// longNames has the plan's names of one kind by what is left when a rack cuts them. The value is "" where that
// fits several.
type longNames map[string]string

func newLongNames(names iter.Seq[string]) longNames {
	long := longNames{}
	for name := range names {
		for _, size := range [...]int{olderMaxText, maxText} {
			short := cut(name, size)
			if other, isTaken := long[short]; isTaken && other != name {
				long[short] = ""
			} else if short != name {
				long[short] = name
			}
		}
	}
	for name := range names {
		delete(long, name) // a whole name stands for itself
	}
	return long
}

// whole returns the name that another rack means. One that could mean several is counted, and left as it came.
func (n *Node) whole(names longNames, name string) string {
	whole, isCut := names[name]
	if whole != "" {
		return whole
	}
	if isCut && n.Monitor.Count(link.Unmapped, time.Now()) {
		n.Monitor.Report(link.Unmapped, netip.AddrPort{},
			"another rack has cut a name to "+name+", with which several start; upgrade that rack, or shorten the names")
	}
	return name
}

func (n *Node) wholeClaim(s *site, key legKey, module string) (legKey, string) {
	if g := s.groups[key.group]; g != nil {
		key.leg = n.whole(g.longLegs, key.leg)
	}
	return key, n.whole(s.longModules, module)
}

// restoreNames is for what a peer said of a plan that this rack did not have yet.
func (n *Node) restoreNames(s *site, p *peer) {
	modules, claims := map[string]moduleNews{}, map[legKey]string{}
	for name, news := range p.modules {
		modules[n.whole(s.longModules, name)] = news
	}
	for key, module := range p.claims {
		key, module = n.wholeClaim(s, key, module)
		claims[key] = module
	}
	p.modules, p.claims = modules, claims
}
