// Building blocks. Text from records only ever becomes a text node or an attribute's value.

const SVG_TAGS = new Set(["svg", "path"]);
const NUMBERS = {
  small: new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }),
  whole: new Intl.NumberFormat("en", { maximumFractionDigits: 0 }),
  large: new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 }),
};

/** h("p.soft", {title: "…"}, ...children); the attributes may be left out. */
function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  fill(element, children);
  return element;
}

function fill(element, ...children) {
  const shown = children.flat(Infinity).filter((child) => child || child === 0);
  element.replaceChildren(...shown.map((child) => (child instanceof Node ? child : visible(child))));
}

/** Like fill, but leaves alone what the reader has selected, and where tables are scrolled to. */
function refill(element, ...children) {
  const selection = getSelection();
  if (!selection.isCollapsed && element.contains(selection.anchorNode)) return;
  const scrolled = [...element.querySelectorAll(".scroll")].map((each) => each.scrollLeft);
  fill(element, children);
  element.querySelectorAll(".scroll").forEach((each, at) => (each.scrollLeft = scrolled[at] ?? 0));
}

/** Control characters, and those that turn text around, are spelt out. */
function visible(text) {
  const spell = (character) => `\\u{${character.codePointAt(0).toString(16)}}`;
  return String(text).replace(/[\p{Cc}\p{Bidi_Control}]/gu, spell);
}

function number(value) {
  if (value === null || !Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size < 1e-4 && size > 0)) return value.toExponential(2);
  return NUMBERS[size >= 1e7 ? "large" : size >= 100 ? "whole" : "small"].format(value);
}

function percent(share) {
  if (!Number.isFinite(share)) return "–";
  return share > 0 && share < 1e-6 ? "<0.0001%" : `${number(100 * share)}%`;
}

const byId = (id) => document.getElementById(id);
const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const unique = (values) => [...new Set(values)];

function scaled(value, units) {
  const [factor, unit] = units.findLast(([least]) => value >= least) ?? units[0];
  return `${number(value / factor)} ${unit}`;
}

const bytes = (count) => scaled(count, [[1, "B"], [1e3, "kB"], [1e6, "MB"], [1e9, "GB"]]);
const age = (seconds) =>
  scaled(Math.max(0, Math.round(seconds)), [[1, "s"], [60, "min"], [3600, "h"], [86400, "d"]]);

function bounds({ lower, upper }, format = number) {
  if (lower === undefined) return "";
  return lower === upper ? "exact" : `${format(lower)} – ${format(upper)}`;
}

function table(headings, rows, caption) {
  const cell = (value) => {
    const text = String(value ?? "–");
    return h(text.length > 20 ? "td.long" : "td", text);
  };
  return h("div.scroll", h("table",
    caption && h("caption.soft", caption),
    h("thead", h("tr", headings.map((heading) => h("th", heading)))),
    h("tbody", rows.map((row) => h("tr", row.map(cell))))));
}

/** A bar out of `full`: solid as far as the estimate, and pale up to its upper bound. */
function bar({ value, upper = value }, full) {
  const part = (selector, length) => {
    const element = h(selector);
    element.style.width = `${Math.max(0, Math.min(100, (100 * length) / (full || 1)))}%`;
    return element;
  };
  return h("div.bar", part("i.doubt", upper ?? full), part("i", value));
}
