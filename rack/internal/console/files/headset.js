// Listening to talk groups and talking in them. A headset outlives the page that opened it.

import { socket } from "./api.js";
import { redraw } from "./site.js";
import { newPlayer, openMicrophone } from "./sound.js";
import { say, words } from "./widgets.js";

const redialTime = 1000;

export const headsets = new Map(); // by talk group

class Headset {
  floor = "idle";
  level = -Infinity;
  heardAt = 0;
  play = newPlayer();

  constructor(id) {
    this.id = id;
    this.dial();
  }

  dial() {
    this.socket = socket(`talkgroups/${this.id}/audio`);
    this.opened = new Promise((resolve) => (this.socket.onopen = resolve)).then(redraw);
    this.socket.onmessage = ({ data }) => (typeof data === "string" ? this.learn(JSON.parse(data)) : this.hear(data));
    this.socket.onclose = () => {
      if (held?.headset === this) release();
      this.floor = "idle";
      setTimeout(() => headsets.get(this.id) === this && this.dial(), redialTime);
      redraw();
    };
  }

  get isOpen() {
    return this.socket.readyState === WebSocket.OPEN;
  }

  send(message) {
    if (this.isOpen) this.socket.send(message);
  }

  hear(frame) {
    this.level = Math.max(this.play(frame), this.level - 2);
    this.heardAt = performance.now();
  }

  learn({ floor, position, reason }) {
    Object.assign(this, { floor, position });
    if (reason && held?.headset === this) say(`${floor === "denied" ? "Not sent" : "Cut off"}: ${words(reason)}.`, "bad");
    redraw();
  }
}

export function listen(id) {
  if (!headsets.has(id)) headsets.set(id, new Headset(id));
  redraw();
  return headsets.get(id);
}

export function stopListening(id) {
  headsets.get(id)?.socket.close();
  headsets.delete(id);
  redraw();
}

let held = null;

export const isHeld = (id, announce) => held?.headset.id === id && held.announce === announce;

export async function press(id, announce) {
  if (held) return;
  const mine = (held = { headset: listen(id), announce });
  const [microphone] = await Promise.all([openMicrophone(), mine.headset.opened]);
  if (held !== mine) return; // let go while the browser asked for the microphone
  mine.headset.send(JSON.stringify({ ptt: true, announce }));
  mine.microphone = microphone;
  microphone.onmessage = ({ data }) => mine.isOver || mine.headset.send(data);
}

export function release() {
  if (!held) return;
  if (held.microphone) held.headset.send(JSON.stringify({ ptt: false }));
  held.isOver = true;
  held = null;
  redraw();
}

// Whatever could hide the end of a press ends it, so that no transmitter is left keyed.
for (const kind of ["pointerup", "pointercancel", "blur", "hashchange", "pagehide"]) addEventListener(kind, release);
addEventListener("keyup", (event) => [" ", "Enter"].includes(event.key) && release());
document.addEventListener("visibilitychange", release);
