// A form for one entry of the config, made from the rack's own description of its keys. It changes the entry in
// place, and only where somebody types, so that the rest of it stays in the file as it was written.

import { h } from "./dom.js";
import { button, sentence, words } from "./widgets.js";

// These stand open, with the required keys and those that have a value. The rest are under "More settings".
const usual = new Set(["name", "agency", "radio", "rtp", "record", "tg", "slot", "listen", "send", "codec", "radio_id", "audio", "device", "ptt", "cor", "type"]);

// An account's passwords have fields of their own.
const tucked = new Set(["password_hash", "sip_digest"]);

const titles = {
  id: "ID", radio: "Radio legs", rtp: "RTP entries", tg: "Talk group on the radio", sip: "SIP", ptt: "PTT", cor: "COR", ttl: "TTL", url: "URL",
  radio_id: "Radio ID", srtp_key: "SRTP key", sip_digest: "SIP digest", talkgroups: "Talk groups",
};
const items = { radio: "leg", rtp: "RTP entry" };
const hints = {
  modules: "Best first, between commas", tg: "The talk group's ID unless given", listen: "A port, or host:port", send: "host:port",
  public_key: "From roipd key",
};

export const asList = (value) => (value === undefined || value === null || value === "" ? [] : [value].flat());

const isSet = (value) => (value?.constructor === Object ? Object.keys(value).length > 0 : asList(value).length > 0);

// entryForm returns the form's body. Suggestions are by key name. A problem stands beside the field that it names.
export function entryForm(keys, entry, { problems = [], suggestions = {}, extra = () => null }) {
  const body = h("div");
  let unplaced;

  function complaints(path) {
    const here = unplaced.filter(({ field }) => field && `${field}/`.startsWith(`${path}/`));
    unplaced = unplaced.filter((problem) => !here.includes(problem));
    return here.slice(0, 1).map(({ cause, cure }) => h("p.problem", `${sentence(cause.replace(/^\w+: /, ""))}; ${cure}.`));
  }

  function section(keys, values, path, changed) {
    // Types of module may each have a key of the same name. One that this type lacks is shown while it is set.
    const isForType = (key) => !key.only_for || key.only_for.includes(values.type);
    const named = (name) => keys.filter((key) => key.name === name);
    const applies = (key) => isForType(key) || (isSet(values[key.name]) && !named(key.name).some(isForType) && named(key.name)[0] === key);
    const isNeeded = (key) => key.needed_by?.some((type) => type === "yes" || type === values.type);
    const isWrong = (key) => problems.some((problem) => problem.field?.startsWith(path + key.name));
    const isOpen = (key) => isNeeded(key) || isWrong(key) || usual.has(key.name) || (isSet(values[key.name]) && !tucked.has(key.name));
    const draw = (key) => field(key, values[key.name], path + key.name, isNeeded(key), (value) => {
      if (isSet(value)) values[key.name] = value;
      else delete values[key.name];
      changed(values);
    });
    const grid = (some) => h("div.fields", some.filter((key) => key.kind !== "keys").map(draw),
      path === "" && some !== more && extra(complaints), some.filter((key) => key.kind === "keys").map(draw));
    const shown = keys.filter(applies);
    const more = shown.length > 6 ? shown.filter((key) => !isOpen(key)) : [];
    return [grid(shown.filter((key) => !more.includes(key))), more.length > 0 && h("details", { "data-path": path }, h("summary", "More settings"), grid(more))];
  }

  function field(key, value, path, isNeeded, set) {
    const title = titles[key.name] ?? sentence(words(key.name));
    if (key.kind === "keys") {
      return h("fieldset", h("legend", title), key.list ? entries(key, asList(value), path, set) : section(key.keys, value ?? {}, `${path}/`, set), complaints(path));
    }
    const wrong = complaints(path);
    const common = { name: path, "aria-invalid": wrong.length > 0, "aria-required": Boolean(isNeeded) };
    const hint = hints[key.name] ?? (key.list ? `Between commas${key.one_of ? `: ${key.one_of.join(", ")}` : ""}` : key.range?.join(" to "));
    return h("label.field", h("span", title, isNeeded && " *"), control(key, value, common, set), wrong.length ? wrong : hint && h("span.hint", hint));
  }

  function control(key, value, common, set) {
    const choices = key.kind === "switch" ? ["true", "false"] : !key.list && key.one_of;
    if (choices) {
      const shown = (choice) => ({ true: "yes", false: "no" })[choice] ?? choice;
      const fallback = key.default ?? (key.kind === "switch" ? "false" : "");
      const onchange = ({ target }) => {
        set(target.value);
        if (key.name === "type") draw(common.name); // it decides which other keys there are
      };
      return h("select", { ...common, onchange }, h("option", { value: "" }, fallback && `${shown(fallback)} (default)`),
        [...new Set([...choices, ...asList(value)])].map((choice) => h("option", { value: choice, selected: choice === value }, shown(choice))));
    }
    const list = suggestions[key.name] && `${common.name}-choices`;
    const read = (text) => (key.list ? text.split(",").map((item) => item.trim()).filter(Boolean) : key.kind === "secret" ? text : text.trim());
    return [
      h("input", {
        ...common, list, value: asList(value).join(", "), placeholder: key.default, autocomplete: "off", autocapitalize: "none", spellcheck: "false",
        oninput: ({ target }) => set(read(target.value)),
      }),
      list && h("datalist", { id: list }, suggestions[key.name].map((choice) => h("option", { value: choice }))),
    ];
  }

  function entries(key, list, path, set) {
    const name = items[key.name] ?? "entry";
    const change = (next, focus) => {
      set(next);
      problems = []; // their places have moved
      draw(focus);
    };
    return [
      list.map((item, i) => h("div.item", section(key.keys, item, `${path}/${i}/`, () => {}), complaints(`${path}/${i}`),
        button("Remove", () => change(list.filter((other) => other !== item), path), { "aria-label": `Remove ${name} ${i + 1}` }))),
      button(`Add ${name}`, () => change([...list, {}], `${path}/${list.length}/`), { name: path }),
    ];
  }

  function draw(focus) {
    const opened = [...body.querySelectorAll("details[open]")].map((details) => details.dataset.path);
    unplaced = problems;
    const fields = section(keys, entry, "", () => {});
    body.replaceChildren(h("div", unplaced.map(({ cause, cure }) => h("p.problem", `${sentence(cause)}; ${cure}.`)), fields));
    for (const details of body.querySelectorAll("details")) details.open = opened.includes(details.dataset.path);
    if (focus) body.querySelector(focus.endsWith("/") ? `[name^="${focus}"]` : `[name="${focus}"]`)?.focus();
  }

  draw();
  return body;
}
