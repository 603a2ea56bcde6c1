// This module builds and updates the page's elements. Everything that comes from a node goes into the page
// as text, never as markup.

export const $ = (selector, within = document) => within.querySelector(selector);

export function element(tag, className, ...content) {
  const e = document.createElement(tag);
  e.className = className;
  e.append(...content);
  return e;
}

export const cell = (...content) => element("td", "", ...content);
export const number = (text) => element("td", "n", text);

// row returns a table's row. Its key says which row it replaces at the next update.
export function row(key, ...cells) {
  const tr = element("tr", "", ...cells);
  tr.dataset.key = key;
  return tr;
}

export const count = (n) => Math.round(n).toLocaleString("en");

export function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  let unit = 0;
  for (; n >= 1024 && unit < units.length - 1; unit++) n /= 1024;
  return `${n.toFixed(unit > 0 && n < 100 ? 1 : 0)} ${units[unit]}`;
}

// The functions below touch only what has changed. So the page stays current while someone selects text in
// it, and the selection lasts as long as that text does.

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// setChildren gives an element the children that are wanted.
export function setChildren(parent, wanted) {
  wanted.forEach((child, i) => {
    const shown = parent.childNodes[i];
    if (shown) update(shown, child);
    else parent.append(child);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(shown, wanted) {
  if (shown.nodeName !== wanted.nodeName) {
    shown.replaceWith(wanted);
  } else if (shown.nodeType === Node.TEXT_NODE) {
    setText(shown, wanted.textContent);
  } else {
    for (const name of shown.getAttributeNames()) {
      if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
    }
    for (const { name, value } of wanted.attributes) shown.setAttribute(name, value);
    setChildren(shown, [...wanted.childNodes]);
  }
}

// setRows is setChildren for the body of a table, whose rows may come, go and change places.
export function setRows(body, wanted) {
  const keys = new Set(wanted.map((tr) => tr.dataset.key));
  const kept = new Map();
  for (const tr of [...body.rows]) {
    if (keys.has(tr.dataset.key)) kept.set(tr.dataset.key, tr);
    else tr.remove();
  }
  let next = body.firstElementChild;
  for (const tr of wanted) {
    const shown = kept.get(tr.dataset.key);
    if (shown) update(shown, tr);
    if (shown === next) next = next.nextElementSibling;
    else body.insertBefore(shown ?? tr, next);
  }
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

// brush clears a canvas. It returns its context, in which a unit is a CSS pixel, and its size.
export function brush(canvas) {
  const style = getComputedStyle(canvas);
  const width = parseFloat(style.width), height = parseFloat(style.height);
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return [context, width, height];
}
