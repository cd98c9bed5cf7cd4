// Map tiles under the area. None is asked for until `paint` is called.

import { toGlobe, toLocal } from "./globe.js";

const SIDE_PX = 256;
const [MOST_ZOOM, MOST_SHOWN, MOST_KEPT] = [19, 80, 300];

function tileAt([lat, lon], tiles) {
  const north = Math.asinh(Math.tan((lat * Math.PI) / 180));
  return [(lon / 360 + 0.5) * tiles, (0.5 - north / (2 * Math.PI)) * tiles];
}

function cornerOf(column, row, tiles) {
  return [(Math.atan(Math.sinh(Math.PI * (1 - (2 * row) / tiles))) * 180) / Math.PI, (column / tiles - 0.5) * 360];
}

export class BaseMap {
  hasFailed = false;
  #images = new Map();

  constructor(address, changed) {
    this.address = address;
    this.changed = changed;
  }

  /** So that tiles which failed are tried again. */
  forget() {
    this.#images.clear();
    this.hasFailed = false;
  }

  paint(context, view, origin) {
    const centre = toGlobe(origin, ...view.centre);
    const worldPx = 40075017 * Math.cos((centre[0] * Math.PI) / 180) * view.scale;
    const zoom = Math.min(Math.max(Math.round(Math.log2(worldPx / SIDE_PX)), 0), MOST_ZOOM);
    const tiles = 2 ** zoom;
    const [x, y] = tileAt(centre, tiles);
    const [across, down] = [view.width, view.height].map((pixels) => (0.55 * pixels * tiles) / worldPx);
    if (!(4 * across * down < MOST_SHOWN)) return;
    for (let row = Math.max(Math.floor(y - down), 0); row < Math.min(y + down, tiles); row++) {
      for (let column = Math.floor(x - across); column < x + across; column++) {
        const image = this.#image(zoom, (column + tiles) % tiles, row);
        if (!image.complete || !image.naturalWidth) continue;
        const corner = (right, below) => view.toScreen(toLocal(origin, ...cornerOf(column + right, row + below, tiles)));
        const [[x0, y0], [x1, y1], [x2, y2]] = [corner(0, 0), corner(1, 0), corner(0, 1)];
        context.save();
        context.transform(x1 - x0, y1 - y0, x2 - x0, y2 - y0, x0, y0);
        context.drawImage(image, 0, 0, 1.004, 1.004); // with no seam
        context.restore();
      }
    }
  }

  #image(z, x, y) {
    const address = this.address.replace(/\{([zxy])\}/g, (_, key) => ({ z, x, y })[key]);
    if (!this.#images.has(address)) {
      const image = new Image();
      image.onload = image.onerror = (event) => {
        this.hasFailed = event.type === "error";
        this.changed();
      };
      image.src = address;
      this.#images.set(address, image);
      if (this.#images.size > MOST_KEPT) this.#images.delete(this.#images.keys().next().value);
    }
    return this.#images.get(address);
  }
}
