// A link's quality, as figures with small plots of the last minute.

import { h } from "./dom.js";

const points = 60;

// A plot's top is at least its scale, so that a good link looks flat.
const measures = [
  { key: "loss_percent", name: "Loss", unit: "%", scale: 5, digits: 1 },
  { key: "jitter_ms", name: "Jitter", unit: "ms", scale: 40, digits: 0 },
  { key: "round_trip_ms", name: "Round trip", unit: "ms", scale: 200, digits: 0 },
  { key: "mos", name: "MOS", unit: "", scale: 5, digits: 1 },
];

// A Trends keeps the recent reports of links, by name.
export class Trends {
  past = new Map();

  // add takes the present [name, report] of every link, and forgets the links that are gone.
  add(reports) {
    this.past = new Map(reports.filter(([, report]) => report).map(([name, report]) => [name, [...(this.past.get(name) ?? []).slice(1 - points), report]]));
  }

  plots(name) {
    const reports = this.past.get(name);
    return reports && h("div.plots", measures.map((measure) => plot(measure, reports)));
  }
}

function plot({ key, name, unit, scale, digits }, reports) {
  const { short, long } = reports.at(-1)[key];
  if (!long.readings) return null;
  const values = reports.map((report) => report[key][report[key].short.readings ? "short" : "long"]).filter((w) => w.readings).map((w) => w.mean);
  const top = Math.max(scale, ...values);
  const y = (value) => (19 - (18 * Math.min(value, top)) / top).toFixed(1);
  return h("span.plot", { title: `${name}: ${short.readings ? short.mean : "none"} over 10 s; ${long.mean} ± ${long.deviation} over 500 s` },
    h("span", `${name} `, h("b", `${values.at(-1).toFixed(digits)} ${unit}`)),
    h("svg", { viewBox: `0 0 ${points} 20`, preserveAspectRatio: "none", "aria-hidden": true },
      h("line", { x1: 0, x2: points, y1: y(long.mean), y2: y(long.mean) }),
      h("polyline", { points: values.map((value, i) => `${points - values.length + i + 1},${y(value)}`).join(" ") })));
}
