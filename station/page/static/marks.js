// What moves over the map: robots, their routes and their links; and the homes or the dock, and the targets.

import { svg } from "./dom.js";
import { dockMark, homeMark, nameMark, pathOf, placeMark, robotColour, targetMark } from "./shapes.js";

export const CROWD = 10;
const ASHORE = ["ashore", "lifted out"];
const [ARROW, DISC] = ["M0-16L11 12 0 6-11 12Z", "M-8 0a8 8 0 1 0 16 0a8 8 0 1 0-16 0"];

export function marksOf(view, { scene, robots, links, targets, queue = [] }, overlays, isDrafting) {
  const placed = [...robots.entries()].filter(([, robot]) => robot.position && !ASHORE.includes(robot.stage));
  const isCrowded = placed.length > CROWD;
  const line = (kind, lines, more = {}) => svg("path", { class: kind, d: pathOf(view, lines), ...more });
  const marks = [];
  if (overlays.links && links.length) {
    const pairs = links.map((pair) => pair.map((place) => robots[place].position));
    marks.push(line("link-halo", pairs), line("link", pairs));
  }
  for (const [place, { route, planned }] of overlays.routes ? placed : []) {
    const colour = { stroke: robotColour(place) };
    if (planned?.length > 1) {
      marks.push(...(isCrowded ? [] : [line("planned-halo", [planned])]), line("planned", [planned], colour));
    }
    if (route?.length > 1) marks.push(line("halo", [route]), line("route", [route], colour));
  }
  if (!isDrafting) {
    if (scene.dock) marks.push(dockMark(view, scene.dock), ...queue.map((point, place) => placeMark(view, point, place)));
    else marks.push(...scene.drawing.starts.map((start, place) => homeMark(view, start, place)));
    marks.push(...targets.map((target) => targetMark(view, target)));
  }
  for (const [place, robot] of placed) {
    const [x, y] = view.toScreen(robot.position);
    const heading = robot.heading_deg ?? null;
    const transform = `translate(${x},${y}) rotate(${heading ?? 0}) scale(${isCrowded ? 0.75 : 1})`;
    if (robot.needs_attention) marks.push(svg("circle", { class: "ring", cx: x, cy: y, r: 22 }));
    marks.push(svg("path", { class: "robot", color: robotColour(place), d: heading === null ? DISC : ARROW, transform }));
  }
  marks.push(...placed.map(([place, robot]) => nameMark(view, robot.position, scene.names[place])));
  return svg("g", { class: isCrowded ? "crowded" : "" }, ...marks);
}
