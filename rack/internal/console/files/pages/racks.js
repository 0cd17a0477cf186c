// Each rack as a shelf of modules.

import { get, isSiteWide, may, request } from "../api.js";
import { h } from "../dom.js";
import { poll, refresh, site } from "../site.js";
import { ask, button, count, lamp, meter, tag } from "../widgets.js";

const lampTime = 200;
const mostGroups = 6;
const tones = { up: "good", waiting: "warn", joining: "warn", draining: "warn", down: "bad", unreachable: "bad" };

export function racksPage(signal) {
  let lamps = new Map();
  poll(signal, lampTime, async () => {
    lamps = new Map((document.hidden ? [] : await get("lamps")).map((lit) => [lit.module, lit]));
  });
  return () => {
    const carried = new Map(site.status.modules.map((m) => [m.name, []]));
    for (const group of site.status.talkgroups) {
      for (const leg of group.legs) for (const name of leg.modules) carried.get(name)?.push({ group, isSpare: leg.serving !== name });
    }
    return site.status.racks.map((rack) => shelf(rack, (m) => card(m, lamps.get(m.name) ?? {}, carried.get(m.name))));
  };
}

function shelf(rack, drawModule) {
  const modules = site.status.modules.filter((m) => m.rack === rack.name);
  const having = (role) => site.status.talkgroups.filter((group) => group[role] === rack.name).length;
  return h("section.rack.panel", { "data-key": rack.name, "aria-label": `Rack ${rack.name}` },
    h("header", h("h2", rack.name), tag(rack.state, tones[rack.state]),
      h("span.hint", `Home of ${count(having("home"), "talk group")} · standby for ${having("standby")}`, rack.revision > 0 && ` · config revision ${rack.revision}`),
      drainButton("rack", rack)),
    h("div.shelf", modules.length ? modules.map(drawModule) : h("p.empty", "No modules")));
}

function card(module, lit, carried) {
  const channel = (name, isOn, tone, level) =>
    h("div.channel", lamp(name, isOn, tone), meter(`${name} level`, isOn ? level : undefined), h("span.reading", isOn ? level : "–"));
  return h("article.module", { "data-key": module.name, class: tones[module.state] },
    h("h3", module.name), h("p.hint", module.type, module.peers > 0 && ` · ${count(module.peers, "peer")}`),
    h("p.state", tag(module.state, tones[module.state]), " ", module.reason),
    channel("COR", lit.cor, "good", lit.receive_level), channel("PTT", lit.ptt, "bad", lit.transmit_level),
    h("ul", carried.slice(0, mostGroups).map(({ group, isSpare }) =>
      h("li", { class: isSpare ? "spare" : group.talkers.length > 0 && "busy" }, h("code", group.id), " ", group.name, isSpare && " (spare)")),
    carried.length > mostGroups && h("li.spare", `and ${carried.length - mostGroups} more`)),
    drainButton("module", module));
}

function drainButton(kind, { name, state }) {
  if (!may("supervisor") || !isSiteWide() || state === "unreachable") return null;
  const set = (method) => request(method, `${kind}s/${encodeURIComponent(name)}/drain`).then(refresh);
  if (state === "draining") return button("Undrain", () => set("DELETE"), { class: "primary", "aria-label": `Undrain ${name}` });
  const warning = h("p", "Its talk groups move to their spares. One that has no spare loses this path until it is undrained.");
  return button("Drain", () => ask(`Drain ${kind} ${name}?`, warning, "Drain", () => set("PUT")), { "aria-label": `Drain ${name}` });
}
