// Builds and updates elements. Text only ever becomes text nodes, so no name can become markup.

const svgTags = new Set(["svg", "polyline", "rect", "line"]);
const handlers = new WeakMap();

// h makes an element from "tag.class", its attributes and its children. What is false or missing is left out.
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = svgTags.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  if (attributes?.constructor !== Object) {
    children.unshift(attributes);
    attributes = {};
  }
  const { class: more, ...rest } = attributes;
  handlers.set(element, []);
  for (const [name, value] of Object.entries({ class: [...classes, more].filter(Boolean).join(" ") || null, ...rest })) {
    if (name.startsWith("on")) {
      element[name] = value;
      handlers.get(element).push(name);
    } else if (name.startsWith("aria-") && typeof value === "boolean") {
      element.setAttribute(name, value);
    } else if (isShown(value)) {
      element.setAttribute(name, value === true ? "" : value);
    }
  }
  element.append(...nodes(children));
  return element;
}

const isShown = (value) => value !== false && value !== null && value !== undefined;

const nodes = (children) =>
  children.flat(Infinity).filter((c) => isShown(c) && c !== "").map((c) => (c instanceof Node ? c : document.createTextNode(c)));

const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

// show changes parent in place, so that focus, a held button and half-typed text outlive each update.
export function show(parent, ...children) {
  const wanted = nodes(children);
  const spare = new Map();
  for (const old of parent.childNodes) {
    if (!spare.has(keyOf(old))) spare.set(keyOf(old), []);
    spare.get(keyOf(old)).push(old);
  }
  const kept = wanted.map((next) => {
    const old = spare.get(keyOf(next))?.shift();
    return old ? update(old, next) : next;
  });
  for (const rest of spare.values()) rest.forEach((old) => old.remove());
  kept.forEach((node, i) => parent.childNodes[i] === node || parent.insertBefore(node, parent.childNodes[i] ?? null));
}

function update(old, next) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== next.data) old.data = next.data;
    return old;
  }
  for (const { name } of [...old.attributes]) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of handlers.get(old)) old[name] = null;
  for (const name of handlers.get(next)) old[name] = next[name];
  handlers.set(old, handlers.get(next));
  show(old, [...next.childNodes]);
  return old;
}
