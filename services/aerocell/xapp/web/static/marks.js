// How each standing of a UAV looks: every one has its own shape and words as well as a colour.

import { colours, strokeLines } from "./canvas.js";

const DIAMOND = [[0, -1.4], [1.4, 0], [0, 1.4], [-1.4, 0]];
const SQUARE = [[-1.1, -1.1], [1.1, -1.1], [1.1, 1.1], [-1.1, 1.1]];
const TRIANGLE = [[0, -1.1], [1, 0.8], [-1, 0.8]];
const CIRCLE = Array.from({ length: 12 }, (_, n) => [Math.cos((n * Math.PI) / 6), Math.sin((n * Math.PI) / 6)]);
const closed = (corners) => [[...corners, corners[0]]];

/** From the best to the worst, which is drawn on top. */
export const STANDINGS = {
  good: { sign: "●", words: "over the floor", colour: colours.good, fill: CIRCLE },
  close: { sign: "◆", words: "close to the floor", colour: colours.close, fill: DIAMOND },
  unmeasured: { sign: "○", words: "not measured", colour: colours.unknown, lines: closed(CIRCLE) },
  stuck_reading: { sign: "◇", words: "stuck reading", colour: colours.unknown, lines: closed(DIAMOND) },
  given_up: { sign: "▼", words: "given up", colour: colours["given-up"], fill: TRIANGLE.map(([x, y]) => [1.3 * x, -1.3 * y]) },
  under_floor: { sign: "✕", words: "under the floor", colour: colours.under, lines: [[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]] },
  under_lifeline: { sign: "■", words: "under the lifeline", colour: colours.under, fill: SQUARE },
  lost: { sign: "□", words: "lost in mid-air", colour: colours.under, lines: closed(SQUARE) },
};

export const ORU = { colour: colours.oru, fill: TRIANGLE };
export const FAILED_ORU = { colour: colours.under, lines: closed(TRIANGLE) };

export function drawMarks(context, { colour, fill, lines }, points, size) {
  const around = (corners) => points.map(([x, y]) => corners.map(([dx, dy]) => [x + dx * size, y + dy * size]));
  if (lines) return strokeLines(context, lines.flatMap(around), colour, 2.2);
  context.beginPath();
  for (const corners of around(fill)) corners.forEach((corner, n) => context[n ? "lineTo" : "moveTo"](...corner));
  context.fillStyle = colour;
  context.fill();
}
