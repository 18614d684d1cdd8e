// A line over the last minute, with an optional dashed reference and a mark at each change of policy.

import { colours, prepare, roundUp, strokeLines } from "./canvas.js";

const SPAN_S = 60;
const MARGIN = { left: 32, right: 4, top: 8, bottom: 20 };

/** `value` and `reference` each turn a sample into a number. */
export function drawChart(canvas, samples, value, reference, referenceName) {
  const { context, width, height } = prepare(canvas);
  const now = samples.at(-1)?.time ?? 0;
  const shown = samples.filter((sample) => now - sample.time <= SPAN_S && sample.time <= now);
  const highest = Math.max(0.1, ...shown.map(value), ...(reference ? shown.map(reference) : []));
  const step = roundUp(highest / 4);
  const top = Math.ceil(highest / step - 1e-9) * step;
  const x = (time) => MARGIN.left + (1 + (time - now) / SPAN_S) * (width - MARGIN.left - MARGIN.right);
  const y = (level) => MARGIN.top + (1 - level / top) * (height - MARGIN.top - MARGIN.bottom);
  const line = (read) => [shown.map((sample) => [x(sample.time), y(read(sample))])];

  Object.assign(context, { fillStyle: colours.muted, textAlign: "right", textBaseline: "middle" });
  for (let level = 0; level <= top + 1e-9; level += step) {
    strokeLines(context, [[[x(now - SPAN_S), y(level)], [x(now), y(level)]]], colours.line, 1);
    context.fillText(Number(level.toPrecision(3)), MARGIN.left - 6, y(level));
  }
  for (const [ago, label, align] of [[60, "−60 s", "left"], [30, "−30 s", "center"], [0, "now", "right"]]) {
    context.textAlign = align;
    context.fillText(label, x(now - ago), height - 7);
  }
  if (reference && shown.length) {
    const level = y(reference(shown[0]));
    strokeLines(context, [[[x(now - SPAN_S), level], ...line(reference)[0]]], colours.text, 1, [5, 4]);
    Object.assign(context, { fillStyle: colours.text, textAlign: "left" });
    context.fillText(referenceName, MARGIN.left + 4, level + (level < 24 ? 10 : -9));
  }
  for (const { time } of shown.filter((sample) => sample.isNewPolicy)) {
    strokeLines(context, [[[x(time), y(top)], [x(time), y(0)]]], colours.close, 1);
    Object.assign(context, { fillStyle: colours.close, textAlign: "right" });
    context.fillText("policy", x(time) - 3, y(0) - 8);
  }
  strokeLines(context, line(value), colours.good, 1.8);
}
