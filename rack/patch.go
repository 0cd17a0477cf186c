package rack

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/ledger"
)

const (
	maxPatches = 256
	maxPatched = 16 // talk groups in one patch
)

// patch is one request to join talk groups. Requests are merged when they are read, so that none is lost when
// two racks take overlapping ones at once.
type patch struct {
	TalkGroups []bridge.GroupID `json:"talkgroups"`
	// Order is lower for an older one, whose first group stays the first when they merge.
	Order int64 `json:"order"`
}

func (p patch) key() string { return fmt.Sprint(p.TalkGroups) }

func (p patch) overlaps(ids []bridge.GroupID) bool {
	return slices.ContainsFunc(p.TalkGroups, func(id bridge.GroupID) bool { return slices.Contains(ids, id) })
}

// mergePatches returns patches that do not overlap, oldest first.
func mergePatches(requests []patch) (merged [][]bridge.GroupID) {
	for _, p := range slices.SortedFunc(slices.Values(requests), func(a, b patch) int {
		return cmp.Or(cmp.Compare(a.Order, b.Order), slices.Compare(a.TalkGroups, b.TalkGroups))
	}) {
		place := slices.IndexFunc(merged, p.overlaps)
		if place < 0 {
			place = len(merged)
		}
		var joined []bridge.GroupID
		merged = slices.DeleteFunc(merged, func(other []bridge.GroupID) bool {
			if p.overlaps(other) {
				joined = append(joined, other...)
			}
			return p.overlaps(other)
		})
		for _, id := range p.TalkGroups {
			if !slices.Contains(joined, id) {
				joined = append(joined, id)
			}
		}
		merged = slices.Insert(merged, place, joined)
	}
	return slices.DeleteFunc(merged, func(ids []bridge.GroupID) bool { return len(ids) < 2 })
}

// patchOf returns the patch that has the talk group, or nil.
func patchOf(patches [][]bridge.GroupID, id bridge.GroupID) []bridge.GroupID {
	if i := slices.IndexFunc(patches, func(ids []bridge.GroupID) bool { return slices.Contains(ids, id) }); i >= 0 {
		return patches[i]
	}
	return nil
}

func without(ids, others []bridge.GroupID) []bridge.GroupID {
	return slices.DeleteFunc(slices.Clone(ids), func(id bridge.GroupID) bool { return slices.Contains(others, id) })
}

func (d *dispatch) patchChanged(_ *patch, after ledger.Entry[patch]) {
	if !d.isRestored.Load() {
		return
	}
	d.changed(after.Rack)
	if !d.replanning.Swap(true) {
		go func() {
			if err := d.rack.replan(); err != nil {
				d.log.Error("a patch is only partly in effect", "error", err)
			}
		}()
	}
}

// replan brings the rack into line with the patches. It does nothing to one that has closed.
func (r *Rack) replan() error {
	r.changing.Lock()
	defer r.changing.Unlock()
	r.dispatch.replanning.Store(false)
	if r.site == nil || slices.EqualFunc(r.dispatch.currentPatches(), r.patched, slices.Equal) {
		return nil
	}
	return r.apply(newPlan(r.site, r.config))
}

func (d *dispatch) currentPatches() [][]bridge.GroupID {
	d.patching.Lock()
	defer d.patching.Unlock()
	return mergePatches(d.patches.Values())
}

// tellPatches reports a change that has taken effect.
func (d *dispatch) tellPatches(before, after [][]bridge.GroupID) {
	for _, ids := range before {
		if freed := without(ids, slices.Concat(after...)); len(freed) > 0 {
			d.log.Info("talk groups unpatched", "talkgroups", freed)
			d.publish(api.Event{Kind: api.Unpatched, TalkGroup: ids[0], TalkGroups: freed})
		}
	}
	for _, ids := range after {
		if len(without(ids, patchOf(before, ids[0]))) > 0 {
			d.log.Info("talk groups patched", "talkgroups", ids)
			d.publish(api.Event{Kind: api.Patched, TalkGroup: ids[0], TalkGroups: ids})
		}
	}
}

// addPatch returns the whole of the patch that the talk groups are then in.
func (d *dispatch) addPatch(ids []bridge.GroupID) ([]bridge.GroupID, error) {
	d.patching.Lock()
	defer d.patching.Unlock()
	now, requests := time.Now(), d.patches.Values()
	if whole := patchOf(mergePatches(requests), ids[0]); len(without(ids, whole)) == 0 {
		return whole, nil
	}
	added := patch{TalkGroups: ids, Order: now.UnixMicro()}
	for _, p := range requests {
		added.Order = max(added.Order, p.Order+1)
	}
	whole := patchOf(mergePatches(append(requests, added)), ids[0])
	if len(whole) > maxPatched {
		return nil, refuse(http.StatusConflict, "that would join %d talk groups, with those that they are patched to; a patch holds at most %d", len(whole), maxPatched)
	}
	if !d.patches.Update(added.key(), now, func(*patch) *patch { return &added }) {
		return nil, refuse(http.StatusConflict, "the site has %d patches already; remove one", maxPatches)
	}
	return whole, nil
}

// removePatch returns the talk groups that then stand alone.
func (d *dispatch) removePatch(id bridge.GroupID) ([]bridge.GroupID, error) {
	d.patching.Lock()
	defer d.patching.Unlock()
	now, requests := time.Now(), d.patches.Values()
	whole := patchOf(mergePatches(requests), id)
	if whole == nil {
		return nil, refuse(http.StatusConflict, "talk group %d is in no patch; roipd status lists them", id)
	}
	rest := patch{TalkGroups: without(whole, []bridge.GroupID{id}), Order: now.UnixMicro()}
	for _, p := range requests {
		if p.overlaps(whole) {
			rest.Order = min(rest.Order, p.Order)
			d.patches.Remove(p.key(), now)
		}
	}
	if id == whole[0] || len(rest.TalkGroups) < 2 || !d.patches.Update(rest.key(), now, func(*patch) *patch { return &rest }) {
		return whole, nil
	}
	return []bridge.GroupID{id}, nil
}

func (r *Rack) patch(c *caller, ids []bridge.GroupID) (outcome api.Outcome, err error) {
	if len(ids) < 2 || len(ids) > maxPatched {
		return outcome, refuse(http.StatusBadRequest, "talkgroups: a patch joins 2 to %d, not %d", maxPatched, len(ids))
	}
	for i, id := range ids {
		switch {
		case slices.Contains(ids[:i], id):
			return outcome, refuse(http.StatusBadRequest, "talkgroups: %d is listed twice", id)
		case !r.hasGroup(id):
			return outcome, unknownGroup(id)
		case !c.account.Controls(patchOf(r.dispatch.currentPatches(), id)...):
			return outcome, othersPatch(id)
		}
	}
	if outcome.Patched, err = r.dispatch.addPatch(ids); err != nil {
		return outcome, err
	}
	return outcome, r.settlePatches(c.act(audit.Patch), ids)
}

func othersPatch(id bridge.GroupID) error {
	return forbid(http.StatusForbidden, "talk group %d is patched to others that are not this agency's", id)
}

// unpatch lets an agency take its own talk group out of any patch, but not part other agencies' from each other.
func (r *Rack) unpatch(c *caller) (outcome api.Outcome, err error) {
	if err := c.mustControl("unpatch it", c.talkGroup); err != nil {
		return outcome, err
	}
	whole := patchOf(r.dispatch.currentPatches(), c.talkGroup)
	touchesOthers := len(whole) > 2 && whole[0] == c.talkGroup || r.gate.Owner(c.talkGroup) == ""
	if touchesOthers && !c.account.Controls(whole...) {
		return outcome, othersPatch(c.talkGroup)
	}
	freed, err := r.dispatch.removePatch(c.talkGroup)
	if err != nil {
		return outcome, err
	}
	return api.Outcome{Unpatched: r.viewOf(c).ids(freed)}, r.settlePatches(c.act(audit.Unpatch), freed)
}

// settlePatches returns when the change is in effect here, and on the disk.
func (r *Rack) settlePatches(act audit.Record, ids []bridge.GroupID) error {
	act.TalkGroups = ids
	err := r.replan()
	r.dispatch.record(act)
	_ = r.dispatch.file.Now() // it is tried again
	if err != nil {
		return fmt.Errorf("the change is only partly in effect: %w", err)
	}
	return nil
}

func (r *Rack) hasGroup(id bridge.GroupID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.groups[id] != nil
}
