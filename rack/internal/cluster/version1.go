package cluster

import (
	"slices"

	"github.com/roipd/roipd/rack/internal/trunk"
)

// The first release has no logins in its shared table. It sends and expects each master's whole list on the trunk.

// ShareWithOlder tells the racks of the first release a module's logins.
func (n *Node) ShareWithOlder(module string, logins [][]byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.logins[module] = logins
	for _, p := range n.site.Load().peers {
		if p.needsLogins() {
			appendLogins(p.Tell, module, logins)
			p.Flush()
		}
	}
}

func (p *peer) needsLogins() bool { return p.introduced && !p.hasLoginTable }

func (n *Node) appendAllLogins(p *peer) {
	if p.needsLogins() {
		for module, logins := range n.logins {
			appendLogins(p.Tell, module, logins)
		}
	}
}

func appendLogins(send func([]byte), module string, logins [][]byte) {
	for isFirst := true; isFirst || len(logins) > 0; isFirst = false {
		var part writer
		for len(logins) > 0 && len(part) < trunk.MaxMessage/2 {
			part, logins = part.bytes(logins[0]), logins[1:]
		}
		send(writer{}.start(kindLogins).text(module).flags(isFirst, len(logins) == 0).bytes(part))
	}
}

func (n *Node) takeLogins(p *peer, r *reader) {
	var isFirst, isLast bool
	module := n.module(r)
	if r.flags(&isFirst, &isLast); isFirst {
		p.loginParts = nil
	}
	for part := (reader{rest: r.bytes()}); len(part.rest) > 0 && len(p.loginParts) < maxLogins; {
		p.loginParts = append(p.loginParts, slices.Clone(part.bytes()))
	}
	if isLast && !r.broken {
		n.Host.Lend(module, p.loginParts)
		p.loginParts = nil
	}
}
