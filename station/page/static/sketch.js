// A mission's drawing on the map, and what taps and drags do to it.

import { byId, svg } from "./dom.js";
import { apart, boundsOf, homeMark, middle, nameMark, pathOf, targetMark } from "./shapes.js";

const REACH_PX = 18;
const [MOST_HANDLES, MOST_UNDONE] = [200, 100];

export class Sketch {
  tool = null; // "area", "island", "keep_out" or "targets"; with none, points are moved
  corners = []; // of the shape that is being drawn
  chosen = null; // { points, index }, where `points` is a list in the drawing
  #earlier = [];

  constructor(view, scene, changed) {
    Object.assign(this, { view, names: scene.names, drawing: structuredClone(scene.drawing), changed });
  }

  get canUndo() {
    return this.corners.length + this.#earlier.length > 0;
  }

  get canDeletePoint() {
    const points = this.chosen?.points;
    return points === this.drawing.targets || (this.#rings.includes(points) && points.length > 3);
  }

  get canDeleteShape() {
    return this.#rings.indexOf(this.chosen?.points) > 0;
  }

  get #rings() {
    return [...this.drawing.polygon, ...this.drawing.keep_out];
  }

  bounds() {
    return boundsOf([...this.drawing.polygon[0], ...this.drawing.starts]);
  }

  use(tool) {
    Object.assign(this, { tool, corners: [], chosen: null });
    this.changed();
  }

  /** Ends the tool's work. A shape needs three corners. */
  finish() {
    const { drawing, corners, tool } = this;
    if (corners.length >= 3) {
      this.#remember();
      if (tool === "area") drawing.polygon = [corners];
      else (tool === "island" ? drawing.polygon : drawing.keep_out).push(corners);
    }
    this.use(null);
  }

  replace(drawing) {
    this.#remember();
    this.drawing = drawing;
    this.use(null);
  }

  undo() {
    if (!this.corners.pop()) this.drawing = this.#earlier.pop() ?? this.drawing;
    this.chosen = null;
    this.changed();
  }

  deletePoint() {
    this.#remember();
    this.chosen.points.splice(this.chosen.index, 1);
    this.use(null);
  }

  deleteShape() {
    this.#remember();
    for (const part of ["polygon", "keep_out"]) {
      this.drawing[part] = this.drawing[part].filter((ring) => ring !== this.chosen.points);
    }
    this.use(null);
  }

  tap(pixel) {
    const closes = (corner) => apart(this.view.toScreen(corner), pixel) < REACH_PX / 2;
    if (this.tool === "targets") {
      this.#remember();
      this.drawing.targets.push(this.view.toGround(pixel));
    } else if (!this.tool) {
      const handle = this.#handleAt(pixel);
      this.chosen = handle?.isBetween ? null : handle;
    } else if (this.corners.length >= 3 && [this.corners[0], this.corners.at(-1)].some(closes)) this.finish();
    else this.corners.push(this.view.toGround(pixel));
    this.changed();
  }

  grab(pixel) {
    const handle = this.tool ? null : this.#handleAt(pixel);
    let hasMoved = false;
    const drag = (point) => {
      if (!hasMoved) this.#remember();
      handle.points.splice(handle.index, hasMoved || !handle.isBetween ? 1 : 0, point);
      [hasMoved, this.chosen] = [true, handle];
      this.changed();
    };
    return handle && drag;
  }

  paint() {
    const { view, drawing, chosen } = this;
    const disc = (kind, [cx, cy], r) => svg("circle", { class: kind, cx, cy, r });
    const handles = this.tool ? [] : this.#ringHandles();
    byId("draft").replaceChildren(
      svg("path", { class: "outline", d: pathOf(view, drawing.polygon, "Z") }),
      ...drawing.keep_out.map((ring) => svg("path", { class: "zone", d: pathOf(view, [ring], "Z") })),
      ...handles.map(({ pixel, isBetween }) => (isBetween ? disc("between", pixel, 4) : disc("corner", pixel, 6))),
      ...drawing.targets.map((target) => targetMark(view, target)),
      ...drawing.starts.flatMap((start, place) => [homeMark(view, start, place), nameMark(view, start, this.names[place])]),
      svg("path", { class: "sketch", d: pathOf(view, [this.corners]) }),
      ...this.corners.map((corner) => disc("corner", view.toScreen(corner), 6)),
      ...(chosen ? [disc("chosen", view.toScreen(chosen.points[chosen.index]), 14)] : []),
    );
  }

  #remember() {
    this.#earlier = [...this.#earlier.slice(-MOST_UNDONE), structuredClone(this.drawing)];
  }

  #handles(points) {
    return points.map((point, index) => ({ points, index, pixel: this.view.toScreen(point) }));
  }

  /** A detailed shore shows its corners only from close by. One between two corners makes a new one. */
  #ringHandles() {
    return this.#rings.flatMap((ring) => {
      const corners = this.#handles(ring);
      const shown = corners.filter(({ pixel }) => this.view.shows(pixel));
      const betweens = shown.flatMap((corner) => {
        const before = corners.at(corner.index - 1).pixel;
        const isRoomy = apart(before, corner.pixel) > 3 * REACH_PX;
        return isRoomy ? [{ ...corner, pixel: middle(before, corner.pixel), isBetween: true }] : [];
      });
      return shown.length > MOST_HANDLES ? [] : [...shown, ...betweens];
    });
  }

  #handleAt(pixel) {
    const handles = [...this.#handles(this.drawing.starts), ...this.#handles(this.drawing.targets), ...this.#ringHandles()];
    const near = handles.filter((handle) => apart(handle.pixel, pixel) < REACH_PX);
    return near.sort((a, b) => apart(a.pixel, pixel) - apart(b.pixel, pixel))[0] ?? null;
  }
}
