// The config's lists, their forms, and its earlier revisions.

import { get, isSiteWide, post } from "../api.js";
import { h } from "../dom.js";
import { asList, entryForm } from "../form.js";
import { poll, redraw, refresh, site } from "../site.js";
import { button, labelled, matches, moment, openDialog, row, say, searchBox, table, tabs, tag, unshown } from "../widgets.js";
import { importPart } from "./import.js";

const mostRows = 200;
const joined = (value) => asList(value).join(", ");
const leg = (l) => h("div", asList(l.modules).join(" → "), h("span.hint", l.tg && ` tg ${l.tg}`, l.slot && ` slot ${l.slot}`, l.when && ` ${l.when}`));
const stream = (r) => h("div", r.listen, r.send && ` → ${joined(r.send)}`, h("span.hint", ` ${r.codec ?? "pcmu"}`));
const isOff = (entry) => entry.disabled === "true" && tag("disabled");

const lists = {
  talkgroups: {
    thing: "talk group", headings: ["ID", "Name", "Agency", "Radio legs", "RTP"],
    cells: (g) => [h("code", g.id), [h("b", g.name), " ", g.record === "true" && tag("recorded")],
      [g.agency, g.shared_with && h("span.hint", ` + ${joined(g.shared_with)}`)], asList(g.radio).map(leg), asList(g.rtp).map(stream)],
  },
  modules: { thing: "module", headings: ["Name", "Rack", "Type", "Listens on", "Sends to"], cells: (m, rack) => [h("b", m.name), rack, m.type, m.listen, m.send] },
  units: { thing: "unit", headings: ["ID", "Name", "Agency", "Talk groups"], cells: (u) => [h("code", u.id), [h("b", u.name), " ", isOff(u)], u.agency, joined(u.talkgroups)] },
  accounts: {
    thing: "account", headings: ["Name", "Role", "Agency", "Radio ID", "Logs in by"],
    cells: (a) => [[h("b", a.name), " ", isOff(a)], a.role, a.agency, a.radio_id, joined([a.password_hash && "console", a.sip_digest && "SIP"].filter(Boolean))],
  },
};

export function mappingsPage(signal, part) {
  const parts = isSiteWide()
    ? { talkgroups: "Talk groups", modules: "Modules", units: "Units", accounts: "Accounts", import: "Import and export", history: "History" }
    : { talkgroups: "Talk groups", units: "Units", accounts: "Accounts" };
  if (!Object.hasOwn(parts, part)) part = "talkgroups";
  const draw = part === "import" ? importPart() : part === "history" ? historyPart(signal) : listPart(signal, part);
  return () => [tabs("mappings", parts, part), draw()];
}

const runningRevision = () => site.status?.racks.find((rack) => rack.name === site.status.rack).revision;

// followConfig reads again whenever anybody has changed the config.
function followConfig(signal, read) {
  let seen = null;
  poll(signal, 250, async () => {
    const running = runningRevision();
    if (seen !== running) await read().then(() => (seen = running));
  });
}

function listPart(signal, list) {
  const { thing, headings, cells } = lists[list];
  let config, keys;
  let search = "";
  followConfig(signal, async () => ([config, keys] = await Promise.all([get("config"), keys ?? get("config/keys")])));
  const under = (some, name) => some.find((key) => key.name === name).keys;
  const edit = (before, rack) => editEntry({ list, rack, before }, list === "modules" ? under(under(keys, "racks"), list) : under(keys, list));
  return () => {
    if (!config) return null;
    const racks = asList(config.site.racks);
    const all = list === "modules" ? racks.flatMap((rack) => asList(rack.modules).map((entry) => [entry, rack.name])) : asList(config.site[list]).map((entry) => [entry]);
    const found = all.filter(([entry]) => matches(search, JSON.stringify(Object.values(entry))));
    return [
      h("div.tools", searchBox("Find", (text) => redraw((search = text))),
        list === "modules"
          ? racks.map((rack) => button(`Add module to ${rack.name}`, () => edit(undefined, rack.name), { class: "primary" }))
          : button(`Add ${thing}`, () => edit(), { class: "primary" }),
        h("span.hint", `Revision ${config.revision}`)),
      table([...headings, ""], found.slice(0, mostRows).map(([entry, rack]) => row(identity(list, entry), ...cells(entry, rack), h("div.actions",
        button("Edit", () => edit(entry, rack), { "aria-label": `Edit ${identity(list, entry)}` }),
        button("Remove", () => removeEntry({ list, rack, before: entry }), { "aria-label": `Remove ${identity(list, entry)}` })))), `No ${thing}s.`),
      unshown(mostRows, found.length),
    ];
  };
}

const identity = (list, entry) => (list === "modules" ? entry.name : entry.id ?? entry.name);

function editEntry(change, keys) {
  const { list, before } = change;
  const dialog = openDialog(before ? `Edit ${lists[list].thing} ${identity(list, before)}` : `Add ${lists[list].thing}`);
  const after = structuredClone(before ?? {});
  const suggestions = {
    modules: site.status.modules.map((m) => m.name), racks: site.status.racks.map((rack) => rack.name),
    agency: [...new Set(site.status.talkgroups.map((group) => group.agency).filter(Boolean))],
  };
  const passwords = {};
  const password = (name, label, complaints) => {
    const wrong = complaints(name);
    const oninput = ({ target }) => (passwords[name] = target.value);
    return labelled(label, [h("input", { name, type: "password", autocomplete: "new-password", value: passwords[name], "aria-invalid": wrong.length > 0, oninput }), wrong]);
  };
  const extra = (complaints) => list === "accounts" && [password("password", "New password", complaints), password("sip_password", "New SIP password", complaints)];
  const showForm = (problems) => dialog.fill(entryForm(keys, after, { problems, suggestions, extra }), h("button.primary", "Review"), () =>
    review(dialog, "config/changes", { ...change, after, ...passwords }, () => showForm()).catch((error) => {
      if (!error.problems) throw error;
      showForm(error.problems);
    }));
  showForm();
}

const removeEntry = (change) => reviewAlone(`Remove ${lists[change.list].thing} ${identity(change.list, change.before)}`, "config/changes", change);

async function reviewAlone(title, path, change) {
  const dialog = openDialog(title);
  await review(dialog, path, change).catch((error) => {
    dialog.close();
    throw error;
  });
}

// review shows what a change would do to the file, and makes it when that is confirmed.
async function review(dialog, path, change, goBack) {
  const { diff } = await post(path, { ...change, dry_run: true });
  const kinds = { "+": "added", "-": "removed", "@": "hint" };
  const lines = diff.trimEnd().split("\n").map((line) => h("span", { class: kinds[line[0]] }, line));
  dialog.fill(diff ? h("pre.diff", { tabindex: 0 }, lines) : h("p", "Nothing changes."), [goBack && button("Back", goBack), diff && h("button.primary", "Apply")], async () => {
    const { revision, warning } = await post(path, change);
    say(warning ? `Revision ${revision} is only partly in effect: ${warning}` : `Revision ${revision} is running.`, warning && "bad");
    dialog.close();
    refresh();
  });
}

function historyPart(signal) {
  let revisions;
  followConfig(signal, async () => (revisions = (await get("config/revisions")).sort((a, b) => b.number - a.number)));
  const rollBack = (to) => reviewAlone(`Roll back to revision ${to}`, "config/rollback", { to, from: revisions[0].number });
  return () => revisions && table(["Revision", "Time", "Rack", "By", ""], revisions.map((r, i) => row(r.number, h("b", r.number), moment(r.time), r.rack, r.by ?? "an edit of the file",
    h("div.actions", i === 0 ? tag("running", "good") : button("Roll back", () => rollBack(r.number), { "aria-label": `Roll back to ${r.number}` })))), "No revisions.");
}
