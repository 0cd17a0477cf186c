// The call log, with playback, and airtime.

import { get, url } from "../api.js";
import { h } from "../dom.js";
import { Search } from "../search.js";
import { redraw } from "../site.js";
import { button, missingRacks, moment, row, say, table, tabs, tag, who, words } from "../widgets.js";

const parts = { log: "Call log", airtime: "Airtime" };
const searchFields = ["text", "talkgroup", "radio", "from", "to"];

export function callsPage(_, part) {
  const draw = part === "airtime" ? airtime() : callLog();
  return () => [tabs("calls", parts, part === "airtime" ? part : "log"), draw()];
}

const recording = (call) => url(`calls/${encodeURIComponent(call.id)}/recording`);

function callLog() {
  const search = new Search((query, page) => get("calls", { ...query, page, limit: 100 }));
  let playing;
  const play = (call) => redraw((playing = { call, at: Date.now() }));
  return () => [
    search.form(searchFields, ["csv", "json"].map((kind) => h("a.button", { href: url(`calls.${kind}`, search.query), download: true }, kind.toUpperCase()))),
    missingRacks(search.pages.at(-1)?.missing),
    search.pages.length > 0 && table(["Started", "Talk group", "Talker", "Member", "Seconds", "Quality", "Ended by", ""],
      search.items("calls").map((call) => callRow(call, play)), "No call matches."),
    search.older(),
    playing && h("div.player.panel", { "data-key": playing.at },
      h("span", h("b", who(playing.call)), ` in ${playing.call.talkgroup_name}, `, moment(playing.call.started)),
      h("audio", { src: recording(playing.call), controls: true, autoplay: true, onerror: () => say("The recording cannot be had.", "bad") })),
  ];
}

const callRow = (call, play) => row(call.id, moment(call.started),
  call.private ? ["Private, to ", h("code", call.destination)] : [call.talkgroup_name, " ", h("code", call.talkgroup)],
  [h("b", who(call)), " ", call.source > 0 && h("code", call.source), " ",
    call.emergency && tag("emergency", "bad"), call.announcement && tag("announcement", "warn"), call.encrypted && tag("encrypted")],
  [call.member, h("span.hint", ` ${call.codec} on ${call.rack}`)],
  call.seconds.toFixed(1),
  [call.concealed > 0 && tag(`${call.concealed} lost`, "warn"), call.repaired > 0 && tag(`${call.repaired} repaired`, "note"), !call.concealed && !call.repaired && "whole"],
  words(call.reason),
  call.recorded_seconds > 0 && h("div.actions", button("Play", () => play(call)), h("a.button", { href: recording(call), download: true }, "WAV")));

const length = (seconds) => `${Math.floor(seconds / 3600)}:${new Date(seconds * 1000).toISOString().slice(14, 19)}`;

function airtime() {
  const search = new Search((query) => get("airtime", query));
  const usage = (used, all) => [used.calls.toLocaleString("en"), length(used.seconds), h("meter", { value: used.seconds, max: all[0].seconds })];
  return () => [
    search.form(searchFields),
    search.pages.map(({ agencies, talkgroups, missing }) => [
      missingRacks(missing),
      table(["Agency", "Calls", "Airtime", ""], agencies.map((a) => row(a.agency, a.agency || "none", ...usage(a, agencies))), "No call matches."),
      table(["Talk group", "Agency", "Calls", "Airtime", ""],
        talkgroups.map((g) => row(`${g.talkgroup} ${g.agency}`, [g.name, " ", h("code", g.talkgroup)], g.agency, ...usage(g, talkgroups))), ""),
    ]),
  ];
}
