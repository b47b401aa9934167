// Elements are made here and nowhere else, and never from markup: whatever a string holds, it stays text.

/** `h("td.number", {title: "…"}, children)`. Attributes and children that are null or false are left out. */
export function h(name, ...rest) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [attribute, value] of Object.entries(attributes)) {
    // A handler that happened to return false would cancel its event: a key press, say.
    if (attribute.startsWith("on")) element[attribute] = (event) => void value(event);
    else if (attribute === "class") classes.push(value);
    else if (isGiven(value)) element.setAttribute(attribute, value === true ? "" : value);
  }
  if (classes.some(Boolean)) element.className = classes.filter(Boolean).join(" ");
  for (const child of nodes(rest)) element.append(child);
  return element;
}

const isGiven = (value) => value !== null && value !== undefined && value !== false;

const nodes = (children) =>
  children
    .flat(Infinity)
    .filter((child) => isGiven(child) && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));

const keyOf = (node) => node.dataset?.key;

/**
 * Makes `parent` hold `children`, and touches only what differs, so that focus, selection and scrolling
 * survive an update. Children with a `data-key` are matched by it, and others by their order.
 */
export function show(parent, ...children) {
  const present = [...parent.childNodes];
  const keyed = new Map(present.filter(keyOf).map((node) => [keyOf(node), node]));
  const plain = present.filter((node) => !keyOf(node));
  const wanted = nodes(children).map((node) => {
    const old = keyOf(node) ? keyed.get(keyOf(node)) : plain.shift();
    return old?.nodeName === node.nodeName ? update(old, node) : node;
  });
  const kept = new Set(wanted);
  for (const node of present) if (!kept.has(node)) node.remove();
  wanted.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
}

function update(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  old.onclick = fresh.onclick;
  show(old, [...fresh.childNodes]);
  return old;
}

/** A heading that is an array is a text and a class. */
export function table(label, headings, rows) {
  const heading = (each) => {
    const [text, kind] = [each].flat();
    return h("th", { scope: "col", class: kind }, text);
  };
  return h(
    "div.scrolls",
    h("table", { "aria-label": label }, h("thead", h("tr", headings.map(heading))), h("tbody", rows)),
  );
}

export const card = (title, aside, ...content) => h("section.card", h("header", h("h2", title), aside), content);
export const empty = (title, ...advice) => h("div.empty", h("strong", title), h("p", advice));
export const badge = (text, tone) => h("span.badge", { class: tone }, text);
export const notice = (tone, ...content) => h("p.notice", { class: tone }, content);
export const field = (label, control) => h("label.field", h("span", label), control);
export const option = (control, label) => h("label.option", control, label);
export const nothing = () => h("span.quiet", "–");
