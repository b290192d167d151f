// Puts labels on the map where there is room, so more of them appear as the view comes closer.

const LONGEST_LABEL = 26;
const LABEL_GAP = 3;
const ICON_WIDTH = 26;
// There is at most one label for this many square pixels, so that the dots stay in sight.
const AREA_PER_LABEL = 9000;
const RING_RADIUS = 7;

const ruler = document.createElement("canvas").getContext("2d");

/** Its name or first terms, as far as they fit; and failing those, its number. */
function captionOf(item) {
  if (item.title.length === 0) return `#${item.id}`;
  const both = item.title.slice(0, 2).join(", ");
  const text = both.length <= LONGEST_LABEL ? both : item.title[0];
  return shortened(text.replace(/\s+/g, " "), LONGEST_LABEL);
}

/** Its text and its size in pixels. The larger items of a level get larger letters. */
function measured(item) {
  if (item.label) return item.label;
  const text = captionOf(item);
  const fontSize = 11 + Math.round(3 * Math.sqrt(item.size / (levels[item.level][0].size || 1)));
  ruler.font = `600 ${fontSize}px ${getComputedStyle(document.body).fontFamily}`;
  const width = ruler.measureText(text).width + 8 + (item.icon ? ICON_WIDTH : 0);
  item.label = { text, fontSize, width, height: item.icon ? ICON_WIDTH : fontSize + 5 };
  return item.label;
}

const overlap = (a, b) =>
  a.left < b.left + b.width + LABEL_GAP &&
  b.left < a.left + a.width + LABEL_GAP &&
  a.top < b.top + b.height + LABEL_GAP &&
  b.top < a.top + a.height + LABEL_GAP;

/** A label may stand just above its item's middle or just below, inside the view. */
function boxesFor(item, pixel, viewport) {
  const { width, height } = measured(item);
  const left = clamp(pixel[0] - width / 2, 2, viewport.size[0] - width - 2);
  return [pixel[1] - RING_RADIUS - height, pixel[1] + RING_RADIUS]
    .filter((top) => top >= 0 && top + height <= viewport.size[1])
    .map((top) => ({ item, left, top, width, height }));
}

/** The boxes of those items that fit, taken in order. None covers an obstacle. */
function placeLabels(items, viewport, obstacles) {
  const most = Math.max(10, (viewport.size[0] * viewport.size[1]) / AREA_PER_LABEL);
  const boxes = [];
  for (const item of items) {
    const pixel = viewport.pixelOf(item.middle);
    if (!viewport.shows(pixel)) continue;
    const places = boxesFor(item, pixel, viewport);
    const free = places.find((box) => ![...obstacles, ...boxes].some((it) => overlap(it, box)));
    // The first item is the chosen or the largest one, which shows even if it is partly covered.
    const box = free ?? (boxes.length === 0 && places[0]);
    if (box) boxes.push(box);
    if (boxes.length >= most) break;
  }
  return boxes;
}

function labelElement({ item, left, top, width, height }, state) {
  const { text, fontSize } = measured(item);
  const style = `left: ${left}px; top: ${top}px; width: ${width}px; height: ${height}px; font-size: ${fontSize}px`;
  const made = element(
    "div",
    { class: "label", "data-key": item.key, style },
    item.icon && thumbnail(item.icon),
    element("bdi", {}, text),
  );
  made.classList.toggle("chosen", item === state.chosen);
  made.classList.toggle("faint", state.chosen ? item !== state.chosen : item.level < state.level);
  return made;
}
