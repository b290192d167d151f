// Draws the samples, lights up what is chosen or found, and tells what is under the pointer.

const UNLABELLED_COLOUR = "#8d97a3";
const REACH_PIXELS = 14;
const MOST_RINGS = 40;
// An item that is chosen elsewhere is brought close enough to span this share of the view, but
// about this many others stay in view.
const SHARE_OF_VIEW = 0.12;
const ITEMS_IN_VIEW = 40;

/** The dots of each cluster, as x and y in turn. Those of no cluster come first, then by size. */
function dotsOf({ points, runs }) {
  const bytes = Uint8Array.from(atob(points), (it) => it.charCodeAt(0));
  const all = new Uint16Array(bytes.buffer);
  const found = [];
  let start = 0;
  for (const [id, count] of runs) {
    found.push({ cluster: itemAt(0, id), xy: all.subarray(start, start + 2 * count) });
    start += 2 * count;
  }
  return found.sort((a, b) => (b.cluster?.size ?? nSeen) - (a.cluster?.size ?? nSeen));
}

const alongAxis = (dots, axis) =>
  dots.flatMap(({ xy }) => [...xy].filter((_, at) => at % 2 === axis));

class MapView {
  constructor(onChoose) {
    this.canvas = byId("map").querySelector("canvas");
    this.dots = dotsOf(data.map);
    this.nDots = sum(this.dots.map((it) => it.xy.length / 2));
    this.boxes = [];
    this.rings = [];
    const extent = [0, 1].map((axis) =>
      alongAxis(this.dots, axis).reduce((a, b) => Math.max(a, b), 0),
    );
    this.viewport = new Viewport(byId("map"), extent, {
      change: () => this.#drawSoon(),
      hover: (pixel) => this.#showTip(pixel),
      click: (pixel) => onChoose(this.#itemAt(pixel)),
    });
    byId("zoom-in").addEventListener("click", () => this.viewport.zoomBy(ZOOM_STEP, this.#focus()));
    byId("zoom-out").addEventListener("click", () => this.viewport.zoomBy(1 / ZOOM_STEP));
    byId("zoom-all").addEventListener("click", () => this.showAll());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#drawSoon());
  }

  show(state) {
    this.state = state;
    this.#draw();
  }

  showAll() {
    this.viewport.moveTo(this.viewport.centre, 1);
    this.#draw();
  }

  /** Moves the view to an item, as close as it takes to tell it from its neighbours. */
  reveal(item) {
    if (!item.middle) return;
    const own = new Set(item.clusters);
    const dots = this.dots.filter((it) => own.has(it.cluster));
    // Stray dots must not count, so its size is the reach of four fifths of them.
    const spans = [0, 1].map((axis) => {
      const distances = Float32Array.from(alongAxis(dots, axis), (it) =>
        Math.abs(it - item.middle[axis]),
      ).sort();
      return 2 * distances[Math.floor(0.8 * distances.length)];
    });
    const { size, scale, zoom } = this.viewport;
    const wanted = (SHARE_OF_VIEW * Math.min(...size) * zoom) / (Math.max(...spans, 1) * scale);
    const closest = Math.sqrt(levels[item.level].length / ITEMS_IN_VIEW);
    this.viewport.moveTo(item.middle, Math.min(wanted, closest));
    this.#draw();
  }

  /** The buttons zoom in on the chosen item, if it is in view. */
  #focus() {
    const pixel = this.state.chosen?.middle && this.viewport.pixelOf(this.state.chosen.middle);
    return pixel && this.viewport.shows(pixel) ? pixel : undefined;
  }

  #drawSoon() {
    this.frame ||= requestAnimationFrame(() => this.#draw());
  }

  #draw() {
    cancelAnimationFrame(this.frame);
    this.frame = 0;
    const [width, height] = this.viewport.size;
    this.canvas.width = width * devicePixelRatio;
    this.canvas.height = height * devicePixelRatio;
    const context = this.canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    this.#drawDots(context);
    this.#drawRings(context);
    this.#drawLabels();
    byId("tip").hidden = true;
  }

  #isLit(item) {
    const { chosen, found } = this.state;
    return item === chosen || (found ? found.has(item) : !chosen);
  }

  #drawDots(context) {
    const { level, chosen, found } = this.state;
    const { size, zoom } = this.viewport;
    const radius = clamp(0.3 * Math.sqrt((size[0] * size[1] * zoom) / this.nDots), 0.7, 3.5);
    const parts = this.dots.map(({ cluster, xy }) => {
      const item = cluster && ancestor(cluster, level);
      return { xy, colour: item?.colour ?? UNLABELLED_COLOUR, isLit: this.#isLit(item) };
    });
    const litRadius = chosen || found ? Math.max(1.5, 1.15 * radius) : radius;
    const dim = getComputedStyle(this.canvas).getPropertyValue("--dim");
    for (const it of parts) if (!it.isLit) this.#fill(context, it.xy, dim, radius);
    context.globalAlpha = 0.85;
    for (const it of parts) if (it.isLit) this.#fill(context, it.xy, it.colour, litRadius);
    context.globalAlpha = 1;
  }

  #fill(context, xy, colour, radius) {
    const { origin, scale, size } = this.viewport;
    context.fillStyle = colour;
    for (let at = 0; at < xy.length; at += 2) {
      const x = origin[0] + xy[at] * scale;
      const y = origin[1] + xy[at + 1] * scale;
      if (x < -radius || y < -radius || x > size[0] + radius || y > size[1] + radius) continue;
      if (radius < 1.4) {
        // So small a square looks like a disc, and is drawn much faster.
        context.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
      } else {
        context.beginPath();
        context.arc(x, y, radius, 0, 2 * Math.PI);
        context.fill();
      }
    }
  }

  /** Around the chosen item, and around a few of the found or rare ones. No two rings overlap. */
  #drawRings(context) {
    const { level, chosen, found } = this.state;
    const others =
      found?.keys() ?? (chosen ? [] : levels[level].filter((it) => it.is_rare).reverse());
    this.rings = [];
    for (const item of [chosen, ...others].filter((it) => it?.middle)) {
      const pixel = this.viewport.pixelOf(item.middle);
      const isFree = this.rings.every((it) => distance(it.pixel, pixel) > 2 * RING_RADIUS);
      if (isFree && this.viewport.shows(pixel)) this.rings.push({ item, pixel });
      if (this.rings.length === MOST_RINGS) break;
    }
    for (const { item, pixel } of this.rings) {
      context.strokeStyle = item === chosen ? getComputedStyle(this.canvas).color : item.colour;
      context.lineWidth = item === chosen ? 2 : 1.2;
      context.beginPath();
      context.arc(...pixel, RING_RADIUS, 0, 2 * Math.PI);
      context.stroke();
    }
  }

  #drawLabels() {
    const { level, chosen, found } = this.state;
    // Each doubling of the zoom has four times the room, which is enough for one finer level.
    const finest = Math.max(0, level - Math.floor(Math.log2(this.viewport.zoom)));
    const coarseFirst = levels.slice(finest, level + 1).reverse();
    const others = found?.keys() ?? coarseFirst.flat();
    const items = [...new Set([chosen, ...others])].filter((it) => it?.middle);
    const buttons = byId("zoom-in").parentElement;
    const obstacles = [
      {
        left: buttons.offsetLeft,
        top: buttons.offsetTop,
        width: buttons.offsetWidth,
        height: buttons.offsetHeight,
      },
    ];
    this.boxes = placeLabels(items, this.viewport, obstacles);
    byId("labels").replaceChildren(...this.boxes.map((box) => labelElement(box, this.state)));
  }

  /** A ring comes first, then a label, then the nearest dot. */
  #itemAt(pixel) {
    const [x, y] = pixel;
    const ring = this.rings.find((it) => distance(it.pixel, pixel) <= RING_RADIUS);
    const label = this.boxes.find(
      (it) => x >= it.left && x <= it.left + it.width && y >= it.top && y <= it.top + it.height,
    );
    return (ring ?? label)?.item ?? this.#ownerOfNearestDot(pixel);
  }

  #ownerOfNearestDot(pixel) {
    const { origin, scale } = this.viewport;
    const [x, y] = pixel.map((it, axis) => (it - origin[axis]) / scale);
    let least = (REACH_PIXELS / scale) ** 2;
    let nearest;
    for (const { cluster, xy } of this.dots.filter((it) => it.cluster)) {
      for (let at = 0; at < xy.length; at += 2) {
        const square = (xy[at] - x) ** 2 + (xy[at + 1] - y) ** 2;
        if (square > least) continue;
        least = square;
        nearest = cluster;
      }
    }
    return nearest && ancestor(nearest, this.state.level);
  }

  #showTip(pixel) {
    const tip = byId("tip");
    const item = pixel && this.#itemAt(pixel);
    byId("map").classList.toggle("pointing", Boolean(item));
    tip.hidden = !item;
    if (!item) return;
    tip.replaceChildren(
      element("bdi", {}, shortened(item.name, 2 * LONGEST_LABEL)),
      `\n${counted(item.size, "sample")}`,
    );
    const room = [
      this.viewport.size[0] - tip.offsetWidth,
      this.viewport.size[1] - tip.offsetHeight,
    ];
    const [left, top] = pixel.map((it, axis) => clamp(it + 14, 0, room[axis]));
    tip.style.translate = `${left}px ${top}px`;
  }
}
