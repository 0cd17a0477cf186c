// The site's live state, and when to draw it again.

import { get, url } from "./api.js";

const pollTime = 1000;
const eventKinds = ["call_started", "call_ended", "emergency", "acknowledged", "revoked", "patched", "unpatched", "failover"];

export const site = { status: null, lostSince: null, lastHeard: new Map() };

let draw = () => {};
let isQueued = false;

export function redraw() {
  if (isQueued) return;
  isQueued = true;
  queueMicrotask(() => {
    isQueued = false;
    draw();
  });
}

export const groupName = (id) => site.status.talkgroups.find((group) => group.id === id)?.name ?? `Talk group ${id}`;

// poll runs one read at a time until signal aborts, and returns what makes the next come at once.
export function poll(signal, time, read) {
  let isWanted = false;
  let wake = () => {};
  const rest = (length) => new Promise((resolve) => setTimeout((wake = resolve), length));
  (async () => {
    while (!signal?.aborted) {
      isWanted = false;
      await read().catch(() => {}); // the banner says when the rack is lost
      redraw();
      await new Promise((resolve) => setTimeout(resolve, 100)); // however many events there are
      if (!isWanted) await rest(time - 100);
    }
  })();
  return () => {
    isWanted = true;
    wake();
  };
}

export let refresh = () => {};

export function watchSite(drawAll) {
  draw = drawAll;
  let events;
  refresh = poll(null, pollTime, async () => {
    try {
      Object.assign(site, { status: await get("status"), lostSince: null });
    } catch (error) {
      site.lostSince ??= Date.now();
      throw error;
    }
    if (!events || events.readyState === EventSource.CLOSED) events = followEvents();
  });
  get("calls", { limit: 200 }).then((page) => page.calls.forEach((call) => noteHeard(call.talkgroup, call, call.ended)), () => {});
}

function noteHeard(id, talker, time) {
  if (!(site.lastHeard.get(id)?.time > new Date(time))) site.lastHeard.set(id, { talker, time: new Date(time) });
}

function followEvents() {
  const events = new EventSource(url("events"));
  for (const kind of eventKinds) {
    events.addEventListener(kind, ({ data }) => {
      const event = JSON.parse(data);
      if (kind === "call_ended") noteHeard(event.talkgroup, event.talker, event.time);
      refresh();
    });
  }
  return events;
}
