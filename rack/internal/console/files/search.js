// A search form over a list that comes in pages.

import { h } from "./dom.js";
import { redraw, site } from "./site.js";
import { attempt, button, labelled, onSubmit } from "./widgets.js";

export const fields = {
  text: () => labelled("Text", h("input", { name: "text", type: "search" })),
  radio: () => labelled("Radio ID", h("input", { name: "radio", inputmode: "numeric", size: 9 })),
  talkgroup: () => labelled("Talk group", h("select", { name: "talkgroup" }, h("option", { value: "" }, "All"),
    site.status.talkgroups.map((group) => h("option", { value: group.id }, group.name)))),
  from: () => labelled("From", h("input", { name: "from", type: "datetime-local" })),
  to: () => labelled("To", h("input", { name: "to", type: "datetime-local" })),
};

export class Search {
  query = {};
  pages = [];

  // read(query, cursor) gives a page, whose next is the cursor of the one after it.
  constructor(read) {
    this.read = read;
    attempt(() => this.run({}));
  }

  async run(values) {
    const exact = (time) => time && new Date(time).toISOString();
    const query = (this.query = { ...values, from: exact(values.from), to: exact(values.to) });
    const page = await this.read(query);
    if (query === this.query) redraw((this.pages = [page]));
  }

  items(name) {
    return this.pages.flatMap((page) => page[name]);
  }

  form(names, ...more) {
    return h("form.tools", { onsubmit: onSubmit((values) => this.run(values)) }, names.map((name) => fields[name]()), h("button.primary", "Search"), more);
  }

  older() {
    const { pages, query } = this;
    const place = pages.length;
    return pages.at(-1)?.next && button("Older", async () => redraw((pages[place] = await this.read(query, pages[place - 1].next))), { class: "older" });
  }
}
