// Package place decides which rack arbitrates a talk group, and which module serves a leg. Its answers depend
// only on its arguments, so racks that see the same things agree without asking each other.
package place

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/roipd/roipd/bridge"
)

// Group is a talk group, with the racks that its config prefers.
type Group struct {
	ID        bridge.GroupID
	Preferred []string
}

// Homes returns, for each group, all racks in the order in which they become its home. The order depends on the
// config alone, so when a rack dies only its own groups move, each to the standby that was following it.
//
// It is rendezvous hashing with a bound on the load, for the first place and then, among the groups of each
// home, for the second.
func Homes(groups []Group, racks []string) map[bridge.GroupID][]string {
	seeds := map[string]uint64{}
	for _, rack := range racks {
		sum := sha256.Sum256([]byte(rack))
		seeds[rack] = binary.BigEndian.Uint64(sum[:])
	}
	orders := make(map[bridge.GroupID][]string, len(groups))
	var free [][]string
	for _, g := range slices.SortedFunc(slices.Values(groups), func(a, b Group) int { return cmp.Compare(a.ID, b.ID) }) {
		others := slices.DeleteFunc(slices.Clone(racks), func(rack string) bool { return slices.Contains(g.Preferred, rack) })
		slices.SortFunc(others, func(a, b string) int { return cmp.Compare(score(seeds[a], g.ID), score(seeds[b], g.ID)) })
		if orders[g.ID] = slices.Concat(g.Preferred, others); len(g.Preferred) == 0 {
			free = append(free, orders[g.ID])
		}
	}
	for _, ofOneHome := range spread(free) {
		spread(ofOneHome)
	}
	return orders
}

// score mixes as SplitMix64 does.
func score(seed uint64, id bridge.GroupID) uint64 {
	z := seed + uint64(id)*0x9E3779B97F4A7C15
	z = (z ^ z>>30) * 0xBF58476D1CE4E5B9
	z = (z ^ z>>27) * 0x94D049BB133111EB
	return z ^ z>>31
}

// spread moves to the front of each order the first rack that has no more than its share and a thirtieth, and
// returns the rest of the orders by that rack.
func spread(orders [][]string) map[string][][]string {
	taken := map[string][][]string{}
	for _, order := range orders {
		if len(order) == 0 {
			break
		}
		share := (len(orders) + len(order) - 1) / len(order)
		i := slices.IndexFunc(order, func(rack string) bool { return len(taken[rack]) < share+share/30 })
		rack := order[i]
		copy(order[1:], order[:i])
		order[0] = rack
		taken[rack] = append(taken[rack], order[1:])
	}
	return taken
}
