// Lists of talk groups and radio IDs, in and out.

import { request, url } from "../api.js";
import { h } from "../dom.js";
import { redraw, refresh, site } from "../site.js";
import { button, count, labelled, onSubmit, row, sentence, table } from "../widgets.js";

const mostRows = 500;

export function importPart() {
  let asked, result, problem;
  let isBusy = false;
  async function send(values, isDryRun) {
    const { file, ...query } = (asked = values);
    redraw((isBusy = true));
    [result, problem] = await request("POST", "import", { body: file, query: { ...query, dry_run: isDryRun } }).then((done) => [done], (error) => [null, error.message]);
    isBusy = false;
    refresh();
    redraw();
  }
  const select = (name, choices) => h("select", { name }, Object.entries(choices).map(([value, text]) => h("option", { value }, text)));
  return () => [
    h("form.tools", { onsubmit: onSubmit((values) => send(values, true)), onchange: () => redraw((result = problem = null)) },
      labelled("A list: CSV, text or .xlsx", h("input", { name: "file", type: "file", required: true })),
      labelled("Talk groups go on", h("select", { name: "module" }, h("option", { value: "" }, "The modules in the list"),
        site.status.modules.map((m) => h("option", { value: m.name }, m.name)))),
      labelled("Rows are", select("kind", { "": "What the list says", group: "Talk groups", radio: "Radio IDs" })),
      labelled("Encoding", h("input", { name: "encoding", placeholder: "found by itself", size: 14 })),
      h("button.primary", { disabled: isBusy }, "Preview"),
      h("a.button", { href: url("mappings.csv"), download: true }, "Export mappings"), h("a.button", { href: url("radios.csv"), download: true }, "Export radio names")),
    problem && h("p.problem", { role: "alert" }, sentence(problem)),
    result ? report(result, button("Import", () => send({ ...asked, revision: result.revision }, false), { class: "primary", disabled: isBusy })) : !problem && h("p.empty", "Nothing changes until you have seen a preview."),
  ];
}

function report({ applied, layout, rows, talkgroups, unchanged_talkgroups: unchanged, radios, skipped, skipped_rows: skippedRows, notes }, apply) {
  const changes = talkgroups.length + radios.added + radios.renamed;
  const section = (title, headings, all, cells) =>
    all.length > 0 && h("section", h("h3", title, all.length > mostRows && `: the first ${mostRows}`), table(headings, all.slice(0, mostRows).map((one, i) => row(i, ...cells(one)))));
  return h("div.report",
    h("div.tools", h("h2", applied ? `Imported: ${count(changes, "change")}` : `Preview: ${count(changes, "change")}`), !applied && changes > 0 && apply),
    h("p", `${count(rows, "row")} read as ${layout}. ${count(talkgroups.length, "change")} to talk groups, ${count(radios.added, "new radio name")}, ` +
      `${radios.renamed} renamed, ${unchanged + radios.unchanged} unchanged, ${skippedRows} skipped.`),
    notes.map((note) => h("p.notice", sentence(note))),
    section("Skipped", ["Line", "Why"], skipped, (s) => [s.line, sentence(s.reason)]),
    section("Talk groups", ["Line", "ID", "Name", "Change"], talkgroups, (g) => [g.line, h("code", g.talkgroup), h("b", g.name), sentence(g.text)]),
    section(radios.added + radios.renamed > radios.sample.length ? "Some of the radios" : "Radios", ["ID", "Name", "Was"], radios.sample, (r) => [h("code", r.id), h("b", r.name), r.was]));
}
