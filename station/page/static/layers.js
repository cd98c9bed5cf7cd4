// What each layer shows of a map: its colours, its legend, and its value at a place.

import { byId, html, say } from "./dom.js";
import { capital, withUnit } from "./words.js";

/** With no level in the mission, the contour layer is the mean in bands. */
export function layerOf(name, scene, field, colours) {
  const hasLevel = scene.level !== null;
  const key = name !== "contour" ? name : hasLevel ? "chance" : "mean";
  const title = {
    mean: withUnit(capital(scene.quantity), scene.unit),
    sd: withUnit("Uncertainty, 1 sd", scene.unit),
    chance: `Chance of being above ${`${scene.level} ${scene.unit}`.trim()} (%)`,
  }[key];
  const layer = field?.layers[key];
  if (!layer) return { title };
  const { low, high, ticks } = layer;
  const isBanded = name === "contour" && !hasLevel;
  const edges = [low, ...ticks, high].map((value) => (255 * (value - low)) / (high - low));
  const banded = (_, shade) => {
    const above = Math.max(edges.findIndex((edge) => edge >= shade - 1e-6), 1);
    return colours[key][Math.round((edges[above - 1] + edges[above]) / 2)];
  };
  return {
    ...layer,
    title,
    isBanded,
    palette: isBanded ? colours[key].map(banded) : colours[key],
    isolines: isBanded ? field.isolines : hasLevel ? [field.contour] : [],
  };
}

/** Between the cells' centres. `east` and `north` are shares of the area's bounds. */
export function valueAt(field, values, east, north) {
  const { columns, rows } = field;
  const x = Math.min(Math.max(east * columns - 0.5, 0), columns - 1);
  const y = Math.min(Math.max(north * rows - 0.5, 0), rows - 1);
  const [left, right, below, above] = [Math.floor(x), Math.ceil(x), Math.floor(y) * columns, Math.ceil(y) * columns];
  const south = values[below + left] + (x - left) * (values[below + right] - values[below + left]);
  const top = values[above + left] + (x - left) * (values[above + right] - values[above + left]);
  return south + (y % 1) * (top - south);
}

/** Values are interpolated, and not colours, so that every colour on the map is one of the legend's. */
export function pictureOf(field, layer) {
  const fineness = layer.isBanded ? 8 : 3;
  const [width, height] = [field.columns * fineness, field.rows * fineness];
  const pixels = new ImageData(width, height);
  const words = new Uint32Array(pixels.data.buffer);
  const palette = new Uint32Array(new Uint8Array(layer.palette.flatMap((rgb) => [...rgb, 255])).buffer);
  for (let row = 0; row < height; row++) {
    for (let column = 0; column < width; column++) {
      const value = valueAt(field, layer.values, (column + 0.5) / width, 1 - (row + 0.5) / height);
      const shade = Math.round((255 * (value - layer.low)) / (layer.high - layer.low));
      words[row * width + column] = palette[Math.min(Math.max(shade, 0), 255)];
    }
  }
  const canvas = html("canvas", { width, height });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

export function showLegend(layer) {
  say(byId("legend-title"), layer.values ? layer.title : `${layer.title}: no map yet`);
  byId("legend-scale").hidden = !layer.values;
  if (!layer.values) return;
  byId("legend-bar").style.background = `linear-gradient(to right, ${layer.palette.map((rgb) => `rgb(${rgb})`)})`;
  const longest = Math.max(...layer.ticks.map((tick) => String(tick).length));
  const every = Math.ceil((layer.ticks.length * (10 * longest + 16)) / (byId("legend-bar").clientWidth || 1));
  const ticks = layer.ticks.filter((_, index) => index % every === 0).map((tick) => {
    const label = html("span", {}, String(tick));
    label.style.left = `${(100 * (tick - layer.low)) / (layer.high - layer.low)}%`;
    return label;
  });
  byId("legend-ticks").replaceChildren(...ticks);
}
