// Units, with the path that each is on and the fallback that it has ready.

import { get, may, post, socket } from "../api.js";
import { h } from "../dom.js";
import { Trends } from "../quality.js";
import { groupName, poll, redraw } from "../site.js";
import { newPlayer } from "../sound.js";
import { ask, button, clock, count, labelled, matches, row, say, searchBox, table, tag, unshown } from "../widgets.js";

const mostRows = 100;
const states = { data: ["on data", "good"], fallback: ["on fallback", "warn"], unheard: ["not heard", "bad"], offline: ["offline"] };
const urgency = (unit) => (unit.emergency ? 0 : { unheard: 1, fallback: 2, data: 3 }[unit.state] ?? 4);

const microphones = new Map(); // the sockets of those that are open, by unit

export function unitsPage(signal) {
  let units;
  let search = "";
  const trends = new Trends();
  poll(signal, 1000, async () => {
    units = (await get("units")).sort((a, b) => urgency(a) - urgency(b));
    trends.add(units.map((unit) => [unit.id, unit.quality]));
    await new Promise((resolve) => setTimeout(resolve, units.length)); // a fleet of thousands is read less often
  });
  signal.onabort = () => microphones.forEach((open) => open.close());
  return () => {
    if (!units) return null;
    const found = units.filter((unit) => matches(search, unit.id, unit.name, unit.agency, unit.state, unit.imei, unit.mac));
    const having = (state) => units.filter((unit) => unit.state === state).length;
    return [
      h("div.tools", searchBox("Find a unit", (text) => redraw((search = text))),
        may("supervisor") && button("Order everyone…", () => askOrder("every unit", { everyone: true })),
        h("span.hint", `${having("data")} on data, ${having("fallback")} on fallback, ${having("unheard")} not heard, ${having("offline")} offline`)),
      table(["Unit", "State", "Data path", "Fallback", "Talk groups", "Quality", ""], found.slice(0, mostRows).map((unit) => unitRow(unit, trends)), "No units."),
      unshown(mostRows, found.length),
    ];
  };
}

const pair = (first, second) => [h("div", null, first), h("div.hint", null, second)];

function unitRow(unit, trends) {
  const target = { unit: String(unit.id) };
  return row(unit.id,
    pair(h("b", { title: [unit.imei && `IMEI ${unit.imei}`, unit.mac].filter(Boolean).join(", ") }, unit.name), `${unit.id} · ${unit.agency}`),
    pair([tag(...(states[unit.state] ?? [unit.state])), unit.emergency && tag("emergency", "bad"), unit.ordered && tag("ordered", "note"), unit.disabled && tag("disabled")],
      [unit.since && `since ${clock(unit.since)}`, unit.reason].filter(Boolean).join(": ")),
    pair(unit.path, unit.rack && `${unit.address} to ${unit.rack}`),
    pair(unit.fallback, unit.radios?.map((radio) => radio.system).join(", ")),
    unit.talkgroups.map(groupName).join(", "),
    trends.plots(unit.id),
    h("div.actions", unit.texts_waiting > 0 && tag(`${count(unit.texts_waiting, "text")} waiting`),
      may("dispatcher") && button("Text…", () => askText(unit.name, target)),
      may("supervisor") && button("Order…", () => askOrder(unit.name, target, unit.ordered)),
      may("supervisor") && microphoneButton(unit)));
}

const reasonField = (isRequired) => labelled("Reason, for the audit log", h("input", { name: "reason", maxlength: 200, required: isRequired }));

export function askOrder(whom, target, isOrdered) {
  const choice = h("select", { name: "order" },
    h("option", { value: "fallback" }, "Fall back to radio"), h("option", { value: "return", selected: isOrdered }, "Return to data"));
  ask(`Order ${whom}`, [labelled("Order", choice), reasonField(false)], "Order", async ({ order, reason }) =>
    say(`Ordered ${count((await post(`units/${order}`, { ...target, reason })).units.length, "unit")}.`));
}

export function askText(whom, target) {
  ask(`Text to ${whom}`, labelled("Text", h("textarea", { name: "text", rows: 3, required: true })), "Send", async ({ text }) => {
    const { full } = await post("texts", { ...target, text });
    say(full ? `Too many texts wait already for ${full.join(", ")}.` : "The text is kept until it is delivered.", full && "bad");
  });
}

function microphoneButton(unit) {
  if (microphones.has(unit.id)) return button("Close microphone", () => microphones.get(unit.id).close(), { "aria-pressed": true });
  return unit.emergency && unit.open_microphone && button("Open microphone…", () =>
    ask(`Open the microphone of ${unit.name} for 30 s`, reasonField(true), "Open", ({ reason }) => new Promise((resolve, reject) => {
      const open = socket(`units/${unit.id}/microphone`, { seconds: 30, reason });
      const play = newPlayer();
      open.onopen = () => resolve(microphones.set(unit.id, open));
      open.onmessage = ({ data }) => play(data);
      open.onclose = () => {
        microphones.delete(unit.id);
        reject(new Error("The unit cannot be reached, or its emergency is over."));
      };
    })));
}
