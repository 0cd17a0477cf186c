// The talk groups as tiles, and the members of the one that is chosen.

import { get, may, post, request } from "../api.js";
import { h } from "../dom.js";
import { headsets, isHeld, listen, press, release, stopListening } from "../headset.js";
import { Trends } from "../quality.js";
import { groupName, poll, redraw, refresh, site } from "../site.js";
import { ask, attempt, button, clock, count, labelled, lamp, matches, meter, searchBox, tag, unshown, who } from "../widgets.js";
import { askOrder, askText } from "./units.js";

const mostTiles = 60;
const mostMembers = 100;
const meterTime = 150;

let chosen; // kept while other pages are looked at

export function talkGroupsPage(signal) {
  let search = "";
  let onlyBusy = false;
  let members = { list: [] };
  let wasTalking;
  const trends = new Trends();
  const current = () => site.status?.talkgroups.find((group) => group.id === chosen) ?? site.status?.talkgroups[0];
  const readMembers = poll(signal, 1000, async () => {
    const { id } = current();
    members = { id, list: await get(`talkgroups/${id}/members`) };
    trends.add(members.list.map((m) => [`${id} ${m.rack} ${m.name}`, m.quality]));
  });
  const meters = setInterval(() => headsets.size && redraw(), meterTime);
  signal.onabort = () => clearInterval(meters);
  const choose = (id) => readMembers((chosen = id), redraw());
  return () => {
    const { talkgroups } = site.status;
    const found = talkgroups.filter((g) => headsets.has(g.id) || (matches(search, g.id, g.name, g.agency) && (!onlyBusy || g.talkers.length)));
    const group = current();
    const talking = group?.talkers.map((talker) => talker.member).join();
    if (talking !== wasTalking) readMembers((wasTalking = talking)); // so that the lamps agree with the tile
    return [
      h("div.tools", searchBox("Find a talk group", (text) => redraw((search = text))),
        button("Busy only", () => redraw((onlyBusy = !onlyBusy)), { "aria-pressed": onlyBusy }),
        h("span.hint", `${count(talkgroups.length, "talk group")}, ${talkgroups.filter((g) => g.talkers.length).length} busy`)),
      h("div.split",
        h("div", h("div.tiles", found.slice(0, mostTiles).map((g) => tile(g, g === group, choose))), unshown(mostTiles, found.length),
          !talkgroups.length && h("p.empty", "There are no talk groups yet. An admin adds them under Mappings.")),
        group && details(group, members.id === group.id ? members.list : [], trends)),
    ];
  };
}

const partners = (id) => site.status.patches.find((patch) => patch.talkgroups.includes(id))?.talkgroups.filter((other) => other !== id);

function display(group) {
  const last = site.lastHeard.get(group.id);
  const [first] = group.talkers;
  if (!first) return h("div.display", h("p.talker", "Idle"), h("p", last && `Last: ${who(last.talker)}, ${clock(last.time)}`));
  return h("div.display", h("p.talker", group.talkers.map(who).join(", ")),
    h("p", first.announcement && tag("announcement", "warn"), first.steady && tag("steady noise", "warn"),
      group.queued > 0 && tag(`${group.queued} queued`, "warn"), first.source > 0 && `${first.source} · `, first.member));
}

function tile(group, isChosen, choose) {
  const headset = headsets.get(group.id);
  const isEmergency = site.status.emergencies.some((e) => e.talkgroup === group.id) || group.talkers.some((t) => t.emergency);
  const patched = partners(group.id);
  return h("article.tile.panel", {
    "data-key": group.id, "aria-label": group.name, onclick: () => choose(group.id),
    class: `${isEmergency ? "emergency" : group.talkers.length ? "busy" : "idle"} ${isChosen ? "chosen" : ""}`,
  },
  h("header", h("h2", h("button.plain", { type: "button", "aria-pressed": isChosen }, group.name)), h("code", group.id)),
  display(group),
  h("p.facts", patched && tag(["patched", ...patched].join(" "), "note"), !group.home && tag("no home", "bad"),
    group.legs.some((leg) => !leg.serving) && tag("leg down", "bad"), headset && !headset.isOpen && tag("no audio", "bad"),
    [group.agency, ...group.legs.map((leg) => leg.serving)].filter(Boolean).join(" · ")),
  h("footer", button("Listen", () => (headset ? stopListening(group.id) : listen(group.id)), { "aria-pressed": Boolean(headset) }),
    meter("Level heard", performance.now() - headset?.heardAt < 200 ? headset.level : undefined),
    may("dispatcher") && talkButton(group.id, "Talk", false)));
}

function talkButton(id, label, announce) {
  const { floor, position } = isHeld(id, announce) ? headsets.get(id) ?? {} : {};
  const start = () => attempt(() => press(id, announce));
  return h("button.talk", {
    type: "button", class: floor, title: "Hold, or hold the space bar", onblur: release, oncontextmenu: (event) => event.preventDefault(),
    onpointerdown: (event) => {
      event.currentTarget.focus(); // first, since the loss of another button's focus is a release
      if (event.button === 0) start();
    },
    onkeydown: (event) => [" ", "Enter"].includes(event.key) && (event.preventDefault(), event.repeat || start()),
  }, { granted: "On air", queued: `Queue ${position}`, denied: "Denied", idle: "Wait" }[floor] ?? label);
}

function details(group, members, trends) {
  const unpatch = () => request("DELETE", `patches/${group.id}`).then(refresh);
  const hasUnits = members.some((m) => m.kind === "unit");
  return h("aside.details.panel", { "aria-label": `Details of ${group.name}` },
    h("h2", group.name),
    h("p.hint", `Home ${group.home || "none"} · standby ${group.standby || "none"} · ${group.queued} queued`),
    partners(group.id)?.length > 0 && h("p.hint", `Patched with ${partners(group.id).map(groupName).join(", ")}`),
    h("div.tools",
      may("dispatcher") && button("Patch…", () => askPatch(group)),
      may("supervisor") && [
        button("Revoke…", () => askRevoke(group), { disabled: !group.talkers.length }),
        talkButton(group.id, "Announce", true),
      ],
      may("dispatcher") && partners(group.id) && button("Unpatch", unpatch, { "data-key": "unpatch" }),
      may("dispatcher") && hasUnits && button("Text…", () => askText(group.name, { talkgroup: group.id }), { "data-key": "text" }),
      may("supervisor") && hasUnits && button("Units…", () => askOrder(`the units of ${group.name}`, { talkgroup: group.id }), { "data-key": "units" })),
    h("h3", count(members.length, "member")),
    h("ul.members", members.slice(0, mostMembers).map((m) => h("li", { "data-key": `${m.rack} ${m.name}` },
      h("div", h("b", m.name), h("span.hint", `${m.standby ? "spare " : ""}on ${m.rack}`), lamp("TALK", m.talking, "good"), lamp("HEAR", m.hearing, "note")),
      trends.plots(`${group.id} ${m.rack} ${m.name}`)))),
    members.length > mostMembers && h("p.empty", `and ${members.length - mostMembers} more`));
}

function askPatch(group) {
  const others = site.status.talkgroups.filter((other) => other.id !== group.id && !partners(group.id)?.includes(other.id));
  const choice = h("select", { name: "other", required: true }, others.map((other) => h("option", { value: other.id }, `${other.name} (${other.id})`)));
  ask(`Patch ${group.name}`, labelled("Join it with", choice), "Patch", ({ other }) => post("patches", { talkgroups: [group.id, Number(other)] }).then(refresh));
}

// askRevoke names the talker, so that it cannot hit another who keys up while the dialog is open.
function askRevoke({ id, name, talkers }) {
  ask(`Revoke the floor in ${name}`, [
    labelled("Talker", h("select", { name: "place" }, talkers.map((t, i) => h("option", { value: i }, `${who(t)} (${t.member})`)))),
    labelled("Reason, for the audit log", h("input", { name: "reason", maxlength: 200 })),
    h("label.check", h("input", { type: "checkbox", name: "override" }), "Even an emergency or an announcement. This needs a reason."),
  ], "Revoke", ({ place, reason, override }) =>
    post(`talkgroups/${id}/revoke`, { source: talkers[place].source, member: talkers[place].member, reason, override: Boolean(override) }).then(refresh));
}
