// What is wrong now and what has been, and the audit log.

import { get, request } from "../api.js";
import { h } from "../dom.js";
import { Search } from "../search.js";
import { site } from "../site.js";
import { missingRacks, moment, row, sentence, table, tag, who, words } from "../widgets.js";

const auditPageSize = 200;
const tones = { alarm_raised: "bad", alarm_cleared: "good", failover: "warn", unit_fallback: "warn", unit_unheard: "bad", unit_returned: "good", refusal: "bad", override: "warn" };

export function alarmsPage() {
  const search = new Search((query, page) => get("log", { ...query, page, limit: 100 }));
  return () => [
    h("h2", "Now"),
    h("section", table(["Alarm", "What"], site.status.alarms.map((a) => row(a.text, tag(words(a.kind), "bad"), sentence(a.text))), "No alarms.")),
    h("h2", "Alarms, failovers and fallbacks"),
    search.form(["text", "talkgroup", "from", "to"]),
    missingRacks(search.pages.at(-1)?.missing),
    search.pages.length > 0 && table(["Time", "Event", "Rack", "Subject", "What"], search.items("entries").map((e) =>
      row(e.id, moment(e.time), tag(words(e.kind), tones[e.kind]), e.rack, e.subject || words(e.alarm), sentence(e.text))), "Nothing matches."),
    search.older(),
  ];
}

export function auditPage() {
  const search = new Search(async ({ text, to }, before) => {
    let missing;
    const records = await request("GET", "audit", { query: { text, before: before ?? to }, onMissing: (racks) => (missing = racks) });
    return { records, missing, next: records.length === auditPageSize && records.at(-1).time };
  });
  const subject = (r) => [r.subject, r.talkgroups && `talk group ${r.talkgroups.join(", ")}`, (r.talker ?? r.emergency) && who(r.talker ?? r.emergency)];
  return () => [
    search.form(["text", "to"]),
    missingRacks([...new Set(search.items("missing"))]),
    search.pages.length > 0 && table(["Time", "Action", "By", "From", "Rack", "Subject", "Reason"], search.items("records").map((r) =>
      row(r.time, moment(r.time), tag(words(r.action), tones[r.action]), h("b", r.by), h("code", r.from), r.rack, subject(r).filter(Boolean).join(", "), r.reason)), "Nothing matches."),
    search.older(),
  ];
}
