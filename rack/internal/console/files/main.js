// The login, the frame round the pages, and which page is shown.

import { get, isSiteWide, logIn, may, request, session } from "./api.js";
import { banners } from "./banners.js";
import { h, show } from "./dom.js";
import { headsets } from "./headset.js";
import { alarmsPage, auditPage } from "./pages/logs.js";
import { callsPage } from "./pages/calls.js";
import { mappingsPage } from "./pages/mappings.js";
import { racksPage } from "./pages/racks.js";
import { talkGroupsPage } from "./pages/talkgroups.js";
import { unitsPage } from "./pages/units.js";
import { redraw, site, watchSite } from "./site.js";
import { button, labelled, onSubmit, sentence, tag, toasts } from "./widgets.js";

// A page's open(signal, part) starts what it needs until signal aborts, and returns what draws it.
const pages = {
  talkgroups: { name: "Talk groups", role: "viewer", open: talkGroupsPage },
  racks: { name: "Racks", role: "viewer", open: racksPage },
  units: { name: "Units", role: "viewer", open: unitsPage },
  calls: { name: "Calls", role: "viewer", open: callsPage },
  alarms: { name: "Alarms", role: "viewer", open: alarmsPage },
  mappings: { name: "Mappings", role: "admin", open: mappingsPage },
  audit: { name: "Audit", role: "supervisor", open: auditPage },
};

const root = document.documentElement;
root.dataset.theme = localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");

function switchTheme() {
  localStorage.setItem("theme", (root.dataset.theme = root.dataset.theme === "dark" ? "light" : "dark"));
  redraw();
}

const brand = () => h("span.brand", h("img", { src: "icon.svg", alt: "" }), "roipd");

function bar(current) {
  const badges = { alarms: site.status?.alarms.length > 0 && tag(site.status.alarms.length, "warn"), talkgroups: headsets.size > 0 && tag(`♪ ${headsets.size}`, "good") };
  return h("div.bar", brand(),
    h("nav", { "aria-label": "Pages" }, Object.entries(pages).filter(([, page]) => may(page.role)).map(([id, page]) =>
      h("a", { href: `#${id}`, "aria-current": id === current && "page" }, page.name, badges[id]))),
    h("span.account", h("b", session.name), ` (${session.role}${isSiteWide() ? "" : `, ${session.agency}`}) on ${session.rack}`),
    button(root.dataset.theme === "dark" ? "Light" : "Dark", switchTheme),
    button("Log out", () => request("DELETE", "session").then(() => location.reload())));
}

function start() {
  const head = h("header");
  const main = h("main");
  let current, drawPage, leaving;
  const route = () => {
    const [id, part] = location.hash.slice(1).split("/");
    current = Object.hasOwn(pages, id) && may(pages[id].role) ? id : "talkgroups";
    leaving?.abort();
    leaving = new AbortController();
    document.querySelector("dialog")?.close();
    main.replaceChildren();
    drawPage = pages[current].open(leaving.signal, part);
    redraw();
  };
  document.body.replaceChildren(head, h("div.desk", main), toasts);
  watchSite(() => {
    show(head, bar(current), banners());
    main.className = site.lostSince ? "stale" : "";
    if (site.status) show(main, drawPage());
  });
  addEventListener("hashchange", route);
  route();
}

function showLogin() {
  const complaint = h("p.problem", { role: "alert" });
  const submit = ({ name, password }) => logIn(name, password).then(start, (error) => show(complaint, sentence(error.message)));
  const name = h("input", { name: "name", autocomplete: "username", autocapitalize: "none", required: true });
  document.body.replaceChildren(h("form.login.panel", { onsubmit: onSubmit(submit) }, h("h1", brand()),
    labelled("Name", name),
    labelled("Password", h("input", { name: "password", type: "password", autocomplete: "current-password", required: true })),
    complaint, h("button.primary", "Log in"),
    h("p.hint", "Accounts are in the site's config. ", h("code", "roipd password NAME"), " makes a password's entry.")));
  name.focus();
}

get("session").then((found) => start(Object.assign(session, found)), showLogin);
