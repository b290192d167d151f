// Which part of the map is in view, and how the mouse, fingers and keys move it.

const MARGIN = 24;
const MOST_ZOOM = 400;
const ZOOM_STEP = 2;
const WHEEL_PIXELS_PER_STEP = 250;
const KEY_PIXELS = 60;
// A pointer that has moved further than this drags, and does not click.
const CLICK_PIXELS = 5;

class Viewport {
  /** `extent` is the map's width and height. The handlers get places in the element's pixels. */
  constructor(target, extent, handlers) {
    this.target = target;
    this.extent = extent;
    this.handlers = handlers;
    this.zoom = 1;
    this.centre = extent.map((it) => it / 2);
    this.size = [target.clientWidth, target.clientHeight];
    this.pointers = new Map();
    this.dragged = 0;
    new ResizeObserver(() => this.#resize()).observe(target);
    target.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    target.addEventListener("keydown", (event) => this.#key(event));
    target.addEventListener("pointerdown", (event) => this.#press(event));
    target.addEventListener("pointermove", (event) => this.#move(event));
    target.addEventListener("pointerup", (event) => this.#release(event));
    target.addEventListener("pointercancel", (event) => this.pointers.delete(event.pointerId));
    target.addEventListener("pointerleave", () => handlers.hover(null));
  }

  /** Pixels for each unit of the map. */
  get scale() {
    return (
      this.zoom *
      Math.min(
        ...this.size.map((it, axis) => Math.max(1, it - 2 * MARGIN) / (this.extent[axis] || 1)),
      )
    );
  }

  /** Where the map's corner is, in pixels. */
  get origin() {
    return this.size.map((it, axis) => it / 2 - this.centre[axis] * this.scale);
  }

  pixelOf(point) {
    return this.origin.map((it, axis) => it + point[axis] * this.scale);
  }

  shows(pixel, margin = 0) {
    return pixel.every((it, axis) => it >= margin && it <= this.size[axis] - margin);
  }

  moveTo(centre, zoom) {
    this.zoom = clamp(zoom, 1, MOST_ZOOM);
    // The closer the view, the nearer to the map's edge its centre may go.
    const slack = this.extent.map((it) => (it / 2) * (1 - 1 / this.zoom ** 2));
    this.centre = this.extent.map((it, axis) =>
      clamp(centre[axis], it / 2 - slack[axis], it / 2 + slack[axis]),
    );
    this.target.classList.toggle("zoomed", this.zoom > 1);
    this.handlers.change();
  }

  /** What is under `pixel` stays there. */
  zoomBy(factor, pixel = this.size.map((it) => it / 2)) {
    const zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    const shift = (1 - this.zoom / zoom) / this.scale;
    this.moveTo(
      this.centre.map((it, axis) => it + (pixel[axis] - this.size[axis] / 2) * shift),
      zoom,
    );
  }

  panBy(pixels) {
    this.moveTo(
      this.centre.map((it, axis) => it - pixels[axis] / this.scale),
      this.zoom,
    );
  }

  #pixelAt(event) {
    const box = this.target.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  #resize() {
    this.size = [this.target.clientWidth, this.target.clientHeight];
    this.handlers.change();
  }

  #wheel(event) {
    // Once the whole map shows, the wheel scrolls the page.
    if (this.zoom === 1 && event.deltaY >= 0 && !event.ctrlKey) return;
    event.preventDefault();
    // A pinch on a touchpad comes as small turns of the wheel with Ctrl held.
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    this.zoomBy(ZOOM_STEP ** clamp(-pixels / WHEEL_PIXELS_PER_STEP, -1, 1), this.#pixelAt(event));
  }

  #key(event) {
    const way = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[
      event.key
    ];
    const steps = { "+": 1, "=": 1, "-": -1 }[event.key];
    if (!(way || steps) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    if (way) this.panBy(way.map((it) => it * KEY_PIXELS));
    else this.zoomBy(ZOOM_STEP ** steps);
  }

  #press(event) {
    if (event.button !== 0) return;
    this.target.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, this.#pixelAt(event));
    this.dragged = this.pointers.size > 1 ? Infinity : 0;
  }

  #move(event) {
    const now = this.#pixelAt(event);
    const before = this.pointers.get(event.pointerId);
    if (!before) return this.handlers.hover(now);
    const other = [...this.pointers.values()].find((it) => it !== before);
    const shift = now.map((it, axis) => it - before[axis]);
    this.pointers.set(event.pointerId, now);
    this.dragged += Math.hypot(...shift);
    this.panBy(shift.map((it) => it / this.pointers.size));
    if (other) {
      const span = (pixel) => distance(pixel, other) || 1;
      this.zoomBy(
        span(now) / span(before),
        now.map((it, axis) => (it + other[axis]) / 2),
      );
    }
  }

  #release(event) {
    const wasPressed = this.pointers.delete(event.pointerId);
    const allowed = CLICK_PIXELS * (event.pointerType === "touch" ? 3 : 1);
    if (wasPressed && this.dragged < allowed) this.handlers.click(this.#pixelAt(event));
  }
}
