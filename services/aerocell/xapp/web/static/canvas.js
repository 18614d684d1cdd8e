// What the map and the charts share.

const style = getComputedStyle(document.documentElement);

export const colours = Object.fromEntries(
  ["page", "line", "text", "muted", "good", "close", "under", "given-up", "unknown", "oru"].map((name) => [
    name,
    style.getPropertyValue(`--${name}`),
  ]),
);

/** A cleared context that draws in CSS pixels, sharp on any screen. */
export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) [canvas.width, canvas.height] = [across, down];
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = "12px system-ui, sans-serif";
  context.lineJoin = "round";
  return { context, width, height };
}

/** The least of 1, 2, 5, 10, 20 and so on, times a power of ten, that reaches a value. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((step) => step * power >= value * 0.999);
}

export function strokeLines(context, lines, colour, width, dashes = []) {
  context.beginPath();
  for (const points of lines) points.forEach((point, n) => context[n ? "lineTo" : "moveTo"](...point));
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.setLineDash(dashes);
  context.stroke();
  context.setLineDash([]);
}
