// What stands above every page: emergencies, and the loss of the rack.

import { may, post } from "./api.js";
import { h } from "./dom.js";
import { groupName, refresh, site } from "./site.js";
import { isSilenced, soundAlert } from "./sound.js";
import { button, clock, who } from "./widgets.js";

const alertTime = 2000;

setInterval(() => site.status?.emergencies.length && soundAlert(), alertTime);

export function banners() {
  const emergencies = site.status?.emergencies ?? [];
  document.title = emergencies.length ? `EMERGENCY: ${who(emergencies[0])}` : site.lostSince ? "NO CONTACT: roipd" : "roipd";
  return h("div.banners", { role: "alert" },
    site.lostSince && h("div.banner.lost", { "data-key": "lost" }, h("strong", "No contact with the rack"), `What you see is from ${clock(site.lostSince)}.`),
    emergencies.map(emergency));
}

function emergency(e) {
  const acknowledge = () => post(`talkgroups/${e.talkgroup}/acknowledge`, { source: e.source, member: e.member }).then(refresh);
  return h("div.banner.emergency", { "data-key": `${e.talkgroup} ${e.member} ${e.source}` },
    h("strong", "EMERGENCY"), h("b", who(e)),
    h("span", `${groupName(e.talkgroup)} · ${e.source ? `radio ${e.source}` : "no radio ID"} · since ${clock(e.raised)}`, isSilenced() && " · press a key for sound"),
    may("dispatcher") && button("Acknowledge", acknowledge));
}
