// The airspace from above. UAVs glide between updates, so that motion is smooth at any poll rate.

import { colours, prepare, roundUp, strokeLines } from "./canvas.js";
import { FAILED_ORU, ORU, STANDINGS, drawMarks } from "./marks.js";
import { Viewport } from "./viewport.js";

const TRAIL_POINTS = 16;
const TRAIL_STEP_M = 6;
const MOST_NAMES = 24; // of UAVs in view, the worst first
const BUILDING_SHADES = [[0, 0.14], [20, 0.24], [40, 0.4]]; // from this height in m, this opacity
const COVERAGE_RAMP = [[11, 17, 25], [44, 90, 94]];

export class AirspaceMap {
  selected = null;
  showCoverage = true;
  showSubbands = false;
  failedOrus = [];
  #canvas;
  #orus = [];
  #oruIds = [];
  #coverage = null;
  #buildings = [];
  #flights = new Map();
  #updatedAt = 0;
  #intervalMs = 200;

  constructor(canvas, onPick) {
    this.#canvas = canvas;
    this.viewport = new Viewport(canvas, (point) => onPick(this.#nearest(point)));
    const frame = () => {
      this.#draw();
      requestAnimationFrame(frame);
    };
    frame();
  }

  reset() {
    [this.#orus, this.#coverage, this.#buildings] = [[], null, []];
    this.#flights.clear();
    this.viewport.reset();
  }

  /** Returns the range of the coverage in dB, or null if there is none yet. */
  setNetwork({ id, position_m, coverage }) {
    [this.#orus, this.#oruIds] = [position_m, id];
    position_m.forEach((point) => this.viewport.include(point));
    if (!coverage?.gain_db[0]?.length) return null;
    const rows = coverage.gain_db.toReversed();
    const sorted = rows.flat().sort((a, b) => a - b);
    const range = [0.02, 0.98].map((share) => sorted[Math.floor(share * sorted.length)]);
    const image = new OffscreenCanvas(rows[0].length, rows.length);
    const pixels = new ImageData(image.width, image.height);
    rows.flat().forEach((gain, n) => {
      const share = Math.min(Math.max((gain - range[0]) / (range[1] - range[0] || 1), 0), 1);
      const [low, high] = COVERAGE_RAMP;
      pixels.data.set([...low.map((part, c) => part + share * (high[c] - part)), 255], 4 * n);
    });
    image.getContext("2d").putImageData(pixels, 0, 0);
    this.#coverage = { ...coverage, image };
    return range;
  }

  /** One path in metres for each shade, so that a frame costs a few fills however large the city. */
  setBuildings(buildings) {
    this.#buildings = BUILDING_SHADES.map(() => new Path2D());
    for (const { top_m, rings_m } of buildings) {
      const path = this.#buildings[BUILDING_SHADES.findLastIndex(([from_m]) => top_m >= from_m)];
      for (const ring of rings_m) ring.forEach((corner, n) => path[n ? "lineTo" : "moveTo"](...corner));
    }
  }

  setUavs(uavs) {
    const now = performance.now();
    const flights = new Map();
    for (const uav of uavs) {
      const before = this.#flights.get(uav.id);
      const from = before ? this.#position(before, now) : uav.position_m;
      const trail = before?.trail ?? [from];
      const last = trail.at(-1);
      if (Math.hypot(from[0] - last[0], from[1] - last[1]) > TRAIL_STEP_M) trail.push(from);
      flights.set(uav.id, { uav, from, trail: trail.slice(-TRAIL_POINTS) });
      this.viewport.include(uav.position_m);
    }
    this.#intervalMs = 0.7 * this.#intervalMs + 0.3 * Math.min(now - this.#updatedAt, 1000);
    [this.#flights, this.#updatedAt] = [flights, now];
  }

  #position({ uav, from }, now) {
    const share = Math.min((now - this.#updatedAt) / this.#intervalMs, 1);
    return [0, 1].map((axis) => from[axis] + share * (uav.position_m[axis] - from[axis]));
  }

  #placed() {
    const [now, project] = [performance.now(), this.viewport.projection];
    return [...this.#flights.values()].map((flight) => ({ ...flight, at: project(this.#position(flight, now)) }));
  }

  #nearest([x, y]) {
    let [best, reach] = [null, 24];
    for (const { uav, at } of this.#placed()) {
      const distance = Math.hypot(at[0] - x, at[1] - y);
      if (distance < reach) [best, reach] = [uav.id, distance];
    }
    return best;
  }

  #draw() {
    const { context, width, height } = prepare(this.#canvas);
    const { scale, projection: project } = this.viewport;
    if (!scale) return;
    this.#drawGround(context, scale, project);

    const size = width < 500 ? 3.6 : 4.6;
    const placed = this.#placed();
    const chosen = placed.find(({ uav }) => uav.id === this.selected);
    const sites = (indices) => indices.filter((l) => l < this.#orus.length).map((l) => project(this.#orus[l]));
    const serving = sites(chosen?.uav.orus ?? []);
    strokeLines(context, serving.map((point) => [chosen.at, point]), colours.text, 1);
    context.globalAlpha = 0.6;
    drawMarks(context, ORU, this.#orus.map(project), size);
    context.globalAlpha = 1;
    drawMarks(context, ORU, serving, size * 1.4);
    drawMarks(context, FAILED_ORU, sites(this.failedOrus), size * 2.2);
    const byStanding = Object.entries(STANDINGS).map(([name, mark]) => [mark, placed.filter(({ uav }) => uav.standing === name)]);
    for (const [mark, own] of byStanding) {
      context.globalAlpha = 0.4;
      strokeLines(context, own.map(({ trail, at }) => [...trail.map(project), at]), mark.colour, 1.4);
      context.globalAlpha = 1;
      drawMarks(context, mark, own.map(({ at }) => at), size);
    }
    if (chosen) {
      context.beginPath();
      context.arc(...chosen.at, size + 6, 0, 2 * Math.PI);
      Object.assign(context, { strokeStyle: colours.text, lineWidth: 2 });
      context.stroke();
    }

    const inView = byStanding.flatMap(([, own]) => own).filter(({ at: [x, y] }) => x > 0 && y > 0 && x < width && y < height);
    const isNamed = ({ uav }) => inView.length <= MOST_NAMES || !["good", "close"].includes(uav.standing);
    const named = [...(chosen ? [chosen] : []), ...inView.filter(isNamed).toReversed().slice(0, MOST_NAMES)];
    drawLabels(context, size, [
      ...sites(this.failedOrus).map((at, n) => [this.#oruIds[this.failedOrus[n]], at, colours.under]),
      ...(this.showSubbands ? inView.map(({ uav, at }) => [`${uav.subband ?? ""}`, at, colours.text]) : named.map(({ uav, at }) => [uav.id, at, colours.muted])),
    ]);

    const barM = roundUp(50 / scale);
    strokeLines(context, [[[10, height - 10], [10 + barM * scale, height - 10]]], colours.muted, 2);
    context.fillStyle = colours.muted;
    context.fillText(barM >= 1000 ? `${barM / 1000} km` : `${barM} m`, 10, height - 17);
  }

  #drawGround(context, scale, project) {
    if (this.showCoverage && this.#coverage) {
      const { image, west_m, south_m, step_m } = this.#coverage;
      const corner = project([west_m - step_m / 2, south_m + (image.height - 0.5) * step_m]);
      context.imageSmoothingQuality = "high";
      context.drawImage(image, ...corner, image.width * step_m * scale, image.height * step_m * scale);
    }
    context.save();
    context.transform(scale, 0, 0, -scale, ...project([0, 0]));
    context.fillStyle = colours.muted;
    this.#buildings.forEach((path, n) => {
      context.globalAlpha = BUILDING_SHADES[n][1];
      context.fill(path);
    });
    context.restore();
  }
}

/** Beside their points, in order, except where an earlier one stands. */
function drawLabels(context, size, labels) {
  const taken = [];
  for (const [text, [x, y], colour] of labels) {
    const shown = text.slice(0, 24);
    const [left, right] = [x + size + 5, x + size + 5 + context.measureText(shown).width];
    if (taken.some(([from, to, level]) => left < to && right > from && Math.abs(level - y) < 12)) continue;
    taken.push([left, right, y]);
    context.fillStyle = colour;
    context.fillText(shown, left, y - size);
  }
}
