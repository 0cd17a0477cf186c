package dispatch

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/shared"
)

const maxPatched = 16 // talk groups in one patch

func patchKey(p shared.Patch) string { return fmt.Sprint(p.TalkGroups) }

func overlap(a, b []bridge.GroupID) bool {
	return slices.ContainsFunc(a, func(id bridge.GroupID) bool { return slices.Contains(b, id) })
}

// mergePatches returns patches that do not overlap, oldest first.
func mergePatches(requests []shared.Patch) (merged [][]bridge.GroupID) {
	for _, p := range slices.SortedFunc(slices.Values(requests), func(a, b shared.Patch) int {
		return cmp.Or(cmp.Compare(a.Order, b.Order), slices.Compare(a.TalkGroups, b.TalkGroups))
	}) {
		overlaps := func(ids []bridge.GroupID) bool { return overlap(p.TalkGroups, ids) }
		place := slices.IndexFunc(merged, overlaps)
		if place < 0 {
			place = len(merged)
		}
		var joined []bridge.GroupID
		merged = slices.DeleteFunc(merged, func(other []bridge.GroupID) bool {
			if overlaps(other) {
				joined = append(joined, other...)
			}
			return overlaps(other)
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

func (d *Service) followPatches() {
	for {
		select {
		case <-d.stop:
			return
		case <-d.patched:
			if err := d.options.Replan(); err != nil {
				d.options.Log.Error("a patch is only partly in effect", "error", err)
			}
		}
	}
}

// Patches lists those of the site, oldest first. They do not overlap.
func (d *Service) Patches() [][]bridge.GroupID {
	defer d.options.Table.Hold()()
	return mergePatches(d.options.Table.Patches.Values())
}

// TellPatches reports a change that has taken effect.
func (d *Service) TellPatches(before, after [][]bridge.GroupID) {
	for _, ids := range before {
		if freed := without(ids, slices.Concat(after...)); len(freed) > 0 {
			d.options.Log.Info("talk groups unpatched", "talkgroups", freed)
			d.options.Events.Publish(api.Event{Kind: api.Unpatched, TalkGroup: ids[0], TalkGroups: freed})
		}
	}
	for _, ids := range after {
		if len(without(ids, patchOf(before, ids[0]))) > 0 {
			d.options.Log.Info("talk groups patched", "talkgroups", ids)
			d.options.Events.Publish(api.Event{Kind: api.Patched, TalkGroup: ids[0], TalkGroups: ids})
		}
	}
}

// addPatch returns the whole of the patch that the talk groups are then in.
func (d *Service) addPatch(ids []bridge.GroupID) ([]bridge.GroupID, error) {
	defer d.options.Table.Hold()()
	now, requests := time.Now(), d.options.Table.Patches.Values()
	if whole := patchOf(mergePatches(requests), ids[0]); len(without(ids, whole)) == 0 {
		return whole, nil
	}
	added := shared.Patch{TalkGroups: ids, Order: now.UnixMicro()}
	for _, p := range requests {
		added.Order = max(added.Order, p.Order+1)
	}
	whole := patchOf(mergePatches(append(requests, added)), ids[0])
	if len(whole) > maxPatched {
		return nil, refusal.New(http.StatusConflict, "that would join %d talk groups, with those that they are patched to; a patch holds at most %d", len(whole), maxPatched)
	}
	if !d.options.Table.Patches.Update(patchKey(added), now, func(*shared.Patch) *shared.Patch { return &added }) {
		return nil, refusal.New(http.StatusConflict, "the site has %d patches already; remove one", shared.MaxPatches)
	}
	return whole, nil
}

// removePatch returns the talk groups that then stand alone.
func (d *Service) removePatch(id bridge.GroupID) ([]bridge.GroupID, error) {
	defer d.options.Table.Hold()()
	now, requests := time.Now(), d.options.Table.Patches.Values()
	whole := patchOf(mergePatches(requests), id)
	if whole == nil {
		return nil, refusal.New(http.StatusConflict, "talk group %d is in no patch; roipd status lists them", id)
	}
	rest := shared.Patch{TalkGroups: without(whole, []bridge.GroupID{id}), Order: now.UnixMicro()}
	for _, p := range requests {
		if overlap(p.TalkGroups, whole) {
			rest.Order = min(rest.Order, p.Order)
			d.options.Table.Patches.Remove(patchKey(p), now)
		}
	}
	if id == whole[0] || len(rest.TalkGroups) < 2 || !d.options.Table.Patches.Update(patchKey(rest), now, func(*shared.Patch) *shared.Patch { return &rest }) {
		return whole, nil
	}
	return []bridge.GroupID{id}, nil
}

func (d *Service) patch(c *route.Caller, ids []bridge.GroupID) (outcome api.Outcome, err error) {
	if len(ids) < 2 || len(ids) > maxPatched {
		return outcome, refusal.New(http.StatusBadRequest, "talkgroups: a patch joins 2 to %d, not %d", maxPatched, len(ids))
	}
	for i, id := range ids {
		switch {
		case slices.Contains(ids[:i], id):
			return outcome, refusal.New(http.StatusBadRequest, "talkgroups: %d is listed twice", id)
		case !d.hasGroup(id):
			return outcome, refusal.UnknownGroup(id)
		case !c.Account.Controls(patchOf(d.Patches(), id)...):
			return outcome, othersPatch(id)
		}
	}
	if outcome.Patched, err = d.addPatch(ids); err != nil {
		return outcome, err
	}
	return outcome, d.settlePatches(c.Act(audit.Patch), ids)
}

func othersPatch(id bridge.GroupID) error {
	return refusal.Forbid(http.StatusForbidden, "talk group %d is patched to others that are not this agency's", id)
}

// unpatch lets an agency take its own talk group out of any patch, but not part other agencies' from each other.
func (d *Service) unpatch(c *route.Caller) (outcome api.Outcome, err error) {
	if err := c.MustControl("unpatch it", c.TalkGroup); err != nil {
		return outcome, err
	}
	whole := patchOf(d.Patches(), c.TalkGroup)
	touchesOthers := len(whole) > 2 && whole[0] == c.TalkGroup || d.options.Owner(c.TalkGroup) == ""
	if touchesOthers && !c.Account.Controls(whole...) {
		return outcome, othersPatch(c.TalkGroup)
	}
	freed, err := d.removePatch(c.TalkGroup)
	if err != nil {
		return outcome, err
	}
	shown := slices.DeleteFunc(slices.Clone(freed), func(id bridge.GroupID) bool { return !c.Account.Sees(id) })
	return api.Outcome{Unpatched: shown}, d.settlePatches(c.Act(audit.Unpatch), freed)
}

// settlePatches returns when the change is in effect here, and on the disk.
func (d *Service) settlePatches(act audit.Record, ids []bridge.GroupID) error {
	act.TalkGroups = ids
	err := d.options.Replan()
	d.options.Audit.Record(act)
	_ = d.options.Table.Patches.Save() // it is tried again
	if err != nil {
		return fmt.Errorf("the change is only partly in effect: %w", err)
	}
	return nil
}

func (d *Service) hasGroup(id bridge.GroupID) bool {
	_, exists := d.options.Floor.GroupStatus(id)
	return exists
}
