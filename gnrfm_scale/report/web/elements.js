// Makes elements and writes numbers. Strings become text nodes, so users' text is never markup.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const sum = (values) => values.reduce((total, value) => total + value, 0);
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

/** Children that are empty or false are left out, and arrays of them are flattened. */
function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat(Infinity).filter(Boolean));
  return made;
}

const swatch = (colour) => element("i", { class: "swatch", style: `background: ${colour}` });
const thumbnail = (src, alt = "") => element("img", { class: "thumbnail", src, alt, title: alt });
const shortened = (text, length) =>
  [...text].length > length ? `${[...text].slice(0, length - 1).join("")}…` : text;

const grouped = new Intl.NumberFormat("en").format;
const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;

function signed(value) {
  const size = Math.abs(value).toFixed(1);
  return Number(size) === 0 ? size : `${value > 0 ? "+" : "−"}${size}`;
}

/** Only all is 100%, and only none is 0%. */
function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  if (share > 0.999 && share < 1) return ">99.9%";
  return `${(100 * share).toFixed(share === 0 || share === 1 ? 0 : 1)}%`;
}
