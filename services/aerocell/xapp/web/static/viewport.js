// Which part of the airspace a canvas shows. The wheel, two fingers and buttons zoom, and a drag pans.

const PADDING = 16;
const MOST_ZOOM = 64;
const CLICK_PX = 5; // a pointer that moves less has picked something

export class Viewport {
  #canvas;
  #bounds = null;
  #zoom = 1;
  #centre = null; // in metres; null follows the bounds
  #pointers = new Map();
  #movedPx = 0;

  constructor(canvas, onClick) {
    this.#canvas = canvas;
    const at = (event) => [event.offsetX, event.offsetY];
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoomBy(2 ** (-Math.sign(event.deltaY) / 2), at(event));
    });
    canvas.addEventListener("pointerdown", (event) => {
      if (!this.#pointers.size) this.#movedPx = 0;
      this.#pointers.set(event.pointerId, at(event));
    });
    canvas.addEventListener("pointermove", (event) => this.#onMove(event.pointerId, at(event)));
    for (const name of ["pointerup", "pointercancel", "pointerleave"]) {
      canvas.addEventListener(name, (event) => this.#pointers.delete(event.pointerId));
    }
    canvas.addEventListener("click", (event) => this.#movedPx < CLICK_PX && onClick(at(event)));
  }

  reset() {
    this.#bounds = null;
    this.zoomBy(0);
  }

  include([east, north]) {
    const [west, south, right, top] = this.#bounds ?? [east - 50, north - 50, east + 50, north + 50];
    this.#bounds = [Math.min(west, east), Math.min(south, north), Math.max(right, east), Math.max(top, north)];
  }

  /** Pixels a metre; 0 while there is nothing to show. */
  get scale() {
    if (!this.#bounds) return 0;
    const [west, south, east, north] = this.#bounds;
    const [width, height] = this.#size.map((side) => Math.max(side - 2 * PADDING, 0));
    return this.#zoom * Math.min(width / (east - west), height / (north - south));
  }

  /** A function from metres to pixels. */
  get projection() {
    const [[width, height], [east, north], { scale }] = [this.#size, this.#middle, this];
    return ([x, y]) => [width / 2 + (x - east) * scale, height / 2 - (y - north) * scale];
  }

  /** The place under `around`, in pixels, stays where it is. */
  zoomBy(factor, around = this.#size.map((side) => side / 2)) {
    const [before, [width, height]] = [this.scale, this.#size];
    this.#zoom = Math.min(Math.max(this.#zoom * factor, 1), MOST_ZOOM);
    const kept = before && this.scale / before - 1;
    this.#pan((width / 2 - around[0]) * kept, (height / 2 - around[1]) * kept);
    this.#canvas.classList.toggle("zoomed", this.#zoom > 1);
  }

  /** Brings a place into view. */
  reveal(point) {
    const isOut = this.projection(point).some((at, axis) => at < PADDING || at > this.#size[axis] - PADDING);
    if (isOut && this.#zoom > 1) this.#centre = point.slice(0, 2);
  }

  get #size() {
    return [this.#canvas.clientWidth, this.#canvas.clientHeight];
  }

  get #middle() {
    const [west, south, east, north] = this.#bounds ?? [0, 0, 0, 0];
    return this.#centre ?? [(west + east) / 2, (south + north) / 2];
  }

  #pan(rightPx, downPx) {
    const [[east, north], { scale }] = [this.#middle, this];
    this.#centre = this.#zoom > 1 && scale ? [east - rightPx / scale, north + downPx / scale] : null;
  }

  #onMove(id, to) {
    const from = this.#pointers.get(id);
    if (!from) return;
    const [, other] = [...this.#pointers].find(([each]) => each !== id) ?? [];
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    this.#movedPx += apart(from, to);
    this.#pointers.set(id, to);
    if (other) this.zoomBy(apart(to, other) / (apart(from, other) || 1), other);
    else this.#pan(to[0] - from[0], to[1] - from[1]);
  }
}
