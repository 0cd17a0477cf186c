// The parts that every page is made of.

import { h, show } from "./dom.js";

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (name) => (name ?? "").replaceAll("_", " ");
export const count = (n, thing) => `${n.toLocaleString("en")} ${thing}${n === 1 ? "" : "s"}`;
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
export const moment = (time) => h("time", { datetime: time }, new Date(time).toLocaleString("sv-SE"));
export const matches = (text, ...fields) => fields.join(" ").toLowerCase().includes(text.trim().toLowerCase());

// who puts the imported name first, since an alias is whatever a radio claims.
export const who = (talker) => talker.name || talker.alias || (talker.source ? `Radio ${talker.source}` : talker.member);

// A tag's tone is "good", "warn", "bad" or none. Its word says the same, for those who see no colour.
export const tag = (text, tone) => h("span.tag", { class: tone }, text);

export const lamp = (label, isLit, tone) =>
  h("span.lamp", { class: isLit && `lit ${tone}`, role: "img", "aria-label": `${label} ${isLit ? "on" : "off"}` }, label);

// A meter has twelve segments of 5 dB, up to full scale.
export function meter(label, level = -Infinity) {
  const segments = Array.from({ length: 12 }, (_, i) =>
    h("rect", { x: i * 10, width: 8, height: 10, class: level > -60 + 5 * i && (i > 10 ? "bad" : i > 8 ? "warn" : "good") }));
  return h("svg.meter", { viewBox: "0 0 118 10", preserveAspectRatio: "none", role: "img", "aria-label": label }, segments);
}

export const button = (label, action, attributes) => h("button", { type: "button", onclick: () => attempt(action), ...attributes }, label);

export const table = (headings, rows, whenEmpty) =>
  rows.length
    ? h("div.scroll", h("table", h("thead", h("tr", headings.map((text) => h("th", { scope: "col" }, text)))), h("tbody", rows)))
    : h("p.empty", whenEmpty);

export const row = (key, ...cells) => h("tr", { "data-key": key }, cells.map((cell) => h("td", null, cell)));

export const searchBox = (label, changed) =>
  h("input", { type: "search", placeholder: label, "aria-label": label, oninput: (event) => changed(event.target.value) });

export const tabs = (page, names, current) =>
  h("nav.tabs", Object.entries(names).map(([id, name]) => h("a", { href: `#${page}/${id}`, "aria-current": id === current && "page" }, name)));

export const labelled = (label, control) => h("label.field", h("span", label), control);

export const unshown = (shown, all) => all > shown && h("p.empty", `${(all - shown).toLocaleString("en")} more. Search to find them.`);

export const missingRacks = (racks) => racks?.length > 0 && h("p.notice", `No answer from ${racks.join(", ")}: what only they hold is missing here.`);

export const onSubmit = (action) => (event) => {
  event.preventDefault();
  attempt(() => action(Object.fromEntries(new FormData(event.target))));
};

export const toasts = h("div.toasts", { role: "status" });

export function say(text, tone) {
  const toast = h("p.toast", { class: tone }, sentence(text));
  toasts.append(toast);
  setTimeout(() => toast.remove(), tone ? 10000 : 4000);
}

export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    say(error.message, "bad");
  }
}

// openDialog leaves the page's head uncovered and usable, so that an emergency is seen and heard over any form.
export function openDialog(title) {
  const opener = document.activeElement;
  const dialog = h("dialog", { "aria-label": title, onkeydown: (event) => event.key === "Escape" && dialog.close() });
  const page = document.querySelector("main");
  dialog.onclose = () => {
    dialog.remove();
    page.inert = false;
    opener.focus();
  };
  page.after(dialog);
  page.inert = true;
  dialog.show();
  return {
    close: () => dialog.close(),
    // submit may throw: its words then stand in the dialog, which stays open.
    fill(body, buttons, submit) {
      const complaint = h("p.problem", { role: "alert" });
      const onsubmit = async (event) => {
        event.preventDefault();
        if (form.ariaBusy) return;
        form.ariaBusy = "true";
        try {
          await submit(Object.fromEntries(new FormData(form)));
        } catch (error) {
          show(complaint, sentence(error.message));
        }
        form.ariaBusy = null;
      };
      const form = h("form", { onsubmit }, h("h2", title), h("div.body", null, body), h("footer", complaint, button("Cancel", () => dialog.close()), buttons));
      dialog.replaceChildren(form);
      (form.querySelector("[aria-invalid=true]") ?? form.querySelector("input, select, textarea") ?? form.querySelector("footer button")).focus();
    },
  };
}

// ask does something once its user has confirmed it, with the values of the fields in body.
export function ask(title, body, verb, action) {
  const dialog = openDialog(title);
  dialog.fill(body, h("button.primary", verb), async (values) => {
    await action(values);
    dialog.close();
  });
}
