// Plane geometry, and the marks that map and drawing share.

import { svg } from "./dom.js";

// Each stands out from the colour maps, and from its neighbours for most colour-blind readers.
const COLOURS = ["#ffffff", "#ff5d8f", "#35e0ff", "#ffb000", "#b9a2ff", "#9dff6b", "#ff8a5c", "#7fb2ff"];
export const robotColour = (place) => COLOURS[place % COLOURS.length];

const RING = "M-13 0a13 13 0 1 0 26 0a13 13 0 1 0-26 0M-9 0a9 9 0 1 0 18 0a9 9 0 1 0-18 0";

export const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
export const middle = (a, b) => [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];

export function boundsOf(points) {
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]).sort((a, b) => a - b));
  return [xs[0], ys[0], xs.at(-1), ys.at(-1)];
}

export function isInside([x, y], rings) {
  let isIn = false;
  for (const ring of rings) {
    ring.forEach(([x1, y1], index) => {
      const [x0, y0] = ring.at(index - 1);
      if (y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0)) isIn = !isIn;
    });
  }
  return isIn;
}

/** Path data on the screen, for lines in metres. */
export function pathOf(view, lines, end = "") {
  const pixel = (point) => view.toScreen(point).map((at) => at.toFixed(1));
  return lines.map((line) => (line.length > 1 ? `M${line.map(pixel).join("L")}${end}` : "")).join("");
}

function mark(view, point, attributes) {
  return svg("path", { transform: `translate(${view.toScreen(point)})`, ...attributes });
}

export const targetMark = (view, point) => mark(view, point, { class: "target", d: "M0-10L10 0 0 10-10 0Z" });

export function homeMark(view, point, place) {
  return mark(view, point, { class: "home", color: robotColour(place), d: "M0-9L8-1V7H-8V-1Z" });
}

export const dockMark = (view, point) => mark(view, point, { class: "dock", d: "M-15-9H15V9H-15ZM-5-9V9M5-9V9" });

export function placeMark(view, point, place) {
  return mark(view, point, { class: "home", color: robotColour(place), "fill-rule": "evenodd", d: RING });
}

export function nameMark(view, point, name) {
  const [x, y] = view.toScreen(point);
  const isLeft = x > view.width - 110;
  return svg("text", { x: x + (isLeft ? -14 : 14), y: y - 10, "text-anchor": isLeft ? "end" : "start" }, name);
}
